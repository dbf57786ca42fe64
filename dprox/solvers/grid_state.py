"""The arrays of one solve on one grid, and how threads share them.

A thread takes a band of rows. Influence travels one row per iteration, so with private copies of n rows
on each side it can run n iterations alone, and its own rows come out exactly as on a single thread.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from dprox.kernels import grid, pyramid
from dprox.kernels.lanes import WIDTH
from dprox.threads import share, thread_count

_BURST = 16  # iterations between two meetings of the threads
_MARGIN = _BURST + 1  # the gap looks one row further
_LEAST_BAND = 24_000  # values; below this, waking a thread costs more than it saves
_CACHE = 384 * 1024  # bytes of rows kept in flight: within the second-level cache of current processors
_CACHE_LINE = 64


class GridState:
    """The layout of `kernels.grid` for fields of `shape` (C, H, W), with `tangents` derivatives.

    `planes` is a view of it, shaped (planes, C, H, W). `systems` is another, (1 + tangents, 3, C, H, W):
    x and the dual, for the solution and then each tangent.
    """

    def __init__(self, shape: tuple[int, ...], tangents: int, dtype: Any) -> None:
        count, height, width = self.shape = shape
        self.tangents = tangents
        worthwhile = min(height // (3 * _MARGIN), count * height * width * (1 + tangents) // _LEAST_BAND)
        bands = max(1, min(thread_count(), worthwhile))
        self._bands = list(pairwise(height * band // bands for band in range(bands + 1)))
        columns = -(-width // WIDTH) * WIDTH
        spare = (bands - 1) * (2 * _MARGIN + 1)
        self.array = aligned_zeros((1 + height + spare, 4 + 3 * tangents, count, columns + WIDTH), dtype)
        self.planes = self.array[1 : height + 1, :, :, :width].transpose(1, 2, 0, 3)
        self.systems = self.planes[grid.X :].reshape(1 + tangents, 3, *shape)
        self._inside = (np.arange(columns) < width - 1).astype(dtype)
        self._depth = min(max(_CACHE * 4 // (5 * self.array[0].nbytes) - 1, 2), _BURST)

    def in_bands(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call `kernel(*arguments, start, stop)` on every band."""
        share(kernel, [(*arguments, *band) for band in self._bands])

    def coarser(self) -> "GridState":
        """The same data at half the resolution."""
        count, height, width = self.shape
        shape = (count, (height + 1) // 2, (width + 1) // 2)
        coarse = GridState(shape, self.tangents, self.array.dtype)
        coarse.in_bands(pyramid.coarsen, self.array, height, width, coarse.array)
        return coarse

    def start_from(self, coarse: "GridState") -> None:
        """Take over the solution of `coarser()`."""
        self.in_bands(pyramid.refine, coarse.array, *self.shape[1:], self.array)

    def resume(
        self, x: np.ndarray, derivatives: np.ndarray, duals: Any, offsets: np.ndarray, basis: np.ndarray
    ) -> None:
        """Take over an earlier solution, whose fields are `basis`·(x − `offsets`) here."""
        primals = [x - offsets[:, None, None], *derivatives]
        for system, primal, dual in zip(self.systems, primals, duals, strict=False):
            np.einsum("ij,j...->i...", basis, primal, out=system[0], casting="same_kind")
            system[1:] = dual

    def flatten(self, fields: np.ndarray) -> None:
        """Set `fields` of x to their data's mean, which is always the solution's."""
        for field in fields:
            self.planes[grid.X, field] = self.planes[grid.DATA, field].mean(dtype=np.float64)

    def advance(
        self,
        steps: np.ndarray,
        rounds: int,
        groups: tuple,
        turns: np.ndarray | None,
        gap_table: np.ndarray | None,
    ) -> tuple[float, float]:
        """Run `kernels.grid.iterate`. With a `gap_table`, then return the objective and the absolute gap."""
        sums = np.zeros((self.shape[1], 2))

        def work(rows: np.ndarray, first: int, start: int, stop: int, burst: np.ndarray, last: bool) -> None:
            grid.iterate(self.array, rows, self._inside, burst, self._depth, groups, rounds, turns)
            if last and gap_table is not None:
                own = rows[first : first + stop - start + 2]
                grid.measure(self.array, own, self._inside, gap_table, groups, sums[start:stop])

        bursts = 1 if len(self._bands) == 1 else max(1, -(-len(steps) // _BURST))
        for begin, end in pairwise(len(steps) * burst // bursts for burst in range(bursts + 1)):
            bands = self._share_rows(end - begin + 1)
            share(work, [(*band, steps[begin:end], end == len(steps)) for band in bands])
        objective, gap = sums.sum(axis=0)
        return float(objective), float(gap)

    def _share_rows(self, margin: int) -> list[tuple[np.ndarray, int, int, int]]:
        """Copy the margins to spare rows. Return each band's rows, upper margin, start and stop."""
        height, shares = self.shape[1], []
        spare = height + 1 + len(self._bands) - 1
        for band, (start, stop) in enumerate(self._bands):
            above, below = min(margin, start), min(margin, height - stop)
            rows = np.arange(start - above, stop + below + 2)
            for first, count in ((1, above), (len(rows) - 1 - below, below)):
                self.array[spare : spare + count] = self.array[rows[first] : rows[first] + count]
                rows[first : first + count] = np.arange(spare, spare + count)
                spare += count
            # The sweep writes zeros to its row of zeros, so each band has its own. Row 0 marks the bottom.
            rows[0] = rows[-1] = 0 if stop == height else height + 1 + band
            shares.append((rows, above, start, stop))
        return shares


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros whose vectors do not straddle cache lines."""
    size = shape[0] * shape[1] * shape[2] * shape[3]
    raw = np.zeros(size + _CACHE_LINE, dtype)
    skip = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[skip : skip + size].reshape(shape)
