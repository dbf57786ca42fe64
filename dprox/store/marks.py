"""Done marks. A unit writes its mark last, and the mark carries the unit's small results."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dprox.store.files import open_current, plain, write_bytes

Table = dict[str, np.ndarray]  # columns of equal length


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


def write_mark(path: Path, mark: Mark, tables: dict[str, Table]) -> None:
    members: dict[str, Any] = {
        f"{name}/{column}": values for name, table in tables.items() for column, values in table.items()
    }
    members["mark"] = np.frombuffer(json.dumps(plain(asdict(mark))).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **members)
    write_bytes(path, buffer.getvalue())


def read_mark(path: Path) -> Mark | None:
    """The mark at `path`. A missing or damaged one is None: its unit has to run."""
    try:
        with open_current(path) as file, np.load(file, allow_pickle=False) as members:
            return Mark(**json.loads(members["mark"].tobytes()))
    except (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return None


def read_table(path: Path, name: str) -> Table:
    with open_current(path) as file, np.load(file, allow_pickle=False) as members:
        return {key.partition("/")[2]: members[key] for key in members if key.startswith(f"{name}/")}
