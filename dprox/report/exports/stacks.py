"""Labels, fields and denoised frames as ImageJ TIFF or OME-Zarr, a piece at a time and with their scales."""

import functools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dprox import __version__
from dprox.report.contents import Contents
from dprox.report.exports.planes import Planes
from dprox.report.exports.product import Product
from dprox.report.exports.scales import Clock, handy_unit

_CLASSIC_TIFF = 2**32 - 2**25
_OME_UNITS = {"nm": "nanometer", "mm": "millimeter", "cm": "centimeter", "m": "meter", "inch": "inch"}
_OME_UNITS |= {"Å": "angstrom", "pm": "picometer"}
_OME_UNITS |= dict.fromkeys(("µm", "μm", "um", "micron", "micrometer"), "micrometer")


def products(inputs: list[Contents], writer: Callable[[Contents, str, Path], list[str]]) -> Iterator[Product]:
    """A file for each array that has a plane per frame or slice."""
    for name in ("labels", "objects", "estimate", "h", "v"):
        for each in inputs:
            # The objects of tiles and of slabs are numbered when those are joined.
            ready = name != "objects" or each.is_stack or each.attrs.get("finalised")
            if each.attrs.get("item") in ("frame", "tile", "slab") and ready and each.group.has(name):
                yield Product(name, each.group.name, functools.partial(writer, each, name))


def _sides(contents: Contents) -> dict[str, float]:
    """Of a pixel or a voxel."""
    attrs, size = contents.attrs, contents.attrs["pixel_size"]
    return {"z": attrs.get("slice_spacing", size), "y": attrs.get("pixel_height", size), "x": size}


def _phase_names(contents: Contents) -> Sequence[str]:
    return contents.options.get("phase_names") or ()


def write_tiff(contents: Contents, name: str, path: Path) -> list[str]:
    """An ImageJ hyperstack."""
    import tifffile

    planes = Planes(contents, name)
    axes, shape, dtype = planes.axes, planes.shape, planes.array.dtype
    attrs, labels, clock = contents.attrs, name == "labels", Clock.of(contents)
    unit, factor = handy_unit(attrs["pixel_size"], attrs["pixel_unit"])
    sides = {axis: side * factor for axis, side in _sides(contents).items()}
    metadata: dict[str, Any] = {"axes": axes.upper()}
    if unit != "px":
        # ImageJ's description is ASCII, a line per key, and it reads these escapes.
        letters = (c if " " <= c <= "~" and c not in "=\\" else f"\\u{ord(c):04X}" for c in unit)
        metadata["unit"] = "".join(letters)
    if "z" in axes:
        metadata["spacing"] = sides["z"]
    if clock.timed:
        metadata["finterval"] = clock.step
    if labels:
        metadata |= {"min": 0, "max": (contents.options.get("phases") or 2) - 1}  # else it opens all black
        if names := _phase_names(contents):
            metadata["Info"] = "\n".join(f"label {label} = {name}" for label, name in enumerate(names))
    if "c" in axes:
        metadata["mode"] = "composite"
    large = not labels and math.prod(shape) * dtype.itemsize > _CLASSIC_TIFF
    # Beyond 4 GB, ImageJ's own convention is one directory followed by all the frames.
    flavour: dict[str, Any] = {"imagej": True, "metadata": metadata, "truncate": large}
    if dtype.char not in "BHf":  # ImageJ reads these, but never writes them, so tifffile will not
        description = tifffile.imagej_description(shape, **metadata)
        flavour = {"description": description, "metadata": None, "bigtiff": large, "resolutionunit": "NONE"}
    tifffile.imwrite(
        path,
        planes.pages(),
        shape=shape,
        dtype=dtype,
        photometric="minisblack",
        resolution=(1 / sides["x"], 1 / sides["y"]),
        compression="zlib" if dtype.kind == "u" else None,
        **flavour,
    )
    return clock.warnings


def write_ome(contents: Contents, name: str, path: Path) -> list[str]:
    """OME-Zarr 0.4, the version that most viewers open. A large frame has the store's reduced levels too."""
    import zarr
    from numcodecs import Blosc

    reduced = [f"pyramid/{level + 1}/{name}" for level in range(contents.attrs.get("pyramid_levels", 0))]
    levels = [Planes(contents, each) for each in [name, *filter(contents.group.has, reduced)]]
    axes, clock = levels[0].axes, Clock.of(contents)
    space = {"type": "space", "unit": _OME_UNITS.get(contents.attrs["pixel_unit"])}
    kinds: dict[str, Any] = {
        "t": {"type": "time", "unit": "second" if clock.timed else None},
        "c": {"type": "channel"},
    }

    def transforms(factor: int) -> list[dict[str, Any]]:
        scales = {"t": clock.step, "c": 1.0} | {
            axis: side * factor for axis, side in _sides(contents).items()
        }
        return [
            {"type": "scale", "scale": [scales[axis] for axis in axes]},
            {"type": "translation", "translation": [clock.start if axis == "t" else 0.0 for axis in axes]},
        ]

    image = {
        "version": "0.4",
        "name": f"{contents.name} {name}",
        "axes": [
            {"name": axis} | {k: text for k, text in kinds.get(axis, space).items() if text} for axis in axes
        ],
        "datasets": [
            {"path": str(at), "coordinateTransformations": transforms(2**at)} for at in range(len(levels))
        ],
    }
    attributes: dict[str, Any] = {"multiscales": [image], "dprox_export": __version__}
    if name in ("labels", "objects"):
        attributes["image-label"] = {"version": "0.4"}
        if name == "labels" and (names := _phase_names(contents)):
            properties = [{"label-value": label, "name": each} for label, each in enumerate(names)]
            attributes["image-label"]["properties"] = properties
    group = zarr.create_group(zarr.storage.LocalStore(path), zarr_format=2, attributes=attributes)
    for at, planes in enumerate(levels):
        chunks = zip(axes, planes.ordered(planes.array.chunks), strict=True)
        array = group.create_array(
            str(at),
            shape=planes.shape,
            dtype=planes.array.dtype,
            chunks=tuple(1 if axis in "tc" else size for axis, size in chunks),
            fill_value=planes.array.fill_value,
            compressors=Blosc("zstd", 1),
            chunk_key_encoding={"name": "v2", "separator": "/"},
            attributes={"_ARRAY_DIMENSIONS": list(axes)},
        )
        for region, block in planes.blocks(planes.steps):
            array[region] = block
    return clock.warnings


def is_exported_ome(path: Path) -> bool:
    """Whether `write_ome` made this folder."""
    try:
        return "dprox_export" in json.loads((path / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return False
