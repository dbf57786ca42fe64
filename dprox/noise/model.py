"""One channel's noise once it is known: saying what it is, and removing what can be removed."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dprox.noise.hum import Hum, holes_and_rims
from dprox.noise.spikes import REACH, SpikeTest

_TRACE_OF_WEIGHT = 2.0**-12  # breaks a tie, moves no level by more than 0.03% of a spike, and sums exactly
_COARSE = 1.2  # a converter's step over σ. Ties are then about a third of all neighbours
_NEARLY_WHITE = 0.1  # the sum of the correlations: less changes λ by under 10%
_LOW_PASS = 1.15  # samples of memory. With less, the first lag says more than the memory does
_SEQUENCES = ("autocovariance", "warnings", "misfits")  # JSON gives them as lists


@dataclass(frozen=True, eq=False)
class Cleaned:
    """One channel of a record or a window, ready for a solver."""

    z: np.ndarray  # finite: gaps and spikes are interpolated, and hum is removed
    weights: np.ndarray | None  # 0 at gaps and spikes and 1 elsewhere, or None if there are none
    spikes: np.ndarray  # their indices

    @property
    def gaps(self) -> np.ndarray | None:
        """True where `z` was filled in."""
        return None if self.weights is None else self.weights == 0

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
        weights[self.spikes] = _TRACE_OF_WEIGHT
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
    given_as: str = ""  # how a given noise was understood, such as "an autocovariance"
    switching: bool = False  # the signal switches so fast that the noise was read between its jumps
    warnings: tuple[str, ...] = ()  # where the finding could as well be signal
    misfits: tuple[str, ...] = ()  # what the record says against one stationary noise of this kind

    @property
    def sigma(self) -> float:
        return self.autocovariance[0] ** 0.5

    @property
    def power(self) -> float:
        """The long-run variance: that of the white noise that would disturb a long average as much."""
        return 2 * sum(self.autocovariance) - self.autocovariance[0]

    @property
    def dither(self) -> float:
        """The width of the uniform noise added for tuning. Coarse rounding makes ties, which fool SURE."""
        return self.quantum if self.source == "measured" and self.quantum > _COARSE * self.sigma > 0 else 0.0

    @property
    def margin(self) -> int:
        """`clean` gives a window what it gives the whole record, this far from the window's ends."""
        return (REACH if self.spike_test else 0) + (self.hum.reach if self.hum else 0)

    def clean(self, z: np.ndarray, order: int, times: np.ndarray | None = None) -> Cleaned:
        """Set aside the gaps and spikes of `z` (samples,), and subtract its hum."""
        spikes = np.empty(0, np.int64)
        if self.spike_test:
            seen, values, t = observed(z, times)
            spikes = seen[self.spike_test.find(values, t, order)]
        return without_hum(set_aside(z, spikes, self.spike_test, order, times), self.hum)

    def describe(self) -> str:
        """The finding, in plain words."""
        if self.source == "paper":
            return f"the paper's recipe: white noise as large as the whole record's spread, {self.sigma:.3g}"
        if self.sigma == 0:
            words = ["no measurable noise"]
        elif sum(map(abs, self.autocovariance[1:])) < _NEARLY_WHITE * self.autocovariance[0]:
            words = [f"white noise of standard deviation {self.sigma:.3g}"]
        else:
            memory, neighbours = (v / self.autocovariance[0] for v in (self.power, self.autocovariance[1]))
            kind = (
                f"low-pass, over about {memory:.1f} samples"
                if memory > _LOW_PASS
                else f"{neighbours:+.2f} at lag 1"
            )
            words = [f"correlated noise ({kind}) of standard deviation {self.sigma:.3g}"]
        if self.source == "given":
            words[0] += ", as given" + (f" (understood as {self.given_as})" if self.given_as else "")
        if self.switching:
            words[0] += ", under a signal that switches fast"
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
        parts: dict[str, Any] = {"spike_test": test and SpikeTest.from_dict(test), "hum": hum and Hum(**hum)}
        parts |= {name: tuple(data.get(name, ())) for name in _SEQUENCES}
        return cls(**data | parts)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return asdict(self) | {name: list(getattr(self, name)) for name in _SEQUENCES}


def observed(z: np.ndarray, times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices, values and times of the samples that are not NaN."""
    gaps = np.isnan(z)
    seen = np.flatnonzero(~gaps) if gaps.any() else np.arange(len(z))
    values = z if len(seen) == len(z) else z[seen]
    return seen, values, seen.astype(np.float64) if times is None else times[seen]


def set_aside(
    z: np.ndarray, spikes: np.ndarray, test: SpikeTest | None, order: int, times: np.ndarray | None
) -> Cleaned:
    """`z` with its gaps and `spikes` filled in, and given no weight."""
    missing = np.isnan(z)
    missing[spikes] = True
    if not missing.any():
        return Cleaned(z, None, spikes)
    holes, rims = holes_and_rims(missing)
    filled, (inside, around) = z.copy(), (at if times is None else times[at] for at in (holes, rims))
    filled[holes] = np.interp(inside, around, z[rims]) if len(rims) else 0.0
    if order == 1 and test and len(rims):
        after = np.searchsorted(rims, spikes)
        filled[spikes] = test.level(z[spikes], *z[rims.take([after - 1, after], mode="clip")])
    return Cleaned(filled, (~missing).astype(np.float64), spikes)


def without_hum(window: Cleaned, hum: Hum | None) -> Cleaned:
    """`window`, less the hum in it."""
    return replace(window, z=hum.subtract(window.z, window.gaps)) if hum else window
