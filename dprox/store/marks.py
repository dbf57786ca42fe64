"""Done marks. A unit writes its mark last, and the mark carries the unit's small results."""

import errno
import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dprox.store import npz
from dprox.store.checksums import signed_zip, zip_is_intact
from dprox.store.files import DamageError, open_current, plain, write_bytes

Table = dict[str, np.ndarray]  # columns of equal length
# What zipfile and numpy raise on damaged bytes.
UNREADABLE = (EOFError, KeyError, ValueError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Mark:
    """What one unit reports. An item is a frame, a record or a window, numbered within its input."""

    items: int
    failures: list[dict[str, Any]] = field(default_factory=list)  # {"item": number, "cause": text}
    unconverged: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    files: dict[str, int] = field(default_factory=dict)  # the size of each file written, by relative path
    rows: dict[str, int] = field(default_factory=dict)  # the length of each table

    @property
    def failed(self) -> list[int]:
        """The items that failed."""
        return [int(failure["item"]) for failure in self.failures]


def write_mark(path: Path, mark: Mark, tables: dict[str, Table], *, durable: bool = True) -> None:
    members: dict[str, Any] = {
        f"{name}/{column}": values for name, table in tables.items() for column, values in table.items()
    }
    members["mark"] = np.frombuffer(json.dumps(plain(vars(mark))).encode(), np.uint8)
    write_bytes(path, signed_zip(npz.pack(members)), durable=durable)


def read_mark(path: Path) -> Mark | None:
    """The mark at `path`. A missing or damaged one is None: its unit has to run."""
    try:
        with open_current(path) as file:
            return Mark(**json.loads(npz.unpack(file, "mark")[""].tobytes()))
    except (FileNotFoundError, *UNREADABLE):
        return None
    except OSError as error:
        if error.errno in (errno.EINVAL, None):  # a damaged offset, or the name of another compression
            return None
        raise


def read_table(path: Path, name: str) -> Table:
    with open_current(path) as file:
        content = file.read()
    if not zip_is_intact(content):
        raise DamageError(path, "fails its checksum")
    try:
        return npz.unpack(io.BytesIO(content), f"{name}/")
    except UNREADABLE as error:
        raise DamageError(path, "cannot be decoded") from error
