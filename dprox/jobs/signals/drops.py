"""The `drops` job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.inputs import stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.engine.tables import concatenated
from dprox.jobs.signals.analysis import Analysis, Findings, channel_table, common_units, times_of
from dprox.jobs.signals.datasets import Layout, record_datasets
from dprox.jobs.signals.long_signal import Window, Windows
from dprox.physics.drops import DropOptions, drops_in_record, with_waits
from dprox.plotting.changes import rows_of
from dprox.readers import ReadOptions, RecordSource, Signal
from dprox.store import Table
from dprox.store.status import Status

_CONTEXT = 8  # a window is searched with one part in this many of its length on each side
_FEWEST = 3  # samples of a window's channel that are not gaps


@dataclass(frozen=True)
class DropFinding(Analysis):
    """`find_drops` on each record."""

    options: DropOptions

    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        times = times_of(signal, 0, signal.values.shape[1]) if signal.times is None else signal.times
        found = drops_in_record(signal.values, self.options, times)
        findings = _findings(signal, found.table, found.sigma)
        findings.series, findings.warnings = {"estimate": found.estimate}, list(found.warnings)
        return findings

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        time, value = common_units(record)
        units = {"start": "sample", "end": "sample"} | dict.fromkeys(
            ("time", "duration", "waiting_time"), time
        )
        units |= dict.fromkeys(("peak_rate", "loading_slope"), f"{value} per {time}".strip())
        return {"drops": units | (dict.fromkeys(("size", "level"), value) if value else {})}

    def takes_windows(self, record: RecordSource) -> bool:
        return True

    def window(self, window: Window) -> Findings:
        first = max(window.start - window.length // _CONTEXT, 0)
        z = window.read(first, window.stop + window.length // _CONTEXT)
        empty, times = (
            np.count_nonzero(~np.isnan(z), axis=1) < _FEWEST,
            times_of(window.record, first, first + z.shape[1]),
        )
        found = drops_in_record(np.where(empty[:, None], 0.0, z), self.options, times)
        table = found.table | {name: found.table[name] + first for name in ("start", "end")}
        own = slice(window.start - first, window.stop - first)
        estimate = np.where(empty[:, None], np.nan, found.estimate[:, own])
        return Findings(
            series={"estimate": estimate},
            tables={
                "drops": rows_of(table, (table["start"] >= window.start) & (table["start"] < window.stop))
            },
            warnings=list(found.warnings),
            summary={"sigma": found.sigma.tolist(), "opening": estimate[:, 0].tolist()},
        )

    def conclude(self, windows: Windows) -> Findings:
        """A wait may span windows, so it is measured here."""
        record, table, parts = windows.record, windows.table("drops"), []
        for channel, level in enumerate(np.array(windows.summaries[0]["opening"], float)):
            own = rows_of(table, table["channel"] == channel)
            # Two windows may place the peak of one drop on either side of their seam.
            own = rows_of(own, own["start"] >= np.append(0, own["end"])[:-1])
            parts.append(with_waits(own, times_of(record, 0, 1)[0], level, self.options))
        sigma = np.median([summary["sigma"] for summary in windows.summaries], axis=0)
        return _findings(record, concatenated(parts), sigma)


def _findings(record: Signal | RecordSource, drops: Table, sigma: Any) -> Findings:
    channels = channel_table(record, True, sigma=sigma)
    channels["drops"] = np.bincount(drops["channel"], minlength=len(record.names))
    summary = {"parameters": {"sigma": np.squeeze(sigma).tolist()}, "drops": len(drops["start"])}
    if len(record.names) == 1:
        for name in ("size", "duration", "waiting_time"):
            known = drops[name][~np.isnan(drops[name])]
            summary[f"mean_{name}"] = float(known.mean()) if len(known) else None
    return Findings(tables={"channels": channels, "drops": drops}, summary=summary)


def _job(inputs: Any, options: DropOptions, layout: Layout, read: ReadOptions) -> Job:
    datasets = record_datasets(inputs, DropFinding(options), read, gather=layout.gather)
    return Job("drops", stored_options(options, layout, read), datasets)


DROPS = JobKind(_job, (DropOptions, Layout), "signals")


def run_drops(
    inputs: Any,
    output: Output,
    *,
    direction: str = "down",
    gather: bool = False,
    group: Any = None,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
    table: Any = None,
    vary: Any = None,
) -> Status:
    """`dprox drops`: apply `find_drops` to every record. Calling it again resumes the store.

    Args:
        inputs: a file, a folder, a pattern, a numpy, zarr or dask array, or a list of those.
        output: the store to write. It gets the table `drops`, in seconds if the input has a time base.
        direction: as in `find_drops`.
        group: as in `run_changes`.
        gather, channel, read, client, overwrite, table, vary: as in `run_filter`.

    Returns:
        The store's `Status`, as `info` gives it. A record that fails does not raise, so check `complete`.

    Example:
        >>> import numpy as np
        >>> from dprox import run_drops, synthetic
        >>> z = synthetic.add_noise(np.arange(350) % 100 / 100, 0.02)
        >>> run_drops(z, "drops.zarr").inputs[0].summary["drops"]
        3
    """
    return DROPS.run(**locals())
