"""Total variation on C fields over a grid: grey and colour TV, and the Joint and Coupled functionals.

    minimise over x:  ½ Σ_pixels (x − data)ᵀ G (x − data) + Σ_pixels ‖diag(λ)·∇x‖

∇ takes forward differences, zero across the last row and column. Coupled fields share one Euclidean norm at
each pixel; otherwise each has its own. The iteration is Chambolle and Pock's (2011), over-relaxed, with
steps that shrink as 1/t. It moves information by under a pixel per iteration, so it starts from the solution
on a grid half as fine, and that one likewise. It stops on the duality gap.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dprox.kernels import pyramid
from dprox.kernels.grid import ACROSS, DATA, DOWN, X
from dprox.solvers.grid_state import GridState
from dprox.solvers.grid_steps import GridSteps
from dprox.threads import thread_count

TOLERANCE = 1e-4
MAX_ITERATIONS = 20_000
_SINGLE_PRECISION_GAP = 1e-5  # rounding alone leaves a gap not far below this in float32
_WEIGHT_RANGE = 1e-12, 1e9  # times the data's range: beyond, x is the data or is flat, and squares overflow
_COARSEST = 8  # pixels along the longer side
_COARSE_ITERATIONS = 160


@dataclass(frozen=True, eq=False)
class GridSolution:
    """`gap` is (primal − dual) / primal, and `iterations` counts those on the full grid."""

    x: np.ndarray  # (C, H, W)
    dual: np.ndarray  # (2, C, H, W): across, then down; within the unit ball
    objective: float
    gap: float
    converged: bool
    iterations: int
    lam: np.ndarray  # (C,)
    tangents: np.ndarray | None = None  # (directions, 3, C, H, W): the derivatives of x and of the dual


def solve_grid(
    data: np.ndarray,
    lam: ArrayLike,
    *,
    metric: np.ndarray | None = None,
    coupled: bool = True,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    start: GridSolution | None = None,
) -> GridSolution:
    """Minimise the module's objective for finite `data` (C, H, W), float32 or float64.

    `lam` is one weight, or one per field. `metric` is G, for two fields only; the default is the identity.
    `start` is a solution on the same grid, used unless a coarse-to-fine start promises to be quicker.
    """
    starts = None if start is None else [start]
    return solve_alike([data], lam, metric, coupled, tolerance, max_iterations, starts)[0]


def solve_alike(
    datasets: Sequence[np.ndarray],
    lam: ArrayLike,
    metric: np.ndarray | None,
    coupled: bool,
    tolerance: float,
    max_iterations: int = MAX_ITERATIONS,
    starts: Sequence[GridSolution] | None = None,
    directions: np.ndarray | None = None,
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
    offsets, scale = _normalisation(datasets)
    if scale == 0 or not lam.any():
        return [_unchanged(data, lam, directions) for data in datasets]

    dtype = np.dtype(np.float32 if tolerance >= _SINGLE_PRECISION_GAP else np.float64)
    with np.errstate(over="ignore"):
        weights = np.clip(lam / scale, *_WEIGHT_RANGE)
    steps = GridSteps(weights, np.eye(count) if metric is None else metric, coupled, shape)
    descent = _Descent(steps, tolerance, None if directions is None else np.array(directions, dtype))
    with ThreadPoolExecutor(thread_count()) as pool:
        states = [
            GridState(shape, 0 if directions is None else len(directions), dtype, pool) for _ in datasets
        ]
        for state, data in zip(states, datasets, strict=True):
            state.in_bands(pyramid.pack, data, offsets, 1 / scale, state.array)
        if starts is not None and descent.prefers(starts[0], lam, states[0]):
            for state, start in zip(states, starts, strict=True):
                _resume(state, start, offsets, scale)
        else:
            descent.start_coarse(states, 0)
        objective, gap, iterations = descent.run(states, 0, max_iterations)
        solutions = []
        for state, data in zip(states, datasets, strict=True):
            x, tangents = np.empty_like(data), None
            state.in_bands(pyramid.unpack, state.array, offsets, scale, x)
            if directions is not None:
                tangents = state.planes[DOWN + 1 :].reshape(-1, 3, *shape).astype(data.dtype)
                tangents[:, 0] *= scale
            verdict = objective * scale * scale, gap, gap <= tolerance, iterations
            solutions.append(GridSolution(x, state.planes[ACROSS : DOWN + 1], *verdict, lam, tangents))
    return solutions


@dataclass(frozen=True, eq=False)
class _Descent:
    """The outer loops. The first of `states` makes every decision, and the others follow."""

    steps: GridSteps
    tolerance: float
    directions: np.ndarray | None

    def prefers(self, start: GridSolution, lam: np.ndarray, state: GridState) -> bool:
        """Whether `start` beats a coarse grid. A change of λ shifts whole regions, which is slow to mend."""
        if self.directions is not None and start.tangents is None:
            return False
        return np.allclose(start.lam, lam, rtol=0.1, atol=0) or not self._is_slow(state, 0)

    def start_coarse(self, states: list[GridState], level: int) -> None:
        if not self._is_slow(states[0], level):
            return
        coarse = [state.coarser() for state in states]
        self.start_coarse(coarse, level + 1)
        self.run(coarse, level + 1, _COARSE_ITERATIONS)
        for state, solved in zip(states, coarse, strict=True):
            state.start_from(solved)

    def run(self, states: list[GridState], level: int, limit: int) -> tuple[float, float, int]:
        """Iterate until the gap is met. Return the objective, the relative gap and the iterations run."""
        dtype, coupled = states[0].array.dtype, self.steps.coupled
        gap_table = self.steps.gap_table(level, dtype)
        done, target = 0, min(2.7 * max(self.tolerance, 1e-4) ** -0.3, limit)
        while True:
            table = self.steps.iterations(done, math.ceil(target), level, dtype)
            done += len(table)
            objective, gap = states[0].advance(table, coupled, self.directions, gap_table)
            for state in states[1:]:
                state.advance(table, coupled, self.directions, None)
            if gap > self.tolerance * objective:
                objective, gap = self._try_flat(states, table[:0], gap_table) or (objective, gap)
            gap = max(gap, 0) / objective if objective else 0.0
            if gap <= self.tolerance or done >= limit:
                return objective, gap, done
            # The gap falls about as 1/t³, and measuring it costs two iterations.
            growth = min((gap / max(self.tolerance, 1e-300)) ** 0.37, 1.7)
            target = min(max(done * growth, done * 1.08 + 2), limit)

    def _is_slow(self, state: GridState, level: int) -> bool:
        """Whether λ outweighs the data's changes from pixel to pixel, so that wide regions will be flat."""
        _, height, width = state.shape
        if max(height, width) <= _COARSEST:
            return False
        data = state.planes[DATA]
        lines = _sample(data if width >= height else data.swapaxes(1, 2))
        changes = lines[:, :, 1:] - lines[:, :, :-1]
        roughness = np.sqrt((changes * changes).mean(axis=(1, 2)) / 2)
        return bool((self.steps.reach() / 2**level > roughness).any())

    def _try_flat(
        self, states: list[GridState], no_steps: np.ndarray, gap_table: np.ndarray
    ) -> tuple[float, float] | None:
        """Make nearly flat fields exactly so, if that meets the tolerance; a huge λ multiplies any ripple."""
        planes = states[0].planes
        flat = np.ptp(_sample(planes[X]), axis=(1, 2)) <= 0.02 * np.ptp(_sample(planes[DATA]), axis=(1, 2))
        if not flat.any():
            return None

        def flatten(state: GridState) -> None:
            state.planes[X, flat] = state.planes[DATA, flat].mean(
                axis=(1, 2), dtype=np.float64, keepdims=True
            )

        saved = planes[X].copy()
        flatten(states[0])
        objective, gap = states[0].advance(no_steps, self.steps.coupled, self.directions, gap_table)
        if gap > self.tolerance * objective:
            planes[X] = saved
            return None
        for state in states:
            flatten(state)
            state.planes[X + 3 :: 3, flat] = 0
        return objective, gap


