"""Records with a known truth, whose sizes, rates and noises are drawn at random."""

import numpy as np
from scipy import signal

from dprox.signals import FilterOptions, filter_record
from dprox.solvers.exact import solve_exact


def fit(z, order=1, **options):
    return filter_record(z, FilterOptions(order=order, **options))


def over_raw(estimate, z, truth):
    """The rms error of a fit, over that of the data."""
    return np.linalg.norm(estimate - truth) / np.linalg.norm(z - truth)


def least_error(z, truth, order, sigma):
    """The squared error of the best λ, chosen with the truth in hand."""
    return min(np.square(solve_exact(z, lam, order).x - truth).sum() for lam in sigma * 1.3 ** np.arange(32))


def segments(rng, size, dwell):
    return np.cumsum(rng.random(size) < 1 / dwell)


def levels(rng, size, dwell):
    """Steps of 4 to 12, up or down."""
    return np.cumsum(rng.uniform(4, 12, size + 1) * rng.choice([-1, 1], size + 1))[segments(rng, size, dwell)]


def slopes(rng, size, dwell):
    return np.cumsum(rng.normal(0, 20 / dwell, size + 1)[segments(rng, size, dwell)])


def gaussian(rng, size, colour):
    """Of deviation 1: white, through one pole, or through a Butterworth filter."""
    poles = {
        "white": ([1], [1]),
        "pole": ([1], [1, -rng.uniform(0.4, 0.8)]),
        "filter": signal.butter(rng.integers(2, 5), rng.uniform(0.2, 0.5)),
    }
    noise = signal.lfilter(*poles[colour], rng.standard_normal(size + 100))[100:]
    return noise / noise.std()


def spikes(rng, size):
    hit = rng.random(size) < rng.uniform(0.003, 0.02)
    return hit * rng.uniform(8, 40, size) * rng.choice([-1, 1], size)


def restless(rng, kind):
    """A signal that looks like noise, in units of the noise that is put on it."""
    size = rng.integers(800, 4000)
    if kind == "switching":
        return rng.uniform(4, 15) * sum(
            segments(rng, size, rng.uniform(3, 15)) % 2 for _ in range(rng.integers(1, 4))
        )
    if kind == "drifting":
        return restless(rng, "switching")[:800] + np.linspace(0, rng.uniform(5, 30), 800)
    if kind == "dense":
        return rng.normal(0, rng.uniform(5, 30), size + 1)[segments(rng, size, rng.uniform(3, 10))]
    if kind == "walk":
        return np.cumsum(rng.normal(0, rng.uniform(0.3, 2), size))
    is_open = rng.random(size) < rng.uniform(0.002, 0.02)
    is_open[size // 2 : size // 2 + 60] = True
    return rng.uniform(7, 40) * is_open
