"""A long table, in which one column says which record each row belongs to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dprox.errors import InputError
from dprox.readers.names import find
from dprox.readers.options import Key
from dprox.readers.signals.record import Column


def split_groups(columns: Sequence[Column], key: Key) -> Iterator[tuple[str, list[Column]]]:
    """Each label of the column `key`, in order of appearance, with its rows of the other columns."""
    by = columns[find(key, [column.name for column in columns], "column")]
    title, marks = repr(by.name or key), by.samples[:]
    others = [replace(column, samples=column.samples[:]) for column in columns if column is not by]
    if not others:
        raise InputError(f"holds nothing but the column {title} to group by; choose another with --group")
    if (blank := np.isnan(marks)).any():
        raise InputError(f"row {blank.argmax() + 1} of the data has no value in column {title}; fill it in")
    firsts = np.append(0, np.flatnonzero(marks[1:] != marks[:-1]) + 1)
    if len(np.unique(marks[firsts])) < len(firsts):  # the records' rows are mixed
        _, firsts, members = np.unique(marks, return_index=True, return_inverse=True)
        order = np.argsort(firsts[members], kind="stable")
        marks, others = marks[order], [replace(each, samples=each.samples[:][order]) for each in others]
        firsts = np.append(0, np.flatnonzero(marks[1:] != marks[:-1]) + 1)
    for start, stop in zip(firsts.tolist(), [*firsts[1:].tolist(), len(marks)], strict=True):
        label = by.labels[int(marks[start])] if by.labels else f"{marks[start]:.15g}"
        if stop - start == 1:
            raise InputError(
                f"the group {label!r} of column {title} has only one sample; remove its row, "
                "or check that --group names the column that numbers the traces"
            )
        yield label, [Column(each.name, each.unit, each.samples[start:stop], each.dated) for each in others]
