"""Fit the model of a volume: what tells its phases apart, which one is counted, and its objects' shape."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.objects import choose_shape
from dprox.objects.blockwise import Run
from dprox.objects.find import regions
from dprox.objects.moments import on_border
from dprox.texture.fit import fit_model
from dprox.texture.frames import luma
from dprox.texture.given import Given
from dprox.texture.model import TextureModel
from dprox.texture.options import COUNTED, MOST_PHASES, SegmentOptions
from dprox.texture.sample import sample_frame
from dprox.texture.volume.fit_tones import INDISTINCT, fit_tones
from dprox.texture.volume.model import VolumeModel
from dprox.texture.volume.outline import Outline, fit_outline
from dprox.texture.volume.source import Volume, sample_blocks
from dprox.texture.volume.tones import Block, VolumeTones

_SLICES = 8  # on which an outline, or a model of slices, is fitted
_FLAT = (
    0.7  # of the voxels lie near a level if the volume is plainly made of tones. Evenly spread, half would.
)


def find_outline(volume: Volume, wanted: bool) -> tuple[Outline | None, list[str]]:
    """The sample's outline if it is `wanted`; and a warning if it is missing, or seems to be needed."""
    if not wanted and (volume.mask is not None or volume.masks is not None):
        return None, []
    planes = [volume.read(z) for z in volume.spread(_SLICES)]
    outline = fit_outline([luma(plane) for plane, _ in planes])
    if wanted:
        return outline, ['mask="sample" found nothing around the sample, so all is used'] * (
            not outline.layers
        )
    if not outline.upright or any(used is not None for _, used in planes):
        return None, []
    return None, [
        "the sample seems to stand in air or in padding, which is counted with a phase, so the fractions are "
        'not the sample\'s; if so, use mask="sample"'
    ]


def fit_volume(
    volumes: Sequence[Volume],
    options: SegmentOptions,
    spacing: Sequence[float],
    run: Run,
    strokes: Sequence[tuple[int, np.ndarray]] = (),
    client: Any = None,
) -> VolumeModel:
    """One model for `volumes`. `strokes` are slices of the first, each with its marks."""
    if options.by == "motion":
        raise InputError('by="motion" is for films; leave it out, or leave volume=True out')
    if strokes or options.models == ("texture",):
        return _of_slices(volumes, options, strokes, client)
    samples = [sample_blocks(volume, run) for volume in volumes]
    # Tones are those of one volume, the likeliest to show each phase. Two gains would pass for two phases.
    blocks = max(samples, key=lambda some: np.std(some[0].blurred((0, 0, 0)), dtype=float))
    if options.by == "labels":
        given = _given(volumes, [*blocks, *(some[0] for some in samples if some is not blocks)], options)
        options = replace(options, phases=max(given.numbers[-1] + 1, 2))
        return _counting(
            VolumeModel(options, given, "by labels: the slices are finished labels"), blocks, spacing
        )
    tones, warnings = fit_tones(blocks, options.phases, spacing)
    if (
        options.by == "auto"
        and len(tones.labels) > 1
        and (tones.flatness < _FLAT or INDISTINCT in warnings)
        and min(volumes[0].shape[1:]) >= 32
    ):
        rival = _of_slices(volumes, options, (), client)
        if rival.by == "texture" and len(rival.numbers) > 1:
            return rival
    reason = (
        "as asked" if options.by == "tone" else f"{tones.flatness:.0%} of the voxels are near a phase's level"
    )
    model = VolumeModel(options, tones, f"by tone: {reason}", tuple(warnings))
    if len(tones.labels) == 2 and not _bright_is_dispersed(model, blocks[0]):
        model = replace(model, phases=replace(tones, labels=(1, 0)))  # of two phases, 1 is the one to count
    return _counting(model, blocks, spacing)


def reuse(model: VolumeModel, options: SegmentOptions) -> VolumeModel:
    """A saved model with any `objects` or `shape` of `options`. Others must be defaults, or its own."""
    changes = {}
    for name, default in vars(SegmentOptions()).items():
        if (value := getattr(options, name)) in (
            default,
            getattr(model.options, name),
            getattr(model, name, default),
        ):
            continue
        if name not in ("objects", "shape"):
            raise InputError(f"{name} is fixed by the model; leave it out, or leave the saved model out")
        changes[name] = value
    model = replace(model, options=replace(model.options, **changes), shape=changes.get("shape", model.shape))
    return replace(model, gas=_named(model)) if "objects" in changes else model


