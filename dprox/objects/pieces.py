"""The pieces of objects that one block holds, with all that is needed to join them to their neighbours'."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dprox.kernels.moments import first_places, look_up
from dprox.objects.blocks import Patch, Window, flat_places, origin_of, shape_of, widened, within
from dprox.objects.find import filled, regions
from dprox.objects.moments import moment_sums
from dprox.objects.watershed import Basins, climb, farthest, relief_of

# Gives a window of the counted phase's mask, or of given numbers, and of the unseen voxels if there are any.
Source = Callable[[Window], tuple[np.ndarray, np.ndarray | None]]
NOWHERE = np.iinfo(np.int64).max
RIM = 16  # voxels past its block that a climb is followed. Only the speed depends on it.


@dataclass
class Pieces:
    """Row n of each array describes piece n of the block, and row 0 none. Places are flat, in the whole.

    Each of `links` is a piece and a place in another block: the piece there is part of the same region, or of
    the same basin if there are `basins`. Given objects have `names` instead.
    """

    window: Window
    patches: list[Patch]
    sums: np.ndarray
    firsts: np.ndarray
    links: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    basins: Basins | None = None
    names: np.ndarray | None = None

    @classmethod
    def of(cls, numbers: np.ndarray, count: int, window: Window, shape: Sequence[int]) -> "Pieces":
        """From the `numbers` within the block's `window`."""
        numbers = np.ascontiguousarray(numbers)
        firsts = np.full(count + 1, NOWHERE)
        first_places(numbers.ravel(), firsts)
        present = firsts != NOWHERE
        firsts[present] = flat_places(firsts[present], window, shape)
        return cls(
            window, Patch.split(numbers, window, RIM), moment_sums(numbers, count, origin_of(window)), firsts
        )


def connected_pieces(
    numbers: np.ndarray, count: int, wide: Window, window: Window, shape: Sequence[int]
) -> Pieces:
    """From the `regions` of a `wide` window, which reaches at least a voxel past the block's."""
    pieces, links = Pieces.of(numbers[within(window, wide)], count, window, shape), []
    for axis, span in enumerate(window):
        if span.stop == shape[axis]:
            continue
        beyond = (*window[:axis], slice(span.stop, span.stop + 1), *window[axis + 1 :])
        face = numbers[within(beyond, wide)]
        fresh = face > 0
        for along in range(face.ndim):  # a voxel that follows another of the face says nothing new
            np.moveaxis(fresh, along, 0)[1:] &= np.moveaxis(face, along, 0)[:-1] == 0
        links.append(np.stack([face[fresh], flat_places(np.flatnonzero(fresh), beyond, shape)], axis=1))
    pieces.links = np.concatenate([pieces.links, *links])
    return pieces


def find_pieces(
    source: Source, window: Window, shape: Sequence[int], kind: str, spacing: Sequence[float]
) -> Pieces:
    """A block's pieces of the `kind` "any", "round" or "given"."""
    if kind == "round":
        return _basins(source, window, shape, spacing)
    if kind == "any":
        wide = widened(window, 1, shape)
        return connected_pieces(*regions(source(wide)[0]), wide, window, shape)
    given = source(window)[0]
    names = np.union1d(given[..., 0], given[..., 1:][given[..., 1:] != given[..., :-1]])
    names = np.union1d(names, np.zeros(1, names.dtype))
    pieces = Pieces.of(np.searchsorted(names, given).astype(np.uint32), len(names) - 1, window, shape)
    pieces.names = names
    return pieces


def _basins(source: Source, window: Window, shape: Sequence[int], spacing: Sequence[float]) -> Pieces:
    """A climb that leaves the block and its rim is linked to the voxel that it has reached."""
    wide, near = widened(window, RIM, shape), widened(window, 1, shape)
    relief = _exact_relief(source, wide, shape, spacing)
    inner = tuple(
        slice(s.start + (s.start > 0), s.stop - (s.stop < n)) for s, n in zip(wide, shape, strict=True)
    )
    numbers, summits = climb(relief, spacing, within(inner, wide))
    numbers, relief = (np.ascontiguousarray(each[within(near, wide)]) for each in (numbers, relief))
    firsts = np.full(len(summits), NOWHERE)
    first_places(numbers.ravel(), firsts)
    present = firsts != NOWHERE
    present[0] = False
    look_up(numbers.ravel(), np.cumsum(present, dtype=np.uint32))
    summits = summits[present]
    pieces = Pieces.of(numbers[within(window, near)], len(summits), window, shape)
    pieces.basins = Basins.of(numbers, len(summits), relief)
    indices = zip(np.unravel_index(summits, shape_of(wide)), within(window, wide), strict=True)
    away = np.flatnonzero(np.any([(at < span.start) | (at >= span.stop) for at, span in indices], axis=0))
    pieces.links = np.stack([away + 1, flat_places(summits[away], wide, shape)], axis=1)
    return pieces


def _exact_relief(
    source: Source, window: Window, shape: Sequence[int], spacing: Sequence[float]
) -> np.ndarray:
    """The whole array's relief in a window. The halo grows until it holds the nearest empty voxels."""
    limit, slack = farthest(spacing), 4 * math.hypot(*spacing)  # what the blur may hide of a distance
    reach, wide = limit / 4, None
    while True:
        wider = widened(window, [math.ceil(reach / side) + 2 for side in spacing], shape)
        if wider != wide:
            mask, unseen = source(wide := wider)
            relief = np.ascontiguousarray(relief_of(mask, unseen, spacing)[within(window, wide)])
        rim = max(
            float(relief.take([0, -1], axis).max()) for axis in range(len(shape))
        )  # it sees farthest out
        if (needed := min(rim + slack, limit)) <= reach:
            return relief
        reach = needed


def filled_window(
    source: Source, window: Window, shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray | None]:
    """A window of what `filled` makes of a whole frame, unless a bright centre is over 1000 pixels wide."""
    for halo in (32, 256, 1024):
        wide = widened(window, halo, shape)
        wide = tuple(slice(span.start - span.start % 2, span.stop) for span in wide)  # `filled` halves it
        mask, unseen = source(wide)
        holes, count = regions(~mask)
        core, ends = within(window, wide), [holes[0], holes[-1], holes[:, 0], holes[:, -1]]
        near = np.concatenate([holes[core][[0, -1]].ravel(), holes[core][:, [0, -1]].ravel()])
        reached = np.array([np.bincount(end, minlength=count + 1) > 0 for end in ends])
        open_ = np.array(
            [(span.start > 0, span.stop < size) for span, size in zip(wide, shape, strict=True)]
        ).ravel()
        # A region that reaches opposite ends of the window, or an edge of the frame, is a background.
        background = reached[~open_].any(axis=0) | (reached[0] & reached[1]) | (reached[2] & reached[3])
        if not (reached.any(axis=0) & ~background)[near[near > 0]].any():
            break
    return filled(mask, (1.0, 1.0), unseen, (holes, count))[core], None if unseen is None else unseen[core]
