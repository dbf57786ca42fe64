"""Filtering one window of a long record, and checking that it meets its neighbours."""

import functools
import io
import itertools

import numpy as np

from dprox.jobs.engine.tables import concatenated
from dprox.jobs.signals.analysis import Findings
from dprox.jobs.signals.long_signal import Window, Windows
from dprox.signals import SignalModel, seams
from dprox.signals.condense import BLOCK, summarise
from dprox.signals.windows import LongProblem, fit_window
from dprox.store.files import write_bytes


def filter_window(window: Window, beyond: int = 0) -> Findings:
    """The fit and its segments. The `estimate` runs on for `beyond` samples, where the record does."""
    model, (channels, size) = SignalModel.from_dict(window.model), window.record.shape
    start, stop, reader = window.start, window.stop, _Reader(window, model)
    together = 1 if model.options.coupling == "independent" else channels
    times = np.arange(start, min(stop + beyond, size), dtype=np.float64)
    estimate, tables, found = np.empty((channels, len(times))), [], Findings(summary={"fits": []})
    for first in range(0, channels, together):
        rows = slice(first, first + together)
        read, summaries = functools.partial(reader.read, rows), functools.partial(reader.summaries, first)
        fit = fit_window(
            LongProblem(read, summaries, size, np.array(model.lam[rows]), model.options), start, stop
        )
        estimate[rows] = fit.outline.sample(times)
        tables.append(fit.outline.segments(list(range(channels))[rows], range(start, stop), size))
        ends = {"first": fit.outline.around(start), "last": fit.outline.around(stop)}
        found.summary["fits"].append({"objective": fit.objective, "gap": fit.gap, "scale": fit.scale, **ends})
        found.converged &= fit.converged
    if not found.converged:
        found.warnings.append(
            "some windows could not be certified within the memory allowed; "
            'with several channels, try coupling="independent" or a smaller lam'
        )
    found.series, found.tables = {"estimate": estimate}, {"segments": concatenated(tables)}
    return found


def seam_mismatches(windows: Windows, order: int) -> dict[int, float]:
    """How far each window differs from the one before where they meet, relative to their range."""
    return {
        unit: max(
            seams.mismatch(left["last"], right["first"], unit * windows.length, order)
            / (max(left["scale"], right["scale"]) or 1.0)
            for left, right in zip(before["fits"], summary["fits"], strict=True)
        )
        for unit, (before, summary) in enumerate(itertools.pairwise(windows.summaries), 1)
    }


class _Reader:
    """A record as `LongProblem` wants it: cleaned, and summarised by blocks."""

    def __init__(self, window: Window, model: SignalModel) -> None:
        self.window, self.model, self.length = window, model, window.length
        # Independent channels ask for the same samples in turn.
        self.cleaned = functools.lru_cache(1)(self._clean)

    def _clean(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray | None]:
        first = max(start - self.model.margin, 0)
        z, weights = self.model.clean(self.window.read(first, stop + self.model.margin))
        inside = slice(start - first, stop - first)
        return z[:, inside], None if weights is None else weights[:, inside]

    def read(self, channels: slice, start: int, stop: int) -> tuple[np.ndarray, np.ndarray | None]:
        z, weights = self.cleaned(start, stop)
        return z[channels], None if weights is None else weights[channels]

    def summaries(self, channel: int, start: int, stop: int) -> np.ndarray:
        first = start // self.length
        rows = np.concatenate([self._summary(at)[channel] for at in range(first, -(-stop // self.length))])
        return rows[(start - first * self.length) // BLOCK : -(-(stop - first * self.length) // BLOCK)]

    def _summary(self, number: int) -> np.ndarray:
        """One window's blocks, kept on disk: where knots are rare, every unit needs those of every window.

        Whoever writes the file writes the same bytes, in one step, so it needs no single owner.
        """
        path = self.window.scratch / f"{number}.npy"
        try:
            return np.load(path, allow_pickle=False)
        except OSError:  # missing, or just replaced by another node
            start = number * self.length
        z, weights = self._clean(start, min(start + self.length, self.window.record.shape[1]))
        rows = zip(z, [None] * len(z) if weights is None else weights, strict=True)
        summary, buffer = (
            np.array([summarise(*row, start, self.model.options.order) for row in rows]),
            io.BytesIO(),
        )
        np.save(buffer, summary)
        write_bytes(path, buffer.getvalue())
        return summary
