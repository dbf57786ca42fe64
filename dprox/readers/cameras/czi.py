"""Zeiss' CZI. Each scene is a series, and a mosaic's tiles are put together."""

import math
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.cameras.czi_tiles import COMPRESSIONS, Tile, czi_contents, read_tiles
from dprox.readers.cameras.raw import check_size
from dprox.readers.cameras.series import Position, Series, colour_axis
from dprox.readers.guard import MAX_FRAMES, check_limit, require


@dataclass(frozen=True, eq=False)
class _Pictures:
    """`tiles` has a row for each: its picture's number (rising), its place in the file, its top and left."""

    path: str
    tiles: np.ndarray
    counts: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, position: Position) -> np.ndarray:
        number = np.ravel_multi_index(position, self.counts)
        first, stop = np.searchsorted(self.tiles[:, 0], [number, number + 1])
        if first == stop:
            raise InputError("was never acquired; leave it out with --frames")
        picture = np.zeros(self.shape, self.dtype)
        _, places, tops, lefts = self.tiles[first:stop].T.tolist()
        for tile, top, left in zip(read_tiles(self.path, places), tops, lefts, strict=True):
            np.atleast_3d(picture)[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
        return picture


def czi_series(path: str) -> list[Series]:
    """The file's scenes, at full resolution."""
    tiles, description, times = czi_contents(path)
    scenes: dict[int, list[Tile]] = {}
    for tile in _full_size(tiles):
        scenes.setdefault(tile.starts["S"], []).append(tile)
    root, image = ElementTree.fromstring(description), "Metadata/Information/Image/Dimensions"
    width, height, depth = (
        root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "XYZ"
    )
    step = root.findtext(f"{image}/T/Positions/Interval/Increment")
    calibration = Calibration.in_metres(step=step, times=times, width=width, height=height, depth=depth)
    names = {scene.get("Index"): scene.get("Name", "") for scene in root.iterfind(f"{image}/S/Scenes/Scene")}
    found = {number: _scene(path, scenes[number]) for number in sorted(scenes)}
    return [
        replace(
            series,
            calibration=calibration,
            name=names.get(str(number), ""),
            channels=tuple(each.get("Name", "") for each in root.iterfind(f"{image}/Channels/Channel")),
        )
        for number, series in found.items()
    ]


def _full_size(tiles: list[Tile]) -> list[Tile]:
    """The tiles that are not of a pyramid. A pyramid only repeats pictures that are there in full."""

    def picture(tile: Tile) -> tuple[int, ...]:
        return tuple(tile.starts.get(axis, 0) for axis in "TZCH")

    full = [tile for tile in tiles if not tile.scaled]
    if {picture(tile) for tile in tiles if tile.scaled} - set(map(picture, full)):
        raise InputError(
            "holds pictures that are stored at another scale than they are shown (PALM, fast Airyscan), "
            "which are not read; export it as OME-TIFF"
        )
    return full


def _check_kinds(path: str, tiles: list[Tile]) -> None:
    if compressions := {tile.compression for tile in tiles} - set(COMPRESSIONS):
        raise InputError(f"has compression {min(compressions)}, which is not read; save it uncompressed")
    if any(tile.compression for tile in tiles):
        require("imagecodecs", "czi")
    if any(tile.thick for tile in tiles) or len({tile.shape[2] for tile in tiles}) > 1:
        raise InputError(
            "holds line scans, or both grey and colour, which is not read; export it as OME-TIFF"
        )
    plain = (tile for tile in tiles if not tile.compression)
    check_size(path, sum(math.prod(tile.shape) * tile.dtype.itemsize for tile in plain))


def _scene(path: str, tiles: list[Tile]) -> Series:
    _check_kinds(path, tiles)
    tiles.sort(key=lambda tile: tile.starts["M"])  # Later tiles lie on top.
    axes = [axis for axis in tiles[0].starts if axis not in "XYMS"] or ["T"]
    starts = np.array([[tile.starts.get(axis, 0) for axis in (*axes, "Y", "X")] for tile in tiles])
    starts -= starts.min(axis=0)
    counts = tuple((starts[:, :-2].max(axis=0) + 1).tolist())
    check_limit(math.prod(counts), MAX_FRAMES, "pictures")
    numbers = np.ravel_multi_index(tuple(starts[:, :-2].T), counts)
    stored = len(np.unique(numbers))
    # Pictures that overlap were aligned by their offsets. Those that lie apart are stage positions.
    if stored == len(tiles) and (starts[:, -2:].max(axis=0) >= tiles[0].shape[:2]).any():
        starts[:, -2:] = 0
    height, width = (starts[:, -2:] + [tile.shape[:2] for tile in tiles]).max(axis=0).tolist()
    table = np.column_stack([numbers, [tile.place for tile in tiles], starts[:, -2:]])
    picture = {"y": height, "x": width} | colour_axis(tiles[0].shape[2])
    dtype = np.result_type(*{tile.dtype for tile in tiles})
    filled = stored < len(tiles) or any(tile.shape[:2] != (height, width) for tile in tiles)
    return Series(
        dict(zip(map(str.lower, axes), counts, strict=True)) | picture,
        dtype,
        _Pictures(path, table[np.argsort(numbers, kind="stable")], counts, tuple(picture.values()), dtype),
        notes=("tiles are placed by their offsets, with 0 where none lies",) * filled,
        warnings=(f"only {stored} of its {math.prod(counts)} pictures were acquired",)
        * (stored < math.prod(counts)),
    )
