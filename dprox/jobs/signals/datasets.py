"""From a job's inputs to its datasets: a group for each record, or one for them all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.jobs.engine.dataset import Dataset
from dprox.jobs.engine.inputs import as_inputs, files_of_records, open_all
from dprox.jobs.signals.analysis import Analysis
from dprox.jobs.signals.gather import gathered
from dprox.jobs.signals.single import record_dataset
from dprox.options import SWITCH, Options, option
from dprox.readers import ReadOptions, list_records

# Listing a text file parses it, which takes longer than sending a short record to a worker. So records of up
# to `_SHORT` values are kept for their units, until they fill 128 MiB.
_SHORT, _MOST_HELD = 1 << 14, 1 << 24


@dataclass(frozen=True)
class Layout(Options):
    """How records are laid out in the store."""

    gather: bool = option(False, SWITCH, "Keep all records in one group; for many short ones.")


def record_datasets(
    inputs: Any, analysis: Analysis, read: ReadOptions, *, gather: bool | None = None
) -> list[Dataset]:
    """The datasets that apply `analysis` to every record of `inputs`.

    The groups of a long table are gathered too, unless `gather` is None: a job that cannot gather.
    """
    room = _MOST_HELD

    def datasets(source: Any) -> Iterator[Dataset]:
        nonlocal room
        for record in map(analysis.source, list_records(source, read)):
            analysis.check(record)
            dataset = record_dataset(record, analysis, in_memory=isinstance(source, np.ndarray))
            if not record.lazy and (size := math.prod(record.shape)) <= min(_SHORT, room):
                dataset.held, room = record.read(), room - size
            yield dataset

    singles = open_all([file for each in as_inputs(inputs) for file in files_of_records(each)], datasets)
    together = gather or (gather is not None and read.group is not None)
    return [gathered(singles, analysis)] if together else singles
