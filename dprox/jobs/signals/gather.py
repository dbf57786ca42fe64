"""`--gather`: all records in one group, with arrays over (record, channel, sample) and shared tables.

An item is a record, and a unit a run of them. A unit's mark lists under `records` what each of its records
found, or None where it failed, which is how `info` and the report tell them apart.
"""

import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.dataset import FAILED, Dataset, Outcome, Task, UnopenedInput, cause_of, status_of
from dprox.jobs.engine.fingerprint import digest
from dprox.jobs.engine.settings import setting_suffix
from dprox.jobs.engine.tables import concatenated, length_of
from dprox.jobs.signals.analysis import Analysis, Findings
from dprox.jobs.signals.single import RecordDataset
from dprox.readers import Signal
from dprox.store import Group, Mark, Store, Table
from dprox.store.names import unique_names
from dprox.store.results import empty_like
from dprox.store.status import gathered_facts

_UNITS = 48  # enough to share evenly among a node's cores; at three or four files each, under 300 in all
_FEWEST_RECORDS = 32  # in a unit: writing one costs about as much as fitting three short records
_MOST_VALUES = 1 << 20  # in a unit's block of one array, unless a single record has more
# Records are padded to the longest. Beyond this many values, padding may be at most this many times the data.
_FREE_PADDING, _MOST_PADDING = 1 << 25, 20
_PYTHON_SECONDS = 0.007  # that a short record holds the GIL for, as profiled on 1000 samples


