"""`changes --states ... --tune all`: one kinetic scheme for every record, fitted by passes over the units.

Tuning reads each unit's records once, and keeps them as codes in a scratch folder. Each pass of the fit then
sends a scheme to the workers, and gets sums back. The units decode their records under the final scheme.
"""

import functools
import io
import shutil
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from dprox.changes import ChangeOptions
from dprox.errors import InputError
from dprox.jobs.engine.dataset import Dataset, Outcome, Task, cause_of
from dprox.jobs.engine.pool import Pool
from dprox.jobs.engine.tables import concatenated, length_of
from dprox.jobs.signals.analysis import Analysis, Findings, channel_table, common_units, times_of
from dprox.jobs.signals.datasets import Layout, record_datasets
from dprox.jobs.signals.events import EventOptions, Events
from dprox.jobs.signals.gather import GatheredDataset, analyse_all, signal_of
from dprox.jobs.signals.single import RecordDataset
from dprox.kinetics.bins import Bins
from dprox.kinetics.choose import MOST_STATES, Sample
from dprox.kinetics.decode import Decoder, frames_of, spaced
from dprox.kinetics.pooled import PART, SAMPLE, fit_parts, sampled
from dprox.kinetics.scheme import Scheme
from dprox.readers import ReadOptions, RecordSource, Signal
from dprox.store import Group, Mark, Table
from dprox.store.files import write_bytes
from dprox.store.visibility import await_files

_SAME_RATE = 0.01  # two frame times within this share are one, since time stamps are rounded
_PYTHON_SECONDS = 0.0003  # that a record holds the GIL for


def event_datasets(
    inputs: Any,
    search: Analysis,
    options: ChangeOptions,
    events: EventOptions,
    layout: Layout,
    read: ReadOptions,
) -> list[Dataset]:
    """The datasets of the `changes` job, in which `search` finds the changes of a record alone."""
    if events.blockades and options.order != 1:
        raise InputError("blockades are steps, so they need order=1; leave out `order` or `blockades`")
    if events.tune == "record":
        return record_datasets(inputs, Events(search, events), events.reading(read), gather=layout.gather)
    if options.states is None or options.states not in ("auto", *range(MOST_STATES + 1)):
        raise InputError(f'tune="all" shares up to {MOST_STATES} states; give states="auto", or their number')
    if not isinstance(options.noise, str) or getattr(options, "variance", False):
        raise InputError(
            'with tune="all" each state measures its own noise; leave out `noise` and `variance`'
        )
    (gathered,) = record_datasets(inputs, Events(Decoding(search), events), events.reading(read), gather=True)
    return [SharedStates.of(gathered, options.states, grouped=read.group is not None)]


@dataclass(frozen=True)
class Decoding(Analysis):
    """Each record under a shared scheme. It has the tables of `plain`, which would fit each alone."""

    plain: Analysis
    decoder: Decoder | None = None

    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        assert self.decoder
        size, (frames, frame) = signal.values.shape[1], _frames(signal)
        clock = (
            times_of(signal, 0, size + 1)
            if signal.times is None
            else np.append(signal.times, signal.times[-1] + frame)
        )
        estimate, sigmas, tables = np.empty_like(signal.values), [], []
        for channel, z in enumerate(signal.values):
            # A column that is shorter than the others ends in gaps, which are no part of a visit.
            stop = _length(z)
            fit, *found = self.decoder.decode(z[:stop], clock, None if frames is None else frames[:stop])
            estimate[channel, :stop], estimate[channel, stop:] = fit, np.nan
            tables.append([{"channel": np.full(length_of(each), channel)} | each for each in found])
            sigmas.append(float(found[1]["sigma"] @ (found[1]["end"] - found[1]["start"])) / stop)
        changes, segments = tables[0] if len(tables) == 1 else map(concatenated, zip(*tables, strict=True))
        channels = channel_table(signal, True, sigma=sigmas)
        channels["changes"] = np.array([length_of(each) for each, _ in tables])
        return Findings(
            series={"estimate": estimate},
            tables={"channels": channels, "changes": changes, "segments": segments},
            summary={
                "parameters": {"sigma": sigmas if len(sigmas) > 1 else sigmas[0]},
                "changes": length_of(changes),
                "states": self.decoder.scheme.count,
            },
        )

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        return self.plain.units(record)


