"""Newton's method on the knots, for coupled channels and known convolutions.

With the knots fixed and every kink Λ·Dx away from zero, the objective is smooth. Each iteration adds
the peaks of the dual outside the unit ball, takes a Newton step, and drops the knots whose kinks would
turn back, as `active_set` does for one channel. A line search keeps the objective falling.
"""

from dataclasses import dataclass

import numpy as np

from dprox.kernels import joint
from dprox.kernels.sampling import or_default
from dprox.solvers.channels import ChannelProblem, ChannelSolution, norms
from dprox.solvers.knot_space import KnotSpace

_TARGET = 1e-9  # convergence is quadratic, so a gap far below the tolerance costs one more step
_ITERATIONS = 500
_REACH = 4


@dataclass(frozen=True, eq=False)
class _Fit:
    """A point, with its kinks as unit `directions` (channels, knots) and `sizes`. New knots have size 0."""

    space: KnotSpace
    coefficients: np.ndarray
    directions: np.ndarray
    sizes: np.ndarray


def solve_newton(
    problem: ChannelProblem, lam: np.ndarray, start: ChannelSolution | None, moves: np.ndarray | None = None
) -> ChannelSolution:
    """Minimise for `lam` (channels,), all above zero. `moves` (moves, channels) asks for derivatives."""
    if start is None:
        x, knots = np.zeros_like(problem.z), np.empty(0, np.int64)
    else:
        x, knots = start.x - problem.trend, start.knots
    space = KnotSpace(problem, lam, knots)
    fit = _fit(space, x[:, space.nodes], space.kinks(x[:, space.nodes]))
    trial, softness, idle = fit, fit.sizes, 0
    for iteration in range(1, _ITERATIONS + 1):
        moved, dual, fraction = _step(trial, softness)
        fit = moved
        if fraction < 1 and iteration < _ITERATIONS and fraction > 0:
            trial, softness = fit, fit.sizes
            continue
        x = fit.space.synthesise(fit.coefficients)
        dual = _dual(fit.space, x, dual)
        trial, softness = _add_peaks(fit, x, dual)
        if trial is fit or fraction == 0 or iteration == _ITERATIONS or iteration % 8 == 0:
            objective, gap = problem.certify(
                x, lam, dual[:, 1:-1], fit.directions * fit.sizes, fit.space.knots - 1
            )
            idle += trial is fit or fraction == 0
            if gap <= _TARGET or idle == 20:
                break
    derivatives = None if moves is None else _derivatives(fit, moves)
    return ChannelSolution(x + problem.trend, fit.space.knots, objective, gap, iteration, derivatives)


def _fit(space: KnotSpace, coefficients: np.ndarray, kinks: np.ndarray) -> _Fit:
    """The point with these `kinks`, less the knots where they vanish."""
    sizes = norms(kinks)
    kept = sizes > 0
    if not kept.all():
        space, coefficients = _restrict(space, coefficients, kept)
    return _Fit(space, coefficients, kinks[:, kept] / sizes[kept], sizes[kept])


def _restrict(space: KnotSpace, coefficients: np.ndarray, kept: np.ndarray) -> tuple[KnotSpace, np.ndarray]:
    smaller = KnotSpace(space.problem, space.lam[:, 0], space.knots[kept])
    return smaller, coefficients[:, np.searchsorted(space.nodes, smaller.nodes)]


def _step(fit: _Fit, softness: np.ndarray) -> tuple[_Fit, np.ndarray, float]:
    """Returns the next point, the direction of the dual at its knots, and the fraction of a full step."""
    space, before = fit.space, fit.directions * fit.sizes
    pull = space.pull(fit.coefficients)
    for bold in (True, False):
        smaller, coefficients, dual = _newton(fit, softness, pull, bold)
        kept = np.searchsorted(space.knots, smaller.knots)
        after = np.zeros_like(before)
        after[:, kept] = smaller.kinks(coefficients)
        change = smaller.synthesise(coefficients)[:, space.nodes] - fit.coefficients
        fraction = _line_search(fit, pull, change, after - before, 0.1 if bold else 1e-6)
        if fraction == 1:
            moved = _fit(smaller, coefficients, after[:, kept])
            dual = dual[:, np.searchsorted(smaller.knots, moved.space.knots)]
            return moved, dual / norms(dual), 1.0
        if fraction > 0:
            break
    moved = _fit(space, fit.coefficients + fraction * change, before + fraction * (after - before))
    return moved, moved.directions, fraction


