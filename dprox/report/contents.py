"""What a store holds for each input, finished or not. Only what a done mark vouches for is read."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.dataset import FAILED
from dprox.jobs.engine.settings import setting_suffix
from dprox.jobs.engine.tables import length_of
from dprox.readers.guard import listing, reading
from dprox.store import Group, Mark, Store, Table
from dprox.store.results import empty_like
from dprox.store.status import InputStatus, Status, gathered_facts, info

_ROWS = 1 << 16
_NO_FACTS: dict[str, Any] = {"rate": None, "start": None, "columns": {}, "units": {}, "shape": [0, 0]}


@dataclass(frozen=True, eq=False)
class Contents:
    """One input's results."""

    name: str  # no other in the store has it: `input`, then the `setting` if there is one
    group: Group
    status: InputStatus
    options: dict[str, Any]  # in force for this input
    input: str = ""  # the input's own name, or its group's if another input has the same
    setting: dict[str, Any] = field(default_factory=dict)  # the value of each option that was varied
    row: dict[str, Any] = field(default_factory=dict)  # what the table of conditions says of the input
    _arrays: dict[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return self.group.attrs

    @property
    def doubtful(self) -> bool:
        """Whether anything about it needs a look."""
        return bool(self.status.warnings or self.status.unconverged or not self.status.complete)

    @property
    def is_record(self) -> bool:
        """Whether it has arrays along `sample`."""
        return self.attrs.get("item") in ("record", "window")

    @property
    def is_stack(self) -> bool:
        """Whether it has a plane per frame."""
        return self.attrs.get("item") == "frame"

    @cached_property
    def _marks(self) -> list[Mark | None]:
        return self.group.marks()

    @cached_property
    def computed(self) -> np.ndarray:
        """For each item (frame, record or window), whether it has a result."""
        done = np.repeat([mark is not None for mark in self._marks], self.attrs.get("unit_size", 1))
        done = done[: self.status.total].astype(bool)
        done[[failure["item"] for mark in self._marks if mark for failure in mark.failures]] = False
        return done

    @property
    def vouched(self) -> frozenset[str]:
        """The files of arrays that units have written whole."""
        return frozenset(file for mark in self._marks if mark for file in mark.files)

    @property
    def place(self) -> tuple[int, list[int]] | None:
        """If its group holds other records too: its position there, and its shape."""
        return None

    def array(self, name: str) -> Any:
        """A zarr array, opened once."""
        if name not in self._arrays:
            self._arrays[name] = self.group.array(name)
        return self._arrays[name]

    def read(self, name: str, index: Any) -> np.ndarray:
        """Part of an array. A file that has been damaged since it was written is named in an `InputError`."""
        with reading(os.fspath(self.group.path / name)):
            return np.asarray(self.array(name)[index])

    def numbers(self) -> dict[str, Any]:
        """The parameters and the summary, without what is not set."""
        both = self.status.parameters | self.status.summary
        return {name: value for name, value in both.items() if value is not None}

    def identity(self, taken: Collection[str] = ()) -> dict[str, Any]:
        """The columns that say whose rows these are. One whose name is `taken` by a result gives way."""
        own = {f"{name}_setting" if name in taken else name: value for name, value in self.setting.items()}
        taken = {"input", *taken, *own}
        row = {name.removeprefix("--"): value for name, value in self.row.items()}
        row = {f"{name}_condition" if name in taken else name: value for name, value in row.items()}
        return {"input": self.input} | row | own

    def summary_row(self) -> dict[str, Any]:
        """The input's row of the summary. Values by channel are in the table of channels."""
        status = self.status
        row: dict[str, Any] = {"complete": status.complete, "done": status.done, "total": status.total}
        # An option's column holds what was asked for, even where the job reports it too.
        row |= {
            n: value for n, value in self.numbers().items() if np.isscalar(value) and n not in self.setting
        }
        row |= {"unconverged": len(status.unconverged), "warnings": printable("; ".join(status.warnings))}
        row["source"] = printable(status.source or "")
        return self.identity(row) | row

    def located(self, table: Table) -> Table:
        """With its centroids, which count from the first pixel, in the coordinates of an xarray input."""
        origins = self.attrs.get("labelled", {}).get("origins", {}).items()
        moved = {f"centroid_{axis}": origin for axis, origin in origins if f"centroid_{axis}" in table}
        if "slice" in table:  # a volume's profile
            moved |= {axis: origin for axis, origin in origins if axis == "z"}
        return table | {column: first + sign * table[column] for column, (first, sign) in moved.items()}

    def identified(self, name: str) -> Iterator[Table]:
        """The `pieces` of a table, led by the input's `identity`, and `located`."""
        for piece in map(self.located, filter(None, self.pieces(name))):
            rows = length_of(piece)
            yield {
                column: np.full(
                    rows, np.nan if value is None else value, object if isinstance(value, str) else None
                )
                for column, value in self.identity(piece).items()
            } | piece

    def table_names(self) -> list[str]:
        """The tables that have been started."""
        early = (name for mark in self._marks if mark for name in mark.rows)
        return list(dict.fromkeys([*self.attrs.get("tables", {}), *early]))

    def pieces(self, name: str) -> Iterator[Table]:
        """A table in consecutive pieces of bounded size."""
        layout = self.attrs.get("tables", {}).get(name)
        units = [unit for unit, mark in enumerate(self._marks) if mark and name in mark.rows]
        # A lone unit's mark holds the whole table, and opens far quicker than an array per column.
        # It lacks the columns that a later command has added, though.
        whole = len(self._marks) == 1 and units and self.group.mark_table(0, name)
        if whole and layout and whole.keys() != set(layout["columns"]):
            whole = {}
        if name == "frames":
            yield from filter(None, [self._frames()])
        elif whole:
            yield whole
        elif layout and (self.attrs.get("finalised") or not units):
            paths = self._paths(name)
            length = self.array(next(iter(paths.values()))).shape[0] if paths else 0
            for start in range(0, max(length, 1), _ROWS):
                yield {column: self.read(path, slice(start, start + _ROWS)) for column, path in paths.items()}
        else:
            yield from (self.group.mark_table(unit, name) for unit in units)

    def table(self, name: str, columns: Sequence[str] | None = None) -> Table:
        """A whole table, or some of its columns. Empty if there is no such table."""
        kept = [
            {column: piece[column] for column in columns or piece} for piece in self.pieces(name) if piece
        ]
        return {column: np.concatenate([piece[column] for piece in kept]) for column in (kept or [{}])[0]}

    def units(self, table: str) -> dict[str, str]:
        """The unit of each column that has one. They are known once the input is finalised."""
        paths = self._paths(table)
        if table == "frames" and self.group.has("time"):
            paths["time"] = "time"
        found = {column: Group(self.group.path / path).attrs.get("units") for column, path in paths.items()}
        return {column: unit for column, unit in found.items() if unit}

    def _paths(self, table: str) -> dict[str, str]:
        layout = self.attrs.get("tables", {}).get(table, {"columns": []})
        return {column: f"{layout['path']}/{column}" for column in layout["columns"]}

    def _frames(self) -> Table:
        """A row for every frame, with its number and time. Those not computed hold fill values."""
        table = self.group.table("frames") if self.attrs.get("finalised") else self._frames_so_far()
        if not table:
            return {}
        return {name: self.array(name)[:] for name in ("frame", "time") if self.group.has(name)} | table

    def _frames_so_far(self) -> Table:
        units = [unit for unit, mark in enumerate(self._marks) if mark and "frames" in mark.rows]
        parts = [self.group.mark_table(unit, "frames") for unit in units]
        if not parts:
            return {}
        table = empty_like(parts[0], self.status.total)
        for column, values in table.items():
            values[self.computed] = np.concatenate([part[column] for part in parts])
        table["status"][[failure["item"] for failure in self.status.failures]] = FAILED
        return table

    def samples(self, name: str, start: int, stop: int, channel: int | None = None) -> np.ndarray:
        """A stretch of an array along `sample`, NaN where it has not been computed."""
        array = self.array(name)
        lead = () if channel is None else (channel,)
        stop = min(stop, array.shape[-1])
        if self.computed.all():
            return self.read(name, (*lead, slice(start, stop)))
        # Each unit owns one shard, and that of an unfinished unit may be torn.
        owned, values = (array.shards or array.chunks)[-1], np.full(stop - start, np.nan)
        for unit in range(start // owned, -(-stop // owned)):
            if self.computed[unit * self.attrs["unit_size"]]:
                first, last = max(start, unit * owned), min(stop, (unit + 1) * owned)
                values[first - start : last - start] = self.read(name, (*lead, slice(first, last)))
        return values

    def planes(self, name: str) -> Iterator[np.ndarray]:
        """Every frame of an array in turn, holding its fill value where it has not been computed."""
        array = self.array(name)
        for at, done in enumerate(self.computed):
            yield self.read(name, at) if done else np.full(array.shape[1:], array.fill_value, array.dtype)

    def times(self, start: int, stop: int) -> np.ndarray | None:
        """The seconds of a stretch of samples, or None if the record has no time base."""
        rate = self.attrs.get("rate")
        if rate and self.attrs["item"] == "record" and self.group.has("time"):  # only these can be uneven
            return self.samples("time", start, stop)
        return (self.attrs.get("start") or 0) + np.arange(start, stop) / rate if rate else None

    def channels(self) -> Table:
        """A record's table of channels. Before there is one, they are numbered."""
        count = self.array("estimate").shape[0]
        table = self.table("channels")
        numbered = {"channel": np.array([f"channel {k}" for k in range(count)]), "unit": np.full(count, "")}
        return numbered | {column: values[:count] for column, values in table.items()}


class _Gathering:
    """A gathered group. Its records are mostly read in order, so the last unit read is kept."""

    def __init__(self, group: Group) -> None:
        self.group, self.unit_size = group, group.attrs["unit_size"]
        self.facts = gathered_facts(group, group.marks())
        self.block, self.table = lru_cache(4)(self._block), lru_cache(8)(group.mark_table)
        # The tables that are about all the records together come with the first record that has results.
        self.first = next((item for item, facts in enumerate(self.facts) if facts), None)
        self.pooled = [name for name in group.attrs.get("tables", {}) if name.startswith("shared_")]

    def _block(self, unit: int, name: str) -> np.ndarray:
        with reading(os.fspath(self.group.path / name)):
            return self.group.array(name)[unit * self.unit_size : (unit + 1) * self.unit_size]


@dataclass(frozen=True, eq=False, kw_only=True)
class _GatheredRecord(Contents):
    """One record of a gathered group, as if it had a group of its own."""

    shared: _Gathering
    item: int

    @property
    def _facts(self) -> dict[str, Any]:
        return self.shared.facts[self.item] or _NO_FACTS

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return {"item": "record", "rate": self._facts["rate"], "start": self._facts["start"]}

    @cached_property
    def computed(self) -> np.ndarray:
        return np.array([bool(self.status.done)])

    @property
    def place(self) -> tuple[int, list[int]]:
        return self.item, self._facts["shape"]

    def array(self, name: str) -> Any:
        unit, at = divmod(self.item, self.shared.unit_size)
        values = self.shared.block(unit, name)[at]
        return values[tuple(map(slice, self._facts["shape"][-values.ndim :]))]

    @property
    def _pooled(self) -> list[str]:
        return self.shared.pooled if self.item == self.shared.first else []

    @cached_property
    def _whole(self) -> Contents:
        return Contents(self.group.name, self.group, self.status, self.options, "all", self.setting)

    def table_names(self) -> list[str]:
        return [*self._facts["columns"], *self._pooled]

    def identified(self, name: str) -> Iterator[Table]:
        return self._whole.identified(name) if name in self._pooled else super().identified(name)

    def pieces(self, name: str) -> Iterator[Table]:
        if name in self._pooled:
            yield self.group.table(name)
        elif columns := self._facts["columns"].get(name):
            table = self.shared.table(self.item // self.shared.unit_size, name)
            rows = slice(*np.searchsorted(table["record"], [self.item, self.item + 1]))
            yield {column: table[column][rows] for column in columns}

    def units(self, table: str) -> dict[str, str]:
        if table in self._pooled:
            return self._whole.units(table)
        units = self._facts["units"].get(table, {})
        return {
            column: units[column] for column in self._facts["columns"].get(table, ()) if units.get(column)
        }


def printable(text: str) -> str:
    """`text` with a question mark for each byte of a file name that was not UTF-8."""
    return text.encode(errors="replace").decode()


def open_results(path: str | os.PathLike, inputs: str | Iterable[str] = ()) -> tuple[Status, list[Contents]]:
    """A store's status, and the contents of the named `inputs`, or else of all."""
    store, status = Store.open(path), info(path)
    if status.job == "convert":
        raise InputError(f"{path} was written by `dprox {status.job}` and holds no results; run a job on it")
    contents = list(_every_input(store, status))
    wanted = {inputs} if isinstance(inputs, str) else set(inputs)
    chosen = [each for each in contents if not wanted or {each.name, each.input, each.status.name} & wanted]
    if unknown := wanted - {name for each in chosen for name in (each.name, each.input, each.status.name)}:
        known = listing(dict.fromkeys(each.input for each in contents))
        raise InputError(f"{path} has no input named {min(unknown)!r}; choose among {known}")
    return status, chosen


def _every_input(store: Store, status: Status) -> Iterator[Contents]:
    groups = [(group, group.attrs) for group in store.groups()]
    titles = [printable(attrs.get("name") or group.name) for group, attrs in groups]
    suffixes = [setting_suffix(attrs.get("setting", {})) for _, attrs in groups]
    uses, statuses = Counter(zip(titles, suffixes, strict=True)), iter(status.inputs)
    for (group, attrs), title, suffix in zip(groups, titles, suffixes, strict=True):
        options, setting = status.options | attrs.get("options", {}), attrs.get("setting", {})
        rows = attrs.get("rows") or [{}] * (attrs["items"] if "gathered" in attrs else 1)
        if "gathered" not in attrs:
            name = title if uses[title, suffix] == 1 else group.name.removesuffix(suffix)
            yield Contents(name + suffix, group, next(statuses), options, name, setting, rows[0])
            continue
        shared = _Gathering(group)
        for item, row in enumerate(rows):
            each = next(statuses)
            yield _GatheredRecord(
                each.name,
                group,
                each,
                options,
                each.name.removesuffix(suffix),
                setting,
                row,
                shared=shared,
                item=item,
            )
