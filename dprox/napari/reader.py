"""A store as napari's layers. Nothing here needs napari, and no frame is read until it is looked at."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dprox.errors import DproxWarning, InputError

if TYPE_CHECKING:
    from dprox.napari.layers import Layer

_MOST_INPUTS = 8


def get_reader(path: str | list[str]) -> Callable[[Any], list["Layer"]] | None:
    """napari's hook: `read_store` for a dprox store or one input's folder in it, and else None."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return _read_dropped if len(paths) == 1 and is_store(paths[0]) else None


def is_store(path: str | os.PathLike) -> bool:
    """Whether `path` is a store of results, or one input's folder in it."""
    return _home(Path(path)) is not None


def read_store(path: str | os.PathLike, inputs: Iterable[str] = ()) -> list["Layer"]:
    """The frames, the fit, the labels and the tracks of a store's first inputs, or of those named.

    Each layer is (data, arguments, type). Only those of the first input are visible.
    """
    from dprox.napari.layers import input_layers
    from dprox.report.contents import open_results

    home = _home(Path(path)) or Path(path)
    _, contents = open_results(home, inputs)
    if home != Path(os.path.abspath(path)):
        contents = [each for each in contents if each.group.path.name == Path(os.path.abspath(path)).name]
    stacks = [
        each
        for each in contents
        if each.group.has("labels") or (each.group.has("estimate") and not each.is_record)
    ]
    if not stacks:
        raise InputError(f"{path} holds no frames to view; see its results with: dprox report {home}")
    for text in _remarks(stacks):
        warnings.warn(text, DproxWarning, stacklevel=2)
    return [
        (data, arguments | ({"visible": False} if at else {}), kind)
        for at, each in enumerate(stacks[:_MOST_INPUTS])
        for data, arguments, kind in input_layers(each, f"{each.name}: " * (len(stacks) > 1))
    ]


def is_volume(layers: list["Layer"]) -> bool:
    """Whether they should open in three dimensions."""
    return "z" in layers[0][1]["axis_labels"]


def _read_dropped(path: str | list[str]) -> list["Layer"]:
    layers = read_store(path if isinstance(path, str | os.PathLike) else path[0])
    # A reader's layers cannot ask for three dimensions, so it turns to the window that called it.
    if is_volume(layers) and "napari" in sys.modules and (viewer := sys.modules["napari"].current_viewer()):
        viewer.dims.ndisplay = 3
    return layers


def _remarks(stacks: list[Any]) -> Iterator[str]:
    if len(stacks) > _MOST_INPUTS:
        yield (
            f"the first {_MOST_INPUTS} of {len(stacks):,} inputs are open; for another, use dprox view "
            "--input NAME, or drop its folder of the store"
        )
    if not all(each.status.complete for each in stacks[:_MOST_INPUTS]):
        yield "the store is incomplete, and the frames that have not been computed are blank"


def _home(path: Path) -> Path | None:
    """The root of the store that `path` is, or is an input of."""
    import json

    path = Path(os.path.abspath(path))
    for folder in (path, path.parent):
        try:
            attrs = json.loads((folder / "zarr.json").read_bytes())["attributes"]
            if "dprox_format" in attrs:
                return (
                    folder
                    if attrs["job"] != "convert" and (folder == path or path.name in attrs["inputs"])
                    else None
                )
        except (OSError, ValueError, KeyError, TypeError):
            return None
    return None
