"""Denoising a large frame tile by tile, and the duality gap of the whole.

Each tile is solved with a halo, which is then dropped. The tiles' estimates and duals, side by side, are a
feasible pair for the whole frame, whose objective and gap are sums over pixels. A pixel's terms need only its
eight neighbours. So a tile sums those of its inner pixels, and leaves the two lines along each of its seams
in its mark, from which the seams' terms are summed at the end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.images import DenoiseModel
from dprox.images.denoise import Solved, solve_frame
from dprox.images.samples import as_frames, haar_variances
from dprox.jobs.engine.dataset import Outcome, cause_of
from dprox.jobs.frames.reader import WindowReader
from dprox.jobs.frames.stacks import FrameResult, sample_one, usable
from dprox.jobs.frames.tiles import Tiles
from dprox.solvers.grid import certify
from dprox.store import Group, Mark, Table

# A border's influence reaches about as far as λ / σ is large: the halo has so many pixels for each unit
# of that ratio, within the bounds `HALOS`.
_REACH, HALOS = 24, (32, 256)
_INNER_SHARE = 0.8  # of the tolerance; the seams have the rest


@dataclass(frozen=True)
class TileTask:
    """One tile. Without a stored `model`, all tiles of a frame fit the same one to its `samples`."""

    method: Any
    model: dict[str, Any] | None
    samples: list[WindowReader]
    readers: list[WindowReader]  # with each of the `HALOS`
    tiles: Tiles
    frame: int
    tile: int
    dtype: np.dtype

    def __call__(self, group: Group) -> Outcome:
        try:
            return self._run(group)
        except Exception as error:
            return Outcome(failures={self.frame * len(self.tiles) + self.tile: cause_of(error)})
        finally:
            for reader in self.readers + self.samples:
                reader.release()

    def _run(self, group: Group) -> Outcome:
        frames, halo = self.readers[0].read(0), HALOS[0]
        if np.isnan(frames[0]).all():  # a hole in a mosaic
            return self._outcome(frames[0], halo)
        model = self._model(group)
        fields, axis = as_frames(frames[0], frames[1:], model.options)
        if (wanted := _halo(model, fields[0])) > halo:
            pairs = zip(self.tiles.window(self.tile, wanted), self.readers[1].window, strict=True)
            part = tuple(slice(own.start - wide.start, own.stop - wide.start) for own, wide in pairs)
            frames, halo = [frame[part] for frame in self.readers[1].read(0)], wanted
            fields, axis = as_frames(frames[0], frames[1:], model.options)

        places = [np.arange(part.start, part.stop) for part in self.tiles.window(self.tile, halo)]
        own = [
            (part.start <= at) & (at < part.stop)
            for at, part in zip(places, self.tiles.window(self.tile), strict=True)
        ]
        depth = [
            _from_seam(at, size, self.tiles.side) for at, size in zip(places, self.tiles.shape, strict=True)
        ]
        counted = own[0] & (depth[0] > 0), own[1] & (depth[1] > 0)
        solved = solve_frame(fields, model, _INNER_SHARE * model.options.tolerance, counted)

        outcome = self._outcome(solved.x[0] if axis is None else np.moveaxis(solved.x, 0, axis), halo)
        y, x = np.nonzero(np.outer(*own) & np.logical_or.outer(depth[0] < 2, depth[1] < 2))
        outcome.tables = {
            f"seams_{index}": {"y": places[0][y], "x": places[1][x]} | columns
            for index, columns in enumerate(_columns(solved, y, x, np.isnan(fields[0][:, y, x])))
        }
        outcome.summary["parts"] = [
            [part.lam, part.order, solution.objective, solution.gap * solution.objective]
            for part, _, solution in solved.parts
        ]
        outcome.warnings += [*solved.warnings, *(() if self.model else model.warnings)]
        return outcome

    def _model(self, group: Group) -> DenoiseModel:
        if self.model:
            return self.method.load(self.model)
        count = len(self.samples)
        samples = [sample_one(self.method, group, each, at, count) for at, each in enumerate(self.samples)]
        return self.method.fit(usable(samples), None)

    def _outcome(self, values: np.ndarray, halo: int) -> Outcome:
        core = values[self.tiles.core(self.tile, halo)].astype(self.dtype)
        return Outcome(self.tiles.blocks("estimate", self.frame, self.tile, core))


def _halo(model: DenoiseModel, fields: np.ndarray) -> int:
    """Where the model does not say what the noise is, some lines of `fields` do."""
    ratios = [part.lam / part.sigma for part in model.parts if part.sigma]
    if not ratios and model.lam:
        sigma = math.sqrt(haar_variances(fields[..., : HALOS[0]]).sum())
        ratios = [model.lam / sigma if sigma else math.inf]
    return round(min(_REACH * max(ratios, default=0), HALOS[1]))


def _from_seam(places: np.ndarray, size: int, side: int) -> np.ndarray:
    """How many lines lie between each of `places` and the nearest seam, along an axis of `size`."""
    seams = np.arange(side, size, side) - 0.5
    return np.abs(places[:, None] - seams).min(axis=1, initial=size).astype(int)


def _columns(solved: Solved, y: np.ndarray, x: np.ndarray, missing: np.ndarray) -> list[Table]:
    """For each part at these pixels: the weight, then the data, the estimate and the dual of each field."""
    tables = []
    for part, (data, weights, gaps), solution in solved.parts:
        estimate, known = solution.x[:, y, x], data[:, y, x]
        duals = (
            np.zeros((part.order + 1, *known.shape))
            if solution.duals is None
            else solution.duals[0][..., y, x]
        )
        hole = missing.any(axis=0) & (gaps is not None and ~gaps[:, y, x].any(axis=0))
        lines = [np.where(hole, np.nan, 1 if weights is None else weights[y, x])]
        lines += [*(known if gaps is None else np.where(gaps[:, y, x], estimate, known)), *estimate]
        tables.append({str(index): line for index, line in enumerate([*lines, *np.concatenate(duals)])})
    return tables


def join_tiles(
    group: Group, tiles: Tiles, units: range, marks: Sequence[Mark], tolerance: float
) -> FrameResult:
    """A frame's λ and its relative duality gap, the largest of its parts'."""
    solved = {unit: mark.summary["parts"] for unit, mark in zip(units, marks, strict=True) if mark.summary}
    parts: list[list[Any]] = next(iter(solved.values()), [])
    gap = 0.0
    for index, (lam, order, *_) in enumerate(parts):
        sums = np.sum([each[index][2:] for each in solved.values()], axis=0)
        if lam and len(tiles) > 1:
            sums += _seam_sums(
                [group.mark_table(unit, f"seams_{index}") for unit in solved], tiles, lam, order
            )
        gap = max(gap, float(sums[1] / sums[0]) if sums[0] else 0.0)
    warning = (
        "the tiles of a large frame do not agree within the tolerance, since λ smooths over more than their "
        "overlap, so faint seams may show; give a smaller `lam`"
    )
    numbers = {"lam": parts[0][0] if parts else math.nan, "gap": gap}
    return FrameResult({}, numbers, gap <= tolerance, [warning] * (gap > tolerance))


def _seam_sums(tables: list[Table], tiles: Tiles, lam: float, order: int) -> np.ndarray:
    """The objective and the gap of the pixels beside a seam. Those at a crossing count with their row."""
    names = [str(index) for index in range(len(tables[0]) - 2)]
    values = np.hstack([[table[name] for name in names] for table in tables]).astype(np.float64)
    places, sums = np.hstack([[table["y"], table["x"]] for table in tables]), np.zeros(2)
    for axis in (0, 1):
        size, length = tiles.shape[axis], tiles.shape[1 - axis]
        for seam in range(tiles.side, size, tiles.side):
            lines = np.arange(seam - 2, min(seam + 2, size))
            near = (lines[0] <= places[axis]) & (places[axis] <= lines[-1])
            strip = np.full((len(names), len(lines), length), np.nan)
            strip[:, places[axis, near] - lines[0], places[1 - axis, near]] = values[:, near]
            # Deep in a hole, each tile has its own guess, and there is nothing to certify.
            along = np.convolve(np.isnan(strip[0]).any(axis=0), np.ones(3))[1:-1] == 0
            counted = (lines == seam - 1) | (lines == seam), along
            if axis:
                strip = strip.swapaxes(1, 2)
                counted = along & (_from_seam(np.arange(length), length, tiles.side) > 0), counted[0]
            fields = np.nan_to_num(strip[1:]).reshape(order + 3, -1, *strip.shape[1:])
            sums += certify(fields[0], fields[1], fields[2:], lam, np.nan_to_num(strip[0], nan=1), counted)
    return sums
