"""A record too long for memory, as an analysis sees it: one `Window` at a time, then all `Windows`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dprox.jobs.engine.tables import concatenated
from dprox.readers import RecordSource
from dprox.store import Group, Mark, Table
from dprox.validation import real_array

WINDOW = 1 << 20  # values per unit, all channels together
_LONG = 4  # windows; a shorter record is analysed in one piece


def window_length(record: RecordSource) -> int | None:
    """The samples in each window of `record`. None if it is short or uneven, or cannot be read in parts."""
    channels, samples = record.shape
    length = max(WINDOW >> (channels - 1).bit_length(), WINDOW // 16)
    return length if record.lazy and not record.uneven and samples > _LONG * length else None


def read_stretch(record: RecordSource, start: int, stop: int) -> np.ndarray:
    """Samples `start:stop` of every channel, as far as the record goes. NaN marks a gap."""
    start = max(start, 0)
    return real_array(record.read_window(start, stop), f"the window from sample {start}", allow_nan=True)


@dataclass(frozen=True, eq=False)
class Window:
    """One unit's share of a record."""

    record: RecordSource
    conditions: Mapping[str, Any]
    model: dict[str, Any]  # from `Analysis.tune`
    start: int
    stop: int
    length: int  # of every window but the last
    scratch: Path  # a folder that the record's windows share, until they are all done

    def read(self, start: int, stop: int) -> np.ndarray:
        """Any samples of the record, (channels, samples), clipped at its ends."""
        return read_stretch(self.record, start, stop)


@dataclass(frozen=True, eq=False)
class Windows:
    """The results of all of a record's units, in order."""

    record: RecordSource
    conditions: Mapping[str, Any]
    length: int
    group: Group
    marks: Sequence[Mark]

    @property
    def model(self) -> dict[str, Any]:
        """From `Analysis.tune`."""
        return self.group.attrs["model"]

    @property
    def summaries(self) -> list[dict[str, Any]]:
        """Each window's."""
        return [mark.summary for mark in self.marks]

    @property
    def converged(self) -> bool:
        """Whether every window did."""
        return not any(mark.unconverged for mark in self.marks)

    def rows(self, name: str) -> int:
        """The length of a table."""
        return sum(mark.rows.get(name, 0) for mark in self.marks)

    def pieces(self, name: str) -> Iterator[Table]:
        """A table a window at a time. Its rows come by channel, then by time, as a whole record's do."""
        units = [unit for unit, mark in enumerate(self.marks) if name in mark.rows]
        for channel in range(self.record.shape[0] if len(units) > 1 else 1):
            for unit in units:
                table = self.group.mark_table(unit, name)
                if len(units) > 1 and "channel" in table:
                    yield {column: values[table["channel"] == channel] for column, values in table.items()}
                elif channel == 0:
                    yield table

    def table(self, name: str, columns: Sequence[str] | None = None) -> Table:
        """A whole table, or some of its columns, in memory."""
        return concatenated([{c: piece[c] for c in columns or piece} for piece in self.pieces(name)])
