"""Records whose signal looks like noise, and records whose noise looks like signal, drawn at random.

Each function returns a record and its truth. Sizes, rates and noise levels are drawn too.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

from dprox.synthetic.signals import add_noise, steps

Rng = np.random.Generator
Record = tuple[np.ndarray, np.ndarray]


def _between(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _seed(rng: Rng) -> int:
    return int(rng.integers(1 << 30))


def _noisy(rng: Rng, truth: np.ndarray, sigma: float, kind: str = "white", **others: float) -> Record:
    return add_noise(truth, sigma, kind, seed=_seed(rng), **others), truth


def _gating(rng: Rng) -> np.ndarray:
    """One to five two-state channels in one patch. The sum changes every 2 to 15 samples."""
    size, count = int(_between(rng, 500, 10_000)), rng.integers(1, 6)
    leaves, duty = 1 / (_between(rng, 2, 15) * count), rng.uniform(0.25, 0.75)
    total = np.zeros(size)
    for _ in range(count):
        dwells = rng.geometric(np.minimum(leaves / (2 * np.resize([duty, 1 - duty], size)), 1))
        total += np.searchsorted(dwells.cumsum(), np.arange(size), "right") % 2
    return total


def fast_switching(rng: Rng) -> Record:
    return _noisy(rng, _gating(rng), _between(rng, 0.05, 0.35))


def filtered_switching(rng: Rng) -> Record:
    """Signal and noise pass one Bessel filter, as in a patch clamp."""
    z, truth = _noisy(rng, _gating(rng), _between(rng, 0.08, 0.4))
    taps = signal.bessel(4, rng.uniform(0.15, 0.35), norm="mag", fs=1)
    return signal.lfilter(*taps, z), signal.lfilter(*taps, truth)


def drifting_switching(rng: Rng) -> Record:
    truth = _gating(rng)
    truth += rng.uniform(0.5, 3) * np.sin(np.linspace(0, rng.uniform(2, 12), len(truth)))
    return _noisy(rng, truth, _between(rng, 0.05, 0.3))


def dense_steps(rng: Rng) -> Record:
    """Levels that never recur."""
    size, dwell = int(_between(rng, 300, 5000)), _between(rng, 3, 12)
    segment = np.cumsum(rng.random(size) < 1 / dwell)
    return _noisy(rng, rng.standard_normal(size + 1)[segment], _between(rng, 0.03, 0.3))


def short_stairs(rng: Rng) -> Record:
    size, tread = int(rng.integers(16, 80)), int(rng.integers(4, 10))
    signs = rng.choice([-1, 1], size) if rng.random() < 0.5 else np.ones(size)
    levels = np.cumsum(signs * rng.uniform(0.7, 1.3, size))
    return _noisy(rng, levels[np.arange(size) // tread], _between(rng, 0.03, 0.25))


def seasons(rng: Rng) -> Record:
    """Two steps under a cycle of 4 to 24 samples, which is not part of the truth."""
    period = int(rng.choice([4, 7, 12, 24]))
    t = np.arange(period * int(rng.integers(10, 30)))
    truth = sum(
        rng.choice([-1, 1]) * rng.uniform(3, 8) * (t > at * len(t)) for at in rng.uniform(0.1, 0.9, 2)
    )
    cycle = sum(np.sin(2 * np.pi * (k * t / period + rng.random())) / k**2 for k in (1, 2))
    return _noisy(rng, truth, 1.0)[0] + rng.uniform(1.5, 5) * cycle, truth


def wandering(rng: Rng) -> Record:
    """A random walk, which is all signal."""
    return _noisy(rng, rng.standard_normal(int(_between(rng, 100, 5000))).cumsum(), _between(rng, 0.3, 3))


def brief_openings(rng: Rng) -> Record:
    """Pulses of one or two samples, up to a level that a few long openings hold."""
    size = int(_between(rng, 1000, 10_000))
    truth = np.zeros(size)
    for start in rng.integers(0, size - 100, rng.integers(1, 6)):
        truth[start : start + rng.integers(20, 100)] = 1
    for start in rng.integers(0, size, int(size * _between(rng, 0.003, 0.03))):
        truth[start : start + 1 + (rng.random() < 0.15)] = 1
    return _noisy(rng, truth, _between(rng, 0.02, 0.17))


def lone_pulses(rng: Rng) -> Record:
    """The same pulses with no long opening: only their one height sets them apart from spikes."""
    truth = 1.0 * (rng.random(int(_between(rng, 1000, 10_000))) < _between(rng, 0.005, 0.03))
    return _noisy(rng, truth, _between(rng, 0.02, 0.15))


def mains_hum(rng: Rng) -> Record:
    """Hum of 1 to 10 times the noise, with up to three harmonics and a frequency that wanders by 0.05%."""
    period, sigma = _between(rng, 15, 400), _between(rng, 0.08, 0.3)
    size = int(max(period * _between(rng, 15, 100), 2000))
    truth = steps(size, dwell=int(size / _between(rng, 5, 60)), seed=_seed(rng))
    cycles = np.cumsum(1 + 5e-4 * np.sin(np.linspace(0, rng.uniform(1, 6), size))) / period
    gains = [1, *(rng.uniform(0, 0.5, 3) * (rng.random(3) < 0.5))]
    hum = sum(
        g * np.sin(2 * np.pi * (k * cycles + rng.random())) for k, g in zip((1, 2, 3, 5), gains, strict=True)
    )
    return _noisy(rng, truth, sigma)[0] + sigma * _between(rng, 1, 10) * hum, truth


def square_wave(rng: Rng) -> Record:
    """Periodic, but signal."""
    period = _between(rng, 10, 300)
    phase = np.arange(int(max(period * _between(rng, 10, 60), 1000))) / period % 1
    return _noisy(rng, 1.0 * (phase < rng.uniform(0.15, 0.5)), _between(rng, 0.05, 0.5))


def _slow_steps(rng: Rng) -> np.ndarray:
    size = int(_between(rng, 300, 10_000))
    return steps(size, dwell=int(size / _between(rng, 2, size / 100)), seed=_seed(rng))


def white_noise(rng: Rng) -> Record:
    return _noisy(rng, _slow_steps(rng), _between(rng, 0.02, 0.5))


def low_pass_noise(rng: Rng) -> Record:
    kind = str(rng.choice(["ar1", "bessel"]))
    shape = {"coefficient": rng.uniform(0.3, 0.85), "cutoff": rng.uniform(0.07, 0.3)}
    return _noisy(rng, _slow_steps(rng), _between(rng, 0.02, 0.3), kind, **shape)


def filtered_edges(rng: Rng) -> Record:
    """Slow steps and their noise pass one Bessel filter."""
    z, truth = _noisy(rng, _slow_steps(rng), _between(rng, 0.05, 0.5))
    taps = signal.bessel(4, rng.uniform(0.07, 0.3), norm="mag", fs=1)
    return signal.lfilter(*taps, z - truth[0]), signal.lfilter(*taps, truth - truth[0])


def spiky_noise(rng: Rng) -> Record:
    return _noisy(rng, _slow_steps(rng), _between(rng, 0.02, 0.3), spikes=_between(rng, 0.005, 0.03))


def heavy_tails(rng: Rng) -> Record:
    """Student's t with 3 to 8 degrees of freedom, white or through one pole."""
    truth = _slow_steps(rng)
    noise = signal.lfilter([1], [1, -rng.choice([0, 0.6])], rng.standard_t(rng.uniform(3, 8), len(truth)))
    return truth + _between(rng, 0.02, 0.2) * noise, truth