def gathered(singles: Sequence[Dataset], analysis: Analysis) -> "GatheredDataset":
    """One dataset in place of `singles`, which are records and inputs that could not be opened."""
    records = [each.record for each in singles if isinstance(each, RecordDataset)]
    channels, samples = (max(sizes) for sizes in zip(*(record.shape for record in records), strict=True))
    held = sum(record.shape[0] * record.shape[1] for record in records)
    lopsided = len(singles) * channels * samples > max(_FREE_PADDING, _MOST_PADDING * held)
    if lopsided or any(each.items > 1 for each in singles):
        largest = max(records, key=lambda record: record.shape[0] * record.shape[1])
        raise InputError(
            f"{largest.name} ({largest.shape[0]} × {largest.shape[1]:,} samples) is too large to gather with "
            "the others; give it a run of its own, or leave out --gather"
        )
    folders = {os.path.dirname(each.source) for each in singles if each.files and each.source}
    tokens = [each.token for each in singles if not each.files]
    size = max(-(-len(singles) // _UNITS), _FEWEST_RECORDS)
    return GatheredDataset(
        name="records",
        source=os.path.commonpath(folders) if folders else None,
        files=list(dict.fromkeys(file for each in singles for file in each.files)),
        conditions={"arrays": digest(tokens)} if tokens else {},
        items=len(singles),
        unit_size=max(min(size, _MOST_VALUES // (channels * samples), len(singles)), 1),
        singles=singles,
        analysis=analysis,
        shape=(channels, samples),
        uneven=any(record.uneven for record in records),
    )


@dataclass(kw_only=True)
class GatheredDataset(Dataset):
    """Every record of a job. Arrays hold NaN beyond a record's own channels and samples."""

    singles: Sequence[Dataset]
    analysis: Analysis
    shape: tuple[int, int]  # the most channels and samples
    uneven: bool  # whether any record has time stamps of its own
    taken: Sequence[str] = ()  # the names of the records in the groups before this one

    main_table: ClassVar[tuple[str, str]] = ("records", "record")

    @functools.cached_property
    def _names(self) -> list[str]:
        names = unique_names([*self.taken, *(each.name for each in self.singles)])[len(self.taken) :]
        return [name + setting_suffix(self.variant.setting) for name in names]

    def members(self) -> Sequence[Dataset]:
        return self.singles

    def rescale(self, option: str, factor: float) -> None:
        for each in self.singles:
            each.rescale(option, factor)

    def as_stored(self, store: Store) -> Sequence[Dataset]:
        """Records that are added get a group of their own, so that the others are not redone."""
        try:
            groups = [g for g in store.groups() if g.attrs.get("setting", {}) == self.variant.setting]
        except InputError:  # damage, which the run repairs
            return [self]
        if self.needs_tuning or not groups or not all("gathered" in group.attrs for group in groups):
            return [self]
        if len(groups) == 1 and groups[0].attrs["items"] >= self.items:
            return [self]
        by_file: dict[str, list[int]] = {}
        for at, each in enumerate(self.singles):
            by_file.setdefault(os.path.basename(each.source or ""), []).append(at)
        shares: list[list[int]] = []
        for group in groups:
            shares.append([])
            for source in group.array("source")[:].tolist():
                left = by_file.get(os.path.basename(source), [])
                found = [at for at in left if (self.singles[at].source or "").endswith(source)]
                if not found:
                    return [self]  # not the same records, which the plan will say
                left.remove(found[0])
                shares[-1].append(found[0])
        shares.append(sorted(at for left in by_file.values() for at in left))
        parts: list[Dataset] = []
        taken: list[str] = []
        for share in filter(None, shares):
            singles = [self.singles[at] for at in share]
            if all(isinstance(each, UnopenedInput) for each in singles):
                raise InputError(f"nothing can be added to {store.path}: {singles[0].cause}")  # type: ignore[attr-defined]
            part, rows = gathered(singles, self.analysis), self.variant.rows
            part.variant = replace(
                self.variant,
                rows=rows and [rows[at] for at in share],
                family=(self.variant.family, len(parts)),
            )
            part.taken, taken = taken, [*taken, *(each.name for each in singles)]
            parts.append(part)
        return parts

    def attributes(self) -> dict[str, Any]:
        return {"gathered": digest([self._names, self.shape, self.uneven])}

    def memory(self) -> int:
        return (400 * self.shape[0] + 40 * self.unit_size) * self.shape[0] * self.shape[1]

    def python_seconds(self) -> float:
        return _PYTHON_SECONDS * self.items

    def file_count(self) -> int:
        return (3 + self.uneven) * len(self.spans()) + 80

    def mendable(self, group: Group) -> set[str]:
        """The files from which no record was computed."""
        done = [found is not None for found in gathered_facts(group, group.marks())]
        used = set(group.array("source")[:][done].tolist())
        return {name for name, _ in group.sources if used.isdisjoint(_with_parents(name))}

    def outgrew(self, group: Group) -> bool:
        return group.attrs["gathered"] != self.attributes()["gathered"]

    def create(self, group: Group) -> None:
        for name, (shape, attributes) in self._arrays().items():
            sizes = dict(zip(("channel", "sample")[-len(shape) :], shape, strict=True))
            chunks = [self.unit_size, *shape]
            group.create_array(
                name, {"record": self.items} | sizes, float, chunks=chunks, attributes=attributes
            )
        sources = [
            os.path.relpath(each.source, self.source) if each.files and each.source else each.source or ""
            for each in self.singles
        ]
        group.write_array("record", ["record"], np.array(self._names))
        group.write_array(
            "source", ["record"], np.array([os.fsencode(s).decode(errors="replace") for s in sources])
        )

    def _arrays(self) -> dict[str, tuple[tuple[int, ...], dict[str, str]]]:
        """The shape of one record's share of each array, and the array's attributes."""
        along = dict(self.analysis.series) | ({"time": "s"} if self.uneven else {})
        arrays: dict[str, Any] = dict.fromkeys(("estimate", "data"), (self.shape, {}))
        return arrays | {name: (self.shape[1:], {"units": unit}) for name, unit in along.items()}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """One record's share of each array."""
        return {name: shape for name, (shape, _) in self._arrays().items()}

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        return functools.partial(analyse_all, self.singles[span.start : span.stop], span, self.shapes)

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        found = gathered_facts(group, marks)
        status = status_of([bool(each and each["converged"]) for each in found])
        status[[each is None for each in found]] = FAILED
        facts = {
            name: np.array(
                [np.nan if not each or each[name] is None else each[name] for each in found], float
            )
            for name in ("rate", "start")
        }
        facts["samples"] = np.array([each["shape"][1] if each else -1 for each in found])
        attributes = self.column_attributes("records") | {"rate": {"units": "Hz"}, "start": {"units": "s"}}
        table = facts | {"status": status}
        group.write_table("records", self.items, [table], dimension="record", attributes=attributes)
        for name in dict.fromkeys(name for mark in marks for name in mark.rows):
            units = _common(
                [each["units"].get(name, {}) for each in found if each and name in each["columns"]]
            )
            attributes = self.column_attributes(name) | {column: {"units": u} for column, u in units.items()}
            length = sum(mark.rows.get(name, 0) for mark in marks)
            alike = len({tuple(each["columns"].get(name, ())) for each in found if each} - {()}) == 1
            group.write_table(name, length, _pieces(group, marks, name, alike), attributes=attributes)
        return {}


def _with_parents(path: str) -> list[str]:
    """A record in a zarr folder is made of every file below it."""
    parts = path.split(os.sep)
    return [os.sep.join(parts[: depth + 1]) for depth in range(len(parts))]


def _common(units: list[dict[str, str]]) -> dict[str, str]:
    """The units on which all records agree."""
    pairs = {pair for each in units for pair in each.items()}
    return {column: unit for column, unit in pairs if all(each.get(column, unit) == unit for each in units)}


def signal_of(single: Dataset) -> Signal:
    """The record of one of the gathered datasets."""
    if isinstance(single, UnopenedInput):
        raise InputError(single.cause)
    assert isinstance(single, RecordDataset)
    return single.held or single.record.read()


def analyse_all(
    singles: Sequence[Dataset],
    span: range,
    shapes: dict[str, tuple[int, ...]],
    group: Group,
    warnings: Sequence[str] = (),
) -> Outcome:
    """The work of a unit. `warnings` are about all the records, and the first one carries them."""
    blocks = {name: np.full((len(span), *shape), np.nan) for name, shape in shapes.items()}
    outcome = Outcome(summary={"records": [None] * len(span)})
    tables: dict[str, dict[int, Table]] = {}
    for at, (item, single) in enumerate(zip(span, singles, strict=True)):
        try:
            signal = signal_of(single)
            assert isinstance(single, RecordDataset)
            found = single.analysis.whole(signal, single.conditions)
        except Exception as error:
            outcome.failures[item] = cause_of(error)
            continue
        found.warnings, warnings = [*warnings, *found.warnings], ()
        stamps = {} if signal.times is None else {"time": signal.times}
        if "time" in blocks and signal.rate and not stamps:
            stamps["time"] = signal.start + np.arange(signal.values.shape[1]) / signal.rate
        for name, values in (found.series | {"data": signal.values} | stamps).items():
            blocks[name][at][tuple(map(slice, values.shape))] = values
        for name, table in found.tables.items():
            tables.setdefault(name, {})[item] = table
        outcome.summary["records"][at] = _facts(signal, found) | {
            "units": single.analysis.units(single.record)
        }
        outcome.unconverged += [] if found.converged else [item]
    outcome.summary = _factored(outcome.summary["records"])
    outcome.blocks = {name: ([span.start] + [0] * (block.ndim - 1), block) for name, block in blocks.items()}
    for name, by_item in tables.items():
        items = np.repeat(list(by_item), [length_of(table) for table in by_item.values()])
        blank = _blank(list(by_item.values()))
        outcome.tables[name] = {"record": items} | concatenated([_filled(t, blank) for t in by_item.values()])
    return outcome


def _facts(signal: Signal, found: Findings) -> dict[str, Any]:
    """What a record's own group would have said."""
    return {
        "shape": signal.values.shape,
        "rate": signal.rate,
        "start": signal.start,
        "converged": found.converged,
        "warnings": [*signal.warnings, *found.warnings],
        "summary": {name: value for name, value in found.summary.items() if name != "model"},
        "columns": {name: list(table) for name, table in found.tables.items()},
    }


def _factored(facts: list[Any]) -> dict[str, Any]:
    """A unit's summary, in which what all its records say alike stands once, under `common`."""
    first, *others = list(filter(None, facts)) or [{}]
    names = first.keys() - {"summary"}
    common = {
        name: first[name] for name in sorted(names) if all(each[name] == first[name] for each in others)
    }
    own = [each and {name: value for name, value in each.items() if name not in common} for each in facts]
    return {"records": own, "common": common}


def _blank(tables: list[Table]) -> Table:
    """Every column that any of `tables` has, with no row. Records may differ, as in their number of λ."""
    columns = {column: values for table in tables for column, values in table.items()}
    return {column: values[:0].copy() for column, values in columns.items()}


def _filled(table: Table, blank: Table) -> Table:
    return table if len(table) >= len(blank) else empty_like(blank, length_of(table)) | table


def _pieces(group: Group, marks: Sequence[Mark], name: str, alike: bool) -> Iterator[Table]:
    """A table a unit at a time. Unless the records' columns are `alike`, a first pass collects them."""
    units = [unit for unit, mark in enumerate(marks) if name in mark.rows]
    blank = {} if alike else _blank([_blank([group.mark_table(unit, name)]) for unit in units])
    return (_filled(group.mark_table(unit, name), blank) for unit in units)
