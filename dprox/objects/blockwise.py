"""Number and measure the objects of a large frame, or of a volume, a block at a time.

The result does not depend on the blocks. There are two passes over them, with the joining in between.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.kernels.moments import first_places, look_up
from dprox.objects import outlines, solids
from dprox.objects.blocks import Window, blocks_of, widened, within
from dprox.objects.find import regions
from dprox.objects.join import Joined, join
from dprox.objects.pieces import NOWHERE, Pieces, Source, connected_pieces, find_pieces
from dprox.threads import share

BLOCK_SIDE = 256  # of a volume's blocks
Run = Callable[[Iterable[Callable[[], Any]]], list[Any]]  # the results of tasks, in order
Keep = Callable[[Window, np.ndarray], Any]  # stores a block of the objects' numbers


def on_threads(tasks: Iterable[Callable[[], Any]]) -> list[Any]:
    """A `Run` in this process."""
    return share(lambda task: task(), [(task,) for task in tasks])


@dataclass(frozen=True)
class Blockwise:
    """A frame or a volume of `shape`, in blocks with these `sides`. `spacing` has a voxel's sides."""

    source: Source
    shape: tuple[int, ...]
    sides: tuple[int, ...]
    spacing: tuple[float, ...]
    keep: Keep | None  # only a frame's connected regions can do without
    masked: bool = True  # whether the source may have unseen voxels
    given: Source | None = None  # what objects are cut from, if not `source`: given numbers, a filled mask

    def measure_frame(
        self, kind: str, seen: int, run: Run = on_threads
    ) -> tuple[outlines.BubbleMeasures, list]:
        """Of the objects of a `kind`, "any", "round" or "given"; and what `keep` returned for each block."""
        if self.keep is None:
            pieces, parts = zip(*run(functools.partial(self._trace, w) for w in self._blocks), strict=True)
            joined = join(pieces, self.shape, self.spacing)
            return outlines.tabulate(joined.sums, joined.total(parts), seen, self.spacing[-1]), []
        joined = self._objects(kind, run)
        lengths, kept = np.zeros((joined.count + 1, 3)), []
        for names, rows, stored in self._second_pass(joined, outlines.HALO, run):
            lengths[names] += rows
            kept.append(stored)
        return outlines.tabulate(joined.sums, lengths, seen, self.spacing[-1]), kept

    def measure_volume(self, kind: str, run: Run = on_threads) -> tuple[solids.VolumeMeasures, list]:
        """As `measure_frame`. The phase itself is measured as it is, whatever is taken as its objects."""
        pieces, surfaces, contents = zip(
            *run(functools.partial(self._survey, w) for w in self._blocks), strict=True
        )
        joined = join(pieces, self.shape, self.spacing)
        phase = objects = solids.Surfaces.gathered(joined.count, zip(joined.tables, surfaces, strict=True))
        if kind == "any":
            kept = run(functools.partial(self._store, joined.numbers(w), w) for w in self._blocks)
        else:
            joined = self._objects(kind, run)
            answers = self._second_pass(joined, solids.halo(self.spacing), run)
            objects = solids.Surfaces.gathered(joined.count, (answer[:2] for answer in answers))
            kept = [answer[2] for answer in answers]
        return solids.tabulate(contents, phase, joined.sums, objects, self.spacing), kept

    @property
    def _blocks(self) -> list[Window]:
        return blocks_of(self.shape, self.sides)

    def _objects(self, kind: str, run: Run) -> Joined:
        relative = tuple(side / self.spacing[-1] for side in self.spacing)  # so that no unit changes a tie
        source = self.given or self.source
        tasks = (functools.partial(find_pieces, source, w, self.shape, kind, relative) for w in self._blocks)
        return join(run(tasks), self.shape, relative)

    def _trace(self, window: Window) -> tuple[Pieces, np.ndarray]:
        wide = widened(window, outlines.HALO, self.shape)
        mask, unseen = self.source(wide)
        numbers, count = regions(mask)
        lengths = outlines.outline_sums(numbers, count, unseen, within(window, wide))
        return connected_pieces(numbers, count, wide, window, self.shape), lengths

    def _survey(self, window: Window) -> tuple[Pieces, solids.Surfaces, solids.Content]:
        wide = widened(window, solids.halo(self.spacing), self.shape)
        mask, unseen = self.source(wide)
        mask = np.ascontiguousarray(mask, bool)
        numbers, count = regions(mask)
        return (
            connected_pieces(numbers, count, wide, window, self.shape),
            solids.Surfaces.of(numbers, count, unseen, wide, window, self.spacing, mask),
            solids.Content.of(mask, unseen, wide, window),
        )

    def _second_pass(self, joined: Joined, halo: int | list[int], run: Run) -> list[Any]:
        pairs = ((window, widened(window, halo, self.shape)) for window in self._blocks)
        return run(functools.partial(self._outline, joined.numbers(wide), wide, w) for w, wide in pairs)

    def _store(self, fetch: Callable[[], np.ndarray], window: Window) -> Any:
        return self.keep and self.keep(window, fetch())

    def _outline(self, fetch: Callable[[], np.ndarray], wide: Window, window: Window) -> tuple[Any, ...]:
        """Store a block. Returns the objects in it, their outlines or surfaces there, and `keep`'s answer."""
        numbers, unseen, core = fetch(), self.source(wide)[1] if self.masked else None, within(window, wide)
        stored = self.keep and self.keep(window, numbers[core].copy())
        firsts = np.full(int(numbers.max()) + 1, NOWHERE)
        first_places(numbers.ravel(), firsts)
        firsts[0] = 0
        names = np.flatnonzero(firsts != NOWHERE)
        look_up(numbers.ravel(), np.cumsum(firsts != NOWHERE, dtype=np.uint32) - np.uint32(1))
        if numbers.ndim == 2:
            return names, outlines.outline_sums(numbers, len(names) - 1, unseen, core), stored
        return names, solids.Surfaces.of(numbers, len(names) - 1, unseen, wide, window, self.spacing), stored
