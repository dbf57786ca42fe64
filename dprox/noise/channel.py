"""One channel's noise: finding what it is, saying so, and removing what can be removed."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dprox.noise.colour import Colour, find_colour
from dprox.noise.hum import Hum, find_hum
from dprox.noise.spikes import REACH, SpikeTest, learn_spikes
from dprox.noise.whiteness import UpperBand, local_variances, quantum, stretches, upper_band
from dprox.signals.options import FilterOptions

_SAMPLE = 16_000  # enough to know the noise's power within a few percent
_APART = 1000.0  # the time put between windows, which then look like one record with gaps


@dataclass(frozen=True, eq=False)
class Cleaned:
    """One channel of a record or a window, ready for a solver."""

    z: np.ndarray  # finite: gaps and spikes are interpolated, and hum is removed
    weights: np.ndarray | None  # 0 at gaps and spikes and 1 elsewhere, or None if there are none
    spikes: np.ndarray  # their indices

    def window(self, start: int, stop: int) -> "Cleaned":
        """The samples from `start` to `stop`."""
        inside = self.spikes[(start <= self.spikes) & (self.spikes < stop)] - start
        return Cleaned(self.z[start:stop], None if self.weights is None else self.weights[start:stop], inside)

    def fitting_weights(self, order: int) -> np.ndarray | None:
        """The weights of the final fit.

        A step that falls on a spike could lie on either side of it, at the same cost. A trace of weight
        on the value filled in puts that sample at its expected level.
        """
        if order == 2 or self.weights is None or not len(self.spikes):
            return self.weights
        weights = self.weights.copy()
        weights[self.spikes] = 2.0**-12
        return weights


@dataclass(frozen=True)
class ChannelNoise:
    """Stationary noise, with the spikes and the hum that come on top of it."""

    autocovariance: tuple[float, ...]  # from lag 0
    source: str = "measured"  # or "given", or "paper"
    error: float = 0.0  # the relative standard error of the autocovariance's sum
    quantum: float = 0.0
    spike_test: SpikeTest | None = None
    spike_share: float = 0.0
    hum: Hum | None = None

    @property
    def sigma(self) -> float:
        return self.autocovariance[0] ** 0.5

    @property
    def power(self) -> float:
        """The variance of the white noise that would disturb a long average as much."""
        return 2 * sum(self.autocovariance) - self.autocovariance[0]

    @property
    def dither(self) -> float:
        """The width of the uniform noise added for tuning. Coarse rounding makes ties, which fool SURE."""
        return self.quantum if self.source == "measured" and self.quantum > 1.2 * self.sigma > 0 else 0.0

    @property
    def margin(self) -> int:
        """`clean` gives a chunk what it gives the whole record, this far from the chunk's ends."""
        return (REACH if self.spike_test else 0) + (self.hum.reach if self.hum else 0)

    def clean(self, z: np.ndarray, order: int, times: np.ndarray | None = None) -> Cleaned:
        """Set aside the gaps and spikes of `z` (samples,), and subtract its hum."""
        spikes = np.empty(0, np.int64)
        if self.spike_test:
            seen, values, t = observed(z, times)
            spikes = seen[self.spike_test.find(values, t, order)]
        return _without_hum(_set_aside(z, spikes, self.spike_test, order, times), self.hum)

    def describe(self) -> str:
        """The finding, in plain words."""
        if self.source == "paper":
            return f"the paper's recipe: white noise as large as the whole record's spread, {self.sigma:.3g}"
        if self.sigma == 0:
            words = ["no measurable noise"]
        elif sum(map(abs, self.autocovariance[1:])) < 0.1 * self.autocovariance[0]:
            words = [f"white noise of standard deviation {self.sigma:.3g}"]
        else:
            memory, neighbours = (v / self.autocovariance[0] for v in (self.power, self.autocovariance[1]))
            kind = (
                f"low-pass, over about {memory:.1f} samples"
                if memory > 1.15
                else f"{neighbours:+.2f} at lag 1"
            )
            words = [f"correlated noise ({kind}) of standard deviation {self.sigma:.3g}"]
        if self.source == "given":
            words[0] += ", as given"
        if self.quantum:
            words.append(f"quantised in steps of {self.quantum:.3g}")
        if self.spike_test:
            words.append(f"spikes on {100 * self.spike_share:.2g}% of the samples, left out of the fit")
        if self.hum:
            period, amplitude = 1 / self.hum.frequency, self.hum.amplitude
            words.append(f"hum of period {period:.1f} samples and amplitude {amplitude:.2g}, subtracted")
        return "; ".join(words)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "ChannelNoise":
        """The inverse of `to_dict`."""
        test, hum = data["spike_test"], data["hum"]
        parts: dict[str, Any] = {"spike_test": test and SpikeTest(**test), "hum": hum and Hum(**hum)}
        return cls(**{**data, **parts, "autocovariance": tuple(data["autocovariance"])})

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return asdict(self) | {"autocovariance": list(self.autocovariance)}


