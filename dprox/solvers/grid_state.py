"""The arrays of one solve on one grid, and how threads share them.

A thread takes a band of rows. Influence travels `order` rows per iteration, so with private copies of n times
as many on each side it can run n iterations alone, and its own rows come out exactly as on a single thread.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from dprox.kernels import grid, pyramid, weighted
from dprox.kernels.lanes import WIDTH
from dprox.threads import share, thread_count

_BURST = 16  # iterations between two meetings of the threads, which is also when gaps are refilled
_LEAST_BAND = 24_000  # values; below this, waking a thread costs more than it saves
_CACHE = 384 * 1024  # bytes of rows kept in flight: within the second-level cache of current processors
_CACHE_LINE = 64


class GridState:
    """The layout of `kernels.grid` for fields of `shape` (C, H, W), with `tangents` derivatives.

    `planes` is a view of it, shaped (planes, C, H, W). `systems` is another, (1 + tangents, 2 + order,
    C, H, W): x and the dual, for the solution and then each tangent. The rest is as in `solve_grid`.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        tangents: int,
        dtype: Any,
        order: int = 1,
        weights: np.ndarray | None = None,
        gaps: np.ndarray | None = None,
    ) -> None:
        count, height, width = self.shape = shape
        self.tangents, self.order, self.gaps = tangents, order, gaps
        self.plain = order == 1 and weights is None
        margin = order * (_BURST + 1)  # the gap looks one step further
        worthwhile = min(height // (3 * margin), count * height * width * (1 + tangents) // _LEAST_BAND)
        bands = max(1, min(thread_count(), worthwhile))
        self._bands = list(pairwise(height * band // bands for band in range(bands + 1)))
        columns = -(-width // WIDTH) * WIDTH
        spare = (bands - 1) * (2 * margin + 1)
        planes = 1 + (1 + tangents) * (2 + order)
        self.array = aligned_zeros(
            (1 + height + spare, planes + (not self.plain), count, columns + WIDTH), dtype
        )
        self.planes = self.array[1 : height + 1, :, :, :width].transpose(1, 2, 0, 3)
        self.systems = self.planes[grid.X : planes].reshape(1 + tangents, 2 + order, *shape)
        if not self.plain:
            self.planes[-1, 0] = 1 if weights is None else 1 / np.square(weights)
        at = np.arange(columns)
        self._inside = np.array([(order - 1 <= at) & (at < width - 1), (at > 0) & (at < width)], dtype)
        self._counted = np.ones(height), np.ones(columns, dtype)
        self._depth = min(max(_CACHE * 4 // (5 * self.array[0].nbytes) - 1, 2), _BURST)

    def in_bands(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call `kernel(*arguments, start, stop)` on every band."""
        share(kernel, [(*arguments, *band) for band in self._bands])

    def count_only(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Leave out of the objective and the gap the pixels whose row or column is false."""
        self._counted[0][:], self._counted[1][:] = rows, np.pad(columns, (0, -len(columns) % WIDTH))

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
        self,
        x: np.ndarray,
        derivatives: np.ndarray,
        duals: Any,
        offsets: np.ndarray,
        basis: np.ndarray,
        ratio: float = 1.0,
    ) -> None:
        """Take over an earlier solution: `basis`·(x − `offsets`), and `ratio` times its dual."""
        primals = [x - offsets[:, None, None], *derivatives]
        for system, primal, dual in zip(self.systems, primals, duals, strict=False):
            np.einsum("ij,j...->i...", basis, primal, out=system[0], casting="same_kind")
            np.multiply(dual, ratio, out=system[1:])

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
        """Take `steps`. With a `gap_table`, then return the objective and the absolute gap."""
        sums, kind = np.zeros((self.shape[1], 2)), ((0,) * self.order, (0,) * self.shape[0])

        def work(rows: np.ndarray, first: int, start: int, stop: int, burst: np.ndarray, last: bool) -> None:
            if self.plain:
                grid.iterate(self.array, rows, self._inside[0], burst, self._depth, groups, rounds, turns)
            else:
                weighted.iterate(self.array, rows, self._inside, burst, self._depth, *kind)
            if self.gaps is not None and len(burst):
                data, x = self.planes[: grid.X + 1, :, start:stop]
                np.copyto(data, x, where=self.gaps[:, start:stop])
            if last and gap_table is not None:
                tables, out = (self._counted[1], gap_table), sums[start:stop]
                if self.plain:
                    own = rows[first : first + stop - start + 2]
                    grid.measure(self.array, own, self._inside[0], *tables, groups, out)
                else:
                    weighted.measure(self.array, rows, self._inside, *tables, first, out, *kind)

        bursts = 1 if len(self._bands) == 1 and self.gaps is None else max(1, -(-len(steps) // _BURST))
        for begin, end in pairwise(len(steps) * burst // bursts for burst in range(bursts + 1)):
            bands = self._share_rows(self.order * (end - begin + 1))
            share(work, [(*band, steps[begin:end], end == len(steps)) for band in bands])
        objective, gap = (sums * self._counted[0][:, None]).sum(axis=0)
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