def _sample(fields: np.ndarray) -> np.ndarray:
    """About 16 evenly spaced rows."""
    stride = max(1, fields.shape[1] // 16)
    return fields[:, stride // 2 :: stride]


def _normalisation(datasets: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """Offsets and a scale that bring the data near [−1, 1], where float32 serves. The scale is 0 if constant."""
    low = np.min([data.min(axis=(1, 2)) for data in datasets], axis=0).astype(np.float64)
    high = np.max([data.max(axis=(1, 2)) for data in datasets], axis=0).astype(np.float64)
    radius = float((high / 2 - low / 2).max())
    if radius < 1e-300:
        return low, 0.0
    scale = math.ldexp(0.5, math.frexp(radius)[1])
    # The mean and not the midrange: one hot pixel must not cost all the others their digits.
    return low + ((_sample(datasets[0]) - low[:, None, None]) / scale).mean(axis=(1, 2)) * scale, scale


def _resume(state: GridState, start: GridSolution, offsets: np.ndarray, scale: float) -> None:
    state.planes[X] = (start.x - offsets[:, None, None]) / scale
    state.planes[ACROSS : DOWN + 1] = start.dual
    if state.tangents and start.tangents is not None:
        state.planes[DOWN + 1 :] = start.tangents.reshape(-1, *state.shape)
        state.planes[X + 3 :: 3] /= scale


def _unchanged(data: np.ndarray, lam: np.ndarray, directions: np.ndarray | None) -> GridSolution:
    tangents = None if directions is None else np.zeros((len(directions), 3, *data.shape), data.dtype)
    return GridSolution(data.copy(), np.zeros((2, *data.shape), data.dtype), 0.0, 0.0, True, 0, lam, tangents)