def observed(z: np.ndarray, times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices, values and times of the samples that are not NaN."""
    gaps = np.isnan(z)
    seen = np.flatnonzero(~gaps) if gaps.any() else np.arange(len(z))
    values = z if len(seen) == len(z) else z[seen]
    return seen, values, seen.astype(np.float64) if times is None else times[seen]


def learn_noise(
    windows: list[np.ndarray], options: FilterOptions, times: np.ndarray | None = None
) -> tuple[ChannelNoise, list[Cleaned]]:
    """Measure the noise on `windows` of one channel, and clean them. `times` go with a lone window."""
    noise, spikes = ChannelNoise((0.0,)), [np.empty(0, np.int64)] * len(windows)
    if options.cleans:
        noise, spikes = _learn_spikes(windows, options.order, times)
    cleaned = [
        _set_aside(z, at, noise.spike_test, options.order, times)
        for z, at in zip(windows, spikes, strict=True)
    ]
    z, t = _sample(cleaned, times)
    if not options.cleans:
        noise = replace(noise, quantum=quantum(z))
    band = upper_band(z, t)
    if options.cleans and times is None:
        hum = find_hum([window.z for window in cleaned], band.variance**0.5)
        if hum:
            noise, cleaned = replace(noise, hum=hum), [_without_hum(window, hum) for window in cleaned]
            z, t = _sample(cleaned, times)
    colour = _measure(z, t, band, noise.quantum, options)
    if times is None and len(colour.autocovariance) > 1:
        colour = _across_gaps(colour, t)
    return replace(noise, autocovariance=tuple(colour.autocovariance.tolist()), error=colour.error), cleaned


def _measure(z: np.ndarray, t: np.ndarray, band: UpperBand, step: float, options: FilterOptions) -> Colour:
    colour = Colour.white(band.variance, len(z))
    if band.variance < step**2 / 16 and (rounding := _rounding(z, step, options.order)):
        return rounding
    resolution = (64 * np.spacing(np.abs(z).max())) ** 2
    tuned = options.lam is None or options.cleans
    if options.noise == "auto" and band.variance > resolution and (tuned or not band.is_white):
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
    # A flicker of one step is no spike.
    test, at = learn_spikes(z, t, order, max(step / 2, 64 * float(np.spacing(np.abs(z).max()))))
    offsets = np.cumsum([0] + [len(part[0]) for part in parts])
    groups = np.split(at, np.searchsorted(at, offsets[1:-1]))
    spikes = [part[0][group - offset] for part, group, offset in zip(parts, groups, offsets, strict=False)]
    return ChannelNoise((0.0,), quantum=step, spike_test=test, spike_share=len(at) / len(z)), spikes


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


def _set_aside(
    z: np.ndarray, spikes: np.ndarray, test: SpikeTest | None, order: int, times: np.ndarray | None
) -> Cleaned:
    missing = np.isnan(z)
    missing[spikes] = True
    holes = np.flatnonzero(missing)
    if not len(holes):
        return Cleaned(z, None, spikes)
    rims = np.flatnonzero(~missing & (np.r_[missing[1:], False] | np.r_[False, missing[:-1]]))
    filled, (inside, around) = z.copy(), (at if times is None else times[at] for at in (holes, rims))
    filled[holes] = np.interp(inside, around, z[rims]) if len(rims) else 0.0
    if order == 1 and test and len(rims):
        after = np.searchsorted(rims, spikes)
        filled[spikes] = test.level(z[spikes], *z[rims.take([after - 1, after], mode="clip")])
    return Cleaned(filled, (~missing).astype(np.float64), spikes)


def _without_hum(window: Cleaned, hum: Hum | None) -> Cleaned:
    return replace(window, z=window.z - hum.trace(window.z)) if hum else window
