"""Stacks that napari can slice and paint on, of which only the frames in use are in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Window = tuple[slice, slice]


class Planes:
    """An array (frame, y, x, …) whose values come from `read(position, window)`, or are zero.

    A frame that is written to is kept in `edited`, and its source is never changed.
    """

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, read: Callable[[int, Window], np.ndarray] | None = None
    ) -> None:
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read
        self.ndim, self.size = len(shape), int(np.prod(shape))
        self.edited: dict[int, np.ndarray] = {}
        self.on_edit: Callable[[int], object] = lambda position: None

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[position] for position in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = self._expanded(key)
        if isinstance(first, slice):
            parts = [self._part(position, rest) for position in range(len(self))[first]]
            return np.stack(parts) if parts else np.broadcast_to(self.dtype.type(0), self.shape)[key].copy()
        if np.ndim(first) == 0:
            return self._part(range(len(self))[first], rest)
        values = np.empty(np.shape(first), self.dtype)
        for position, own in self._points(first):
            values[own] = self._part(position, [np.asarray(index)[own] for index in rest])
        return values

    def __setitem__(self, key: Any, values: Any) -> None:
        first, *rest = self._expanded(key)
        if isinstance(first, slice):
            values = np.broadcast_to(values, np.broadcast_to(0, self.shape)[key].shape)
            for position, part in zip(range(len(self))[first], values, strict=True):
                self._write(position, rest, part)
        elif np.ndim(first) == 0:
            self._write(range(len(self))[first], rest, values)
        else:
            values = np.broadcast_to(values, np.shape(first))
            for position, own in self._points(first):
                self._write(position, [np.asarray(index)[own] for index in rest], values[own])

    def _expanded(self, key: Any) -> list[Any]:
        """An index for each axis."""
        given = list(key) if isinstance(key, tuple) else [key]
        at = next((axis for axis, index in enumerate(given) if index is Ellipsis), len(given))
        before, after = given[:at], given[at + 1 :]
        return [*before, *[slice(None)] * (self.ndim - len(before) - len(after)), *after]

    def _points(self, positions: Any) -> Iterator[tuple[int, np.ndarray]]:
        """Each frame among those of a list of points, and which points it has."""
        return ((range(len(self))[at], np.equal(positions, at)) for at in np.unique(positions))

    def _part(self, position: int, index: list[Any]) -> np.ndarray:
        if position in self.edited:
            return self.edited[position][tuple(index)].copy()
        if self._read is None:
            return np.broadcast_to(self.dtype.type(0), self.shape[1:])[tuple(index)].copy()
        (rows, within_rows), (columns, within_columns) = map(_covering, index[:2], self.shape[1:3])
        return self._read(position, (rows, columns))[within_rows, within_columns, *index[2:]]

    def _write(self, position: int, index: list[Any], values: Any) -> None:
        if position not in self.edited:
            if np.array_equal(self._part(position, index), values):
                return  # a fill or a brush in three dimensions also writes the frames that it leaves alone
            self.edited[position] = np.array(self[position])
        self.edited[position][tuple(index)] = values
        self.on_edit(position)


def _covering(index: Any, size: int) -> tuple[slice, Any]:
    """The stretch of an axis to read for `index`, and the index within it."""
    if isinstance(index, slice) and (wanted := range(size)[index]) and wanted.step > 0:
        return slice(wanted.start, wanted[-1] + 1), slice(None, None, wanted.step)
    return slice(0, size), index
