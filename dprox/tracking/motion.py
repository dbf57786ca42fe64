"""What the latest links teach about a film: how its bubbles move, and how well that can be foreseen.

This stands in for a search radius. Lengths are in pixels, and times in frames.
"""

from collections import deque

import numpy as np

_REMEMBERED_FRAMES = 16
_SIZE_CLASSES, _PER_CLASS = 8, 12  # at most so many classes, of at least so many samples
_STALE = 0.25  # a fit is made again once this share of its samples is new
_GUESS_WEIGHT = 2  # the first guess at a value counts as this many samples
_NEIGHBOURS = 7
_LEAST_STEP_ERROR, _LEAST_RADIUS_ERROR = 0.3, 0.1  # what rounding outlines to pixels leaves
# The shares of new regions that are believed. At the least, a link must be 400 times likelier than chance.
_NEW_SHARES = (0.05, 0.6)


class BySize:
    """The typical recent value of some quantity, as a function of a bubble's radius."""

    def __init__(self, *, mean: bool = False) -> None:
        self._typical = np.mean if mean else np.median
        self._frames: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED_FRAMES)
        self._radii, self._values = np.ones(1), np.zeros(1)
        self._fitted = self._added = 0

    def add(self, radii: np.ndarray, values: np.ndarray) -> None:
        """One frame's samples."""
        if not len(radii):
            return
        self._frames.append((radii, values))
        self._added += len(radii)
        if self._added > _STALE * self._fitted:
            radii, values = map(np.concatenate, zip(*self._frames, strict=True))
            count = min(max(len(radii) // _PER_CLASS, 1), _SIZE_CLASSES)
            even = np.linspace(0, len(radii) - 1, len(radii) // count * count).round().astype(int)
            classes = np.argsort(radii, kind="stable")[even].reshape(count, -1)
            self._radii, self._values = radii[classes].mean(axis=1), self._typical(values[classes], axis=1)
            self._fitted, self._added = len(radii), 0

    def __call__(self, radii: np.ndarray) -> np.ndarray:
        return np.interp(radii, self._radii, self._values)

    def scale(self, radii: np.ndarray, guess: float | np.ndarray, least: float) -> np.ndarray:
        """The typical value, above `least`, and drawn towards a `guess` while samples are few."""
        doubt = _GUESS_WEIGHT / (_GUESS_WEIGHT + self._fitted)
        return np.hypot(self(radii), least) ** (1 - doubt) * guess**doubt


class Flow:
    """The velocity of the crowd: that of bubbles of the same size, corrected by those that passed nearby."""

    def __init__(self) -> None:
        self._axes = BySize(), BySize()
        self._frames: deque[tuple[np.ndarray, ...]] = deque(maxlen=_REMEMBERED_FRAMES)
        self._departures = np.empty((0, 2))
        self._added = 0

    def add(self, blobs: np.ndarray, velocities: np.ndarray) -> None:
        """One frame's samples."""
        from scipy.spatial import KDTree

        for axis, values in zip(self._axes, velocities.T, strict=True):
            axis.add(blobs["radius"], values)
        if len(blobs):
            self._frames.append((blobs["centre"], blobs["radius"], velocities))
        self._added += len(blobs)
        if self._added > _STALE * len(self._departures):
            centres, radii, velocities = map(np.concatenate, zip(*self._frames, strict=True))
            self._places, self._departures = KDTree(centres), velocities - self.of_size(radii)
            self._added = 0

    def of_size(self, radii: np.ndarray) -> np.ndarray:
        """The velocity of bubbles of these sizes, wherever they are."""
        return np.column_stack([axis(radii) for axis in self._axes])

    def __call__(self, blobs: np.ndarray) -> np.ndarray:
        velocities = self.of_size(blobs["radius"])
        if len(self._departures) >= _NEIGHBOURS:
            near = self._places.query(blobs["centre"], _NEIGHBOURS)[1]
            velocities += np.sort(self._departures[near], axis=1)[:, _NEIGHBOURS // 2]
        return velocities


class Motion:
    """The flow, and the median errors of each way to foresee a step."""

    def __init__(self) -> None:
        self.flow = Flow()
        self.last_step_error, self.mean_step_error = BySize(), BySize()  # of a bubble's own past
        self.flow_error = BySize()  # for bubbles that have no past
        self.cut_error, self.cut_flow_error = BySize(), BySize()  # the same, where a border cuts the bubble
        self.radius_change = BySize()
        self.new_share = BySize(mean=True)  # of the regions, away from borders, with no strong link

    def own_velocity(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each track's velocity and its error: the last step where paths bend, the mean where they jitter."""
        radii = tracks["blob"]["radius"]
        guess = 1 + 0.2 * np.hypot(*tracks["mean_step"].T)
        last, mean = (
            errors.scale(radii, guess, _LEAST_STEP_ERROR)
            for errors in (self.last_step_error, self.mean_step_error)
        )
        velocity = np.where((last < mean)[:, None], tracks["last_step"], tracks["mean_step"])
        return velocity, np.minimum(last, mean)

    def errors_of_flow(self, radii: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """For whole bubbles and for cut ones. At first, a bubble may go as far as its neighbours are."""
        whole = self.flow_error.scale(radii, spacing, _LEAST_STEP_ERROR)
        return whole, self.cut_flow_error.scale(radii, spacing, 1)

    def radius_error(self, radii: np.ndarray) -> np.ndarray:
        """How much a radius changes from frame to frame."""
        learned = self.radius_change.scale(radii, 0.3 + 0.03 * radii, _LEAST_RADIUS_ERROR)
        return np.hypot(learned, 0.003 * radii)

    def link_odds(self, radii: np.ndarray) -> np.ndarray:
        """The log-odds that a track goes on, against its ending as another begins."""
        new = np.clip(self.new_share(radii), *_NEW_SHARES)
        return np.log((1 - new) / new**2)
