"""What a job on records supplies. Layouts, resuming and gathering are the same for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dprox.jobs.engine.dataset import status_of
from dprox.jobs.signals.long_signal import Window, Windows
from dprox.readers import RecordSource, Signal
from dprox.store import Table


@dataclass
class Findings:
    """What was computed on a record, or on part of one. Samples are numbered within the whole record."""

    series: dict[str, np.ndarray] = field(default_factory=dict)  # `estimate`, and those of `Analysis.series`
    tables: dict[str, Table] = field(default_factory=dict)
    converged: bool = True
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)  # JSON data; `parameters` holds what was tuned
    doubtful_windows: dict[int, str] = field(default_factory=dict)  # from `conclude`: unconverged, and why


class Analysis(ABC):
    """The computation of a job, with its options. It is pickled for the workers.

    A record is analysed by `whole`. One beyond memory, if it `takes_windows`, goes through `tune`, then
    each `window`, then `conclude`. Either way there must be an `estimate` (channels, samples), and a
    table `channels` made by `channel_table`.
    """

    series: ClassVar[Mapping[str, str]] = {}  # further arrays (samples,), with their units

    @abstractmethod
    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        """Everything about a record in memory. `conditions` are the options that differ between records."""

    def source(self, record: RecordSource) -> RecordSource:
        """The record as it is analysed and stored."""
        return record

    def check(self, record: RecordSource) -> None:  # noqa: B027 (optional)
        """Refuse a record before any work, with an `InputError`."""

    def rescaled(self, option: str, factor: float) -> "Analysis | None":
        """This analysis with `factor` times the value that it finds for `option`, if it finds one."""
        return None

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        """The units of the tables' columns, by table."""
        return {}

    def takes_windows(self, record: RecordSource) -> bool:
        """Whether `record`, if it is long, can be analysed in windows."""
        return False

    def tune(self, stretches: list[np.ndarray], client: Any) -> Findings:
        """What the windows share, from samples (channels, length) of the record: `model` in the summary."""
        return Findings(summary={"model": {}})

    def window(self, window: Window) -> Findings:
        """The series from `window.start` to `window.stop`, and the rows that belong there."""
        raise NotImplementedError

    def conclude(self, windows: Windows) -> Findings:
        """The record's summary and further tables, which replace the windows' rows of the same name."""
        raise NotImplementedError


def times_of(record: Signal | RecordSource, start: int, stop: int) -> np.ndarray:
    """Of evenly spaced samples: in seconds, or else their numbers."""
    samples = np.arange(start, stop, dtype=np.float64)
    return record.start + samples / record.rate if record.rate else samples


def common_units(record: RecordSource) -> tuple[str, str]:
    """That of time, and that of the values if all channels have the same."""
    return "s" if record.rate else "sample", record.units[0] if len(set(record.units)) == 1 else ""


def channel_table(record: Signal | RecordSource, converged: bool, **numbers: ArrayLike) -> Table:
    """One row per channel. Each of the `numbers` is one value for all, or one each."""
    count = len(record.names)
    return {
        "channel": np.array(record.names),
        "unit": np.array(record.units),
        **{name: np.full(count, values, float) for name, values in numbers.items()},
        "status": status_of(np.full(count, converged)),
    }
