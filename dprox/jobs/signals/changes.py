"""The `changes` job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.changes import ChangeOptions, find_in_record
from dprox.changes.joining import join_windows, window_levels, window_rows
from dprox.changes.tables import kinetics
from dprox.errors import InputError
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
            | dict.fromkeys(("from_sigma", "to_sigma"), value)
            | measured(size=value if self.options.order == 1 else slope),
            "segments": {
                "start": "sample",
                "end": "sample",
                "time": time,
                "duration": time,
                "observed": time,
                "sigma": value,
            }
            | measured(level=value, slope=slope),
            "states": {"sigma": value} | measured(level=value, dwell=time),
            "transitions": measured(rate=f"per {time}"),
        }
        return {
            name: {column: unit for column, unit in units.items() if unit} for name, units in tables.items()
        }

    def takes_windows(self, record: RecordSource) -> bool:
        return True

    def window(self, window: Window) -> Findings:
        """Each window measures its own noise, which may change over hours."""
        context = window.length // _CONTEXT
        first = max(window.start - context, 0)
        z, own = window.read(first, window.stop + context), slice(window.start - first, window.stop - first)
        empty = np.count_nonzero(~np.isnan(z[:, own]), axis=1) == 0
        empty |= np.count_nonzero(~np.isnan(z), axis=1) <= self.options.order
        resumed = {k: _before_gap(window, int(k), z[k, : own.start]) for k in np.flatnonzero(~empty) if first}
        times = times_of(window.record, first, first + z.shape[1])
        found = find_in_record(np.where(empty[:, None], 0.0, z), self.options, times, part=True)
        for channel, stop in resumed.items():
            across = (found.table["channel"] == channel) & (found.table["time_low"] <= times[own.start // 2])
            if stop:
                found.table["time_low"][across] = times_of(window.record, stop, stop + 1)[0]
        rows = window_rows(found, first, range(window.start, window.stop), window.start // window.length)
        changes, segments = (rows_of(table, ~empty[table["channel"]]) for table in rows)
        levels = window_levels(found, own)
        for channel in np.flatnonzero(empty):
            levels[channel] |= {"sigma": None, "levels": []}
        return Findings(
            series={"estimate": np.where(empty[:, None], np.nan, found.estimate[:, own])},
            tables={"changes": changes, "segments": segments},
            warnings=list(found.warnings),
            summary={"noise": found.noise, "channels": levels},
        )

    def conclude(self, windows: Windows) -> Findings:
        record, levels = windows.record, [summary["channels"] for summary in windows.summaries]
        origin, step = (record.start, 1 / record.rate) if record.rate else (0.0, 1.0)
        sigmas = np.array([[each["sigma"] for each in window] for window in levels], float)
        if np.isnan(sigmas).all(axis=0).any():
            raise InputError("a channel has no samples that are not NaN; choose the others with `channel`")
        rows = windows.table("changes"), windows.table("segments")
        changes, segments = join_windows(*rows, levels, windows.length, record.shape[1], origin, step)
        sigma = np.sqrt(np.nanmean(sigmas**2, axis=0))
        usual = windows.summaries[int(np.nanargmin(np.abs(sigmas[:, 0] - sigma[0])))]
        return self._findings(record, changes, segments, sigma, usual["noise"], False)


def _before_gap(window: Window, channel: int, context: np.ndarray) -> int:
    """If the `context` before `window` is all gap, put the last samples before that gap in its first half.

    A change across the gap then shows. Returns the sample at which the gap begins, or 0 if nothing was put.
    """
    stop, room = window.start - len(context), len(context) // 2
    while stop > 0 and np.isnan(context).all():
        start = max(stop - window.length, 0)
        earlier = window.read(start, stop)[channel]
        if len(seen := np.flatnonzero(~np.isnan(earlier))):
            last = earlier[: seen[-1] + 1][-room:]
            context[room - len(last) : room] = last
            return int(start + seen[-1] + 1)
        stop = start
    return 0


def _job(inputs: Any, options: ChangeOptions, events: EventOptions, layout: Layout, read: ReadOptions) -> Job:
    datasets = event_datasets(inputs, ChangeFinding(options), options, events, layout, read)
    return Job("changes", stored_options(options, events, layout, read), datasets, revision=2)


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
    variance: bool = False,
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
        order, states, noise, coupling, drift, clean, variance: as in `find_changes`.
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
