"""The `changes` job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.changes import ChangeOptions, find_in_record
from dprox.changes.channel import learn_model, prepare
from dprox.changes.joining import join_windows, window_rows
from dprox.changes.markov import Markov
from dprox.changes.tables import kinetics
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.inputs import stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.signals.analysis import Analysis, Findings, channel_table, common_units, times_of
from dprox.jobs.signals.datasets import Layout
from dprox.jobs.signals.events import EventOptions
from dprox.jobs.signals.long_signal import Window, Windows
from dprox.jobs.signals.shared_states import event_datasets
from dprox.plotting.changes import rows_of
from dprox.readers import ReadOptions, RecordSource, Signal
from dprox.store import Table
from dprox.store.status import Status

_CONTEXT = 8  # a window is searched with one part in this many of its length on each side


@dataclass(frozen=True)
class ChangeFinding(Analysis):
    """`find_changes` on each record."""

    options: ChangeOptions

    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        times = signal.times
        if times is None and signal.rate:
            times = times_of(signal, 0, signal.values.shape[1])
        found = find_in_record(signal.values, self.options, times)
        findings = self._findings(signal, found.table, found.segments, found.sigma, found.noise, found.exact)
        findings.series, findings.warnings = {"estimate": found.estimate}, list(found.warnings)
        return findings

    def _findings(
        self,
        record: Signal | RecordSource,
        changes: Table,
        segments: Table,
        sigma: Any,
        noise: str,
        exact: bool,
    ) -> Findings:
        channels = channel_table(record, True, sigma=sigma)
        channels["changes"] = np.bincount(changes["channel"], minlength=len(record.names))
        tables = {"channels": channels, "changes": changes, "segments": segments}
        summary = {"changes": len(changes["sample"]), "noise": noise, "exact": exact}
        if self.options.states is not None:
            tables["states"], tables["transitions"] = kinetics(segments)
            summary["states"] = np.squeeze(np.bincount(tables["states"]["channel"])).tolist()
        return Findings(
            tables=tables, summary={"parameters": {"sigma": np.squeeze(sigma).tolist()}, **summary}
        )

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        time, value = common_units(record)
        slope = f"{value} per {time}".strip()

        def measured(**units: str) -> dict[str, str]:
            return units | {f"{name}_error": unit for name, unit in units.items()}

        tables = {
            "changes": dict.fromkeys(("time", "time_low", "time_high"), time)
            | measured(size=value if self.options.order == 1 else slope),
            "segments": {"start": "sample", "end": "sample", "time": time, "duration": time, "sigma": value}
            | measured(level=value, slope=slope),
            "states": {"sigma": value} | measured(level=value, dwell=time),
            "transitions": measured(rate=f"per {time}"),
        }
        return {
            name: {column: unit for column, unit in units.items() if unit} for name, units in tables.items()
        }

    def takes_windows(self, record: RecordSource) -> bool:
        return True

    def tune(self, stretches: list[np.ndarray], client: Any) -> Findings:
        """Windows share only their states. Each measures its own noise, which may change over hours."""
        channels = [] if self.options.states is None else prepare(np.hstack(stretches), self.options, None)
        states = [learn_model(channel, self.options).model.to_dict() for channel in channels]
        return Findings(summary={"model": {"states": states}})

    def window(self, window: Window) -> Findings:
        first = max(window.start - window.length // _CONTEXT, 0)
        z = window.read(first, window.stop + window.length // _CONTEXT)
        empty = np.count_nonzero(~np.isnan(z), axis=1) <= self.options.order
        models = [Markov.from_dict(each) for each in window.model["states"]]
        times = times_of(window.record, first, first + z.shape[1])
        found = find_in_record(np.where(empty[:, None], 0.0, z), self.options, times, models)
        changes, segments = (
            rows_of(table, ~empty[table["channel"]]) for table in (found.table, found.segments)
        )
        own = range(window.start, window.stop)
        changes, segments = window_rows(changes, segments, first, own, window.start // window.length)
        estimate = np.where(empty[:, None], np.nan, found.estimate[:, own.start - first : own.stop - first])
        gap = ["a gap is longer than a window, so a change across it is not listed"] if empty.any() else []
        return Findings(
            series={"estimate": estimate},
            tables={"changes": changes, "segments": segments},
            warnings=[*found.warnings, *gap],
            summary={"noise": found.noise, "sigma": found.sigma.tolist()},
        )

    def conclude(self, windows: Windows) -> Findings:
        record, summaries = windows.record, windows.summaries
        origin, step = (record.start, 1 / record.rate) if record.rate else (0.0, 1.0)
        rows = windows.table("changes"), windows.table("segments")
        changes, segments = join_windows(*rows, windows.length, record.shape[1], origin, step)
        sigmas = np.array([summary["sigma"] for summary in summaries])
        usual = summaries[int(np.argsort(sigmas[:, 0])[len(sigmas) // 2])]
        return self._findings(record, changes, segments, np.median(sigmas, axis=0), usual["noise"], False)


def _job(inputs: Any, options: ChangeOptions, events: EventOptions, layout: Layout, read: ReadOptions) -> Job:
    datasets = event_datasets(inputs, ChangeFinding(options), options, events, layout, read)
    return Job("changes", stored_options(options, events, layout, read), datasets)


CHANGES = JobKind(_job, (ChangeOptions, EventOptions, Layout), "signals")


def run_changes(
    inputs: Any,
    output: Output,
    *,
    order: int = 1,
    states: int | str | None = None,
    noise: Any = "auto",
    coupling: str = "independent",
    drift: bool = True,
    clean: bool = True,
    blockades: bool = False,
    tune: str = "record",
    donor: Any = None,
    acceptor: Any = None,
    bleaching: str = "either",
    gather: bool = False,
    group: Any = None,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
    table: Any = None,
    vary: Any = None,
) -> Status:
    """`dprox changes`: apply `find_changes` to every record. Calling it again resumes the store.

    Args:
        inputs: a file, a folder, a pattern, a numpy, zarr or dask array, or a list of those.
        output: the store to write. It gets the tables `changes` and `segments`, and with `states` also
            `states` and `transitions`. Times are in seconds if the input has a time base.
        order, states, noise, coupling, drift, clean: as in `find_changes`.
        blockades: add the table `blockades`, of each departure from the open level and back.
        tune: "all" fits one hidden Markov model of the `states` to all records, and gathers them. It writes
            `shared_states` and `shared_transitions`, with 95% intervals on lifetimes and rates, in place of
            `states` and `transitions`. That model has its own noise and no drift.
        donor, acceptor: the two channels of a FRET trace. The signal is then their efficiency, up to the
            sample in the table `bleaching`.
        bleaching: the dye whose bleaching ends a FRET trace: "either", "donor" or "none".
        group: the column of a long table that says which record each row is in. The records are gathered.
        gather, channel, read, client, overwrite, table, vary: as in `run_filter`.

    Returns:
        The store's status, as `info` gives it. A record that fails does not raise, so check `complete`.

    Example:
        >>> import numpy as np
        >>> from dprox import run_changes, synthetic
        >>> z = synthetic.add_noise(np.repeat([0.0, 2.0, 1.0], 200), 0.1)
        >>> run_changes(z, "steps.zarr").inputs[0].summary["changes"]
        2
    """
    return CHANGES.run(**locals())
