"""Piecewise signals with a known truth, and the noises of real instruments to put on them."""

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.validation import choice, integer, number, real_array

__all__ = ["add_noise", "oscillation", "steps", "stick_slip", "switching"]


def stick_slip(samples: int = 20_000, *, stick: int = 400, slip: int = 30, seed: int = 0) -> np.ndarray:
    """A force in units of the slider's weight: linear rises, each ended by a linear drop of about 0.05.

    Args:
        samples: the length.
        stick: the samples in a rise, on average.
        slip: the samples in a drop.
        seed: fixes the signal.

    Returns:
        The force, (samples,), with no noise.

    Example:
        >>> from dprox import synthetic
        >>> force = synthetic.stick_slip(1000)
        >>> bool(0.29 <= force.min() < force.max() <= 0.36)
        True
    """
    samples, rng = integer(samples, "samples", least=1), _generator(seed, 0)
    stick, slip = integer(stick, "stick", least=2), integer(slip, "slip", least=1)
    cycles = 3 + 3 * samples // stick
    peaks, troughs = rng.uniform(0.34, 0.36, cycles), rng.uniform(0.29, 0.31, cycles)
    rises = np.ceil((peaks - troughs) / 0.05 * stick)
    vertices = np.cumsum(np.column_stack([np.full(cycles, slip), rises]).ravel()) - slip
    return np.interp(np.arange(samples), vertices, np.column_stack([troughs, peaks]).ravel())


def steps(samples: int = 20_000, *, dwell: int = 400, seed: int = 0) -> np.ndarray:
    """Levels that do not recur, each 0.5 to 1.5 above or below the last.

    Args:
        samples: the length.
        dwell: the samples at a level, on average. None has under a tenth of that.
        seed: fixes the signal.

    Returns:
        The levels, (samples,), with no noise.

    Example:
        >>> from dprox import synthetic
        >>> len(set(synthetic.steps(1500, dwell=125)))
        9
    """
    samples, rng = integer(samples, "samples", least=1), _generator(seed, 1)
    dwell = integer(dwell, "dwell", least=1)
    count = 1 + 10 * samples // dwell
    lengths = np.ceil(dwell * (0.1 + rng.exponential(0.9, count))).astype(int)
    levels = np.cumsum(rng.uniform(0.5, 1.5, count) * rng.choice([-1, 1], count))
    return levels[np.searchsorted(np.cumsum(lengths), np.arange(samples), side="right")]


def switching(samples: int = 20_000, *, dwells: ArrayLike = (100, 100), seed: int = 0) -> np.ndarray:
    """A Markov chain over the levels 0, 1, …, as an ion channel's. It leaves each for any other alike.

    Args:
        samples: the length.
        dwells: for each of two or more levels, the samples in a visit, on average.
        seed: fixes the signal.

    Returns:
        The levels, (samples,), with no noise.

    Example:
        >>> from dprox.synthetic.signals import switching
        >>> sorted(set(switching(1000, dwells=(10, 20, 30)).tolist()))
        [0.0, 1.0, 2.0]
    """
    samples, rng, means = (
        integer(samples, "samples", least=1),
        _generator(seed, 4),
        real_array(dwells, "dwells"),
    )
    if means.ndim != 1 or len(means) < 2 or means.min() < 1:
        raise InputError(f"dwells must be two or more numbers, each at least 1, not {dwells!r}")
    levels = np.cumsum(rng.integers(1, len(means), samples)) % len(means)
    ends = np.cumsum(rng.geometric(1 / means[levels]))
    return levels[np.searchsorted(ends, np.arange(samples), side="right")].astype(np.float64)


def oscillation(samples: int = 20_000, *, period: float = 80, seed: int = 0) -> np.ndarray:
    """A sine of amplitude about 1 whose amplitude and phase wander, as a sliding mass's do.

    Args:
        samples: the length.
        period: the samples in a cycle.
        seed: fixes the signal.

    Returns:
        The sine, (samples,), with no noise.

    Example:
        >>> from dprox import synthetic
        >>> bool(0.6 < synthetic.oscillation(1000, period=50).max() < 1.4)
        True
    """
    samples, rng = integer(samples, "samples", least=1), _generator(seed, 2)
    cycles = np.arange(samples) / number(period, "period", positive=True)
    anchors = 5.0 * np.arange(2 + int(cycles[-1] / 5))
    amplitude = np.interp(cycles, anchors, rng.uniform(0.6, 1.4, len(anchors)))
    drift = np.interp(cycles, anchors, np.cumsum(rng.normal(0, 0.2, len(anchors))))
    return amplitude * np.sin(2 * np.pi * (cycles + drift))


def add_noise(
    truth: ArrayLike,
    sigma: float,
    kind: str = "white",
    *,
    coefficient: float = 0.7,
    cutoff: float = 0.1,
    spikes: float = 0.0,
    quantum: float = 0.0,
    seed: int = 0,
) -> np.ndarray:
    """Add Gaussian noise of standard deviation `sigma` along the last axis of `truth`.

    Args:
        truth: an array of any shape.
        sigma: in the units of `truth`.
        kind: "white", "ar1" or "bessel" (a low-pass filter of four poles).
        coefficient: for "ar1", the correlation of neighbours.
        cutoff: for "bessel", the frequency of −3 dB in cycles per sample.
        spikes: the share of the samples that then move by 5 to 30 `sigma`.
        quantum: if not 0, all samples are then rounded to multiples of it.
        seed: fixes the noise. Its Gaussian part is the same with or without `spikes` and `quantum`.

    Returns:
        A noisy copy of `truth`.

    Example:
        >>> from dprox import synthetic
        >>> round(float(synthetic.add_noise([0.0] * 10_000, 2.0, "bessel").std()))
        2
    """
    truth, sigma, rng = real_array(truth, "truth"), number(sigma, "sigma"), _generator(seed, 3)
    choice(kind, "kind", ("white", "ar1", "bessel"))
    if kind == "white":
        noise = rng.standard_normal(truth.shape)
    else:
        noise = _filtered_noise(truth.shape, kind, coefficient, cutoff, rng)
    hit = rng.random(truth.shape) < number(spikes, "spikes")
    noise[hit] += rng.uniform(5, 30, hit.sum()) * rng.choice([-1, 1], hit.sum())
    z = truth + sigma * noise
    return np.round(z / quantum) * quantum if number(quantum, "quantum") else z


def _filtered_noise(
    shape: tuple[int, ...], kind: str, coefficient: float, cutoff: float, rng: np.random.Generator
) -> np.ndarray:
    from scipy import signal

    if not (abs(coefficient) < 1 and 0 < cutoff < 0.5):
        raise InputError("coefficient must lie between −1 and 1, and cutoff between 0 and 0.5")
    taps = ([1], [1, -coefficient]) if kind == "ar1" else signal.bessel(4, cutoff, norm="mag", fs=1)
    warm_up = 4096
    gain = np.sqrt(np.square(signal.lfilter(*taps, signal.unit_impulse(warm_up))).sum())
    return (
        signal.lfilter(*taps, rng.standard_normal((*shape[:-1], warm_up + shape[-1])))[..., warm_up:] / gain
    )


def _generator(seed: int, stream: int) -> np.random.Generator:
    """A stream of its own for each function, so that a signal and its noise can share a seed."""
    return np.random.default_rng([integer(seed, "seed"), stream])
