"""A record too long for memory: tuned on sampled windows, then filtered a window per unit."""

import functools
import io
import itertools
import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from dprox.jobs.engine.dataset import Outcome, Task
from dprox.jobs.engine.fingerprint import digest
from dprox.jobs.engine.pool import Pool
from dprox.jobs.engine.tables import stack_tables
from dprox.jobs.signals.records import RecordDataset, channel_table, record_fields, tunings_table
from dprox.readers import RecordSource
from dprox.signals import FilterOptions, SignalModel, fit_model, seams
from dprox.signals.condense import BLOCK, summarise
from dprox.signals.windows import LongProblem, fit_chunk
from dprox.store import Group, Mark, Table
from dprox.store.files import write_bytes
from dprox.validation import real_array

WINDOW = 1 << 20  # values per unit, all channels together
_LONG = 4  # windows; a shorter record is filtered in one piece
_TUNING_WINDOWS = 8  # together they hold as many values as one unit


@dataclass(kw_only=True)
class LongSignal(RecordDataset):
    """One record, in windows of `window` samples."""

    window: int

    item: ClassVar[str] = "window"

    @property
    def shard(self) -> int:
        return self.window

    def memory(self) -> int:
        return 500 * self.window * self.rows()

    def file_count(self) -> int:
        return 4 * self.items + 60

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        length = self.window // _TUNING_WINDOWS
        starts = np.linspace(0, self.record.shape[1] - length, _TUNING_WINDOWS).astype(int).tolist()
        windows = pool.map(functools.partial(_read, self.record, at, at + length) for at in starts)
        observed = [window for window in windows if not np.isnan(window).all(axis=1).any()]
        model = fit_model(observed or windows, self.options, pool.client)
        if table := tunings_table(model.tunings):
            group.write_table("tuning", len(table["sure"]), [table])
        return {
            "model": model.to_dict(),
            "parameters": {"lam": np.squeeze(model.lam), "sigma": np.squeeze(model.sigma)},
            "warnings": [*self.record.warnings, *model.warnings],
        }

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        return functools.partial(_filter_window, self.record, attributes["model"], self.window, span.start)

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        if any(mark.failures for mark in marks):
            return {}
        model, seam = SignalModel.from_dict(group.attrs["model"]), self._check_seams(group, marks)
        gap = max(fit["gap"] for mark in marks for fit in mark.summary["fits"])
        converged = seam <= seams.TOLERANCE and not any(mark.unconverged for mark in marks)
        result = SimpleNamespace(lam=model.lam, sigma=model.sigma, gap=gap, converged=converged)
        table = channel_table(self.record.names, self.record.units, result)
        group.write_table(
            "channels",
            self.rows(),
            [table],
            dimension="channel",
            attributes=self.column_attributes("channels"),
        )
        count = sum(mark.rows["segments"] for mark in marks)
        group.write_table("segments", count, self._segments(group, len(marks)))
        shutil.rmtree(_scratch(group), ignore_errors=True)
        objective = math.fsum(fit["objective"] for mark in marks for fit in mark.summary["fits"])
        return {
            "noise": model.description,
            "objective": objective,
            "gap": gap,
            "seam": seam,
            "segments": count,
        }

    def _segments(self, group: Group, units: int) -> Iterator[Table]:
        """The units' rows by channel, then by time, as a record filtered whole has them."""
        for channel, unit in itertools.product(range(self.rows()), range(units)):
            table = group.mark_table(unit, "segments")
            yield {name: column[table["channel"] == channel] for name, column in table.items()}

    def _check_seams(self, group: Group, marks: Sequence[Mark]) -> float:
        """The largest mismatch between neighbours, relative to their range. A bad one is marked."""
        worst = 0.0
        for unit, (before, mark) in enumerate(itertools.pairwise(marks), 1):
            at = unit * self.window
            mismatch = max(
                seams.mismatch(left["last"], right["first"], at, self.options.order)
                / (max(left["scale"], right["scale"]) or 1.0)
                for left, right in zip(before.summary["fits"], mark.summary["fits"], strict=True)
            )
            if mismatch > seams.TOLERANCE:
                text = f"the windows that meet at sample {at} differ by {mismatch:.1e} of their range"
                marked = replace(
                    mark, unconverged=[unit], warnings=list(dict.fromkeys([*mark.warnings, text]))
                )
                group.write_mark(unit, marked, {"segments": group.mark_table(unit, "segments")})
            worst = max(worst, mismatch)
        return worst


