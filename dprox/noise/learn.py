"""Find a record's noise: first its spikes, then its hum, then the level and colour of what is left."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.noise.autoregression import Colour
from dprox.noise.colour import find_colour
from dprox.noise.lines import find_hum
from dprox.noise.model import ChannelNoise, Cleaned, observed, set_aside, without_hum
from dprox.noise.spikes import learn_spikes
from dprox.noise.switching import variance_between_jumps
from dprox.noise.whiteness import UpperBand, local_variances, quantum, stretches, upper_band
from dprox.tuning.covariance import Covariance, parse_noise

_SAMPLE = 16_000  # enough to know the noise's power within a few percent
_APART = 1000.0  # the time put between windows, which then look like one record with gaps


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
        noise, parts = _learn_channel(rows, request, times)
        if given is not None:
            lags = tuple(given.lags[channel, channel, given.lags.shape[-1] // 2 :].tolist())
            understood = _understood_as(request.noise, count)
            noise = replace(noise, autocovariance=lags, source="given", error=0.0, given_as=understood)
        elif request.noise == "paper":
            values = np.concatenate(rows)
            variance = float(np.nanvar(values - np.nanmax(values), ddof=1))
            noise = replace(noise, autocovariance=(variance,), source="paper", error=0.0)
        noises.append(noise)
        cleaned.append(parts)
    return noises, cleaned, given


def _understood_as(noise: Any, channels: int) -> str:
    """Only its shape tells: for one channel, [0.01] is a deviation and [0.01, 0] an autocovariance."""
    shape = np.shape(noise.lags if isinstance(noise, Covariance) else noise)
    if shape in ((), (channels,)):
        return "a standard deviation"
    return "an autocovariance" if channels == 1 and shape != (1, 1) else "a covariance"


def _learn_channel(
    windows: list[np.ndarray], request: NoiseRequest, times: np.ndarray | None
) -> tuple[ChannelNoise, list[Cleaned]]:
    """Measure the noise on `windows` of one channel, and clean them."""
    noise, spikes = ChannelNoise((0.0,)), [np.empty(0, np.int64)] * len(windows)
    if request.cleans:
        noise, spikes = _learn_spikes(windows, request.order, times)
    cleaned = [
        set_aside(z, at, noise.spike_test, request.order, times)
        for z, at in zip(windows, spikes, strict=True)
    ]
    z, t = _sample(cleaned, times)
    if not request.cleans:
        noise = replace(noise, quantum=quantum(z))
    band = upper_band(z, t)
    if request.cleans and times is None:
        hum, doubts = find_hum(cleaned, request.order, _least_noise(z, noise.quantum))
        noise = replace(noise, warnings=(*noise.warnings, *doubts))
        if hum:
            noise, cleaned = replace(noise, hum=hum), [without_hum(window, hum) for window in cleaned]
            z, t = _sample(cleaned, times)
            band = upper_band(z, t)
    colour = _measure(z, t, band, noise.quantum, request)
    measured = isinstance(request.noise, str) and request.noise != "paper"
    if measured and (request.tuned or request.cleans) and colour.power > 0:
        variance = variance_between_jumps(z, colour.autocovariance, noise.quantum)
        if variance is not None:
            colour, noise = Colour.white(variance, len(z)), replace(noise, switching=True)
    if times is None and len(colour.autocovariance) > 1:
        colour = _across_gaps(colour, t)
    return replace(noise, autocovariance=tuple(colour.autocovariance.tolist()), error=colour.error), cleaned


def _measure(z: np.ndarray, t: np.ndarray, band: UpperBand, step: float, request: NoiseRequest) -> Colour:
    colour = Colour.white(band.variance, len(z))
    if band.variance < step**2 / 16 and (rounding := _rounding(z, step, request.order)):
        return rounding
    resolution = (64 * np.spacing(np.abs(z).max())) ** 2
    tuned = request.tuned or request.cleans
    if request.noise == "auto" and band.variance > resolution and (tuned or not band.is_white):
        colour = find_colour(z, t, band)
    if tuned and len(colour.autocovariance) == 1 and band.is_white:
        # One λ serves the whole record. Where the level varies, the noisiest parts make most of the error.
        levels = local_variances(z, t)
        if levels.max() > max(3.5 * levels.min(), resolution):
            weighted = float(np.average(levels, weights=levels / levels.max()))
            colour = Colour.white(max(weighted, band.variance), len(z))
    return colour if colour.autocovariance[0] > resolution else Colour(np.zeros(1), 0.0)


def _across_gaps(colour: Colour, t: np.ndarray) -> Colour:
    """Lags were counted in observed samples. Scattered gaps make each of those longer than one sample."""
    steps, known = np.diff(t), colour.autocovariance
    pitch = steps.mean(where=steps <= 8) if steps.min() <= 8 else 1.0
    lags = np.arange(int((len(known) - 1) * pitch) + 1) / pitch
    return replace(colour, autocovariance=np.interp(lags, np.arange(len(known)), known))


def _rounding(z: np.ndarray, step: float, order: int) -> Colour | None:
    """The error of a converter whose input is too quiet to hide its steps. None for a clean signal."""
    moves = np.rint(np.diff(z) / step)
    changes, flickers = moves[moves != 0], np.count_nonzero(moves[1:] * moves[:-1] < 0)
    onward = np.count_nonzero(changes[1:] * changes[:-1] == 1)
    if order == 2 and onward > max(len(changes) / 2, 8):
        # A slow ramp has become a staircase, whose error lasts about as long as a tread.
        tread = min(len(z) / onward, 200)
        return Colour(step**2 / 12 * np.exp(-4 * np.arange(int(tread) + 1) / tread), 0.0)
    return Colour(np.array([step**2 / 12]), 0.0) if flickers > 0.1 * len(changes) else None


def _learn_spikes(
    windows: list[np.ndarray], order: int, times: np.ndarray | None
) -> tuple[ChannelNoise, list[np.ndarray]]:
    parts = [observed(window, times) for window in windows]
    z, t = _joined([part[1:] for part in parts])
    step = quantum(z)
    test, at, doubts = learn_spikes(z, t, order, _least_noise(z, step))
    offsets = np.cumsum([0] + [len(part[0]) for part in parts])
    groups = np.split(at, np.searchsorted(at, offsets[1:-1]))
    spikes = [part[0][group - offset] for part, group, offset in zip(parts, groups, offsets, strict=False)]
    return ChannelNoise(
        (0.0,), quantum=step, spike_test=test, spike_share=len(at) / len(z), warnings=tuple(doubts)
    ), spikes


def _least_noise(z: np.ndarray, step: float) -> float:
    """The deviation that rounding alone gives. A flicker of one step is no spike."""
    return max(step / 2, 64 * float(np.spacing(np.abs(z).max())))


def _sample(windows: list[Cleaned], times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Some runs of the samples that count, and their times."""
    parts = []
    for window in windows:
        usable = np.arange(len(window.z)) if window.weights is None else np.flatnonzero(window.weights)
        at = stretches(usable, max(_SAMPLE // len(windows), 1000), max(8 // len(windows), 1))
        parts.append((window.z[at], at.astype(np.float64) if times is None else times[at]))
    return _joined(parts)


def _joined(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    if len(parts) == 1:
        return parts[0]
    pitch = _APART + max(t[-1] for _, t in parts if len(t))
    shifted = [t + index * pitch for index, (_, t) in enumerate(parts)]
    return np.concatenate([z for z, _ in parts]), np.concatenate(shifted)