def _of_slices(
    volumes: Sequence[Volume], options: SegmentOptions, strokes: Sequence[tuple[int, np.ndarray]], client: Any
) -> VolumeModel:
    picks: list[Any] = [
        (volume, z, None) for volume in volumes for z in volume.spread(-(-_SLICES // len(volumes)))
    ]
    picks += [(volumes[0], z, marks) for z, marks in strokes]
    samples, errors = [], []
    for index, (volume, z, marks) in enumerate(picks):
        try:
            plane, used = volume.read(z)
            samples.append(
                sample_frame(plane, options, index, len(picks), mask=used, strokes=marks, film=None)
            )
        except InputError as error:  # a mask may leave little or nothing of a slice
            if marks is not None:
                raise
            errors.append(error)
    if not samples:
        raise errors[0]
    return VolumeModel.of_slices(fit_model(samples, options, client, fields=False))


def _given(volumes: Sequence[Volume], blocks: Sequence[Block], options: SegmentOptions) -> Given:
    """Numbered objects if there are too many values for phases, or if most but 0 are in one piece."""
    values: set[int] = set()
    for volume in volumes:
        for z in volume.spread(8 * _SLICES):
            plane = volume.blocks(slice(z, z + 1), tuple(slice(0, size) for size in volume.shape[1:]))[0]
            values |= _present(plane)
    values = values.union(*map(_present, blocks))
    if options.objects == "numbered" or len(values) > MOST_PHASES:
        return Given()
    if len(values) == 1:
        values = {0, max(values) or 1}
    if len(values) > options.phases and 0 in values and options.objects == "auto":
        counts = [regions(blocks[0].values == value)[1] for value in values - {0}]
        if np.median(counts) <= 1:
            return Given()
    return Given(tuple(sorted(values)))


def _present(block: Block) -> set[int]:
    values = block.whole_numbers().ravel() if block.used is None else block.whole_numbers()[block.used]
    return set(np.union1d(values[:1], values[1:][values[1:] != values[:-1]]).tolist())


def _bright_is_dispersed(model: VolumeModel, block: Block) -> bool:
    """Whether the darkest phase is a background, around brighter objects. Else it is the pores, or the gas.

    It is if it fills most of the block, and most of the rest is in regions that do not reach across.
    """
    assert isinstance(model.phases, VolumeTones)
    labels = model.label_block(block).labels
    rest = np.isin(labels, model.phases.labels[1:])
    if np.count_nonzero(rest) > np.count_nonzero(labels == model.phases.labels[0]):
        return False
    from scipy import ndimage

    numbers, count = regions(rest)
    sizes, cut = np.bincount(numbers.ravel())[1:], on_border(numbers, count)[1:]
    boxes = np.array([[span.stop - span.start for span in box] for box in ndimage.find_objects(numbers)])
    across = cut & (np.sum(boxes.reshape(-1, 3) > np.array(labels.shape) / 2**0.5, axis=1) == 3)
    return bool(2 * sizes[across].sum() < sizes.sum())


def _counting(model: VolumeModel, blocks: Sequence[Block], spacing: Sequence[float]) -> VolumeModel:
    """With the phase that is counted, and its shape."""
    options, phases = model.options, model.phases
    if options.objects not in ("auto", "numbered"):
        gas = _named(model)
    elif isinstance(phases, VolumeTones) and len(phases.labels) > 2:
        gas = phases.labels[-1 if _bright_is_dispersed(model, blocks[0]) else 0]
    else:
        gas = max(1, *model.numbers)
    shape = options.shape
    if shape == "auto" and model.by == "tone":
        shape = choose_shape([model.label_block(blocks[0]).labels == gas], spacing=spacing)
    return replace(model, gas=gas, shape="any" if shape == "auto" else shape)


def _named(model: VolumeModel) -> int:
    """The label that the option `objects` names."""
    wanted, phases = model.options.objects, model.phases
    if isinstance(phases, TextureModel):
        return replace(phases, options=model.options).gas
    rising = phases.labels if isinstance(phases, VolumeTones) else phases.numbers
    if isinstance(phases, Given) and wanted in phases.values:
        return rising[phases.values.index(int(wanted))]
    if isinstance(wanted, int):
        if wanted >= model.options.phases:
            raise InputError(f"objects is {wanted}, but the labels run from 0 to {model.options.phases - 1}")
        return wanted
    if wanted not in COUNTED:
        raise InputError(f"objects must be auto, dark, bright, a label or a phase's name, not {wanted!r}")
    return 1 if len(rising) == 1 else rising[0 if wanted == "dark" else -1]
