"""Writes that a kill, a dying node or a full disk cannot leave half done."""

import errno
import itertools
import json
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from dprox.errors import InputError
from dprox.store import checksums

T = TypeVar("T")

PARTIAL = ".partial"  # zarr's suffix for its temporary files, and ours
REPAIR = "`dprox verify` lists the damage, and the command that made the store repairs it"
_STALE_PAUSES = (0.0, 0.1, 1.0)  # seconds; a stale handle is dropped as it fails, so one try mostly does
_BUSY_PAUSES = [0.001 * 1.5**n for n in range(20)]  # 7 s in all, for a virus scanner to let go
_WORTH_WAITING = 1 << 18  # bytes that take about as long to compute as the disk takes to answer
_MOST_REMEMBERED = 64
_sound: set[bytes] = set()  # metadata known to match their checksums: every step reads the same few groups


class StoreError(OSError):
    """The store could not be written. What it holds is intact, and the same run can resume."""


class DamageError(InputError):
    """A file of a store is not as it was written."""

    def __init__(self, path: Path, fault: str, remedy: str = REPAIR) -> None:
        super().__init__(path, fault, remedy)
        self.fault = fault

    def __str__(self) -> str:
        return "the store is damaged: {} {}; {}".format(*self.args)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names the store and the cause."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"cannot write to {path}: {error.strerror or error}") from error


def write_bytes(path: str | Path, content: bytes, *, durable: bool = True) -> None:
    """Replace `path` in one step, once its content is on disk.

    A small file that need not be `durable` does not wait for the disk. It must have a checksum and be cheap
    to make again, since a power cut may then tear it.
    """
    temporary, folder = f"{path}.{os.urandom(8).hex()}{PARTIAL}", os.path.dirname(path)
    try:
        _make_folder(folder)
        with open(temporary, "wb") as file:
            file.write(content)
            if durable or len(content) >= _WORTH_WAITING:
                file.flush()
                os.fsync(file.fileno())
        move(temporary, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        with writing(Path(folder)):
            raise


def _make_folder(folder: str) -> None:
    try:
        os.mkdir(folder or ".")
    except FileExistsError:
        pass
    except OSError:
        os.makedirs(folder, exist_ok=True)


def _patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file while anyone reads it, and to open it while it is replaced."""
    for pause in _BUSY_PAUSES if os.name == "nt" else ():
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def move(source: str | Path, target: str | Path) -> None:
    """Rename a file or a folder, over a file if one is there."""
    _patiently(lambda: os.replace(source, target))


def open_current(path: Path) -> IO[bytes]:
    """Open a file that another node may just have replaced, which leaves NFS with a stale handle."""
    for pause in _STALE_PAUSES:
        try:
            return _patiently(lambda: path.open("rb"))
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return path.open("rb")


def remove_scratch(folder: Path, *, recursive: bool) -> None:
    """Remove the temporary files that killed writers left."""
    for parent, _, names in itertools.islice(os.walk(folder), None if recursive else 1):
        for name in names:
            if name.endswith(PARTIAL) and (recursive or name.startswith("zarr.json.")):
                Path(parent, name).unlink(missing_ok=True)


def flush(path: Path) -> int:
    """Force a file that zarr wrote onto the disk, and return its size."""
    with _patiently(lambda: path.open("r+b")) as file:
        os.fsync(file.fileno())
        return os.fstat(file.fileno()).st_size


def plain(value: Any) -> Any:
    """`value` as strict JSON data: arrays and tuples become lists, and NaN and infinity become None."""
    if type(value) in (str, int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any, *, durable: bool = True) -> None:
    write_bytes(path, json.dumps(plain(value), indent=1).encode(), durable=durable)


def read_attributes(folder: Path) -> dict[str, Any] | None:
    """The attributes of the zarr v3 node in `folder`, or None if there is none."""
    try:
        with open_current(folder / "zarr.json") as file:
            content = file.read()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{folder / 'zarr.json'} cannot be read: {error}") from error
    try:
        metadata = json.loads(content)
        attributes = dict(metadata.get("attributes", {}))
    except (ValueError, AttributeError, TypeError) as error:
        raise DamageError(folder / "zarr.json", "is not valid JSON") from error
    if content not in _sound:
        if b"dprox_checksum" in content and (fault := _fault_in(metadata)):
            raise DamageError(folder / "zarr.json", fault)
        _remember(content)
    return checksums.unsigned(attributes)


def _remember(content: bytes) -> None:
    if len(_sound) >= _MOST_REMEMBERED:
        _sound.clear()
    _sound.add(content)


def _fault_in(metadata: dict[str, Any]) -> str | None:
    if "attributes" not in metadata or (metadata.get("zarr_format"), metadata.get("node_type")) != (
        3,
        "group",
    ):
        return "is no longer that of a zarr group"
    altered = checksums.altered_attributes(metadata["attributes"])
    return f"fails the checksum of its attribute {altered[0]!r}" if altered else None


def write_group(folder: Path, attributes: dict[str, Any], *, durable: bool = True) -> None:
    """Make `folder` a zarr v3 group. Unlike zarr's own write, this one reaches the disk before it returns."""
    # In order, so that the bytes do not depend on the run's history.
    texts = {name: json.dumps(plain(attributes[name])) for name in sorted(attributes)}
    lines = ",\n".join(
        f" {json.dumps(name)}: {text}" for name, text in checksums.signed_attributes(texts).items()
    )
    content = f'{{"zarr_format": 3, "node_type": "group", "attributes": {{\n{lines}\n}}}}'.encode()
    # An input of one unit is redone in a moment. The others have their model here.
    write_bytes(folder / "zarr.json", content, durable=durable and attributes.get("units") != 1)
    _remember(content)
