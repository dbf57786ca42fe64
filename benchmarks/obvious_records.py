"""Records whose steps anyone can see, under the nuisances of real instruments in random combination."""

from typing import NamedTuple

import numpy as np
from scipy import signal

NUISANCES = ("ar1", "filtered", "edges", "uneven", "drift", "rounding", "gaps", "padding", "outliers")


class Record(NamedTuple):
    z: np.ndarray
    changes: np.ndarray
    nuisances: frozenset[str]


def obvious_record(seed: int) -> Record:
    """Steps at least 20 samples apart, and 10 to 100 times as tall as the noise of the loudest level."""
    rng = np.random.default_rng([seed, 22])
    size = int(np.exp(rng.uniform(np.log(100), np.log(10_000))))
    count = int(np.exp(rng.uniform(0, np.log(min(size / 30, 100)))))
    lengths = 20 + rng.multinomial(size - 20 * (count + 1), rng.dirichlet(np.ones(count + 1)))
    heights = 10 * np.exp(rng.uniform(0, rng.uniform(0, np.log(10)), count))
    levels = np.append(0, np.cumsum(heights * rng.choice([-1, 1], count)))
    if rng.random() < 0.2:
        levels = heights[0] * (np.cumsum(rng.integers(1, 3, count + 1)) % 3)
    has = {name for name in NUISANCES[3:] if rng.random() < 0.3}
    has |= [set(), {"ar1"}, {"filtered"}, {"filtered", "edges"}][rng.choice(4, p=[0.5, 0.25, 0.15, 0.1])]
    z, changes, noise = np.repeat(levels, lengths), np.cumsum(lengths)[:-1], rng.normal(size=size + 500)
    if has & {"ar1", "filtered"}:
        bessel = signal.bessel(4, rng.uniform(0.08, 0.3), norm="mag", fs=1)
        taps = ([1], [1, -rng.uniform(0.3, 0.9)]) if "ar1" in has else bessel
        response = signal.lfilter(*taps, signal.unit_impulse(500))
        noise = signal.lfilter(*taps, noise) / np.linalg.norm(response)
        if "edges" in has:
            z, changes = signal.lfilter(*taps, z - z[0]), changes + int(np.argmax(response.cumsum() > 0.5))
    z = z + noise[500:] * (np.repeat(rng.uniform(0.15, 1, count + 1), lengths) if "uneven" in has else 1)
    if "drift" in has:
        u, walk = np.linspace(0, 1, size), rng.normal(size=size).cumsum() / np.sqrt(size)
        shapes = u, np.exp(-4 * u), np.sin(rng.uniform(3, 15) * u + rng.uniform(0, 6)) / 2, walk / 4
        z = z + rng.uniform(3, 40) * rng.choice([-1, 1]) * shapes[rng.integers(4)]
    if "outliers" in has:
        for at in rng.integers(0, size, 1 + rng.poisson(size * rng.uniform(0, 0.02))):
            z[at : at + rng.choice([1, 2], p=[0.9, 0.1])] += rng.uniform(6, 60) * rng.choice([-1, 1])
    z = z + rng.choice([-1, 1]) * (np.ptp(z) + 50) * 10 ** rng.uniform(0.1, 3)
    if "rounding" in has:
        z = (step := rng.uniform(0.3, 3)) * np.rint(z / step)
    if "gaps" in has:
        z[rng.random(size) < rng.choice([0, 0.01, 0.1])] = np.nan
        for at in rng.integers(0, size, rng.integers(1, 5)):
            z[at : at + rng.integers(1, 12)] = np.nan
    if "padding" in has:
        before, after = rng.integers(20, 20 + size, 2) * [[1, 0], [0, 1], [1, 1]][rng.integers(3)]
        ends = [before] * bool(before), changes + before, [before + size] * bool(after)
        z, changes = np.pad(z, (before, after)), np.concatenate(ends).astype(np.int64)
    seen = np.flatnonzero(~np.isnan(z))  # a step in a gap shows at the first sample after it
    changes = seen[seen.searchsorted(changes[changes <= seen[-1]])]
    return Record(z * 10 ** rng.uniform(-12, 9), np.unique(changes[changes > seen[0]]), frozenset(has))
