"""A volume to segment, or a series of them. A unit labels a slab of slices; objects are joined at the end."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from dprox.jobs.engine.dataset import FAILED, Dataset, Outcome, Task, status_of
from dprox.jobs.engine.pool import Pool
from dprox.jobs.engine.tables import concatenated, labelled, length_of, one_row
from dprox.jobs.frames.joining import GIVEN, StoredVolume
from dprox.jobs.frames.segment_options import fraction_column
from dprox.jobs.frames.stacks import StackOptions, pixel_scale, spread
from dprox.objects import size_distribution
from dprox.objects.blocks import blocks_of
from dprox.objects.blockwise import BLOCK_SIDE
from dprox.readers import FrameSource
from dprox.store import Group, Mark, Table
from dprox.store.commands import OWN_MODEL
from dprox.store.results import empty_like
from dprox.texture import SegmentOptions
from dprox.texture.frames import MASKED
from dprox.texture.volume.fit import find_outline, fit_volume
from dprox.texture.volume.model import VolumeModel
from dprox.texture.volume.outline import Outline
from dprox.texture.volume.segment import slab_depth
from dprox.texture.volume.source import Volume

_TUNED_VOLUMES = 3
_CHUNK = (32, 128, 128)
# The powers of the unit of length that columns are in.
_POWERS = {"volume": "³", "area": "²", "interface_area": "²", "specific_surface": "⁻¹"} | dict.fromkeys(
    ("z", "centroid_z", "centroid_y", "centroid_x", "equivalent_diameter"), ""
)


@dataclass
class SharedVolumeModel:
    """One model for all the `datasets` of a job: given, or fitted when the first of them is tuned."""

    model: VolumeModel | None
    strokes: Sequence[tuple[int, np.ndarray]] = ()  # on the first volume
    datasets: list["VolumeDataset"] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.given = self.model is not None

    def get(self, group: Group, pool: Pool) -> VolumeModel:
        """Only the driver calls this, for one dataset at a time."""
        if self.model is None and (
            earlier := [p.attrs["model"] for p in group.peers() if "model" in p.attrs]
        ):
            self.model = VolumeModel.from_dict(earlier[0])
        if self.model is None:
            first = self.datasets[0]
            picks = self.datasets[:: math.ceil(len(self.datasets) / _TUNED_VOLUMES)]
            volumes = [replace(each.volumes[0], outline=each.outline()[0]) for each in picks]
            self.model = fit_volume(
                volumes, first.options, first.spacing, pool.map, self.strokes, pool.client
            )
        return self.model


@dataclass(kw_only=True)
class VolumeDataset(Dataset):
    """Its items are slabs, volume after volume. `frames` are the slices of the first."""

    frames: FrameSource
    volumes: list[Volume]
    options: SegmentOptions
    layout: StackOptions
    slice_spacing: float
    names: tuple[str, ...]  # of the labels
    outlined: bool  # whether the mask is the sample's outline
    shared: SharedVolumeModel | None
    depth: int = field(init=False)  # of a slab

    item: ClassVar[str] = "slab"

    def __post_init__(self) -> None:
        self._cut(min(self.layout.unit_frames or slab_depth(self.shape), self.shape[0]))

    def _cut(self, depth: int) -> None:
        self.depth = depth
        self.items = len(self.volumes) * len(self._slabs)

    def follow(self, group: Group) -> None:
        self._cut(group.attrs["slabs"]["depth"])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.volumes[0].shape

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.slice_spacing, *[pixel_scale(self.frames, self.layout)[0]] * 2

    @property
    def _slabs(self) -> list[slice]:
        return [span for (span,) in blocks_of(self.shape[:1], [self.depth])]

    @property
    def _sides(self) -> list[int]:
        """Of the blocks in which objects are joined and stored."""
        return [min(BLOCK_SIDE, size + -size % chunk) for size, chunk in zip(self.shape, _CHUNK, strict=True)]

    def _lead(self, time: int) -> tuple[int, ...]:
        """What leads the index of a volume in its array."""
        return (time,) * (len(self.volumes) > 1)

    def rows(self) -> int:
        return len(self.volumes)

    def mendable(self, group: Group) -> set[str]:
        return set()  # a slab also reads its neighbours' slices

    def attributes(self) -> dict[str, Any]:
        size, unit = pixel_scale(self.frames, self.layout)
        return {
            "volume": True,
            "pixel_size": size,
            "pixel_unit": unit,
            "slice_spacing": self.slice_spacing,
            "slabs": {"depth": self.depth, "per_frame": len(self._slabs)},
            "warnings": self.frames.warnings,
            "phase_names": list(self.names),
        }

    def memory(self) -> int:
        return max(12 * (self.depth + 16) * math.prod(self.shape[1:]), 50 * math.prod(self._sides))

    def file_count(self) -> int:
        return 2 * self.items + len(self.volumes) * len(blocks_of(self.shape, self._sides)) + 100

    def stays_in_driver(self) -> bool:
        return True  # its tuning and its joining are themselves spread over the workers

    def pool(self, datasets: Sequence[Dataset]) -> None:
        if self.shared:
            self.shared.datasets = [each for each in datasets if isinstance(each, VolumeDataset)]
            for each in self.shared.datasets:
                each.shared = self.shared

    def create(self, group: Group) -> None:
        self._create_slabs(group, "labels", "uint8")
        self._create(group, "objects", "uint32", _CHUNK, self._sides)
        group.write_array("frame", ["frame"], np.arange(len(self.volumes)))
        times = (
            np.arange(len(self.volumes)) / self.layout.fps if self.layout.fps else self.frames.volume_times
        )
        if len(self.volumes) > 1 and np.isfinite(times).all():
            group.write_array("time", ["frame"], np.array(times), units="s")
        unit = pixel_scale(self.frames, self.layout)[1]
        for axis, size, side in zip("zyx", self.shape, self.spacing, strict=True):
            group.write_array(axis, [axis], np.arange(size) * side, units=unit)

    def _create_slabs(self, group: Group, name: str, dtype: str) -> None:
        plane = [size + -size % chunk for size, chunk in zip(self.shape[1:], _CHUNK[1:], strict=True)]
        self._create(group, name, dtype, (self.depth, *_CHUNK[1:]), (self.depth, *plane))

    def _create(
        self, group: Group, name: str, dtype: str, chunks: Sequence[int], shards: Sequence[int]
    ) -> None:
        lead = self._lead(1)
        dimensions = ({"frame": len(self.volumes)} if lead else {}) | dict(
            zip("zyx", self.shape, strict=True)
        )
        group.create_array(name, dimensions, dtype, chunks=(*lead, *chunks), shards=(*lead, *shards))

    def outline(self) -> tuple[Outline | None, list[str]]:
        """The sample's, if it was asked for, and any warning on it."""
        if self.options.by == "labels" and not self.outlined:
            return None, []
        return find_outline(self.volumes[0], self.outlined)

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        outline, warnings = self.outline()
        picks = [
            replace(self.volumes[at], outline=outline) for at in spread(len(self.volumes), _TUNED_VOLUMES)
        ]
        if self.shared:
            model = self.shared.get(group, pool)
        else:
            model = fit_volume(picks, self.options, self.spacing, pool.map, client=pool.client)
        if model.kind == "given":
            self._create_slabs(group, GIVEN, "uint32")
        names = (*self.names, *map(str, range(len(self.names), model.options.phases)))
        pinned = {"pinned": {"model": OWN_MODEL, "strokes": None, "strokes_frame": None}}
        named = model.gas < len(names) and names[model.gas] != str(model.gas)
        return {
            "model": model.to_dict(),
            "outline": outline and outline.layers,
            "warnings": [*self.frames.warnings, *warnings, *model.warnings],
            "gas_label": model.gas,
            "phase_names": list(names),
            "by": model.by,
            "reason": model.reason.partition(": ")[2],
            "counted": names[model.gas] if named else model.counted_phase,
            "shape": model.shape,
        } | ({} if self.shared and self.shared.given else pinned)

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        time, at = divmod(span.start, len(self._slabs))
        model, slab = VolumeModel.from_dict(attributes["model"]), self._slabs[at]
        volume = self.volumes[time].part(model.reach(slab, self.shape[0]))
        if attributes["outline"]:
            volume = replace(volume, outline=Outline(tuple(map(tuple, attributes["outline"]))))
        places = {"frame": time, "z": np.arange(slab.start, slab.stop) * self.slice_spacing}
        lead, names = self._lead(time), attributes["phase_names"]
        return functools.partial(_label_slab, model, volume, slab, lead, span.start, places, names)

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        unit = pixel_scale(self.frames, self.layout)[1]
        units = {name: {"units": unit + power} for name, power in _POWERS.items()}
        names = {fraction_column(name): {"long_name": name} for name in self.names}
        return super().column_attributes(table) | units | names

    def finalise_on(self, pool: Pool, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        each = len(self._slabs)
        volumes = [
            self._measured(pool, group, t, marks[t * each : (t + 1) * each]) for t in range(self.rows())
        ]
        if not (found := [tables for tables in volumes if tables]):
            return {}
        failed = empty_like(found[0]["frames"], 1) | {"status": np.full(1, FAILED, np.uint8)}
        tables = {"frames": concatenated([tables.get("frames", failed) for tables in volumes])}
        tables |= {name: concatenated([tables[name] for tables in found]) for name in ("profile", "bubbles")}
        for name, table in tables.items():
            along, attributes = "frame" if name == "frames" else None, self.column_attributes(name)
            group.write_table(name, length_of(table), [table], dimension=along, attributes=attributes)
        rows = concatenated([tables["frames"] for tables in found])
        del rows["status"]
        summary = {name: _typical(values) for name, values in rows.items()} | {"gap": rows["gap"].max()}
        summary |= {name: group.attrs[name] for name in ("by", "counted", "shape")}
        return summary | size_distribution(
            *(tables["bubbles"][n] for n in ("equivalent_diameter", "touches_border"))
        )

    def _measured(self, pool: Pool, group: Group, time: int, marks: Sequence[Mark]) -> dict[str, Table]:
        """One volume's rows of each table. One that has lost a slab has none."""
        if any(mark.failures for mark in marks):
            return {}
        kind = VolumeModel.from_dict(group.attrs["model"]).kind
        found = StoredVolume.of(group, self._lead(time), marks).measure(kind, self.spacing, pool.map)
        profile = concatenated(
            [group.mark_table(time * len(marks) + at, "profile") for at in range(len(marks))]
        )
        weights = profile["voxels"] / (profile["voxels"].sum() or np.nan)
        columns = map(fraction_column, group.attrs["phase_names"])
        numbers = found.summary | {"bubble_count": length_of(found.bubbles)}
        numbers |= {name: np.sum(np.nan_to_num(profile[name]) * weights) for name in columns}
        numbers["gap"] = max(mark.summary["gap"] for mark in marks)
        status = status_of([not any(mark.unconverged for mark in marks)])
        bubbles = labelled(found.bubbles, frame=time)
        return {"frames": one_row(numbers) | {"status": status}, "profile": profile, "bubbles": bubbles}


def _label_slab(
    model: VolumeModel,
    volume: Volume,
    span: slice,
    lead: tuple[int, ...],
    item: int,
    places: dict[str, Any],
    names: Sequence[str],
    group: Group,
) -> Outcome:
    slab = model.label(volume, span)
    arrays = {"labels": slab.labels} | ({} if slab.numbers is None else {GIVEN: slab.numbers})

    def count(label: int) -> np.ndarray:
        return np.array([np.count_nonzero(plane == label) for plane in slab.labels], np.int64)

    seen = slab.labels[0].size - count(MASKED)
    total = np.where(seen > 0, seen, np.nan)
    profile = {"z": places["z"], "voxels": seen, "volume_fraction": count(model.gas) / total}
    profile |= {fraction_column(name): count(label) / total for label, name in enumerate(names)}
    return Outcome(
        {name: ((*lead, span.start, 0, 0), values[(None,) * len(lead)]) for name, values in arrays.items()},
        {"profile": labelled(profile, frame=places["frame"], slice=np.arange(span.start, span.stop))},
        unconverged=[item] * (not slab.converged),
        warnings=[text for text in slab.warnings if text not in model.warnings],
        summary={"gap": slab.gap},
    )


def _typical(values: np.ndarray) -> Any:
    """A lone volume's number; of a series, the mean, or whether it holds in all."""
    return values[0] if len(values) == 1 else values.all() if values.dtype == bool else values.mean()
