"""Zeiss' CZI, through the czifile library. Each scene is a series, and a mosaic's tiles are put together."""

import math
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration, spacing_warnings
from dprox.readers.cameras.raw import check_size
from dprox.readers.cameras.series import Position, Series, colour_axis
from dprox.readers.guard import MAX_FRAMES, check_limit, damaged, require, without_warnings

_ZSTD, _ZSTD_WITH_HEADER = 5, 6  # which the library predates
_COMPRESSIONS = (0, 1, 4, _ZSTD, _ZSTD_WITH_HEADER)  # The first are none, JPEG and JPEG XR.
_BYTES_APART = b"\3\1\1"  # the header that says that all low bytes precede all high bytes


@dataclass(frozen=True, eq=False)
class _Pictures:
    """`tiles` has a row for each: its picture's number (rising), its place in the file, its top and left."""

    path: str
    tiles: np.ndarray
    counts: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, position: Position) -> np.ndarray:
        from tifffile import FileHandle

        number = np.ravel_multi_index(position, self.counts)
        first, stop = np.searchsorted(self.tiles[:, 0], [number, number + 1])
        if first == stop:
            raise InputError("was never acquired; leave it out with --frames")
        picture = np.zeros(self.shape, self.dtype)
        with FileHandle(self.path) as file:
            for _, place, top, left in self.tiles[first:stop].tolist():
                tile = _decoded(require("czifile", "czi").Segment(file, place).data())
                tile = tile.reshape(*tile.shape[:2], *self.shape[2:])
                picture[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
        return picture


def _decoded(block: Any) -> np.ndarray:
    """A tile as (y, x, samples), red first."""
    sides = _dimensions(block)
    shape = (sides["Y"].size, sides["X"].size, -1)
    if block.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return block.data(resize=False).reshape(shape)
    data, dtype = block.data(raw=True), np.dtype(block.dtype)
    header = data[: data[0]] if block.compression == _ZSTD_WITH_HEADER else b""
    pixels = np.frombuffer(require("imagecodecs", "czi").zstd_decode(data[len(header) :]), np.uint8)
    if header == _BYTES_APART and dtype.base.itemsize == 2:
        pixels = pixels.reshape(2, -1).T.ravel()
    tile = pixels.view(dtype.base).reshape(shape)
    return tile[..., [2, 1, 0, 3][: tile.shape[2]]] if dtype.shape else tile


def _dimensions(entry: Any) -> dict[str, Any]:
    return {dimension.dimension: dimension for dimension in entry.dimension_entries}


def czi_series(path: str) -> list[Series]:
    """The file's scenes, at full resolution."""
    czifile = require("czifile", "czi")
    with without_warnings(), czifile.CziFile(path, multifile=False) as file:
        _check_whole(path, file)
        scenes: dict[int, list[Any]] = {}
        for entry in file.subblock_directory:
            if all(side.stored_size == side.size for side in entry.dimension_entries):
                scenes.setdefault(_start(entry, "S"), []).append(entry)
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        stamps = [each for each in _attachments(file) if each.name == "TimeStamps"]
        steps = np.diff(stamps[0].data_segment().data()) if stamps else np.empty(0)
        found = [_scene(path, entries) for _, entries in sorted(scenes.items())]
    image = "Metadata/Information/Image/Dimensions"
    width, height = (root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "XY")
    step = steps.mean() if len(steps) else root.findtext(f"{image}/T/Positions/Interval/Increment")
    names = {scene.get("Index"): scene.get("Name", "") for scene in root.iterfind(f"{image}/S/Scenes/Scene")}
    return [
        replace(
            series,
            calibration=Calibration.in_metres(step=step, width=width, height=height),
            name=names.get(str(number), ""),
            channels=tuple(each.get("Name", "") for each in root.iterfind(f"{image}/Channels/Channel")),
            warnings=series.warnings + spacing_warnings(steps),
        )
        for number, series in zip(sorted(scenes), found, strict=True)
    ]


def _attachments(file: Any) -> list[Any]:
    return list(file.attachment_directory) if file.header.attachment_directory_position else []


def _check_whole(path: str, file: Any) -> None:
    """The library reads on where a file is cut short, so see that the last of its segments is all there."""
    from tifffile import FileHandle

    header = file.header
    places = [header.directory_position, header.metadata_position, header.attachment_directory_position]
    check_size(path, max(places) + 1)
    if header.file_part or any(entry.file_part for entry in file.subblock_directory):
        raise InputError("is part of a CZI that is split over files, which is not read; save it as one file")
    places += [entry.file_position for entry in (*file.subblock_directory, *_attachments(file))]
    check_size(path, max(places) + 1)
    with FileHandle(path) as handle:
        last = require("czifile", "czi").Segment(handle, max(places))
    check_size(path, last.data_offset + last.used_size)


def _start(entry: Any, axis: str) -> int:
    return next((side.start for side in entry.dimension_entries if side.dimension == axis), 0)


def _check_kinds(path: str, entries: list[Any]) -> None:
    if compressions := {entry.compression for entry in entries} - set(_COMPRESSIONS):
        raise InputError(f"has compression {min(compressions)}, which is not read; save it uncompressed")
    if any(entry.compression for entry in entries):
        require("imagecodecs", "czi")
    blocks = any(s.size > 1 and s.dimension not in "XY" for entry in entries for s in entry.dimension_entries)
    if blocks or len({np.dtype(entry.dtype).shape for entry in entries}) > 1:
        raise InputError(
            "holds line scans, or both grey and colour, which is not read; export it as OME-TIFF"
        )
    plain = (entry for entry in entries if not entry.compression)
    check_size(path, sum(math.prod(entry.shape) * np.dtype(entry.dtype).base.itemsize for entry in plain))


def _scene(path: str, entries: list[Any]) -> Series:
    _check_kinds(path, entries)
    entries.sort(key=lambda entry: _start(entry, "M"))  # Later tiles lie on top.
    axes = [axis for axis in _dimensions(entries[0]) if axis not in "XYMS"] or ["T"]
    starts = np.array([[_start(entry, axis) for axis in (*axes, "Y", "X")] for entry in entries])
    starts -= starts.min(axis=0)
    sides = np.array([[_dimensions(entry)[axis].size for axis in "YX"] for entry in entries])
    if sides.min() < 1:
        raise damaged("it lists a tile with no pixels")
    counts = tuple((starts[:, :-2].max(axis=0) + 1).tolist())
    check_limit(math.prod(counts), MAX_FRAMES, "pictures")
    numbers = np.ravel_multi_index(tuple(starts[:, :-2].T), counts)
    stored = len(np.unique(numbers))
    if stored == len(entries):
        starts[:, -2:] = 0  # With one tile to a picture, these only say where the stage was.
    height, width = (starts[:, -2:] + sides).max(axis=0).tolist()
    tiles = np.column_stack([numbers, [entry.file_position for entry in entries], starts[:, -2:]])
    picture = {"y": height, "x": width} | colour_axis(math.prod(np.dtype(entries[0].dtype).shape))
    dtype = np.result_type(*{np.dtype(entry.dtype).base for entry in entries})
    leading = dict(zip(map(str.lower, axes), counts, strict=True))
    return Series(
        leading | picture,
        dtype,
        _Pictures(path, tiles[np.argsort(numbers, kind="stable")], counts, tuple(picture.values()), dtype),
        notes=("a mosaic, which is 0 where no tile lies",) * (stored < len(entries)),
        warnings=(f"only {stored} of its {math.prod(counts)} pictures were acquired",)
        * (stored < math.prod(counts)),
    )
