"""Labels, fields and denoised frames as ImageJ TIFF or OME-Zarr, a frame at a time and with their scales."""

import functools
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dprox import __version__
from dprox.report.contents import Contents
from dprox.report.exports.product import Product
from dprox.report.exports.scales import Clock, handy_unit

_CLASSIC_TIFF = 2**32 - 2**25
_OME_UNITS = {"nm": "nanometer", "mm": "millimeter", "cm": "centimeter", "m": "meter", "inch": "inch"}
_OME_UNITS |= {"Å": "angstrom", "pm": "picometer"}
_OME_UNITS |= dict.fromkeys(("µm", "μm", "um", "micron", "micrometer"), "micrometer")


def products(inputs: list[Contents], writer: Callable[[Contents, str, Path], list[str]]) -> Iterator[Product]:
    """A file for each array that has a plane per frame."""
    for name in ("labels", "objects", "estimate", "h", "v"):
        for each in inputs:
            if each.is_stack and each.group.has(name):
                yield Product(name, each.group.name, functools.partial(writer, each, name))


def _layout(contents: Contents, name: str) -> tuple[str, tuple[int, ...], np.dtype]:
    """The axes, shape and type as both formats want them: colour comes before y and x."""
    array = contents.array(name)
    frames, height, width, *colours = array.shape
    return "tcyx" if colours else "tyx", (frames, *colours, height, width), array.dtype


def _frames(contents: Contents, name: str) -> Iterator[np.ndarray]:
    return (np.moveaxis(plane, -1, 0) if plane.ndim == 3 else plane for plane in contents.planes(name))


def write_tiff(contents: Contents, name: str, path: Path) -> list[str]:
    """An ImageJ hyperstack."""
    import tifffile

    axes, shape, dtype = _layout(contents, name)
    attrs, labels, clock = contents.attrs, name == "labels", Clock.of(contents)
    unit, factor = handy_unit(attrs["pixel_size"], attrs["pixel_unit"])
    sides = attrs["pixel_size"], attrs.get("pixel_height", attrs["pixel_size"])
    metadata: dict[str, Any] = {"axes": axes.upper()}
    if unit != "px":
        # ImageJ's description is ASCII, a line per key, and it reads these escapes.
        letters = (c if " " <= c <= "~" and c not in "=\\" else f"\\u{ord(c):04X}" for c in unit)
        metadata["unit"] = "".join(letters)
    if clock.timed:
        metadata["finterval"] = clock.step
    if labels:
        metadata |= {"min": 0, "max": (contents.options.get("phases") or 2) - 1}  # else it opens all black
        if names := contents.options.get("phase_names"):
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
        (plane for frame in _frames(contents, name) for plane in frame.reshape(-1, *shape[-2:])),
        shape=shape,
        dtype=dtype,
        photometric="minisblack",
        resolution=(1 / (factor * sides[0]), 1 / (factor * sides[1])),
        compression="zlib" if dtype.kind == "u" else None,
        **flavour,
    )
    return clock.warnings


def write_ome(contents: Contents, name: str, path: Path) -> list[str]:
    """OME-Zarr 0.4, the version that most viewers open, at one resolution."""
    import zarr
    from numcodecs import Blosc

    axes, shape, dtype = _layout(contents, name)
    clock, size = Clock.of(contents), contents.attrs["pixel_size"]
    space = {"type": "space", "unit": _OME_UNITS.get(contents.attrs["pixel_unit"])}
    time = {"type": "time", "unit": "second" if clock.timed else None}
    kinds: dict[str, Any] = {"t": time, "c": {"type": "channel"}, "y": space, "x": space}
    scales = {"t": clock.step, "c": 1.0, "y": contents.attrs.get("pixel_height", size)}
    transforms = [
        {"type": "scale", "scale": [scales.get(axis, size) for axis in axes]},
        {"type": "translation", "translation": [clock.start if axis == "t" else 0.0 for axis in axes]},
    ]
    image = {
        "version": "0.4",
        "name": f"{contents.name} {name}",
        "axes": [{"name": axis} | {key: text for key, text in kinds[axis].items() if text} for axis in axes],
        "datasets": [{"path": "0", "coordinateTransformations": transforms}],
    }
    attributes: dict[str, Any] = {"multiscales": [image], "dprox_export": __version__}
    if name in ("labels", "objects"):
        attributes["image-label"] = {"version": "0.4"}
        if name == "labels" and (names := contents.options.get("phase_names")):
            properties = [{"label-value": label, "name": each} for label, each in enumerate(names)]
            attributes["image-label"]["properties"] = properties
    group = zarr.create_group(zarr.storage.LocalStore(path), zarr_format=2, attributes=attributes)
    array = group.create_array(
        "0",
        shape=shape,
        dtype=dtype,
        chunks=(1,) * (len(shape) - 2) + shape[-2:],
        fill_value=contents.array(name).fill_value,
        compressors=Blosc("zstd", 1),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        attributes={"_ARRAY_DIMENSIONS": list(axes)},
    )
    for at, frame in enumerate(_frames(contents, name)):
        array[at] = frame
    return clock.warnings


def is_exported_ome(path: Path) -> bool:
    """Whether `write_ome` made this folder."""
    try:
        return "dprox_export" in json.loads((path / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return False
