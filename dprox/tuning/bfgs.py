"""BFGS on the logarithms of the parameters, with a Wolfe line search (the paper's algorithm 4)."""

from dataclasses import replace

import numpy as np

from dprox.tuning.grid import lowest
from dprox.tuning.objective import Evaluator, Objective, Point

_ARMIJO, _CURVATURE = 1e-4, 0.9
_LONGEST = 1.5  # in log units: SURE flattens far from its minimum, so a long step can strand the search
_SHRINK, _GROW = 0.3, 2.5
_TRIALS = 3
_STRIDE = 0.9
_PLANE_STRIDES = np.array([[-2, 0], [-2, 1], [-1, 1], [-1, 0.5], [-1, 0], [1, -1], [1, -0.5], [1, 0]])


def bfgs_search(objective: Objective, evaluator: Evaluator) -> tuple[list[Point], bool]:
    """Descend from the start. Returns the points tried, and whether a descent settled within the budget.

    Monte Carlo SURE is rough at small scales, most of all on little data, and a descent can stop in a dip.
    So once it settles, a few long strides look further, and a better point starts another descent.
    """
    budget = max(25, 8 * len(objective.start))
    low = objective.log_bounds()[0]
    points = evaluator.points([objective.log_start()], gradient=True)
    # Where λ has flattened the estimate, SURE gives no direction: come down until it does.
    while not points[-1].gradient.any() and len(points) < 12 and (points[-1].log > low + 1e-9).any():
        points += evaluator.points([np.maximum(points[-1].log - _LONGEST, low)], gradient=True)
    settled = _descend(objective, evaluator, points, budget)
    while _stride(objective, evaluator, points, budget):
        _descend(objective, evaluator, points, budget)
    return points, settled


def _descend(objective: Objective, evaluator: Evaluator, points: list[Point], budget: int) -> bool:
    """Extend `points` by BFGS from the last of them. Returns whether it settled."""
    low, high = bounds = objective.log_bounds()
    here, inverse = points[-1], None
    while len(points) < budget:
        log, slope = here.log, here.gradient
        free = ~(((log <= low + 1e-9) & (slope > 0)) | ((log >= high - 1e-9) & (slope < 0)))
        slope = slope * free
        if not slope.any() or not np.isfinite(slope).all():
            return True
        direction = -slope / np.abs(slope).max() * 0.7 if inverse is None else -(inverse @ slope) * free
        direction /= max(1.0, np.abs(direction).max() / _LONGEST)
        if inverse is not None and _settled(objective, points, slope, direction):
            return True
        tried, there = _line_search(evaluator, here, direction, bounds, budget - len(points))
        # Only the best point so far can still win or be resumed from, and states can be large.
        best = lowest(points)
        points[:] = [point if point is best else replace(point, states=()) for point in points] + tried
        if there is None:
            return True
        inverse = _update(inverse, there.log - log, there.gradient - here.gradient)
        here = there
    return False


def _stride(objective: Objective, evaluator: Evaluator, points: list[Point], budget: int) -> bool:
    """Look far from the best point, for as long as that pays. Returns whether to descend from the last point.

    With two parameters, the strides follow the valley where one trades against the other, and cross it. That
    valley is narrow and its slope varies, so they fan out.
    The stride toward less smoothing is tried twice as long too, to get off the plateau of a flat estimate.
    """
    size, origin = len(objective.start), lowest(points)
    strides = _STRIDE * (_PLANE_STRIDES if size == 2 else np.outer([-2, -1, 1], np.ones(size)))
    best = origin
    while True:
        logs = np.clip(best.log + strides, *objective.log_bounds())
        unseen = [log for log in logs if min(np.abs(log - point.log).max() for point in points) > _STRIDE / 4]
        points += evaluator.points(unseen[: max(0, budget - len(points))], best if best.states else None)
        if lowest(points) is best:
            break
        strides, best = (lowest(points).log - best.log)[None], lowest(points)
    if best is origin or len(points) + 1 >= budget:
        return False
    points += evaluator.points([best.log], best, gradient=True)
    return True


def _settled(objective: Objective, points: list[Point], slope: np.ndarray, direction: np.ndarray) -> bool:
    """The next step is short, or promises a negligible share of the variation seen so far.

    SURE itself is no yardstick: a misjudged noise level shifts it by an arbitrary constant.
    """
    seen = np.ptp([point.sure for point in points if np.isfinite(point.sure)])
    short = np.abs(direction).max() < np.log(objective.resolution) / 2
    return bool(short or -(slope @ direction) < 2e-4 * seen)


def _line_search(
    evaluator: Evaluator, here: Point, direction: np.ndarray, bounds: np.ndarray, budget: int
) -> tuple[list[Point], Point | None]:
    """Try the full step, shrink it until SURE falls enough, or grow it until the slope eases.

    Spare workers evaluate the next trials ahead of need. A trial that the rule never reaches is
    dropped unseen, so the outcome is the same for any number of workers.
    """

    def evaluate(lengths: list[float]) -> dict[float, Point]:
        logs = [np.clip(here.log + length * direction, *bounds) for length in lengths]
        return dict(zip(lengths, evaluator.points(logs, here, gradient=True), strict=True))

    ready = evaluate([1.0, _SHRINK, _GROW][: evaluator.width])
    tried: list[Point] = []
    length, best = 1.0, None
    while len(tried) < min(_TRIALS, budget):
        trial = (ready if length in ready else evaluate([length]))[length]
        tried.append(trial)
        step = trial.log - here.log
        promised = here.gradient @ step
        if trial.sure >= min(here.sure + _ARMIJO * promised, (best or here).sure):
            if best is not None:
                break
            length *= _SHRINK
            continue
        best = trial
        eased = trial.gradient @ step >= _CURVATURE * promised
        blocked = not np.allclose(step, length * direction)
        if eased or blocked or length < 1 or np.abs(step).max() >= _LONGEST:
            break
        length *= _GROW
    return tried, best


def _update(inverse: np.ndarray | None, step: np.ndarray, change: np.ndarray) -> np.ndarray | None:
    """The BFGS update of the inverse Hessian. Where SURE is not convex, it starts afresh."""
    curvature = step @ change
    if curvature <= 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        return None
    identity = np.eye(len(step))
    if inverse is None:
        inverse = identity * (step @ step) / curvature
    factor = identity - np.outer(step, change) / curvature
    return factor @ inverse @ factor.T + np.outer(step, step) / curvature
