"""Join the pieces of all blocks into the objects that the whole array has."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dprox.objects.blocks import Window, assemble, origin_of, overlap
from dprox.objects.moments import Moments
from dprox.objects.pieces import NOWHERE, Pieces
from dprox.objects.watershed import Basins, debris, highest_passes


@dataclass(frozen=True)
class Joined:
    """For each block, its `pieces` and the table of the object that each is part of."""

    pieces: Sequence[Pieces]
    tables: list[np.ndarray]
    count: int

    def total(self, values: Sequence[np.ndarray], how: np.ufunc = np.add, start: float = 0) -> np.ndarray:
        """Gather `values`, a row for each piece of each block, in rows for objects 0 to `count`."""
        totals = np.full((self.count + 1, *values[0].shape[1:]), start, values[0].dtype)
        for table, rows in zip(self.tables, values, strict=True):
            how.at(totals, table, rows)
        return totals

    @property
    def sums(self) -> np.ndarray:
        """The objects' `moment_sums`."""
        return self.total([each.sums for each in self.pieces])

    def numbers(self, window: Window) -> Callable[[], np.ndarray]:
        """A light task that gives the objects' numbers in a window."""
        blocks = zip(self.pieces, self.tables, strict=True)
        near = [(each.patches, table) for each, table in blocks if overlap(each.window, window)]
        patches = [(patch, table) for some, table in near for patch in some if overlap(patch.window, window)]
        return functools.partial(assemble, window, patches)

    def regrouped(self, table: np.ndarray) -> "Joined":
        """With object n become `table[n]`."""
        return Joined(self.pieces, [table[each] for each in self.tables], int(table.max()))


def join(pieces: Sequence[Pieces], shape: Sequence[int], spacing: Sequence[float]) -> Joined:
    """Number the objects as `find_objects` or `renumber` would. The blocks are those of `blocks_of`."""
    if named := [each.names for each in pieces if each.names is not None]:
        names = np.unique(np.concatenate(named))
        return Joined(
            pieces, [np.searchsorted(names, each).astype(np.uint32) for each in named], len(names) - 1
        )
    joined = _linked(pieces, shape)
    firsts = joined.total([each.firsts for each in pieces], np.minimum, NOWHERE)
    firsts[0] = NOWHERE
    ranks, present = np.zeros(len(firsts), np.uint32), np.flatnonzero(firsts != NOWHERE)
    ranks[present[np.argsort(firsts[present])]] = np.arange(1, len(present) + 1)
    joined = joined.regrouped(ranks)
    graphs = [each.basins for each in pieces if each.basins]
    if not graphs:
        return joined
    pairs = np.concatenate([table[each.pairs] for table, each in zip(joined.tables, graphs, strict=True)])
    peaks = joined.total([each.peaks for each in graphs], np.maximum)
    roots, radii = Basins(
        peaks, *highest_passes(pairs, np.concatenate([each.levels for each in graphs]))
    ).merged(spacing)
    joined = Joined(pieces, [roots[table] for table in joined.tables], joined.count)
    kept = ~debris(Moments(joined.sums, tuple(spacing)), radii)
    return joined.regrouped(np.cumsum(kept, dtype=np.uint32) * kept)


def _linked(pieces: Sequence[Pieces], shape: Sequence[int]) -> Joined:
    """The groups of pieces that links hold together, in no order."""
    from scipy.sparse import coo_array, csgraph

    starts = np.cumsum([0, *(len(each.firsts) for each in pieces)])
    own = np.concatenate([each.links[:, 0] + start for each, start in zip(pieces, starts, strict=False)])
    places = np.unravel_index(np.concatenate([each.links[:, 1] for each in pieces]), shape)
    sides = [span.stop for span in pieces[0].window]
    grid = [-(-size // side) for size, side in zip(shape, sides, strict=True)]
    owners = np.ravel_multi_index([at // side for at, side in zip(places, sides, strict=True)], grid)
    order, others = np.argsort(owners), np.empty(len(own), np.int64)
    for block, rows in enumerate(np.split(order, np.searchsorted(owners[order], range(1, len(pieces))))):
        others[rows] = starts[block] + _pieces_at(pieces[block], np.array([at[rows] for at in places]))
    graph = coo_array((np.ones(len(own), bool), (own, others)), shape=(starts[-1], starts[-1]))
    count, groups = csgraph.connected_components(graph, directed=False)
    groups = groups.astype(np.uint32) + 1
    groups[starts[:-1]] = 0
    return Joined(pieces, np.split(groups, starts[1:-1]), count)


def _pieces_at(block: Pieces, places: np.ndarray) -> np.ndarray:
    """The pieces at `places` (axis, place), which lie in the block."""
    found = np.empty(places.shape[1], np.int64)
    for patch in block.patches:
        inside = np.all(
            [(s.start <= at) & (at < s.stop) for s, at in zip(patch.window, places, strict=True)], 0
        )
        if inside.any():
            found[inside] = patch.unpack()[tuple((places[:, inside].T - origin_of(patch.window)).T)]
    return found
