"""What the lazy functions share: their arguments, and where a model may come from."""

import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import dask.array as da

from dprox.errors import InputError
from dprox.jobs.engine.kind import JobKind
from dprox.labelled import Labels, is_labelled, unwrap
from dprox.store import Group, Store


def as_dask(data: Any, name: str) -> tuple[da.Array, Labels | None]:
    """The array, which is not read, and its labels if it has any."""
    if isinstance(data, str | os.PathLike):
        raise InputError(f"{name} must be an array, not a path; open it first, as with open_frames")
    values, labels = unwrap(data) if is_labelled(data) else (data, None)
    array = da.asanyarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if any(length != length for length in array.shape):
        raise InputError(f"{name} has chunks of unknown size; call compute_chunk_sizes() on it first")
    return array, labels


def check_options(kind: JobKind, options: Mapping[str, Any], refused: Collection[str]) -> None:
    """Only those of the method pass, as keywords of a function would."""
    known = {name for group in kind.groups for name in group.declared()} - set(refused)
    if unknown := options.keys() - known:
        raise TypeError(
            f"unexpected keyword argument {min(unknown)!r}; choose among {', '.join(sorted(known))}"
        )


def carried_model(model: Any) -> dict[str, Any] | None:
    """That of an earlier lazy result, if `model` is one."""
    if not is_labelled(model):
        return None
    if "model" not in model.attrs:
        raise InputError("this Dataset carries no model; give the store, or the `model` of a result")
    return json.loads(model.attrs["model"])


def stored_group(source: Any, jobs: Collection[str]) -> Group:
    """The group that `source` names: itself, or the only one of a store."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"model must be a result's model or a store, not a {type(source).__name__}")
    group = Group(Path(source).absolute())
    store = Store.open(group.path.parent if "units" in group.attrs else source)
    groups = [group] if "units" in group.attrs else store.groups()
    if store.attrs["job"] not in jobs:
        raise InputError(
            f"{source} was written by `dprox {store.attrs['job']}`, so its model is of no use here"
        )
    if len(groups) > 1 and (store.attrs["options"].get("tune") != "all" or "varied" in store.attrs):
        raise InputError(f"{source} has a model per input; name one, such as {groups[0].path}")
    return groups[0]
