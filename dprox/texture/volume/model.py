"""The one model of a volume, its file, and the labels that it gives a slab of slices."""

import json
import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.objects.blocks import blocks_of, widened, within
from dprox.texture.apply import apply_model
from dprox.texture.frames import MASKED
from dprox.texture.given import Given
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.volume.source import Volume
from dprox.texture.volume.tones import Block, VolumeTones
from dprox.threads import share

_LARGEST_FILE = 16 << 20
_CHECKED = 128  # voxels a side
_STRIP = 4_000_000  # voxels filtered at once
_KINDS: dict[str, Any] = {"tones": VolumeTones, "given": Given, "slices": TextureModel}


@dataclass(frozen=True, eq=False)
class Slab:
    """The labels of some slices, their objects if those came numbered, and how the solves went."""

    labels: np.ndarray
    numbers: np.ndarray | None = None
    gap: float = 0.0
    converged: bool = True
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class VolumeModel:
    """Everything needed to label a volume: its tones, its finished labels, or a model of its slices.

    `gas` is the label that is counted, and `shape` says how that is cut into objects.
    """

    options: SegmentOptions
    phases: VolumeTones | Given | TextureModel = field(repr=False)
    reason: str
    warnings: tuple[str, ...] = ()
    gas: int = 1
    shape: str = "any"

    @property
    def by(self) -> str:
        """What tells its phases apart: "tone", "texture" or "labels"."""
        return self.phases.by

    @property
    def numbers(self) -> tuple[int, ...]:
        """The labels that it gives."""
        labeller = self.phases.phases if isinstance(self.phases, TextureModel) else self.phases
        return labeller.numbers if labeller else tuple(range(self.options.phases))

    @property
    def kind(self) -> str:
        """Its objects, as `Blockwise` names them."""
        return "given" if self.phases == Given() else self.shape

    @property
    def counted_phase(self) -> str:
        """The phase that is counted, in words."""
        if not isinstance(self.phases, VolumeTones) or len(self.numbers) == 1:
            return f"label {self.gas}"
        word = {self.phases.labels[0]: "dark", self.phases.labels[-1]: "bright"}.get(self.gas)
        return f"{word} (label {self.gas})" if word else f"label {self.gas}"

    def reach(self, span: slice, depth: int) -> slice:
        """The slices that the labels of `span` depend on."""
        if isinstance(self.phases, VolumeTones):
            return widened((span,), self.phases.halo(self.options.contour_weight)[0], (depth,))[0]
        return widened((span,), int(isinstance(self.phases, TextureModel)), (depth,))[0]

    def label(self, volume: Volume, span: slice) -> Slab:
        """The slices in `span`. They do not depend on how a volume is cut into slabs."""
        wide = self.reach(span, volume.shape[0])
        (own,) = within((span,), (wide,))
        if isinstance(self.phases, TextureModel):
            slab = _by_slices(self.phases, volume, wide)
            return replace(slab, labels=slab.labels[own])
        (block,) = volume.blocks(wide, tuple(slice(0, size) for size in volume.shape[1:]))
        slab = self.label_block(block)
        return replace(slab, labels=slab.labels[own], warnings=self._misfit(block))

    def _misfit(self, block: Block) -> tuple[str, ...]:
        """A warning if far fewer voxels lie near a level than where it was fitted. The middle ones tell."""
        tones, shape = self.phases, block.values.shape
        middle = block.cut(widened(tuple(slice(n // 2, n // 2) for n in shape), _CHECKED // 2, shape))
        if (
            not isinstance(tones, VolumeTones)
            or len(tones.labels) == 1
            or not (middle.used is None or middle.used.any())
        ):
            return ()
        if tones.near_levels([middle]) >= tones.flatness / 2:
            return ()
        return (
            "the tones of some slices are unlike the model's, so their labels are doubtful; check the gain "
            "and the bit depth, or give the volume a model of its own",
        )

    def label_block(self, block: Block) -> Slab:
        """By tones, or as given."""
        if isinstance(self.phases, Given):
            return _as_given(self.phases, block)
        assert isinstance(self.phases, VolumeTones)
        tones, stiffness, shape = self.phases, self.options.contour_weight, block.values.shape
        labels, halo = np.empty(shape, np.uint8), tones.halo(stiffness)

        def strip(*window: slice) -> None:
            wide = widened(window, halo, shape)
            labels[window] = tones.label(block.cut(wide), stiffness)[within(window, wide)]

        share(
            strip,
            blocks_of(shape, (shape[0], max(_STRIP // (shape[0] * shape[2]), 8 * halo[1], 1), shape[2])),
        )
        return Slab(labels)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        name = next(name for name, kind in _KINDS.items() if isinstance(self.phases, kind))
        phases = self.phases.to_dict() if isinstance(self.phases, TextureModel) else asdict(self.phases)
        data = vars(self) | {"options": asdict(self.options), "phases": {name: phases}}
        return json.loads(json.dumps({"kind": "volume", "format": 1} | data))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "VolumeModel":
        """The inverse of `to_dict`."""
        if data.get("format") != 1:
            raise InputError(
                f"the volume's model has format {data.get('format')!r}; upgrade dprox to read it"
            )
        try:
            ((name, phases),) = data["phases"].items()
            return cls(
                SegmentOptions.of_store(dict(data["options"])),
                _KINDS[name].from_dict(phases),
                str(data["reason"]),
                tuple(map(str, data["warnings"])),
                int(data["gas"]),
                {"round": "round", "any": "any"}[data["shape"]],
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"the volume's model is damaged ({error!r}); fit and save it again") from error

    @classmethod
    def of_slices(cls, model: TextureModel) -> "VolumeModel":
        """A model of frames, to apply to each slice."""
        if model.by == "motion" or model.divided or model.ndim != 2:
            raise InputError("a volume needs a model of still pictures, fitted with no `reference`")
        phases = model.phases if isinstance(model.phases, Given) else model
        return cls(model.options, phases, model.reason, model.warnings, model.gas, model.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON."""
        try:
            Path(path).write_text(json.dumps(self.to_dict(), indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot write the model: {error.strerror}") from error

    @classmethod
    def load(cls, source: Any) -> "VolumeModel":
        """From a file that `save` wrote, or from a model of either kind."""
        if isinstance(source, VolumeModel | TextureModel):
            return source if isinstance(source, VolumeModel) else cls.of_slices(source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"model must be a result's model or its path, not {type(source).__name__}")
        try:
            with open(source, encoding="utf-8") as file:
                data = json.loads(file.read(_LARGEST_FILE))
        except (OSError, ValueError, RecursionError):
            data = None  # the other kind's reader says why
        if isinstance(data, dict) and data.get("kind") == "volume":
            return cls.from_dict(data)
        return cls.of_slices(TextureModel.load(source))


def _by_slices(model: TextureModel, volume: Volume, span: slice) -> Slab:
    """Each slice alone; then a voxel takes the label that its neighbours above and below agree on."""
    model = replace(model, options=replace(model.options, shape="any"))
    window = (
        ((0, 0), (volume.shape[1], volume.shape[2])) if model.by == "tone" else None
    )  # one lighting for all
    labels, solves = np.full((span.stop - span.start, *volume.shape[1:]), MASKED, np.uint8), []
    for z in range(span.start, span.stop):
        plane, used = volume.read(z)
        if (
            used is None
            or min(used.any(axis=0).sum(), used.any(axis=1).sum()) >= 2 << model.options.octave_range[1]
        ):
            result = apply_model(plane, model, mask=used, window=window)
            labels[z - span.start] = result.labels
            solves.append((result.gap, result.converged, result.warnings))
    below, middle, above = labels[:-2], labels[1:-1], labels[2:]
    labels[1:-1] = np.where((below == above) & (above != MASKED) & (middle != MASKED), above, middle)
    gaps, converged, warnings = zip((0.0, True, ()), *solves, strict=True)
    return Slab(labels, None, max(gaps), all(converged), tuple(dict.fromkeys(sum(warnings, ()))))


def _as_given(given: Given, block: Block) -> Slab:
    values = block.whole_numbers()
    if given.values:
        labels = np.full(values.shape, MASKED, np.uint8)
        for value, number in zip(given.values, given.numbers, strict=True):
            labels[values == value] = number
        if (unknown := (labels == MASKED) & (True if block.used is None else block.used)).any():
            raise InputError(
                f"a slice has the label {values[unknown][0]}, and those that were sampled have only "
                f'{list(given.values)}; if these number objects, use objects="numbered"'
            )
    else:
        labels = (values > 0).view(np.uint8)
    if block.used is not None:
        labels[~block.used] = MASKED
    return Slab(labels, None if given.values else values.astype(np.uint32))
