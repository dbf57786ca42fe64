"""The picture of drops.md: a noisy sawtooth with its drops, and their sizes and waiting times."""

import numpy as np
from matplotlib.figure import Figure

import dprox
from dprox.plotting.drops import draw_distribution, draw_drops
from dprox.plotting.style import label_axes

rng, level, teeth = np.random.default_rng(0), 0.0, []
for _ in range(300):
    loading = level + (1.5 - level) * -np.expm1(-np.arange(1, 30 + rng.gamma(3, 25)) / 120)
    level = loading[-1] * (1 - rng.uniform(0.15, 0.9))
    teeth += [loading, np.linspace(loading[-1], level, 5)[1:]]
z = rng.normal(np.concatenate(teeth), 0.02)
result, shown = dprox.find_drops(z), 1500
figure = Figure((8, 4), layout="constrained")
axes = figure.subplot_mosaic("aa;bc", height_ratios=[3, 2])
first = {name: column[result.table["end"] < shown] for name, column in result.table.items()}
draw_drops(axes["a"], np.arange(shown), z[:shown], result.estimate[:shown], first)
label_axes(axes["a"], "sample", "stress", f"The first of {result.count} drops")
draw_distribution(axes["b"], result.table["size"], "size", "drops", "")
draw_distribution(axes["c"], result.table["waiting_time"], "waiting time (samples)", "drops", "")
figure.savefig("docs/pictures/drops.png", dpi=90)