@dataclass(kw_only=True)
class SharedStates(GatheredDataset):
    """Gathered records that are traces of one system. So is each channel of a record."""

    analysis: Events
    states: int | str

    @classmethod
    def of(cls, gathered: Dataset, states: int | str, *, grouped: bool) -> "SharedStates":
        """Refuse records that cannot share a scheme."""
        pooled = cls(**{each.name: getattr(gathered, each.name) for each in fields(gathered)}, states=states)
        first, *others = records = pooled._records
        if wide := [each for each in records if each.shape[0] > 1 and (grouped or len(set(each.units)) > 1)]:
            names = ", ".join(wide[0].names[:6])
            raise InputError(f"{wide[0].name} has the channels {names}; choose the one to fit with `channel`")
        if odd := [each for each in others if each.units[0] and first.units[0] not in ("", each.units[0])]:
            raise InputError(
                f"{first.name} is in {first.units[0]} and {odd[0].name} in {odd[0].units[0]}; convert one"
            )
        _common_frame(
            {1 / each.rate if each.rate else None: each.name for each in records if not each.uneven}
        )
        return pooled

    @property
    def _records(self) -> list[RecordSource]:
        return [each.record for each in self.singles if isinstance(each, RecordDataset)]

    def python_seconds(self) -> float:
        return _PYTHON_SECONDS * self.items

    def mendable(self, group: Group) -> set[str]:
        """None: the scheme was fitted without the files that failed."""
        return set()

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        scratch = group.mark_path(0).with_name("blocks")
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            # Another name each time, so that no node can hold an older file under it.
            return self._fit(pool, scratch / uuid.uuid4().hex)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _fit(self, pool: Pool, scratch: Path) -> dict[str, Any]:
        share = SAMPLE / sum(each.shape[0] * each.shape[1] for each in self._records)
        units = [(self.singles[span.start : span.stop], scratch / str(span.start)) for span in self.spans()]
        parts = pool.map(functools.partial(_read_unit, *unit, share) for unit in units)
        if not (kept := [each for each in parts if each.lengths]):
            raise InputError(parts[0].cause)
        frame = _common_frame({frame: name for each in kept for frame, name in each.frames.items()})
        sample = Sample.of([trace for each in kept for trace in each.sample])
        pool.map(functools.partial(_encode, each.path, each.lengths, sample.bins) for each in kept)
        lengths = [length for each in kept for length in each.lengths]

        size = max(PART * len(kept) // sum(lengths), 1)
        batches = [[each.path for each in kept[at : at + size]] for at in range(0, len(kept), size)]

        def spread(task: Callable[[np.ndarray], Any], every: int) -> list[Any]:
            return pool.map(functools.partial(_on_codes, task, paths) for paths in batches[::every])

        found = fit_parts(sample, spread, len(lengths), sum(lengths), self.states)
        states = found.states | {c: v * (frame or 1) for c, v in found.states.items() if "lifetime" in c}
        moves = found.transitions | {c: v / (frame or 1) for c, v in found.transitions.items() if "rate" in c}
        if (channels := self.shape[0]) > 1:
            found.warnings.append(
                f"all {channels} channels are taken as traces of one system; if not, give `channel`"
            )
        tables = {"shared_states": states, "shared_transitions": moves}
        for name, table in tables.items():  # JSON has no infinity
            tables[name] = {column: np.nan_to_num(values, posinf=-1.0) for column, values in table.items()}
        facts = {"exposure": found.exposure, "frame": frame, "traces": len(lengths), "samples": sum(lengths)}
        return {
            "model": {"scheme": found.scheme.to_dict(), "tables": tables, **facts},
            "warnings": found.warnings,
        }

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        warnings = [] if span.start else attributes["warnings"]
        singles = self.singles[span.start : span.stop]
        return functools.partial(
            _decode_unit, self.analysis, attributes["model"], warnings, singles, span, self.shapes
        )

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        summary, tables = super().finalise(group, marks), _tables(group.attrs["model"])
        time, value = common_units(self._records[0])
        units = {"lifetime": time, "rate": f"per {time}", "level": value, "sigma": value}
        for name, table in tables.items():
            described = {c: {"units": unit} for c in table if (unit := units.get(c.partition("_")[0]))}
            group.write_table(name, length_of(table), [table], attributes=described)
        return summary


@dataclass(frozen=True, eq=False)
class _Part:
    """A unit's traces, whose values lie end to end at `path`."""

    path: Path
    lengths: list[int]
    sample: list[np.ndarray]
    frames: dict[float | None, str]  # each time between samples, with a record that has it
    cause: str  # of the first failure


def _tables(model: Mapping[str, Any]) -> dict[str, Table]:
    tables = {name: {c: np.array(v) for c, v in table.items()} for name, table in model["tables"].items()}
    for column in ("lifetime", "lifetime_low", "lifetime_high"):
        values = tables["shared_states"][column]
        values[values < 0] = np.inf
    for column in ("from_state", "to_state"):
        tables["shared_transitions"][column] = tables["shared_transitions"][column].astype(np.int64)
    return tables


def _common_frame(frames: Mapping[float | None, str]) -> float | None:
    """The time between samples, from each one's value and a record that has it."""
    ordered = sorted(frames, key=lambda frame: frame or 0.0) or [None]
    short, long = ordered[0], ordered[-1]
    if (long or 0.0) > (1 + _SAME_RATE) * (short or 0.0):
        first, second = (
            f"is sampled at {1 / each:.6g} Hz" if each else "has no time base" for each in (long, short)
        )
        raise InputError(
            f"{frames[long]} {first} and {frames[short]} {second}, but shared rates need one sampling rate; "
            "fit each rate's traces in a run of their own, or set it for all with `rate`"
        )
    return ordered[len(ordered) // 2]


def _frames(signal: Signal) -> tuple[np.ndarray | None, float]:
    return (
        (None, 1 / signal.rate if signal.rate else 0.0) if signal.times is None else frames_of(signal.times)
    )


def _length(z: np.ndarray) -> int:
    """Up to the last sample that is no gap."""
    seen = np.isfinite(z)
    if np.count_nonzero(seen) < 2 or np.isinf(z).any():
        raise InputError("a trace needs 2 samples or more, and no infinite one; remove it")
    return len(z) - int(seen[::-1].argmax())


def _read_unit(singles: Sequence[Dataset], path: Path, share: float) -> _Part:
    traces: list[np.ndarray] = []
    frames: dict[float | None, str] = {}
    causes = []
    for single in singles:
        try:
            signal = signal_of(single)
            at, frame = _frames(signal)
            traces += [even[: _length(even)] for even in (spaced(z, at) for z in signal.values)]
            frames.setdefault(frame or None, signal.name)
        except InputError as error:  # the unit's own run reports it
            causes.append(f"{single.name}: {cause_of(error)}")
    lengths = [len(each) for each in traces]
    if traces:
        _save(path.with_suffix(".values"), np.concatenate(traces))
    return _Part(
        path, lengths, sampled(traces, int(share * sum(lengths)) + 1), frames, next(iter(causes), "")
    )


def _save(path: Path, array: np.ndarray) -> None:
    np.save(buffer := io.BytesIO(), array)
    write_bytes(path, buffer.getvalue())


def _load(path: Path) -> np.ndarray:
    await_files([path])
    return np.load(path, allow_pickle=False)


def _encode(path: Path, lengths: list[int], bins: Bins) -> None:
    traces = np.split(_load(path.with_suffix(".values")), np.cumsum(lengths)[:-1])
    _save(path.with_suffix(".codes"), bins.encode(traces))


def _on_codes(task: Callable[[np.ndarray], Any], paths: list[Path]) -> Any:
    return task(np.concatenate([_load(path.with_suffix(".codes")) for path in paths]))


def _decode_unit(
    analysis: Events,
    model: Mapping[str, Any],
    warnings: list[str],
    singles: Sequence[Dataset],
    span: range,
    shapes: dict[str, tuple[int, ...]],
    group: Group,
) -> Outcome:
    assert isinstance(analysis.search, Decoding)
    decoder = Decoder(Scheme.from_dict(model["scheme"]), _tables(model)["shared_states"])
    decoding = replace(analysis, search=replace(analysis.search, decoder=decoder))
    singles = [
        replace(each, analysis=decoding) if isinstance(each, RecordDataset) else each for each in singles
    ]
    return analyse_all(singles, span, shapes, group, warnings)