def only_noise(rng: Rng) -> Record:
    kind = str(rng.choice(["white", "ar1", "bessel"]))
    return _noisy(rng, np.zeros(int(_between(rng, 100, 10_000))), 1.0, kind)


def molecules(rng: Rng, order: int, *, shared: bool) -> np.ndarray:
    """Two to six channels with a few changes each, at the same times if `shared`."""
    size, count = int(_between(rng, 200, 1000)), int(rng.integers(1, 7))
    changes, at = np.zeros((rng.integers(2, 7), size)), rng.integers(10, size - 10, count)
    for row in changes:
        at = at if shared else rng.integers(10, size - 10, count)
        row[at] = rng.choice([-1, 1], count) * rng.uniform(0.5, 1.5, count)
    truth = changes.cumsum(axis=1) if order == 1 else changes.cumsum(axis=1).cumsum(axis=1) * 20 / size
    return _noisy(rng, truth, _between(rng, 0.05, 0.3))[0]


KINDS: dict[str, Callable[[Rng], Record]] = {
    make.__name__.replace("_", " "): make
    for make in (
        *(
            fast_switching,
            filtered_switching,
            drifting_switching,
            dense_steps,
            short_stairs,
            seasons,
            wandering,
        ),
        *(brief_openings, lone_pulses, mains_hum, square_wave),
        *(white_noise, low_pass_noise, filtered_edges, spiky_noise, heavy_tails, only_noise),
    )
}


def draw(kind: str, seed: int) -> Record:
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
