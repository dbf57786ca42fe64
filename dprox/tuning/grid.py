"""Searches that need no derivative: a logarithmic grid, and a bracketing of one parameter."""

import itertools
from collections.abc import Sequence

import numpy as np

from dprox.tuning.objective import Evaluator, Objective, Params, Point

GRID_SIZE = 15
# Long enough to profit from warm starts, short enough to share out evenly. It is not fitted to the
# number of workers, since a warm start changes the last digits of an iterative solve.
CHAIN = 5


def grid_axes(objective: Objective, size: int = GRID_SIZE) -> list[np.ndarray]:
    """`size` log-spaced values of each parameter around the start, within the bounds."""
    reach = np.log(objective.span)
    return [
        np.exp(np.linspace(max(centre - reach, low), min(centre + reach, high), size))
        for centre, low, high in zip(objective.log_start(), *objective.log_bounds(), strict=True)
    ]


def grid_chains(axes: Sequence[Sequence[float] | np.ndarray]) -> list[list[Params]]:
    """Every point of a grid, the first parameter varying fastest, in chains along that parameter."""
    return [
        [(float(first), *map(float, rest)) for first in axes[0][offset : offset + CHAIN]]
        for rest in itertools.product(*axes[1:])
        for offset in range(0, len(axes[0]), CHAIN)
    ]


def lowest(points: Sequence[Point]) -> Point:
    """The point of least SURE. Ties, as on the plateau where no knot is left, go to the smallest λ."""
    least = min(point.sure for point in points)
    tied = (point for point in points if point.sure <= least + 1e-12 * abs(least))
    return min(tied, key=lambda point: point.evaluation.params)


def grid_search(objective: Objective, evaluator: Evaluator) -> list[Point]:
    """The paper's algorithm 2, widened for as long as the minimum lies on an edge.

    Beyond two parameters a full grid is out of reach, so each parameter is scanned in turn, twice.
    """
    axes = grid_axes(objective)
    if len(axes) <= 2:
        return _widening_grid(objective, evaluator, axes)
    points: list[Point] = []
    centre = tuple(np.exp(objective.log_start()))
    for free in [*range(len(axes))] * 2:
        line = [axes[free] if index == free else np.array([value]) for index, value in enumerate(centre)]
        points += _widening_grid(objective, evaluator, line)
        centre = lowest(points).evaluation.params
    return points


def _widening_grid(objective: Objective, evaluator: Evaluator, axes: list[np.ndarray]) -> list[Point]:
    points = evaluator.chains(grid_chains(axes))
    bounds = objective.log_bounds()
    while True:
        count = len(points)
        for index, values in enumerate(axes):
            best = lowest(points).evaluation.params[index]
            if len(values) == 1 or values[0] < best < values[-1]:
                continue
            step = np.log(values[-1] / values[0]) / (len(values) - 1) * (1 if best == values[-1] else -1)
            logs = np.unique(np.clip(np.log(best) + step * np.arange(1, CHAIN + 1), *bounds[:, index]))
            added = np.exp(logs[np.abs(logs - np.log(best)) > 1e-9])
            points += evaluator.chains(grid_chains([*axes[:index], added, *axes[index + 1 :]]))
            axes[index] = np.union1d(values, added)
        if len(points) == count:
            return points


def bracket_search(objective: Objective, evaluator: Evaluator) -> list[Point]:
    """Step away from the start until SURE rises on both sides, then close in by parabolas."""
    step, (low, high) = np.log(objective.step), objective.log_bounds()[:, 0]
    points = evaluator.points([objective.log_start()])
    parabolas = 0
    while True:
        points.sort(key=lambda point: point.evaluation.params)
        best = lowest(points)
        logs, at = [float(point.log[0]) for point in points], points.index(best)
        wanted = []
        if at == 0 and logs[0] > low + 1e-9:
            wanted.append(max(logs[0] - step, low))
        if at == len(points) - 1 and logs[-1] < high - 1e-9:
            wanted.append(min(logs[-1] + step, high))
        if not wanted and 0 < at < len(points) - 1 and parabolas < 4:
            parabolas += 1
            vertex = _vertex(logs[at - 1 : at + 2], [point.sure for point in points[at - 1 : at + 2]])
            if min(abs(vertex - log) for log in logs) > np.log(objective.resolution):
                wanted.append(vertex)
        if not wanted:
            return points
        # Only the best point is ever resumed from, and states can be large.
        points = [point if point is best else Point(point.evaluation, point.gradient, ()) for point in points]
        points += evaluator.points(np.array(wanted)[:, None], best)


def _vertex(x: Sequence[float], y: Sequence[float]) -> float:
    """The minimum of the parabola through three points, of which the middle one is lowest."""
    left, right = (x[1] - x[0]) * (y[2] - y[1]), (x[2] - x[1]) * (y[0] - y[1])
    if not 0 < left + right < np.inf:
        return x[1]
    return x[1] + ((x[2] - x[1]) * right - (x[1] - x[0]) * left) / (2 * (left + right))
