"""The folders of a result store. `Store` and `Group` hold little but a path, so they travel to workers."""

import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.store import files, manifest, marks
from dprox.store.claim import CLAIM
from dprox.store.files import DamageError
from dprox.store.marks import Mark, Table
from dprox.store.visibility import await_files, await_written

FORMAT = 1
SOURCES = "status/ledger/sources.json"
_NO_REPAIR = "that file describes the run, so the store must be overwritten (overwrite=True)"
_COUNT = "_count"  # ends the folder of a column whose own name is a table's
# Text arrays use an extension of zarr that some readers lack, so these are repeated as attributes.
_TEXT_ATTRIBUTES = {"channel": "channel_names", "unit": "channel_units"}


@dataclass(frozen=True)
class Node:
    """A zarr group on disk."""

    path: Path

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes as they are on disk now; empty if the group does not exist."""
        return files.read_attributes(self.path) or {}

    def update(self, **attributes: Any) -> None:
        """Create the group or change its attributes, in one step."""
        files.write_group(self.path, self.attrs | attributes)


class Store(Node):
    """A run's output, with one `Group` per input."""

    @property
    def attrs(self) -> dict[str, Any]:
        try:
            return super().attrs
        except DamageError as error:
            later = ", unless a later dprox wrote it: then upgrade" * ("dprox_" in error.fault)
            raise DamageError(self.path / "zarr.json", error.fault, _NO_REPAIR + later) from error

    @classmethod
    def open(cls, path: str | os.PathLike) -> "Store":
        """An existing store, or an `InputError` that says what is there instead."""
        store = cls(Path(path))
        version = store.attrs.get("dprox_format")
        if version is None and not (store.path / "zarr.json").exists() and store.found_groups():
            raise DamageError(store.path / "zarr.json", manifest.MISSING, _NO_REPAIR)
        if version is None:
            raise InputError(f"{path} {'is not a dprox store' if store.path.exists() else 'does not exist'}")
        if version > FORMAT:
            raise InputError(f"{path} was written by a later dprox (store format {version}); upgrade dprox")
        return store

    def group(self, name: str) -> "Group":
        if name in ("", ".", "..") or "/" in name or "\\" in name:
            raise InputError(f"{self.path} lists an input named {name!r}, which leads outside the store")
        return Group(self.path / name)

    def groups(self) -> list["Group"]:
        """One per input, in the order given."""
        return [self.group(name) for name in self.attrs["inputs"]]

    def found_groups(self) -> list["Group"]:
        """The folders that hold an input's ledger, whatever the root's attributes say."""
        return [Group(path.parents[2]) for path in sorted(self.path.glob(f"*/{SOURCES}"))]


