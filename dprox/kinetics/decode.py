"""One trace under a shared scheme: its likeliest states, as the tables of `find_changes` give them."""

import functools
from dataclasses import dataclass

import numpy as np

from dprox.errors import InputError
from dprox.kernels.chains import change_bounds
from dprox.kinetics.scheme import Scheme

Table = dict[str, np.ndarray]

_SIEGMUND = 7.35  # the χ² that bounds a change's 95% interval (Siegmund 1988)
_JITTER = 0.25  # of a frame


def frames_of(times: np.ndarray) -> tuple[np.ndarray, float]:
    """The frame of each of the uneven `times`, and the time between frames. Some frames may be missing."""
    steps = np.diff(times)
    counts = np.rint(steps / np.median(steps))
    frame = float((times[-1] - times[0]) / counts.sum())
    if counts.min() < 1 or np.abs(steps / frame - counts).max() > _JITTER or counts.sum() > 100 * len(times):
        raise InputError("is sampled unevenly, and shared rates need a steady frame rate; give it with rate=")
    return np.append(0, counts.cumsum()).astype(np.int64), frame


def spaced(z: np.ndarray, frames: np.ndarray | None) -> np.ndarray:
    """`z` with a gap in each frame that it lacks."""
    if frames is None:
        return z
    even = np.full(frames[-1] + 1, np.nan)
    even[frames] = z
    return even


@dataclass(frozen=True, eq=False)
class Decoder:
    """A `scheme`, with its `states` as `Kinetics` has them."""

    scheme: Scheme
    states: Table

    @functools.cached_property
    def _loudness(self) -> np.ndarray:
        return self.scheme.parameters.loudness

    def decode(
        self, z: np.ndarray, clock: np.ndarray, frames: np.ndarray | None
    ) -> tuple[np.ndarray, Table, Table]:
        """The fit, the changes and the segments. `clock` has the time of each sample, and of one more."""
        bins, levels, errors = self.scheme.bins, self.states["level"], self.states["level_error"]
        codes = bins.encode([spaced(z, frames)])
        path = self.scheme.path(codes)
        labels = self.scheme.labels[codes, path[:-1], path[1:]][1:]
        labels = labels if frames is None else labels[frames]
        at = (labels[1:] != labels[:-1]).nonzero()[0] + 1
        edges = np.concatenate(([0], at, [len(z)]))
        start, state = edges[:-1], labels[edges[:-1]]
        level, error = levels[state], errors[state]
        sigma = self.states["sigma"][state] * self._loudness[min(codes.min() // bins.count, bins.classes - 1)]
        low, high = change_bounds(z, edges, level, sigma, _SIEGMUND)
        changes = {
            "sample": at,
            "time": clock[at],
            "time_low": clock[low],
            "time_high": clock[high],
            "size": level[1:] - level[:-1],
            "size_error": np.hypot(error[1:], error[:-1]),
            "from_state": state[:-1],
            "to_state": state[1:],
        }
        time = clock[edges]
        segments = {"start": start, "end": edges[1:], "time": time[:-1], "duration": time[1:] - time[:-1]}
        return (
            levels[labels],
            changes,
            segments | {"level": level, "level_error": error, "sigma": sigma, "state": state},
        )
