"""The `friction` job: filter each force record, then measure its slip events and its regime."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Job, Outcome, Task
from dprox.jobs.engine.inputs import open_all, stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.signals.conditions import Conditions
from dprox.jobs.signals.records import RecordDataset, filter_outcome, record_fields
from dprox.options import (
    NUMBER,
    Options,
    option,
)
from dprox.physics.friction import analyse_friction
from dprox.readers import ReadOptions, RecordSource, list_records
from dprox.signals import FilterOptions, filter_record
from dprox.store import Group
from dprox.store.status import Status

_MICRO = 1e6  # the store has velocities in µm/s, as the field does


@dataclass(frozen=True)
class Thresholds(Options):
    """An event exceeds `start_velocity`, and extends both ways down to `stop_velocity`."""

    start_velocity: float = option(400.0, NUMBER, "A slip event exceeds this, in µm/s.")
    stop_velocity: float = option(40.0, NUMBER, "It lasts until the slider is this slow.")

    def check(self) -> None:
        if self.start_velocity < self.stop_velocity:
            raise InputError("start_velocity must be at least stop_velocity")


@dataclass(kw_only=True)
class FrictionDataset(RecordDataset):
    """Force over weight. Its `conditions` are mass (g), stiffness (N/m) and driving velocity (µm/s)."""

    thresholds: Thresholds

    def create(self, group: Group) -> None:
        super().create(group)
        self.create_series(group, "velocity", units="µm/s")

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        return functools.partial(_analyse, self.record, self.options, self.conditions, self.thresholds)

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        units = {"start": "s", "stop": "s", "force_drop": "m·g", "peak_velocity": "µm/s"}
        if table == "events":
            return {column: {"units": unit} for column, unit in units.items()}
        return super().column_attributes(table)


def _job(
    inputs: Any, conditions: Conditions, thresholds: Thresholds, options: FilterOptions, read: ReadOptions
) -> Job:
    def datasets(source: Any) -> Iterator[FrictionDataset]:
        for record in list_records(source, read):
            if record.shape[0] > 1:
                channels = ", ".join(record.names)
                raise InputError(
                    f"{record.name} has the channels {channels}; choose the force with --channel"
                )
            if not record.rate:
                raise InputError(f"{record.name} has no time base; give its sampling rate with --rate")
            yield FrictionDataset(
                **record_fields(record), record=record, options=options, thresholds=thresholds
            )

    opened = open_all(inputs, datasets)
    records = [dataset for dataset in opened if isinstance(dataset, FrictionDataset)]
    for record, values in zip(records, conditions.resolve([each.name for each in records]), strict=True):
        record.conditions = values
    return Job("friction", stored_options(options, thresholds, read), opened)


FRICTION = JobKind(
    _job,
    (Conditions, Thresholds, FilterOptions),
    "signals",
    only={FilterOptions: ("lam", "noise", "search", "seed", "refit", "clean")},
)


def run_friction(
    inputs: Any,
    output: Output,
    *,
    mass: float | str | None = None,
    stiffness: float | str | None = None,
    velocity: float | str | None = None,
    table: Output | None = None,
    pattern: str | None = None,
    start_velocity: float = 400.0,
    stop_velocity: float = 40.0,
    lam: Any = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    refit: bool = False,
    clean: bool | None = None,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox friction`: slip events and regimes. Bare numbers are in g, N/m and µm/s."""
    return FRICTION.run(**locals())


def _analyse(
    record: RecordSource,
    options: FilterOptions,
    conditions: dict[str, float],
    thresholds: Thresholds,
    group: Group,
) -> Outcome:
    signal = record.read()
    result = filter_record(signal.values, options, times=signal.times)
    outcome = filter_outcome(signal, result)
    force, times = result.estimate[0], signal.times
    if times is not None:  # velocities are differences at a steady rate
        even = np.linspace(times[0], times[-1], len(times))
        force = np.interp(even, times, force)
    friction = analyse_friction(
        force,
        mass=conditions["mass"] / 1e3,
        stiffness=conditions["stiffness"],
        velocity=conditions["velocity"] / _MICRO,
        rate=record.rate or 0.0,
        start_velocity=thresholds.start_velocity / _MICRO,
        stop_velocity=thresholds.stop_velocity / _MICRO,
        sigma=float(np.max(result.sigma)),
    )
    events = dict(friction.events)
    events |= {"start": events["start"] + signal.start, "stop": events["stop"] + signal.start}
    outcome.tables["events"] = events | {"peak_velocity": events["peak_velocity"] * _MICRO}
    velocity = friction.slider_velocity * _MICRO
    outcome.blocks["velocity"] = (0,), velocity if times is None else np.interp(times, even, velocity)
    outcome.summary |= friction.summary() | conditions
    outcome.summary["mean_peak_velocity"] *= _MICRO
    outcome.warnings += friction.warnings
    return outcome
