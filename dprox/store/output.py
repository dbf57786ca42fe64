"""Taking over an output path without harming what is there."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dprox.errors import InputError
from dprox.store import files
from dprox.store.claim import CLAIM, claim
from dprox.store.results import Store

_REPLACED = ".dprox-replaced"


def usable_output(output: str | os.PathLike, *, overwrite: bool = False) -> Store:
    """The store at `output`, which must be absent, an empty folder or a dprox store."""
    if "://" in os.fspath(output):
        raise InputError(f"the output must be on a file system, not at {output}")
    store = Store(Path(output).absolute())
    if _is_headless(store):
        return store if overwrite else Store.open(store.path)
    if "dprox_format" in store.attrs:
        return Store.open(store.path)
    if store.path.exists() and not (store.path.is_dir() and all(map(_is_debris, store.path.iterdir()))):
        raise InputError(
            f"{output} exists and is not a dprox store, so it is left alone; choose another output"
        )
    return store


def _is_headless(store: Store) -> bool:
    """Whether it holds results, but its own attributes are damaged or lost."""
    try:
        return not store.attrs and not (store.path / "zarr.json").exists() and bool(store.found_groups())
    except files.DamageError:
        if not store.found_groups():
            raise InputError(
                f"{store.path} is not a dprox store, so it is left alone; choose another output"
            ) from None
        return True


@contextmanager
def reserve(output: str | os.PathLike, *, shared: bool = False, overwrite: bool = False) -> Iterator[Store]:
    """Claim `output`. A folder that this created is removed again if it ends up empty."""
    store = usable_output(output, overwrite=overwrite)
    created = not store.path.exists()
    try:
        store.path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {output}: {error.strerror}") from error
    if not os.access(store.path, os.W_OK):
        raise InputError(f"cannot write to {output}: permission denied")
    try:
        with claim(store.path, shared=shared):
            yield store
    finally:
        if created:
            with suppress(OSError):
                store.path.rmdir()


def _is_debris(path: Path) -> bool:
    """Whether a run that died before it stored its plan could have left this."""
    torn_plan = path.name.startswith("zarr.json.") and path.name.endswith(files.PARTIAL)
    return torn_plan or path.name in (CLAIM, _REPLACED)


def set_aside(store: Store) -> None:
    """Empty the store for a new run, but keep the old results until `discard_replaced`."""
    aside, headless = store.path / _REPLACED, _is_headless(store)
    if not headless and not store.attrs:
        return
    discard_replaced(store)
    if headless:
        with files.writing(store.path):
            aside.mkdir()
            for path in [*store.path.glob("zarr.json"), *(group.path for group in store.found_groups())]:
                files.move(path, aside / path.name)
        return
    attributes = store.attrs
    files.write_group(aside, attributes)
    store.update(complete=False)
    with files.writing(store.path):
        for group in store.groups():
            if group.path.exists():
                files.move(group.path, aside / group.name)


def roll_back(store: Store) -> None:
    """Remove a new run that came to nothing, and bring back the results it replaced, if any."""
    for group in store.groups():
        group.remove()
    replaced = Store(store.path / _REPLACED)
    if _is_headless(replaced):
        (store.path / "zarr.json").unlink()
        for path in list(replaced.path.iterdir()):
            files.move(path, store.path / path.name)
        discard_replaced(store)
        return
    if not replaced.attrs:
        (store.path / "zarr.json").unlink()
        return
    files.write_group(store.path, replaced.attrs | {"complete": False})
    for group in replaced.groups():
        if group.path.exists():
            files.move(group.path, store.path / group.name)
    files.write_group(store.path, replaced.attrs)
    discard_replaced(store)


def discard_replaced(store: Store) -> None:
    """Delete what `set_aside` kept."""
    shutil.rmtree(store.path / _REPLACED, ignore_errors=True)
