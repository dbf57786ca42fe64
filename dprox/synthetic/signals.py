"""Piecewise signals with a known truth, and the noises of real instruments to put on them."""

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.validation import choice, integer, number, real_array

__all__ = ["add_noise", "oscillation", "steps", "stick_slip"]


def stick_slip(samples: int = 20_000, *, stick: int = 400, slip: int = 30, seed: int = 0) -> np.ndarray:
    """A force in units of the slider's weight: linear rises, each ended by a linear drop of about 0.05.

    A rise lasts `stick` samples on average, and a drop `slip` samples.
    """
    samples, rng = integer(samples, "samples", least=1), _generator(seed, 0)
    stick, slip = integer(stick, "stick", least=2), integer(slip, "slip", least=1)
    cycles = 3 + 3 * samples // stick
    peaks, troughs = rng.uniform(0.34, 0.36, cycles), rng.uniform(0.29, 0.31, cycles)
    rises = np.ceil((peaks - troughs) / 0.05 * stick)
    vertices = np.cumsum(np.column_stack([np.full(cycles, slip), rises]).ravel()) - slip
    return np.interp(np.arange(samples), vertices, np.column_stack([troughs, peaks]).ravel())


def steps(samples: int = 20_000, *, dwell: int = 400, seed: int = 0) -> np.ndarray:
    """Levels that last `dwell` samples on average, a tenth of that at least, and differ by 0.5 to 1.5."""
    samples, rng = integer(samples, "samples", least=1), _generator(seed, 1)
    dwell = integer(dwell, "dwell", least=1)
    count = 1 + 10 * samples // dwell
    lengths = np.ceil(dwell * (0.1 + rng.exponential(0.9, count))).astype(int)
    levels = np.cumsum(rng.uniform(0.5, 1.5, count) * rng.choice([-1, 1], count))
    return levels[np.searchsorted(np.cumsum(lengths), np.arange(samples), side="right")]


def oscillation(samples: int = 20_000, *, period: float = 80, seed: int = 0) -> np.ndarray:
    """A sine of amplitude about 1 whose amplitude and phase wander, as a sliding mass's do."""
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

    `kind` is "white", "ar1" (with `coefficient`) or "bessel" (four poles, −3 dB at `cutoff` cycles per
    sample). A share `spikes` of the samples then moves by 5 to 30 `sigma`, and all are rounded to
    multiples of `quantum`. One seed gives the same Gaussian noise with or without those two.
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
