"""Hum: a steady periodic wave on top of the signal, such as the mains or the seasons leave."""

from dataclasses import dataclass

import numpy as np

from dprox.kernels.disturbances import track_sine

_CYCLES = 25  # the amplitude and phase are averaged twice over so many on each side: the mains hold that long
_LEAST_COVER = 0.2  # of that average. With less of it observed, the wave is left to fade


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
        return 2 * self.passes * self._radius

    @property
    def _radius(self) -> int:
        return round(_CYCLES / self.frequency)

    def subtract(self, z: np.ndarray, gaps: np.ndarray | None = None) -> np.ndarray:
        """`z` less the hum. It has no spike, and is bridged by lines where `gaps` is true."""
        # A model stored without `jump` took no account of gaps, and must go on giving the same fit.
        seen = np.flatnonzero(~gaps) if self.jump and gaps is not None and 0 < gaps.sum() < len(z) else None
        cover = 1.0 if seen is None else self._cover(seen, len(z))
        wave = np.empty(len(z))
        for _ in range(self.passes):
            changes = without_jumps(np.diff(z, prepend=z[0]), self.jump)
            for harmonic in self.harmonics:
                track_sine(changes, harmonic * self.frequency, self._radius, wave)
                z = z - wave / cover
            if seen is not None:
                z = np.interp(np.arange(len(z)), seen, z[seen])
        return z

    def _cover(self, seen: np.ndarray, size: int) -> np.ndarray:
        """The share of each average that holds the wave. A line across a quarter of a period still does."""
        edges = np.r_[0, seen[1:], size]
        lengths = np.diff(edges)
        cover = np.repeat(lengths * self.frequency <= max(0.25, self.frequency), lengths).astype(np.float64)
        low, high = ((np.arange(size) + shift).clip(0, size) for shift in (-self._radius, self._radius + 1))
        for _ in range(2):
            sums = np.r_[0, cover.cumsum()]
            cover = (sums[high] - sums[low]) / (high - low)
        return np.maximum(cover, _LEAST_COVER)


def without_jumps(changes: np.ndarray, jump: float) -> np.ndarray:
    """`changes`, with 0 for those larger than `jump`. A tall step would leak into every frequency."""
    return np.where(np.abs(changes) > jump, 0.0, changes) if jump else changes
