"""Newton's method on the knots, for coupled channels and known convolutions.

With the knots fixed and every kink Λ·Dx away from zero, the objective is smooth. Each iteration adds
the peaks of the dual outside the unit ball, takes a Newton step, and drops the knots whose kinks would
turn back, as `active_set` does for one channel. A line search keeps the objective falling.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dprox.kernels import joint
from dprox.kernels.sampling import or_default
from dprox.solvers.channels import TOLERANCE, ChannelProblem, norms
from dprox.solvers.knot_space import KnotSpace
from dprox.solvers.solution import Solution

_TARGET = 1e-9  # convergence is quadratic, so a gap far below the tolerance costs one more step
_ITERATIONS, _CHECK_EVERY = 1000, 8
_PATIENCE = 10  # checks that fail to halve the gap, once there is no knot to add or the tolerance is met
_STILL = 1e-8  # of the data's range
_REACH = 4


@dataclass(frozen=True, eq=False)
class _Fit:
    """A point. Its kinks are unit `directions` (channels, knots) times `sizes`; a new knot has size 0."""

    space: KnotSpace
    coefficients: np.ndarray
    directions: np.ndarray
    sizes: np.ndarray
    dual: np.ndarray  # the direction of u/Λ at the knots
    softness: np.ndarray  # how freely each kink may turn: its size, or a guess at it for a new knot

    @classmethod
    def of(
        cls, space: KnotSpace, coefficients: np.ndarray, kinks: np.ndarray, dual: np.ndarray | None
    ) -> "_Fit":
        """The point with these `kinks`, less the knots where they vanish."""
        sizes = norms(kinks)
        directions = kinks / np.where(sizes > 0, sizes, 1)
        dual = directions if dual is None else dual / np.maximum(norms(dual), 1e-300)
        fit = cls(space, coefficients, directions, sizes, dual, sizes)
        return fit if sizes.all() else fit.keep(sizes > 0)

    @property
    def kinks(self) -> np.ndarray:
        return self.directions * self.sizes

    def keep(self, kept: np.ndarray) -> "_Fit":
        """The same values at the `kept` knots, without the others."""
        space = KnotSpace(self.space.problem, self.space.lam[:, 0], self.space.knots[kept])
        coefficients = self.coefficients[:, np.searchsorted(self.space.nodes, space.nodes)]
        return _Fit(
            space,
            coefficients,
            self.directions[:, kept],
            self.sizes[kept],
            self.dual[:, kept],
            self.softness[kept],
        )


def solve_newton(
    problem: ChannelProblem,
    lam: np.ndarray,
    start: Solution | None,
    moves: np.ndarray | None = None,
    *,
    polish: bool = False,
) -> Solution:
    """Minimise for `lam` (channels,), all above zero. `moves` (moves, channels) asks for derivatives.

    The gap of a long record hides a small error at one knot. `polish` goes on until no sample moves.
    """
    space = KnotSpace(problem, lam, np.empty(0, np.int64) if start is None else start.knots)
    x = np.zeros_like(problem.z) if start is None else start.x - problem.trend
    trial = _Fit.of(space, x[:, space.nodes], space.kinks(x[:, space.nodes]), None)
    best, idle, still = (np.inf, np.inf, trial), 0, _STILL * np.ptp(problem.z, axis=1)
    for iteration in range(1, _ITERATIONS + 1):
        fit, fraction = _step(trial)
        before, x = x, fit.space.synthesise(fit.coefficients)
        dual = _dual(fit.space, x, fit.dual)
        trial = fit if 0 < fraction < 1 else _add_peaks(fit, x, dual)
        stuck = fraction == 0 or (fraction == 1 and trial is fit)
        if stuck or iteration % _CHECK_EVERY == 0:
            objective, gap = problem.certify(x, lam, dual[:, 1:-1], fit.kinks, fit.space.knots - 1)
            idle += (stuck or gap <= TOLERANCE) and not gap < best[0] / 2
            if gap < max(best[0], _TARGET):
                best = gap, objective, fit
            moving = polish and (np.abs(x - before).max(axis=1) > still).any()
            if (gap <= _TARGET and not moving) or idle == _PATIENCE:
                break
    gap, objective, fit = best
    x = fit.space.synthesise(fit.coefficients) + problem.trend
    derivatives = None if moves is None else _derivatives(fit, moves)
    return Solution(
        x, fit.space.knots, objective, gap, gap <= TOLERANCE, iterations=iteration, derivatives=derivatives
    )


def _step(fit: _Fit) -> tuple[_Fit, float]:
    """The next point, and the fraction of a full step that leads there."""
    space, pull = fit.space, fit.space.pull(fit.coefficients)
    for bold in (True, False):
        smaller, coefficients, pins = _newton(fit, pull, bold)
        kept = np.searchsorted(space.knots, smaller.knots)
        kinks, dual = np.zeros_like(fit.dual), fit.dual.copy()
        kinks[:, kept], dual[:, kept] = smaller.kinks(coefficients), pins
        change = smaller.synthesise(coefficients)[:, space.nodes] - fit.coefficients
        fraction = _line_search(fit, pull, change, kinks - fit.kinks, 0.1 if bold else 1e-6)
        if fraction == 1:
            return _Fit.of(smaller, coefficients, kinks[:, kept], pins), 1.0
        if fraction > 0:
            kinks = fit.kinks + fraction * (kinks - fit.kinks)
            return _Fit.of(space, fit.coefficients + fraction * change, kinks, dual), fraction
    # Shrinking the dual stiffens every kink, which makes the next step more cautious.
    return replace(
        _Fit.of(space, fit.coefficients, fit.kinks, None), dual=fit.dual[:, fit.sizes > 0] / 2
    ), 0.0


def _newton(fit: _Fit, pull: np.ndarray, bold: bool) -> tuple[KnotSpace, np.ndarray, np.ndarray]:
    """The minimum of the quadratic model: its space, its coefficients, and its dual at the knots.

    New knots that turn back are always dropped. Dropping old ones too is `bold`: it may not descend.
    """
    sizes = fit.sizes
    while True:
        space = fit.space
        stiffness = space.stiffness(fit.directions, fit.softness, fit.dual)
        dual = fit.directions + np.einsum("kcd,dk->ck", stiffness, space.kinks(fit.coefficients) - fit.kinks)
        step = space.inverse(stiffness)(pull - space.spread(dual))
        coefficients = fit.coefficients + step
        targets = (fit.directions * space.kinks(coefficients)).sum(axis=0)
        wrong = (targets <= 0) & (bold | (fit.sizes == 0))
        if not wrong.any():
            return space, coefficients, dual + np.einsum("kcd,dk->ck", stiffness, space.kinks(step))
        steps = np.where(wrong, sizes / np.maximum(sizes - targets, 1e-300), np.inf)
        nearest = sliding_window_view(np.pad(steps, _REACH, "edge"), len(steps)).min(axis=0)
        kept = ~wrong | (steps > nearest)
        sizes = np.maximum(sizes + np.where(nearest <= 1, nearest, 0) * (targets - sizes), 0)[kept]
        fit = replace(fit, coefficients=coefficients).keep(kept)
        pull = fit.space.pull(fit.coefficients)


def _line_search(fit: _Fit, pull: np.ndarray, change: np.ndarray, bend: np.ndarray, least: float) -> float:
    """The longest of the fractions 1, 1/2, ... of `change` that lowers the objective, or 0."""
    space, kinks = fit.space, fit.kinks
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


def _add_peaks(fit: _Fit, x: np.ndarray, dual: np.ndarray) -> _Fit:
    """The same point with a new knot at each peak of the dual, or `fit` itself if there is none."""
    problem, lengths = fit.space.problem, norms(dual)
    if problem.weights is not None and problem.blur is None:
        lengths[: problem.size] *= problem.weights.any(axis=0)  # the dual can only tie in a gap
    peaks = joint.dual_peaks(dual, lengths, _edges(fit.space), 1 + _TARGET / 4)
    if not len(peaks):
        return fit
    at = np.searchsorted(fit.space.knots, peaks)
    space = KnotSpace(problem, fit.space.lam[:, 0], np.insert(fit.space.knots, at, peaks))
    new = dual[:, peaks] / lengths[peaks]
    directions, pins = np.insert(fit.directions, at, new, axis=1), np.insert(fit.dual, at, new, axis=1)
    sizes = np.insert(fit.sizes, at, 0)
    expected = np.clip(lengths[space.knots] - 1, 0, 1) * space.unit_kinks(directions)
    return _Fit(space, x[:, space.nodes], directions, sizes, pins, np.where(sizes > 0, sizes, 0.1 * expected))


def _derivatives(fit: _Fit, moves: np.ndarray) -> np.ndarray:
    """Differentiate the optimality condition on the knots, where Λ·n moves by Λ·(2m − nᵀ(m·n))·n."""
    space, n = fit.space, fit.directions
    solve = space.inverse(space.stiffness(n, fit.sizes, n))
    turns = [(2 * move[:, None] - (move[:, None] * n * n).sum(axis=0)) * n for move in moves]
    return np.array([space.synthesise(solve(-space.spread(turn))) for turn in turns])
