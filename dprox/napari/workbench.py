"""The layers that the panel adds over an image: the user's strokes, and the labels that follow them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.napari.layers import MEASURED, SCENE, frames_layer, phase_colours
from dprox.napari.planes import Planes, Window
from dprox.napari.scene import Scene
from dprox.napari.teacher import Labelled, Teacher
from dprox.readers import ReadOptions, frame_source


class Workbench:
    """For one `image` layer of a napari `viewer`. Only the frame in `shown` is labelled at any time."""

    def __init__(self, viewer: Any, image: Any) -> None:
        self.viewer, self.image = viewer, image
        self.teacher = Teacher(*_stack(image))
        self.shown: Labelled | None = None
        shape = (len(self.teacher.frames), *self.teacher.shape)
        # Those of the same frames' store would hide these.
        for layer in viewer.layers:
            if layer.metadata.get(SCENE) is self.teacher.scene and hasattr(layer, "paint"):
                layer.visible = False
        self.labels = self._add(
            "new labels", self._following("labels", shape, np.uint8), phase_colours(), 0.3
        )
        self.objects = self._add("new objects", self._following("objects", shape, np.uint32), None, 1.0)
        self.objects.contour = 1
        self.strokes = self._add("strokes", Planes(shape, np.uint8), phase_colours(1), 0.9)

    @property
    def intact(self) -> bool:
        """Whether none of its layers has been deleted."""
        return all(
            layer in self.viewer.layers for layer in (self.image, self.labels, self.objects, self.strokes)
        )

    @property
    def position(self) -> int:
        """That of the frame in view."""
        at = self.strokes.world_to_data(self.viewer.dims.point)[0]
        return int(np.clip(np.rint(at), 0, len(self.teacher.frames) - 1))

    def marks(self) -> dict[int, np.ndarray]:
        """A copy of the strokes of each frame that has any."""
        return {at: marks.copy() for at, marks in sorted(self.strokes.data.edited.items()) if marks.any()}

    def corrected(self, position: int) -> bool:
        """Whether a frame's labels were painted on. The model then leaves them alone."""
        return any(position in layer.data.edited for layer in (self.labels, self.objects))

    def discard_corrections(self, position: int) -> None:
        """Let a frame follow the model again."""
        for layer in (self.labels, self.objects):
            layer.data.edited.pop(position, None)

    def show(self, found: Labelled) -> None:
        """Draw a frame's new labels."""
        self.shown = found
        self.labels.metadata[MEASURED] = {"objects": found.model.gas, "shape": found.model.shape}
        self.labels.refresh()
        self.objects.refresh()

    def finished(self, layer: Any) -> Iterator[np.ndarray]:
        """Every frame of `labels` or `objects`: as corrected, or else as the present model gives it."""
        if self.shown is None:
            raise InputError("nothing is segmented yet; press Segment first")
        model, name = self.shown.model, "labels" if layer is self.labels else "objects"
        edited = {at: plane.copy() for at, plane in layer.data.edited.items()}
        return (
            edited[at] if at in edited else getattr(self.teacher.apply(at, model), name)
            for at in range(len(layer.data))
        )

    def _following(self, name: str, shape: tuple[int, ...], dtype: Any) -> Planes:
        def read(position: int, window: Window) -> np.ndarray:
            if (shown := self.shown) is not None and shown.position == position:
                return getattr(shown, name)[window].copy()
            return np.zeros(shape[1:], dtype)[window]

        return Planes(shape, dtype, read)

    def _add(self, name: str, data: Planes, colours: Any, opacity: float) -> Any:
        image, lone = self.image, self.image.ndim == 2
        return self.viewer.add_labels(
            data,
            name=name,
            colormap=colours,
            opacity=opacity,
            scale=(1,) * lone + tuple(image.scale),
            translate=(0,) * lone + tuple(image.translate),
            units=("pixel",) * lone + tuple(image.units),
            axis_labels=("frame",) * lone + tuple(image.axis_labels),
            metadata={SCENE: self.teacher.scene, MEASURED: {}},
            multiscale=False,
        )


def _stack(image: Any) -> tuple[Any, Scene]:
    """An image layer's frames (frame, y, x, …), and how a command would come by them."""
    if image.ndim > 3:
        raise InputError(f"{image.name} has {image.ndim} axes; open one stack of it with dprox view --select")
    data = image.data[0] if image.multiscale else image.data
    if image.ndim == 2:
        data = np.asarray(data)[None]
    if SCENE in image.metadata:
        return data, image.metadata[SCENE]
    # Another reader opened it. The command will see the file as dprox reads it, and so must the panel.
    with suppress(InputError):
        if (
            image.source.path
            and (frames := frame_source(image.source.path, ReadOptions())).shape[:3] == data.shape[:3]
        ):
            own, arguments, _ = frames_layer(frames, {})
            return own[0] if isinstance(own, list) else own, arguments["metadata"][SCENE]
    return data, Scene()
