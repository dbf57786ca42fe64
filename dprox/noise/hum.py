"""Hum: a steady periodic wave on top of the signal, such as the mains or the seasons leave."""

from dataclasses import dataclass

import numpy as np

from dprox.kernels.disturbances import track_sines

_CYCLES = 25  # the amplitude and phase are averaged twice over so many on each side: the mains hold that long


@dataclass(frozen=True)
class Hum:
    """A spectral line and its harmonics."""

    frequency: float  # cycles per sample
    amplitude: float
    harmonics: tuple[int, ...] = (1,)
    jump: float = 0.0  # a larger change from one sample to the next is the signal's, and is ignored. 0: none
    passes: int = 1  # a second takes what a drifting frequency, or the record's ends, made the first miss

    def __post_init__(self) -> None:
        object.__setattr__(self, "harmonics", tuple(self.harmonics))  # JSON gives a list

    @property
    def reach(self) -> int:
        """How many samples on each side set its amplitude and phase, which drift."""
        return self.passes * (self._span + 1)

    @property
    def _span(self) -> int:
        return round(2 * _CYCLES / self.frequency)

    def subtract(self, z: np.ndarray, gaps: np.ndarray | None = None) -> np.ndarray:
        """`z` less the hum. It has no spike, and is bridged by lines where `gaps` is true.

        The hum is tracked in the changes of `z`, which keeps the signal's level from leaking in.
        """
        holes, rims = holes_and_rims(gaps) if gaps is not None and not gaps.all() else (np.empty(0, int),) * 2
        frequencies, span = self.frequency * np.array(self.harmonics), self._span
        gains, cover = 2 / (1 - np.exp(-2j * np.pi * frequencies)), self._cover(len(z), holes)
        padded = np.zeros(len(z) + 3 * span)
        for _ in range(self.passes):
            changes = np.subtract(z[1:], z[:-1], out=padded[2 * span + 1 : -span])
            changes[np.abs(changes) > (self.jump or np.inf)] = 0
            wave = track_sines(padded, frequencies, gains, span)
            z = np.subtract(z, np.divide(wave, cover, out=wave), out=wave)
            if len(holes):
                z[holes] = np.interp(holes, rims, z[rims])
        return z

    def _cover(self, size: int, holes: np.ndarray) -> np.ndarray:
        """The weight of each average that holds the wave. A line across a quarter of a period still does."""
        span, run = self._span, np.cumsum(np.diff(holes, prepend=holes[:1]) > 1)
        blind = holes[np.bincount(run)[run] * self.frequency > 1 / 4]
        if not len(blind) and size > 4 * span:  # only the ends fall short
            ends = self._cover(4 * span, blind)
            return np.r_[ends[: 2 * span], np.full(size - 4 * span, ends[2 * span]), ends[2 * span :]]
        padded = np.zeros(size + 3 * span)
        padded[2 * span + 1 : -span] = 1
        padded[2 * span + blind] = 0
        cover = track_sines(padded, np.zeros(1), np.ones(1, complex), span)
        return np.maximum(
            cover, min(span, size) / self.frequency, out=cover
        )  # under a cycle seen, the wave fades


def holes_and_rims(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices where `missing` is true, and those of the other samples next to them."""
    holes = np.flatnonzero(missing)
    rims = np.sort(np.r_[holes - 1, holes + 1].clip(0, len(missing) - 1), kind="stable")
    return holes, rims[~missing[rims] & (np.diff(rims, prepend=-1) > 0)]
