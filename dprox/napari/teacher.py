"""A model that follows the strokes on one frame of a stack, and labels the others. Qt plays no part."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dprox import texture
from dprox.errors import InputError
from dprox.images.samples import LARGE_FRAME
from dprox.jobs.frames.stacks import spread
from dprox.napari.scene import Scene
from dprox.plotting.frames import MASKED
from dprox.report.words import count
from dprox.texture.canvas import Canvas

_FILM = 9  # frames spread over a stack, whose median is its still background


@dataclass(frozen=True, eq=False)
class Labelled:
    """One whole frame's labels and numbered objects, and the model that gave them."""

    position: int
    labels: np.ndarray
    objects: np.ndarray
    warnings: tuple[str, ...]
    model: texture.TextureModel

    def summary(self) -> str:
        """'By tone: 12 objects, covering 23.1%.'"""
        share = int(np.count_nonzero(self.objects)) / max(int(np.count_nonzero(self.labels != MASKED)), 1)
        return f"By {self.model.by}: {count(int(self.objects.max()), 'object')}, covering {share:.1%}."


class Teacher:
    """Segments `frames`, an array (frame, y, x, …), as `dprox segment` would in that `scene`."""

    def __init__(self, frames: Any, scene: Scene) -> None:
        self.frames, self.scene, self.shape = frames, scene, tuple(frames.shape[1:3])
        if np.broadcast_to(0, self.shape)[scene.region].size > LARGE_FRAME:
            raise InputError("these frames are too large to follow strokes; teach the model on a crop of one")
        self._pictures = {name: picture[:] for name, picture in scene.pictures.items()}
        # It keeps what does not depend on the strokes, for the frame that is being painted.
        self._canvas = lru_cache(1)(lambda position: Canvas(self._frame(position), **self._pictures))

    def learn(self, position: int, strokes: Mapping[int, np.ndarray], choices: Mapping[str, Any]) -> Labelled:
        """Fit a model to a frame, and to the `strokes` (k + 1 on label k) of each frame that has any."""
        options = texture.SegmentOptions(**choices)
        marks = {at: each[self.scene.region] for at, each in strokes.items()}
        if len(marks) == 1 and options.by != "motion":
            ((painted, own),) = marks.items()
            result = self._canvas(painted).segment(own, **choices)
            return (
                self._whole(position, result) if painted == position else self.apply(position, result.model)
            )
        positions = set(marks) or {position}
        if options.by == "motion" or (options.by == "auto" and not marks and len(self.frames) >= _FILM):
            positions |= set(spread(len(self.frames), _FILM))
        samples = [
            texture.sample_frame(
                self._frame(at), options, index, len(positions), strokes=marks.get(at), **self._pictures
            )
            for index, at in enumerate(sorted(positions))
        ]
        return self.apply(position, texture.fit_model(samples, options, fields=False))

    def apply(self, position: int, model: texture.TextureModel) -> Labelled:
        """Label a frame with a model from `learn`."""
        return self._whole(position, texture.apply_model(self._frame(position), model, **self._pictures))

    def _frame(self, position: int) -> np.ndarray:
        frame = np.asarray(self.frames[position])[self.scene.region]
        return frame[..., :3] if frame.ndim == 3 else frame

    def _whole(self, position: int, result: texture.Segmentation) -> Labelled:
        labels, objects = np.full(self.shape, MASKED, np.uint8), np.zeros(self.shape, np.uint32)
        labels[self.scene.region], objects[self.scene.region] = result.labels, result.objects
        return Labelled(position, labels, objects, result.warnings, result.model)
