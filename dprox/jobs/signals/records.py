"""The `filter` job."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.inputs import stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.engine.tables import concatenated, labelled, tuning_table
from dprox.jobs.signals.analysis import Analysis, Findings, channel_table
from dprox.jobs.signals.datasets import Layout, record_datasets
from dprox.jobs.signals.filter_windows import filter_window, seam_mismatches
from dprox.jobs.signals.long_signal import Window, Windows
from dprox.readers import ReadOptions, RecordSource, Signal
from dprox.reuse import once
from dprox.signals import FilterOptions, SignalModel, filter_record, fit_model, seams
from dprox.store import Table
from dprox.store.status import Status
from dprox.tuning.trace import Tuning


@dataclass(frozen=True)
class Filtering(Analysis):
    """`filter_signal` on each record."""

    options: FilterOptions
    lam_factor: float = field(default=1.0, kw_only=True)

    def rescaled(self, option: str, factor: float) -> Analysis | None:
        return replace(self, lam_factor=factor) if option == "lam" else None

    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        fit = filter_record(signal.values, self.options, times=signal.times, lam_factor=self.lam_factor)
        channels = channel_table(signal, fit.converged, lam=fit.lam, sigma=fit.sigma, gap=fit.gap)
        return Findings(
            series={"estimate": fit.estimate},
            tables={"channels": channels, "segments": fit.segments, **_searches(fit.tunings)},
            converged=fit.converged,
            warnings=list(fit.warnings),
            summary={
                "parameters": _parameters(fit.lam, fit.sigma),
                **self._pinned(fit.lam),
                "noise": fit.noise,
                "objective": fit.objective,
                "gap": fit.gap,
                "segments": len(fit.segments["start"]),
                "model": fit.model and replace(fit.model, tunings=()).to_dict(),
            },
        )

    def _pinned(self, lam: Any) -> dict[str, Any]:
        """The options that give a tuned fit again. A given λ would turn the cleaning off."""
        cleaning = {"clean": True} if self.options.cleans else {}
        return {"pinned": {"lam": np.squeeze(lam).tolist(), **cleaning}} if self.options.lam is None else {}

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        slope = "per s" if record.uneven else "per sample"
        return {"segments": {"start": "sample", "end": "sample", "slope": slope}}

    def takes_windows(self, record: RecordSource) -> bool:
        return self.options.kernel is None and self.options.solver == "auto"

    def tune(self, stretches: list[np.ndarray], client: Any) -> Findings:
        model = once((stretches, self.options), lambda: fit_model(stretches, self.options, client))
        model = replace(model, lam=tuple(self.lam_factor * each for each in model.lam))
        summary = {"model": model.to_dict(), "parameters": _parameters(model.lam, model.sigma)}
        summary |= self._pinned(model.lam)
        return Findings(tables=_searches(model.tunings), warnings=list(model.warnings), summary=summary)

    def window(self, window: Window) -> Findings:
        return filter_window(window)

    def conclude(self, windows: Windows) -> Findings:
        model, mismatches = SignalModel.from_dict(windows.model), seam_mismatches(windows, self.options.order)
        doubts = {
            unit: f"the windows that meet at sample {unit * windows.length} "
            f"differ by {size:.1e} of their range"
            for unit, size in mismatches.items()
            if size > seams.TOLERANCE
        }
        fits = [fit for summary in windows.summaries for fit in summary["fits"]]
        gap, converged = max(fit["gap"] for fit in fits), windows.converged and not doubts
        channels = channel_table(windows.record, converged, lam=model.lam, sigma=model.sigma, gap=gap)
        summary = {
            "noise": model.description,
            "objective": math.fsum(fit["objective"] for fit in fits),
            "gap": gap,
            "seam": max(mismatches.values()),
            "segments": windows.rows("segments"),
        }
        return Findings(tables={"channels": channels}, summary=summary, doubtful_windows=doubts)


def _parameters(lam: Any, sigma: Any) -> dict[str, Any]:
    return {"lam": np.squeeze(lam).tolist(), "sigma": np.squeeze(sigma).tolist()}


def _searches(tunings: Sequence[Tuning]) -> dict[str, Table]:
    """The table `tuning`, if anything was tuned: the points of one search, or of one per channel."""
    tables = [tuning_table(tuning) for tuning in tunings]
    if len(tables) > 1:
        tables = [labelled(table, channel=index) for index, table in enumerate(tables)]
    return {"tuning": concatenated(list(filter(None, tables)))} if any(tables) else {}


def _job(inputs: Any, options: FilterOptions, layout: Layout, read: ReadOptions) -> Job:
    datasets = record_datasets(inputs, Filtering(options), read, gather=layout.gather)
    return Job("filter", stored_options(options, layout, read), datasets, revision=2)


FILTER = JobKind(_job, (FilterOptions, Layout), "signals", sharing=("refit",))


def run_filter(
    inputs: Any,
    output: Output,
    *,
    order: int = 2,
    lam: Any = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    coupling: str = "joint",
    kernel: Any = None,
    solver: str = "auto",
    refit: bool = False,
    clean: bool | None = None,
    gather: bool = False,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
    table: Any = None,
    vary: Any = None,
) -> Status:
    """`dprox filter`: apply `filter_signal` to every record. Calling it again resumes, or adds inputs.

    Args:
        inputs: a file, a folder, a pattern, a numpy, zarr or dask array, or a list of those.
        output: the store to write.
        order, lam, noise, search, seed, coupling, kernel, solver, refit, clean: as in `filter_signal`.
        gather: keep all records in one group, with shared arrays and tables. It suits many short records.
        channel: the channels to read, by name or position.
        read: other choices that settle an ambiguous file, as keywords of `read_signal`.
        client: a dask client. Without one, the job runs in this process.
        overwrite: replace a store that holds another run.
        table: a CSV file or a DataFrame with a row for each input, under `name`. A column headed by a flag,
            such as `--rate`, sets that option for that input. Any other is a condition, which the results
            carry.
        vary: options and their values, as in `{"order": [1, 2], "lam": ["0.5x", "1x", "2x"]}`. Every
            combination is run. "2x" is twice the value that is tuned, or else given.

    Returns:
        The store's status, as `info` gives it. A record that fails does not raise, so check `complete`.

    Example:
        >>> from dprox import run_filter, synthetic
        >>> traces = [synthetic.add_noise(synthetic.steps(500, seed=n), 0.3, seed=n) for n in range(3)]
        >>> status = run_filter(traces, "traces.zarr", order=1, gather=True)
        >>> status.complete, [each.name for each in status.inputs]
        (True, ['signal', 'signal-2', 'signal-3'])
    """
    return FILTER.run(**locals())
