"""Find a record's noise: first its spikes, then its hum, then the level and colour of what is left."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.noise.gaussian import against_given, measure_gaussian
from dprox.noise.lines import find_hum
from dprox.noise.model import ChannelNoise, Cleaned, observed, set_aside, without_hum
from dprox.noise.rounding import least_noise, quantum
from dprox.noise.spikes import learn_spikes
from dprox.noise.variance import RUNS, SAMPLE, WIDTH, stretches
from dprox.tuning.covariance import Covariance, parse_noise

# Samples: many times the memory of any noise that can be measured. No run of a sample is shorter, and windows
# are put so far apart, to look like one record with gaps.
_APART = 1000


@dataclass(frozen=True)
class NoiseRequest:
    """What the caller knows of the noise, and what it wants done."""

    order: int  # of the signal: 1 for steps, 2 for slopes
    noise: Any = "auto"  # or "white", or "paper", or what `parse_noise` reads
    cleans: bool = True  # whether to look for spikes and hum
    tuned: bool = True  # whether a result rests on the noise. If it is only reported, a rough one will do


def measure_noise(
    z: np.ndarray, order: int = 1, *, noise: Any = "auto", clean: bool = True, times: np.ndarray | None = None
) -> tuple[ChannelNoise, Cleaned]:
    """The noise of one channel, and that channel without its spikes and hum.

    Args:
        z: (samples,) float64, with at least `order` + 1 that are not NaN. NaN marks a gap.
        order: 1 if the signal is made of steps, 2 if of slopes.
        noise: "auto", "white", "paper", a standard deviation or an autocovariance.
        clean: whether to look for spikes and hum.
        times: rising times in units of the median step, or None for even sampling.

    Returns:
        The noise, with `sigma`, `autocovariance`, `power` (the long-run variance), `hum`, `warnings` and
        `describe()`. And the cleaned channel, with `z`, `weights` and `spikes`.

    Example:
        >>> from dprox.synthetic import add_noise, steps
        >>> noise, cleaned = measure_noise(add_noise(steps(5000), 0.1, spikes=0.02))
        >>> round(noise.sigma, 2), len(cleaned.spikes) > 80
        (0.1, True)
    """
    noises, cleaned, _ = learn_channels([z[None]], NoiseRequest(order, noise, clean), times)
    return noises[0], cleaned[0][0]


def learn_channels(
    windows: list[np.ndarray], request: NoiseRequest, times: np.ndarray | None = None
) -> tuple[list[ChannelNoise], list[list[Cleaned]], Covariance | None]:
    """`measure_noise` for `windows` of one record, each (channels, samples). `times` go with a lone window.

    Returns each channel's noise, its cleaned windows, and the covariance if one was given.
    """
    count = len(windows[0])
    given = None if isinstance(request.noise, str) else parse_noise(request.noise, count, 1)
    noises, cleaned = [], []
    for channel in range(count):
        rows = [window[channel] for window in windows]
        noise, parts = _clean(rows, request, times)
        z, t = _sample(parts, times, 4 * SAMPLE if request.tuned or request.cleans else SAMPLE)
        if not request.cleans:
            noise = replace(noise, quantum=quantum(z))
        if given is not None:
            lags = tuple(given.lags[channel, channel, given.lags.shape[-1] // 2 :].tolist())
            measured = measure_gaussian(noise, z, t, request.order, coloured=False)
            understood = understood_as(request.noise, count)
            noise = replace(noise, autocovariance=lags, source="given", given_as=understood)
            noise = replace(noise, misfits=against_given(noise, measured))
        elif request.noise == "paper":
            values = np.concatenate(rows)
            variance = float(np.nanvar(values - np.nanmax(values), ddof=1))
            noise = replace(noise, autocovariance=(variance,), source="paper")
        else:
            noise = measure_gaussian(noise, z, t, request.order, coloured=request.noise == "auto")
            if times is None and len(noise.autocovariance) > 1:
                noise = _across_gaps(noise, t)
        noises.append(noise)
        cleaned.append(parts)
    return noises, cleaned, given


def understood_as(noise: Any, channels: int) -> str:
    """Only its shape tells: for one channel, [0.01] is a deviation and [0.01, 0] an autocovariance."""
    shape = np.shape(noise.lags if isinstance(noise, Covariance) else noise)
    if shape in ((), (channels,)):
        return "a standard deviation"
    return "an autocovariance" if channels == 1 and shape != (1, 1) else "a covariance"


def _clean(
    windows: list[np.ndarray], request: NoiseRequest, times: np.ndarray | None
) -> tuple[ChannelNoise, list[Cleaned]]:
    """The spikes and hum of one channel, with no level yet, and its `windows` without them."""
    order = request.order
    if not request.cleans:
        return ChannelNoise((0.0,)), [set_aside(z, np.empty(0, int), None, order, times) for z in windows]
    parts = [observed(window, times) for window in windows]
    z, t = _joined([part[1:] for part in parts])
    step = quantum(z)
    test, at, warnings = learn_spikes(z, t, order, step)
    cleaned, offset = [], 0
    for window, (seen, _, _) in zip(windows, parts, strict=True):
        first, last = at.searchsorted((offset, offset + len(seen)))
        cleaned.append(set_aside(window, seen[at[first:last] - offset], test, order, times))
        offset += len(seen)
    hum, doubts = find_hum(cleaned, order, least_noise(z, step)) if times is None else (None, [])
    noise = ChannelNoise(
        (0.0,),
        quantum=step,
        spike_test=test,
        spike_share=len(at) / len(z),
        hum=hum,
        warnings=(*warnings, *doubts),
    )
    return noise, [without_hum(window, hum) for window in cleaned]


def _across_gaps(noise: ChannelNoise, t: np.ndarray) -> ChannelNoise:
    """Lags were counted in observed samples. Scattered gaps make each of those longer than one sample."""
    steps, known = np.diff(t), noise.autocovariance
    pitch = steps.mean(where=steps < WIDTH) if steps.min() < WIDTH else 1.0  # a longer gap is a break
    lags = np.arange(int((len(known) - 1) * pitch) + 1) / pitch
    return replace(noise, autocovariance=tuple(np.interp(lags, np.arange(len(known)), known).tolist()))


def _sample(windows: list[Cleaned], times: np.ndarray | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Some runs of the samples that count, about `size` in all, and their times."""
    parts = []
    for window in windows:
        usable = np.arange(len(window.z)) if window.weights is None else np.flatnonzero(window.weights > 0)
        at = stretches(usable, max(size // len(windows), _APART), max(RUNS // len(windows), 1))
        parts.append((window.z[at], at.astype(np.float64) if times is None else times[at]))
    return _joined(parts)


def _joined(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    if len(parts) == 1:
        return parts[0]
    pitch = _APART + max(t[-1] for _, t in parts if len(t))
    shifted = [t + index * pitch for index, (_, t) in enumerate(parts)]
    return np.concatenate([z for z, _ in parts]), np.concatenate(shifted)
