"""The picture of drops.md: a noisy sawtooth with its drops, and their sizes and waiting times."""

import numpy as np

import dprox

rng, level, teeth = np.random.default_rng(0), 0.0, []
for _ in range(300):
    loading = level + (1.5 - level) * -np.expm1(-np.arange(1, 30 + rng.gamma(3, 25)) / 120)
    level = loading[-1] * (1 - rng.uniform(0.15, 0.9))
    teeth += [loading, np.linspace(loading[-1], level, 5)[1:]]
z = rng.normal(np.concatenate(teeth), 0.02)
figure = dprox.find_drops(z).plot(names=["stress"])
figure.axes[0].set_xlim(0, 1800)
figure.set_size_inches(8.5, 4.6)
figure.savefig("docs/pictures/drops.png", dpi=90)
