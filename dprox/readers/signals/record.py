"""The form that every signal format is read into."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dprox.readers.arrays.variable import Variable
from dprox.readers.guard import check_memory
from dprox.threads import share


@dataclass(frozen=True, eq=False)
class Lane:
    """One channel of a stored array: along `axis`, at `position` on the other axes. Slices like an array."""

    variable: Variable
    axis: int
    position: tuple[int, ...]

    def __len__(self) -> int:
        return self.variable.shape[self.axis]

    def __getitem__(self, window: slice) -> np.ndarray:
        return read_rows([self], *window.indices(len(self))[:2])[0]


Samples = np.ndarray | Lane


def read_rows(rows: Sequence[Samples], start: int, stop: int) -> np.ndarray:
    """Samples `start:stop` of each row, as (rows, samples) float64. Each stored array is read once."""
    check_memory((len(rows), stop - start), 8)
    values = np.empty((len(rows), stop - start))
    lanes: dict[Variable, dict[int, Lane]] = {}
    for number, row in enumerate(rows):
        if isinstance(row, Lane):
            lanes.setdefault(row.variable, {})[number] = row
    share(
        np.copyto,
        [(out, row[start:stop]) for out, row in zip(values, rows, strict=True) if not isinstance(row, Lane)],
    )
    for variable, members in lanes.items():
        axis = next(iter(members.values())).axis
        positions = np.array([lane.position for lane in members.values()])
        low = positions.min(axis=0)
        index = [slice(int(a), int(b) + 1) for a, b in zip(low, positions.max(axis=0), strict=True)]
        index[axis] = slice(start, stop)
        block = np.moveaxis(variable.fetch(tuple(index)), axis, -1)
        for number, position in zip(members, np.delete(positions - low, axis, axis=1), strict=True):
            values[number] = block[tuple(position)]
    return values


@dataclass(frozen=True, eq=False)
class Column:
    """A named series. `name` is '' where the file gives none."""

    name: str
    unit: str
    samples: Samples
    dated: bool = False
    """The file held dates or clock times, now seconds since the first."""
    labels: tuple[str, ...] = ()
    """The file held these texts, and the samples are their positions."""


@dataclass(frozen=True, eq=False)
class Clock:
    """A time base. Uneven ones have `stamps`, in units of `scale` seconds, and their mean `rate`."""

    rate: float | None = None
    start: float = 0.0
    origin: str = "the file's header"
    stamps: Samples | None = None
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Record:
    """Channels of one length on one clock. `label` tells it from the file's other records."""

    label: str
    channels: tuple[Column, ...]
    clock: Clock
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """How the file was understood, for `describe`."""

    @property
    def length(self) -> int:
        return len(self.channels[0].samples)