def _newton(
    fit: _Fit, softness: np.ndarray, pull: np.ndarray, bold: bool
) -> tuple[KnotSpace, np.ndarray, np.ndarray]:
    """The minimum of the quadratic model, and its dual at the knots that are left.

    New knots that turn back are always dropped. Dropping old ones too is `bold`: it may not descend.
    """
    space, coefficients, directions, sizes = fit.space, fit.coefficients, fit.directions, fit.sizes
    while True:
        stiffness = space.stiffness(directions, softness)
        dual = directions + np.einsum("kcd,dk->ck", stiffness, space.kinks(coefficients))
        coefficients = coefficients + space.inverse(stiffness)(pull - space.spread(dual))
        kinks = space.kinks(coefficients)
        targets = (directions * kinks).sum(axis=0)
        wrong = (targets <= 0) & (bold | (sizes == 0))
        if not wrong.any():
            return space, coefficients, directions + np.einsum("kcd,dk->ck", stiffness, kinks)
        steps = np.where(wrong, sizes / np.maximum(sizes - targets, 1e-300), np.inf)
        nearest = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _REACH, "edge"), len(steps)).min(
            axis=0
        )
        kept = ~wrong | (steps > nearest)
        sizes = np.maximum(sizes + np.where(nearest <= 1, nearest, 0) * (targets - sizes), 0)[kept]
        directions, softness = directions[:, kept], softness[kept]
        space, coefficients = _restrict(space, coefficients, kept)
        pull = space.pull(coefficients)


def _line_search(fit: _Fit, pull: np.ndarray, change: np.ndarray, bend: np.ndarray, least: float) -> float:
    """The longest of the fractions 1, 1/2, ... of `change` that lowers the objective, or 0."""
    space, kinks = fit.space, fit.directions * fit.sizes
    moved = space.problem.forward(space.synthesise(change))
    slope, curvature = -(pull * change).sum(), (space.problem.weigh(moved) * moved).sum()
    # The last steps gain less than the kinks' own rounding, and still sharpen the dual.
    values = norms(space.lam * fit.coefficients)
    rounding = 1e-15 * (np.abs(space.stencil[:, 1]) * values[1 : len(fit.sizes) + 1] + fit.sizes).sum()
    fraction = 1.0
    while fraction >= least:
        penalty = (norms(kinks + fraction * bend) - fit.sizes).sum()
        if fraction * (slope + fraction * curvature / 2) + penalty <= rounding:
            return fraction
        fraction /= 2
    return 0.0


def _edges(space: KnotSpace) -> np.ndarray:
    return np.concatenate([[0], space.knots, [space.problem.size + 1 - space.problem.order]])


def _dual(space: KnotSpace, x: np.ndarray, pins: np.ndarray) -> np.ndarray:
    """u/Λ at every position, with a zero at each end."""
    problem, pins = space.problem, np.ascontiguousarray(np.pad(pins, ((0, 0), (1, 1))))
    pull = np.ascontiguousarray(problem.pull(x) / space.lam)
    return joint.pinned_dual(pull, problem.order, or_default(problem.times), _edges(space), pins)


def _add_peaks(fit: _Fit, x: np.ndarray, dual: np.ndarray) -> tuple[_Fit, np.ndarray]:
    """The same point with new knots, and for each knot the size that sets how freely it may turn."""
    problem, lengths = fit.space.problem, norms(dual)
    if problem.weights is not None and problem.blur is None:
        lengths[: problem.size] *= problem.weights.any(axis=0)  # the dual can only tie in a gap
    peaks = joint.dual_peaks(dual, lengths, _edges(fit.space), 1 + _TARGET / 4)
    if not len(peaks):
        return fit, fit.sizes
    at = np.searchsorted(fit.space.knots, peaks)
    space = KnotSpace(problem, fit.space.lam[:, 0], np.insert(fit.space.knots, at, peaks))
    directions = np.insert(fit.directions, at, dual[:, peaks] / lengths[peaks], axis=1)
    sizes = np.insert(fit.sizes, at, 0)
    expected = np.clip(lengths[space.knots] - 1, 0, 1) * space.unit_kinks(directions)
    return _Fit(space, x[:, space.nodes], directions, sizes), np.where(sizes > 0, sizes, 0.1 * expected)


def _derivatives(fit: _Fit, moves: np.ndarray) -> np.ndarray:
    """Differentiate the optimality condition on the knots, where Λ·n moves by Λ·(2m − nᵀ(m·n))·n."""
    space, n = fit.space, fit.directions
    solve = space.inverse(space.stiffness(n, fit.sizes))
    turns = [(2 * move[:, None] - (move[:, None] * n * n).sum(axis=0)) * n for move in moves]
    return np.array([space.synthesise(solve(-space.spread(turn))) for turn in turns])
