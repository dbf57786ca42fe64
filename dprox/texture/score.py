"""The one score by which the models are compared. It sees their labels and the frame, and nothing else.

    score = log(texture information / contour length) + 2.4·(tone information)

Both informations are those of a Gaussian whose mean depends on the label, in nats: ½·log of the variance over
what the labels leave of it. The first is in the log-energies of a filter bank, with a band along the contours
as one more class, so that a model with sharp outlines is credited with their edges. The second is in the
brightness and colour, away from the contours.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from dprox.texture.cells import covered, energies
from dprox.texture.frames import Frame
from dprox.texture.levels import class_means
from dprox.texture.lighting import blurred
from dprox.texture.masks import interior, population, some_pixels, unlike_neighbours
from dprox.texture.mixture.gaussians import moments

_TONE_WEIGHT = 2.4  # fitted to labelled images: see benchmarks/quality_phases.py
_BAND = 3  # pixels on each side of a contour: the reach of a blurred edge
_CELL, _OCTAVES = 8, 3
_FLOOR = 0.01  # of a variance or an energy: nothing counts as known better than this
_POINTS = 30_000


@dataclass(frozen=True)
class Score:
    """The terms of a labelling's score."""

    texture: float
    tone: float
    contour: float  # per pixel

    @classmethod
    def mean(cls, scores: Sequence["Score"]) -> "Score":
        """Over several frames."""
        return cls(*np.mean([astuple(score) for score in scores], axis=0).tolist())

    @property
    def total(self) -> float:
        """−∞ for a single phase."""
        if self.contour == 0:
            return -math.inf
        return math.log((self.texture + 1e-3) / (self.contour + _FLOOR)) + _TONE_WEIGHT * self.tone


class Scorer:
    """The features of one frame, whose lighting has been taken out."""

    def __init__(self, frame: Frame) -> None:
        self.used = frame.used
        self.tones = [blurred(plane) for plane in (frame.image, *frame.chroma)]
        scale = np.float32(1 / (frame.image.std() + 1e-30))
        bands = energies(frame.image * scale, _CELL, _OCTAVES)
        self.cells = some_pixels(covered(frame.used, _CELL), _POINTS // 4)
        y, x = np.divmod(self.cells, bands.shape[2])
        found = bands[y, :, x].astype(np.float64)
        self.energies = np.log(found + _FLOOR * found.mean(axis=0) + 1e-30) if len(y) else found
        self.centres = tuple(
            np.minimum(at * _CELL + _CELL // 2, n - 1) for at, n in zip((y, x), frame.used.shape, strict=True)
        )

    def __call__(self, labels: np.ndarray) -> Score:
        inside = interior(labels, _BAND)
        classes = np.where(inside[self.centres], labels[self.centres] + 1, 0)
        texture = 0.0
        if len(classes):
            ridge = _FLOOR * np.eye(self.energies.shape[1])
            whole, left = (np.linalg.slogdet(c + ridge)[1] for c in _covariances(self.energies, classes))
            texture = max(whole - left, 0) / 2
        tone, pixels = 0.0, some_pixels(interior(labels, _BAND - 1) & self.used, _POINTS)
        if pixels.size:
            values = np.stack([plane.ravel()[pixels] for plane in self.tones], axis=1).astype(np.float64)
            values[:, 1:] /= 2  # a chroma is a difference of two channels
            whole, left = map(np.trace, _covariances(values, labels.ravel()[pixels]))
            tone = -math.log(max(left / whole, _FLOOR)) / 2 if whole else 0.0
        return Score(float(texture), tone, unlike_neighbours(labels, self.used) / population(self.used))


def _covariances(points: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of `points` (point, feature): about their mean, and about the means of their classes."""
    means = np.stack([class_means(column, classes, int(classes.max()) + 1) for column in points.T], axis=1)
    return moments(points)[1], moments(points - means[classes])[1]


def scores_of(frames: Sequence[Frame], labels: Mapping[str, Sequence[np.ndarray]]) -> dict[str, float]:
    """Each model's score, from its labels of each frame."""
    scorers = [Scorer(frame) for frame in frames]
    terms = {
        by: [score(plane) for score, plane in zip(scorers, own, strict=True)] for by, own in labels.items()
    }
    return {by: Score.mean(each).total for by, each in terms.items()}


def seen(planes: Sequence[np.ndarray], frames: Sequence[Frame]) -> np.ndarray:
    """The values of a plane for each frame, at the same evenly spread pixels that are not masked."""
    pairs = zip(planes, frames, strict=True)
    return np.concatenate([plane.ravel()[some_pixels(frame.used, 5 * _POINTS)] for plane, frame in pairs])


def jaccard(labels: Sequence[np.ndarray], others: Sequence[np.ndarray], frames: Sequence[Frame]) -> float:
    """The mean Jaccard index of two models' phases, each matched with the one that it overlaps best."""
    first, second = seen(labels, frames).astype(np.intp), seen(others, frames)
    size = int(max(first.max(), second.max())) + 1
    shared = np.bincount(first * size + second, minlength=size**2).reshape(size, size)
    indices = shared / np.maximum(shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared, 1)
    return float(min(indices.max(axis=axis)[shared.any(axis=axis)].mean() for axis in (0, 1)))
