"""`segment_texture(volume=True)`: a volume in memory, from its model to its objects."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.objects.blocks import Window, blocks_of
from dprox.objects.blockwise import BLOCK_SIDE, Blockwise, on_threads
from dprox.objects.solids import VolumeMeasures
from dprox.plotting.style import new_figure
from dprox.plotting.volumes import draw_sections
from dprox.texture.frames import MASKED
from dprox.texture.options import SegmentOptions
from dprox.texture.result import Segmentation
from dprox.texture.volume.fit import find_outline, fit_volume, reuse
from dprox.texture.volume.model import VolumeModel
from dprox.texture.volume.source import ArraySlices, Volume
from dprox.tuning.search import Tuning
from dprox.validation import number, real_array

_SLAB_VOXELS = 32_000_000


@dataclass(frozen=True, eq=False)
class VolumeSegmentation(Segmentation):
    """A `Segmentation` of a volume. `measures` are in pixels. It has no `h`, `v` or `regions`."""

    slice_spacing: float = 1.0
    measures: VolumeMeasures | None = field(default=None, repr=False)

    _facts = ("by", "gap", "converged")  # type: ignore[assignment]

    def _figure(self, image: Any = None, truth: Any = None, *, managed: bool) -> Any:
        if image is not None and np.shape(image)[:3] != self.labels.shape:
            raise InputError(f"the image has shape {np.shape(image)} and the labels {self.labels.shape}")
        figure = new_figure(10, 3.8, managed=managed)
        arrays = (None if each is None else np.asarray(each) for each in (image, self.labels, truth))
        draw_sections(figure.subplots(1, 3), *arrays, aspect=self.slice_spacing)  # type: ignore[arg-type]
        return figure


def slab_depth(shape: tuple[int, ...]) -> int:
    """How many slices are labelled at once."""
    return 2 ** int(np.clip(math.log2(_SLAB_VOXELS / math.prod(shape[1:])), 2, 6))


def in_phase(labels: np.ndarray, gas: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The voxels labelled `gas`, and those that are masked, if any."""
    unseen = labels == MASKED
    return labels == gas, unseen if unseen.any() else None


def measure_in_memory(
    labels: np.ndarray, gas: int, kind: str, spacing: tuple[float, ...], given: np.ndarray | None = None
) -> tuple[np.ndarray, VolumeMeasures]:
    """The objects of a `kind` in the phase `gas`, or those that are `given`, and the measurements."""

    def source(window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        return in_phase(labels[window], gas)

    numbers = np.empty(labels.shape, np.uint32)
    named = None if given is None else lambda window: (given[window], None)
    blocks = Blockwise(source, labels.shape, (BLOCK_SIDE,) * 3, spacing, numbers.__setitem__, given=named)
    return numbers, blocks.measure_volume(kind)[0]


def segment_volume(
    image: Any, options: SegmentOptions, slice_spacing: Any, mask: Any, model: Any, strokes: Any, client: Any
) -> VolumeSegmentation:
    """The arguments are those of `segment_texture`."""
    volume = _volume(image, None if isinstance(mask, str) else mask)
    if isinstance(mask, str) and mask != "sample":
        raise InputError(f'mask must be an array or "sample", not {mask!r}')
    spacing = (
        number(1 if slice_spacing is None else slice_spacing, "slice_spacing", positive=True),
        1.0,
        1.0,
    )
    finished = (options.by if model is None else (model := VolumeModel.load(model)).by) == "labels"
    outline, warnings = (
        (None, []) if finished and mask is None else find_outline(volume, isinstance(mask, str))
    )
    volume = replace(volume, outline=outline)
    if model is None:
        model = fit_volume([volume], options, spacing, on_threads, _painted(strokes, volume.shape), client)
    elif strokes is None:
        model = reuse(model, options)
    else:
        raise InputError("the phases are fixed by the model; leave the strokes out, or leave the model out")
    spans = blocks_of(volume.shape[:1], [slab_depth(volume.shape)])
    slabs = on_threads(functools.partial(model.label, volume, *span) for span in spans)
    labels = np.concatenate([slab.labels for slab in slabs])
    given = np.concatenate([slab.numbers for slab in slabs]) if model.kind == "given" else None
    objects, measures = measure_in_memory(labels, model.gas, model.kind, spacing, given)
    return VolumeSegmentation(
        labels,
        *(None, None, None, math.nan, None),
        gap=max(slab.gap for slab in slabs),
        converged=all(slab.converged for slab in slabs),
        tuning=Tuning(),
        warnings=tuple(
            dict.fromkeys([*warnings, *model.warnings, *(w for slab in slabs for w in slab.warnings)])
        ),
        options=model.options,
        model=model,
        objects=objects,
        by=model.by,
        reason=model.reason,
        slice_spacing=spacing[0],
        measures=measures,
    )


def _volume(image: Any, mask: Any) -> Volume:
    is_real = isinstance(image, np.ndarray) and image.dtype.kind in "biuf"
    values = np.ma.getdata(image) if is_real else real_array(image, "image", allow_nan=True)
    shape = values.shape[:3]
    if len(shape) < 3 or values.shape[3:] not in ((), (3,)) or min(shape) < 2:
        raise InputError(
            f"a volume must be (z, y, x), at least 2 voxels each way, not of shape {values.shape}; "
            "run_segment takes a series of volumes"
        )
    used = None if mask is None else np.asarray(mask) != 0
    if used is not None and used.shape not in (shape, shape[1:]):
        raise InputError(f"mask must have the shape of a slice or of the volume, {shape}, not {used.shape}")
    if np.ma.is_masked(image):
        shown = ~np.ma.getmaskarray(image).reshape(*shape, -1).any(axis=3)
        used = shown if used is None else shown & used
    if used is None or used.ndim == 2:
        return Volume(shape, ArraySlices(values), used)
    return Volume(shape, ArraySlices(values), masks=ArraySlices(used))


def _painted(strokes: Any, shape: tuple[int, ...]) -> list[tuple[int, np.ndarray]]:
    if strokes is None:
        return []
    if (marks := np.asarray(strokes)).shape != shape or not marks.any():
        raise InputError(f"strokes must have the volume's shape {shape}: 0 where unmarked, k + 1 on label k")
    return [(int(z), marks[z]) for z in np.flatnonzero(marks.any(axis=(1, 2)))]
