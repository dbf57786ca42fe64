"""Total variation on C fields over a grid: grey and colour TV, and the Joint and Coupled functionals.

    minimise over x:  ½ Σ_pixels (x − data)ᵀ G (x − data) + Σ_pixels weight·‖diag(λ)·Dx‖

At order 1, D takes forward differences. At order 2 it is the Hessian, (x_xx, x_yy, √2·x_xy), whose norm is
zero on planes (Lysaker, Lundervold and Tai 2003): x_xx and x_yy are centred, and x_xy looks up and to the
left. A difference that would leave the grid is zero. Coupled fields share one Euclidean norm at each pixel;
otherwise each has its own.

The iteration is Chambolle and Pock's (2011), over-relaxed, with steps that shrink as 1/t. It moves
information by under a pixel per iteration, so plain order 1 starts from the solution on a grid half as fine,
and that one likewise. It stops on the duality gap. Missing pixels take the current estimate for their data,
so the certificate is that of the image whose gaps hold the estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dprox.kernels import pyramid
from dprox.kernels.grid import DATA, X
from dprox.solvers.grid_state import GridState
from dprox.solvers.grid_steps import GridSteps, lines

TOLERANCE = 1e-4
# By default, iterations may go on until they have updated this many values, within these bounds.
_WORK, _ITERATIONS = 1e9, (20_000, 1_000_000)
SINGLE_PRECISION_GAP = 1e-5  # rounding alone leaves a gap not far below this in float32
_FLAT = 1e-3  # of the data's range, at first; a loose tolerance alone would let faint regions be wiped out
_COARSEST = 8  # pixels along the longer side
_COARSE_ITERATIONS = 160
_SHARED_STEP_ITERATIONS = 64
_TRY_PLANE = 500  # iterations at order 2, after which λ may be so large that nothing is left but a plane
_RIPPLE = 1e-6  # ‖Dx‖ over |x| that rounding to float32 leaves at order 2, with a margin of 3


@dataclass(frozen=True, eq=False)
class GridSolution:
    """`gap` is (primal − dual) / primal, and `iterations` counts those on the full grid."""

    x: np.ndarray  # (C, H, W)
    objective: float
    gap: float
    converged: bool
    iterations: int
    lam: np.ndarray  # (C,)
    derivatives: np.ndarray  # of x, (directions, C, H, W)
    duals: (
        np.ndarray | None
    )  # with its derivatives, (1 + directions, 1 + order, C, H, W), in the solver's basis
    clock: int = 0  # the t of the last step


def solve_grid(
    data: np.ndarray,
    lam: ArrayLike,
    *,
    metric: np.ndarray | None = None,
    coupled: bool = True,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    start: GridSolution | None = None,
    order: int = 1,
    weights: np.ndarray | None = None,
    gaps: np.ndarray | None = None,
    counted: tuple[np.ndarray, np.ndarray] | None = None,
) -> GridSolution:
    """Minimise the module's objective for finite `data` (C, H, W), float32 or float64.

    `lam` is one weight, or one per field. `metric` is G, for two fields only; the default is the identity.
    `start` is a solution on the same grid, used unless a coarse-to-fine start promises to be quicker.
    `order` 2, `weights` (H, W) and `gaps` (C, H, W) need one λ and coupled fields. In a gap, the data are
    only a first guess. `counted` is true for the rows and the columns whose objective and gap count.
    """
    starts = None if start is None else [start]
    problem = [data], lam, metric, coupled, tolerance, max_iterations, starts
    return solve_alike(*problem, order=order, weights=[weights], gaps=gaps, counted=counted)[0]


def solve_alike(
    datasets: Sequence[np.ndarray],
    lam: ArrayLike,
    metric: np.ndarray | None,
    coupled: bool,
    tolerance: float,
    max_iterations: int | None = None,
    starts: Sequence[GridSolution] | None = None,
    directions: np.ndarray | None = None,
    *,
    order: int = 1,
    weights: Sequence[np.ndarray | None] | None = None,
    gaps: np.ndarray | None = None,
    counted: tuple[np.ndarray, np.ndarray] | None = None,
) -> list[GridSolution]:
    """Solve for the first of `datasets` as `solve_grid` does, and take the very same steps on the others.

    Their difference then measures the estimator and not the solver. All carry the first one's objective and
    gap. `directions` (n, C) asks for derivatives along those directions of log λ, by forward differentiation.
    """
    datasets = [np.require(data, requirements=["C", "W"]) for data in datasets]
    shape, count = datasets[0].shape, len(datasets[0])
    lam = np.full(count, lam, np.float64)
    if metric is not None and count != 2:
        raise ValueError("a metric needs exactly two fields")
    weights = weights or [None] * len(datasets)
    if (order != 1 or weights[0] is not None) and (
        metric is not None or not coupled or directions is not None or np.ptp(lam)
    ):
        raise ValueError("order 2 and weights need one λ, coupled fields, and no derivatives")
    tangents = 0 if directions is None else len(directions)
    offsets, scale = _normalisation(datasets)
    if scale == 0 or not lam.any():
        still = np.zeros((tangents, *shape), datasets[0].dtype)
        return [GridSolution(data.copy(), 0.0, 0.0, True, 0, lam, still, None) for data in datasets]

    ripples = order == 2 and _ripples(
        (_sample(datasets[0]) - offsets[:, None, None]) / scale, lam[0] / scale, tolerance
    )
    strengths, dtype = _weights(lam, scale, 0 if ripples else tolerance, datasets[0].dtype)
    steps = GridSteps(strengths, metric, coupled, shape, order)
    if max_iterations is None:
        max_iterations = iteration_limit(datasets[0].size)
    # Converting float32 through float64 would take twice as long, and only extreme scales need it.
    between = np.result_type(datasets[0], dtype) if 1e-15 < scale < 1e15 else np.dtype(np.float64)
    offsets, basis = offsets.astype(between), (steps.basis / scale).astype(between)
    inwards, outwards = (lines(matrix).astype(between) for matrix in (basis, steps.unbasis * scale))
    turns = None if directions is None else steps.turns(directions, dtype)
    # The gap vouches for the first solution only, so differences and tangents need well-damped modes.
    descent = _Descent(steps, tolerance, turns, may_share_step=len(datasets) == 1 and turns is None)
    states = [GridState(shape, tangents, dtype, order, each, gaps) for each in weights]
    if counted is not None:
        states[0].count_only(*counted)
    for state, data in zip(states, datasets, strict=True):
        state.in_bands(pyramid.pack, data, offsets, inwards, state.array)
    warm, clock = starts is not None and descent.prefers(starts[0], lam, states[0]), 0
    if starts and warm:
        # SURE's search keeps the force on x, and goes on with the steps that were taken half way through.
        searching = len(datasets) > 1 and turns is None and metric is None
        ratio, clock = (float(starts[0].lam[0] / lam[0]), starts[0].clock // 2) if searching else (1.0, 0)
        for state, start in zip(states, starts, strict=True):
            state.resume(start.x, start.derivatives, start.duals, offsets, basis, ratio)
    else:
        descent.start_coarse(states, 0)
    objective, gap, iterations = descent.run(states, 0, max_iterations, warm, clock)
    verdict = objective * scale * scale, gap, gap <= tolerance, iterations
    solutions = []
    for state, data in zip(states, datasets, strict=True):
        x, derivatives = np.empty_like(data), np.empty((tangents, *shape), data.dtype)
        state.in_bands(pyramid.unpack, state.array, X, offsets, outwards, x)
        for n, derivative in enumerate(derivatives, 1):
            state.in_bands(pyramid.unpack, state.array, X + 3 * n, 0 * offsets, outwards, derivative)
        solutions.append(
            GridSolution(x, *verdict, lam, derivatives, state.systems[:, 1:], clock + iterations)
        )
    return solutions


def certify(
    data: np.ndarray,
    x: np.ndarray,
    duals: np.ndarray,
    lam: float,
    weights: np.ndarray,
    counted: tuple[np.ndarray, np.ndarray],
) -> tuple[float, float]:
    """The objective and the absolute gap of any `x` and feasible `duals`, over the `counted` pixels.

    Both are sums over pixels, and a pixel's term needs only its eight neighbours.
    """
    order, offsets, dtype = len(duals) - 1, data.mean(axis=(1, 2), keepdims=True), np.dtype(np.float64)
    state = GridState(data.shape, 0, dtype, order, weights)
    state.planes[DATA], state.planes[X], state.systems[0, 1:] = data - offsets, x - offsets, duals
    state.count_only(*counted)
    steps = GridSteps(np.full(len(data), lam), None, True, data.shape, order)
    return state.advance(
        *steps.iterations(0, 0, 0, dtype, False), steps.groups, None, steps.gap_table(0, dtype)
    )


def iteration_limit(values: int) -> int:
    """The iterations that a solve on this many values may take by default."""
    return int(np.clip(_WORK / values, *_ITERATIONS))


@dataclass(frozen=True, eq=False)
class _Descent:
    """The outer loops. The first of `states` makes every decision, and the others follow."""

    steps: GridSteps
    tolerance: float
    turns: np.ndarray | None
    may_share_step: bool

    def prefers(self, start: GridSolution, lam: np.ndarray, state: GridState) -> bool:
        """Whether `start` beats a coarse grid. A change of λ shifts whole regions, which is slow to mend."""
        if start.duals is None or len(start.duals) <= state.tangents:
            return False
        return bool((abs(start.lam - lam) <= 0.1 * lam).all()) or not self._is_slow(state, 0)

    def start_coarse(self, states: list[GridState], level: int) -> None:
        if not self._is_slow(states[0], level):
            return
        coarse = [state.coarser() for state in states]
        self.start_coarse(coarse, level + 1)
        self.run(coarse, level + 1, _COARSE_ITERATIONS)
        for state, solved in zip(states, coarse, strict=True):
            state.start_from(solved)

    def run(
        self, states: list[GridState], level: int, limit: int, warm: bool = False, clock: int = 0
    ) -> tuple[float, float, int]:
        """Iterate until the gap is met. Return the objective, the relative gap and the iterations run."""
        dtype, groups = states[0].array.dtype, self.steps.groups
        gap_table = self.steps.gap_table(level, dtype)
        # Look first where ordinary denoising has just met the tolerance.
        done, target = (
            0,
            min((2.0 if warm or self.steps.order == 2 else 3.4) * max(self.tolerance, 1e-4) ** -0.3, limit),
        )
        while True:
            shared_step = self.may_share_step and done < _SHARED_STEP_ITERATIONS
            sweeps = self.steps.iterations(clock + done, clock + math.ceil(target), level, dtype, shared_step)
            done = math.ceil(target)
            objective, gap = states[0].advance(*sweeps, groups, self.turns, gap_table)
            for state in states[1:]:
                state.advance(*sweeps, groups, self.turns, None)
            if gap > self.tolerance * objective and self.steps.order == 2:
                if done >= _TRY_PLANE and len(states) == 1 and dtype == np.float64:
                    objective, gap = self._try_plane(states[0], objective - gap) or (objective, gap)
            elif gap > self.tolerance * objective and states[0].gaps is None:
                objective, gap = self._try_flat(states, done, sweeps[0][:0], gap_table) or (objective, gap)
            gap = max(gap, 0) / objective if objective else 0.0
            if gap <= self.tolerance or done >= limit:
                return objective, gap, done
            # The gap falls about as 1/t³, and measuring it costs two iterations.
            growth = min((gap / max(self.tolerance, 1e-300)) ** 0.37, 1.7)
            target = min(max(done * growth, done * 1.08 + 2), limit)

    def _is_slow(self, state: GridState, level: int) -> bool:
        """Whether λ outweighs the data's changes from pixel to pixel, so that wide regions will be flat."""
        _, height, width = state.shape
        if max(height, width) <= _COARSEST or not state.plain or state.gaps is not None:
            return False
        data = state.planes[DATA]
        sample = _sample(data if width >= height else data.swapaxes(1, 2))
        changes = sample[:, :, 1:] - sample[:, :, :-1]
        roughness = np.sqrt((changes * changes).mean(axis=(1, 2)) / 2)
        return bool((self.steps.reach() / 2**level > roughness).any())

    def _try_flat(
        self, states: list[GridState], done: int, no_steps: np.ndarray, gap_table: np.ndarray
    ) -> tuple[float, float] | None:
        """Make nearly flat fields exactly so, if that meets the tolerance; a huge λ multiplies any ripple."""
        planes = states[0].planes
        ripple = _FLAT * max(1, done / 200) * np.ptp(_sample(planes[DATA]), axis=(1, 2))
        if not (np.ptp(_sample(planes[X]), axis=(1, 2)) <= ripple).any():
            return None
        flat = np.flatnonzero(np.ptp(planes[X], axis=(1, 2)) <= ripple)
        if not len(flat):
            return None
        saved = planes[X].copy()
        for fields in [flat, flat[:1], flat[1:]] if len(flat) == 2 else [flat]:
            states[0].flatten(fields)
            objective, gap = states[0].advance(no_steps, 0, self.steps.groups, self.turns, gap_table)
            if gap <= self.tolerance * objective:
                for state in states:
                    state.flatten(fields)
                    state.systems[1:, 0, fields] = 0
                return objective, gap
            planes[X] = saved
        return None

    def _try_plane(self, state: GridState, dual: float) -> tuple[float, float] | None:
        """Take the nearest plane, if that meets the tolerance. Its penalty is zero, despite rounding."""
        data = state.planes[DATA]
        plane = np.zeros(data.shape) + data.mean(axis=(1, 2), keepdims=True)
        for axis in np.indices(data.shape[1:]):
            ramp = axis - axis.mean()
            plane += (
                ramp * ((data - plane) * ramp).sum(axis=(1, 2), keepdims=True) / (np.square(ramp).sum() or 1)
            )
        least = 0.5 * float(np.square(plane - data).sum())
        if abs(least - dual) > self.tolerance * least:
            return None
        state.planes[X] = plane
        return least, least - dual