def long_signal(record: RecordSource, options: FilterOptions) -> LongSignal | None:
    """`record` in windows, or None where it is to be filtered in one piece."""
    channels, samples = record.shape
    window = max(WINDOW >> (channels - 1).bit_length(), WINDOW // 16)
    local = options.kernel is None and options.solver == "auto" and not record.uneven
    if not (record.lazy and local and samples > _LONG * window):
        return None
    items = -(-samples // window)
    return LongSignal(**record_fields(record), record=record, options=options, window=window, items=items)


def _read(record: RecordSource, start: int, stop: int) -> np.ndarray:
    return real_array(record.read_window(start, stop), f"the window from sample {start}", allow_nan=True)


def _scratch(group: Group) -> Path:
    return group.mark_path(0).with_name("blocks")


class _Reader:
    """A record as `LongProblem` wants it: cleaned, and summarised by blocks."""

    def __init__(self, record: RecordSource, model: SignalModel, window: int, group: Group) -> None:
        self.record, self.model, self.window = record, model, window
        self.folder = _scratch(group) / digest([model.to_dict(), group.attrs["fingerprint"]])
        # Independent channels ask for the same samples in turn.
        self.cleaned = functools.lru_cache(1)(self._clean)

    def _clean(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray | None]:
        first = max(start - self.model.margin, 0)
        z, weights = self.model.clean(_read(self.record, first, stop + self.model.margin))
        inside = slice(start - first, stop - first)
        return z[:, inside], None if weights is None else weights[:, inside]

    def read(self, channels: slice, start: int, stop: int) -> tuple[np.ndarray, np.ndarray | None]:
        z, weights = self.cleaned(start, stop)
        return z[channels], None if weights is None else weights[channels]

    def summaries(self, channel: int, start: int, stop: int) -> np.ndarray:
        first = start // self.window
        rows = np.concatenate([self._summary(at)[channel] for at in range(first, -(-stop // self.window))])
        return rows[(start - first * self.window) // BLOCK : -(-(stop - first * self.window) // BLOCK)]

    def _summary(self, number: int) -> np.ndarray:
        """One window's blocks, kept on disk: where knots are rare, every unit needs those of every window.

        Whoever writes the file writes the same bytes, in one step, so it needs no single owner.
        """
        path = self.folder / f"{number}.npy"
        try:
            return np.load(path, allow_pickle=False)
        except FileNotFoundError:
            start = number * self.window
        z, weights = self._clean(start, min(start + self.window, self.record.shape[1]))
        rows = zip(z, [None] * len(z) if weights is None else weights, strict=True)
        summary, buffer = (
            np.array([summarise(*row, start, self.model.options.order) for row in rows]),
            io.BytesIO(),
        )
        np.save(buffer, summary)
        write_bytes(path, buffer.getvalue())
        return summary


def _filter_window(
    record: RecordSource, stored: dict[str, Any], window: int, unit: int, group: Group
) -> Outcome:
    model, (channels, size) = SignalModel.from_dict(stored), record.shape
    options, reader = model.options, _Reader(record, model, window, group)
    start, stop = unit * window, min((unit + 1) * window, size)
    together = 1 if options.coupling == "independent" else channels
    times, estimate = np.arange(start, stop, dtype=np.float64), np.empty((channels, stop - start))
    outcome, tables = Outcome(summary={"fits": []}), []
    for first in range(0, channels, together):
        rows = slice(first, first + together)
        read, summaries = functools.partial(reader.read, rows), functools.partial(reader.summaries, first)
        problem = LongProblem(read, summaries, size, np.array(model.lam[rows]), options)
        fit = fit_chunk(problem, start, stop)
        estimate[rows], table = (
            fit.outline.sample(times),
            fit.outline.segments(list(range(channels))[rows], range(start, stop), size),
        )
        tables.append({"segments": table})
        ends = {"first": fit.outline.around(start), "last": fit.outline.around(stop)}
        outcome.summary["fits"].append(
            {"objective": fit.objective, "gap": fit.gap, "scale": fit.scale, **ends}
        )
        if not fit.converged:
            outcome.unconverged = [unit]
            outcome.warnings = [
                "some windows could not be certified within the memory allowed; "
                'with several channels, try coupling="independent" or a smaller lam'
            ]
    outcome.tables = stack_tables(tables)
    outcome.blocks = {
        "estimate": ((0, start), estimate),
        "data": ((0, start), record.read_window(start, stop)),
    }
    if record.rate:
        outcome.blocks["time"] = (start,), record.start + times / record.rate
    return outcome