@dataclass(frozen=True)
class Group(Node):
    """The results for one input."""

    # The files of the arrays that this object stored whole. A copy of it on another node waits for them.
    _written: dict[str, list[Path]] = field(default_factory=dict, compare=False, repr=False)
    _held: list[dict[str, Any]] = field(default_factory=list, compare=False, repr=False)  # in `updating`

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self._held[0]) if self._held else super().attrs

    def update(self, **attributes: Any) -> None:
        if self._held:
            self._held[0] |= files.plain(attributes)
            return
        former = self.attrs
        if not former and "fingerprint" in attributes:  # the plan, which follows the arrays it describes
            planned = manifest.scan(self.path, skipped=["status"])  # finalising describes that one anew
            attributes["manifest"] = {manifest.PLAN: planned}
        files.write_group(self.path, former | attributes)

    def seal(
        self, step: str, members: Sequence[str] = (), owned: Collection[str] = (), **attributes: Any
    ) -> None:
        """Record that `step` wrote what is new among the `members`, or in all but the units' `owned` files.

        The `attributes` are stored in the same write. A released group has no manifest, and gets none.
        """
        if (listed := self.attrs.get("manifest")) is not None:
            if not members:  # the step starts over, and outdates those that follow it
                listed = {
                    name: each for name, each in listed.items() if name not in (step, manifest.FINALISE)
                }
            found = manifest.scan(self.path, members, ["status"] if step == manifest.TUNE else owned)
            attributes["manifest"] = manifest.extended(listed, step, found)
        self.update(**attributes)

    def check(self, member: str = "") -> None:
        """Raise unless the files of a `member`, or of all, are there as listed. Chunks check themselves."""
        attributes = self.attrs
        if self._held or (not attributes.get("finalised") and (self.path.parent / CLAIM).exists()):
            return  # a run is writing them, and checked them when it began
        if member and "manifest" not in attributes:
            tables = attributes.get("tables", {}).items()
            attributes["tables"] = {
                name: layout | {"columns": [c for c in layout["columns"] if member.endswith(c)]}
                for name, layout in tables
            }
        for listing in manifest.in_force(self.path, attributes).values():
            for file, fault in manifest.faults(self.path, listing, member):
                raise DamageError(self.path / file, fault)

    @contextmanager
    def updating(self) -> Iterator["Group"]:
        """A copy of the group whose changes of attributes are stored together, if the block succeeds."""
        held = [self.attrs]
        yield replace(self, _held=held)
        files.write_group(self.path, held[0])

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def options(self) -> dict[str, Any]:
        """Those in force: the run's, and any that the table or the setting gave this input."""
        return Store(self.path.parent).attrs["options"] | self.attrs.get("options", {})

    def peers(self) -> list["Group"]:
        """The groups of all inputs at this one's setting, itself included."""
        setting = self.attrs.get("setting")
        return [each for each in Store(self.path.parent).groups() if each.attrs.get("setting") == setting]

    @property
    def ledger(self) -> Path:
        """The marks' folder. It lies within an array's, where zarr readers do not look for members."""
        return self.path / "status" / "ledger"

    def has(self, name: str) -> bool:
        """Whether the array or table `name` exists."""
        await_files(self._written.get(name, ()))
        if not (exists := (self.path / name / "zarr.json").is_file()):
            self.check(name)
        return exists

    def array(self, name: str) -> Any:
        """The zarr array `name`, read-only. Damage to it raises an `InputError`."""
        from dprox.store.reading import open_array

        if name.startswith("./") and (name := name[2:]) in self.attrs.get("tables", {}):
            if not self.has(name + _COUNT):
                return self._lost_count(name)
            name += _COUNT
        await_files(self._written.get(name, ()))
        self.check(name)
        return open_array(self.path / name)

    def _lost_count(self, table: str) -> np.ndarray:
        """Released stores wrote a table over the column that counted its rows by channel."""
        return np.bincount(self.array(f"{table}/channel")[:], minlength=self.array("status").shape[0])

    def table(self, name: str) -> Table:
        """The columns of a finalised table, in order. Empty if there is no such table."""
        layout = self.attrs.get("tables", {}).get(name)
        if layout is None:
            return {}
        return {column: self.array(f"{layout['path']}/{column}")[:] for column in layout["columns"]}

    def create_array(
        self,
        name: str,
        dimensions: Mapping[str, int],
        dtype: Any,
        *,
        chunks: Sequence[int] | None = None,
        shards: Sequence[int] | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """Describe an array that units will fill. Each file (a shard, else a chunk) must have one owner."""
        from dprox.store.arrays import create_array

        with files.writing(self.path):
            create_array(
                self.path / name, dimensions, dtype, chunks=chunks, shards=shards, attributes=attributes
            )

    def write_array(
        self, name: str, dimensions: Sequence[str], values: np.ndarray, **attributes: Any
    ) -> None:
        """Store a small array whole."""
        sizes = dict(zip(dimensions, values.shape, strict=True))
        self.create_array(name, sizes, values.dtype, attributes=attributes)
        chunks = self.write_block(name, [0] * values.ndim, values)
        self._written[name] = [self.path / file for file in (f"{name}/zarr.json", *chunks)]

    def write_block(self, name: str, origin: Sequence[int], block: np.ndarray) -> dict[str, int]:
        """Write whole files of an array. Returns their sizes, for the unit's mark."""
        from dprox.store.arrays import write_block

        with files.writing(self.path):
            sizes = write_block(self.path / name, origin, block)
        return {file.relative_to(self.path).as_posix(): size for file, size in sizes.items()}

    def write_table(
        self,
        name: str,
        length: int,
        pieces: Iterable[Table],
        *,
        dimension: str | None = None,
        attributes: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        """Store columns: along one of the group's own dimensions, or else in a subgroup, along `row`.

        A column in the group itself that has the name of a table lies in the folder NAME_count.
        """
        from dprox.store.arrays import write_table

        tables = self.attrs.get("tables", {})
        taken = [table for table, layout in tables.items() if dimension and layout["path"] != "."]
        moved = {table: table + _COUNT for table in taken}
        columns: dict[str, None] = {}
        texts: dict[str, list[str]] = {}

        def noted() -> Iterator[Table]:
            for piece in pieces:
                columns.update(dict.fromkeys(piece))
                for column in piece.keys() & _TEXT_ATTRIBUTES if dimension else ():
                    if piece[column].dtype.kind in "UT":
                        texts.setdefault(_TEXT_ATTRIBUTES[column], []).extend(piece[column].tolist())
                yield {moved.get(column, column): values for column, values in piece.items()}

        folder = "." if dimension else name
        described = {moved.get(column, column): each for column, each in (attributes or {}).items()}
        with files.writing(self.path):
            if dimension is None:
                if name not in tables and any(
                    t["path"] == "." and name in t["columns"] for t in tables.values()
                ):
                    shutil.rmtree(self.path / (name + _COUNT), ignore_errors=True)
                    files.move(self.path / name, self.path / (name + _COUNT))
                files.write_group(self.path / folder, {}, durable=False)
            write_table(self.path / folder, dimension or "row", length, noted(), described)
        layout = {"path": folder, "columns": list(columns)}
        self.update(tables=tables | {name: layout}, **texts)

    def mark_path(self, unit: int) -> Path:
        return self.ledger / f"{unit}.npz"

    def mark(self, unit: int) -> Mark | None:
        """The unit's mark, if it has one and every file that it wrote is still there, whole."""
        mark = marks.read_mark(self.mark_path(unit))
        try:
            whole = mark and all((self.path / file).stat().st_size == n for file, n in mark.files.items())
        except FileNotFoundError:
            return None
        return mark if whole else None

    def marks(self) -> list[Mark | None]:
        """Every unit's mark."""
        return [self.mark(unit) for unit in range(self.attrs.get("units", 0))]

    def await_attributes(self, **expected: Any) -> None:
        """Wait for the group, which another node is known to have given these attributes."""

        def seen() -> bool:
            attributes = self.attrs
            return bool(attributes) and all(attributes.get(name) == expected[name] for name in expected)

        await_written(seen, [self.path])

    def await_marks(self, failed: Mapping[int, list[int]]) -> list[Mark]:
        """The marks of units that are known to be done, with these failed items, in the order of units."""
        found: dict[int, Mark] = {}

        def seen() -> bool:
            for unit in failed.keys() - found.keys():
                if (mark := self.mark(unit)) and mark.failed == failed[unit]:
                    found[unit] = mark
            return len(found) == len(failed)

        await_written(seen, [self.ledger])
        return [found[unit] for unit in sorted(found)]

    def write_mark(self, unit: int, mark: Mark, tables: dict[str, Table]) -> None:
        rows = {name: len(next(iter(table.values()), ())) for name, table in tables.items()}
        # Each of many short records is a first unit of one item, and the wait would outlast its work.
        durable = unit > 0 or mark.items > 1
        marks.write_mark(self.mark_path(unit), replace(mark, rows=rows), tables, durable=durable)

    def mark_table(self, unit: int, name: str) -> Table:
        """One unit's rows of a table."""
        return marks.read_table(self.mark_path(unit), name)

    @property
    def sources(self) -> list[tuple[str, str]]:
        """The input's files in the order they are read, each as (name, stamp)."""
        try:
            return [(name, stamp) for name, stamp in json.loads((self.path / SOURCES).read_bytes())]
        except FileNotFoundError:
            return []
        except (ValueError, TypeError) as error:
            raise DamageError(self.path / SOURCES, "is not valid JSON") from error

    def write_sources(self, sources: list[tuple[str, str]]) -> None:
        files.write_json(self.path / SOURCES, sources, durable=False)

    def remove(self) -> None:
        """Delete the group, beginning with the attributes that vouch for it."""
        with files.writing(self.path):
            (self.path / "zarr.json").unlink(missing_ok=True)
            if self.path.exists():
                shutil.rmtree(self.path)


def empty_like(table: Table, length: int) -> Table:
    """Rows that stand for results which were not computed."""
    from dprox.store.arrays import fill_value

    return {name: np.full(length, fill_value(values.dtype), values.dtype) for name, values in table.items()}