def _ripples(sample: np.ndarray, lam: float, tolerance: float) -> bool:
    """Whether λ times float32's ripple exceeds the tolerance, judging the objective from a few rows."""
    change = np.abs(np.diff(sample, 2)) / math.sqrt(6) if sample.shape[2] > 2 else np.zeros(1)
    objective = float((np.minimum(change, 2 * lam) * change).mean()) / 2
    return lam < 1e-5 or lam * _RIPPLE * float(np.abs(sample).mean()) >= tolerance * objective


def _sample(fields: np.ndarray) -> np.ndarray:
    """About 16 evenly spaced rows."""
    stride = max(1, fields.shape[1] // 16)
    return fields[:, stride // 2 :: stride]


def _weights(lam: np.ndarray, scale: float, tolerance: float, given: np.dtype) -> tuple[np.ndarray, np.dtype]:
    """λ for the normalised data, and the precision to work in.

    Beyond the bounds a field is flat, or is its data to the last digit, and squares would overflow.
    """
    with np.errstate(over="ignore"):
        weights = np.minimum(lam / scale, 1e7)
    # x moves by about λ, and that must show beside the data's range.
    if tolerance >= SINGLE_PRECISION_GAP and weights.max() > (1e-4 if given == np.float64 else 1e-8):
        return np.maximum(weights, 1e-10), np.dtype(np.float32)
    return np.maximum(weights, 1e-10 * np.clip(weights.max(), 1e-100, 1)), np.dtype(np.float64)


def _normalisation(datasets: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """Offsets and a scale that bring the data near [−1, 1], where float32 serves. Constants get scale 0."""
    low = np.min([data.min(axis=(1, 2)) for data in datasets], axis=0).astype(np.float64)
    high = np.max([data.max(axis=(1, 2)) for data in datasets], axis=0).astype(np.float64)
    radius = float((high / 2 - low / 2).max())
    if radius < 1e-300:
        return low, 0.0
    scale = math.ldexp(0.5, math.frexp(radius)[1])
    # The mean and not the midrange: one hot pixel must not cost all the others their digits.
    return low + ((_sample(datasets[0]) - low[:, None, None]) / scale).mean(axis=(1, 2)) * scale, scale
