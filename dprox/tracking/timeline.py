"""A film's clock, for linking: how many usual steps part its frames, and where it was paused."""

from dataclasses import dataclass

import numpy as np

MOST_MISSED = 3  # frames in a row in which a track is not found, not counting those that failed
_STEPS_BESIDE = 3  # the fewest whose median ignores one other pause


@dataclass(frozen=True)
class Timeline:
    """`ticks` are the frames' times in usual steps, rounded, and rising. Those `resumed` follow a pause."""

    ticks: np.ndarray
    resumed: frozenset[int]

    @classmethod
    def of(cls, times: np.ndarray) -> "Timeline":
        """From each frame's time, in any unit.

        A pause is a step that would hide a bubble for longer than a track is kept open, at the pace of the
        frames on either side. So a dropped frame is no pause, and neither is a change of rate.
        """
        from scipy.ndimage import median_filter

        steps = np.diff(times)
        if not len(steps) or not (usual := np.quantile(steps, 0.5, method="lower")) > 0:
            return cls(np.arange(len(times)), frozenset())
        medians = median_filter(np.pad(steps, _STEPS_BESIDE, constant_values=usual), _STEPS_BESIDE)
        pace = np.maximum(medians[1 : len(steps) + 1], medians[-len(steps) - 1 : -1])
        paused = steps > (MOST_MISSED + 1.5) * pace
        ticks = np.cumsum([0, *np.where(paused, 1, np.rint(steps / usual).clip(1))]).astype(int)
        return cls(ticks, frozenset(ticks[1:][paused].tolist()))

    def positions(self, ticks: np.ndarray) -> np.ndarray:
        """The places in the film of the frames at these ticks."""
        return np.searchsorted(self.ticks, ticks)
