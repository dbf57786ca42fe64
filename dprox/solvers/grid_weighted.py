"""Total variation of order 1 or 2 on a grid, with a weight at each pixel, and with gaps.

    minimise over x:  ½ Σ_known pixels ‖x − data‖² + λ Σ_pixels weight·‖Dx‖

At order 1, D is the gradient of `solvers.grid`. At order 2 it is the Hessian, (x_xx, x_yy, √2·x_xy), whose
norm is zero on planes (Lysaker, Lundervold and Tai 2003). x_xx and x_yy are centred, x_xy looks up and to the
left, and a difference that would leave the grid is zero. The C fields share one Euclidean norm.

The iteration is that of `solvers.grid`, and stops on the duality gap. A gap's pixels take the current
estimate for their data, so the certificate is that of the image whose gaps hold the estimate.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dprox.kernels import weighted
from dprox.kernels.lanes import WIDTH
from dprox.kernels.weighted import DATA, DUAL, LOOSENESS, X
from dprox.solvers.grid import SINGLE_PRECISION_GAP, TOLERANCE, iteration_limit
from dprox.solvers.grid_state import aligned_zeros
from dprox.threads import share, thread_count

# τ_t = _DAMPING / (t + _DELAY). These took the fewest iterations on photographs and micrographs.
_DAMPING, _DELAY, _RELAXATION = 1.8, 7.0, 1.88
_BURST = 10  # iterations between two meetings of the threads, which is also when gaps are refilled
_DEPTH = 5  # iterations that go down the image together
_LEAST_BAND = 48_000  # values; below this, waking a thread costs more than it saves
_FIRST_LOOK = 2.5  # times tolerance^−0.3: the iteration at which light smoothing has just converged
_WARM_CLOCK = 0.5  # a warm start goes on with the steps that its source took half way through
_TRY_PLANE = 500  # iterations, after which λ may be so large that nothing is left but a plane
_RIPPLE = 1e-6  # ‖Dx‖ over |x| that rounding to float32 leaves at order 2, with a margin of 3


@dataclass(frozen=True, eq=False)
class WeightedProblem:
    """Finite `data` (C, H, W), whose values where `gaps` (C, H, W) is true are only a first guess."""

    data: np.ndarray
    weights: np.ndarray | None = None  # (H, W), above 0
    gaps: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class WeightedSolution:
    """`gap` is (primal − dual) / primal."""

    x: np.ndarray  # (C, H, W)
    objective: float
    gap: float
    converged: bool
    iterations: int
    clock: int  # the t of the last step, which a warm start moves on
    lam: float
    duals: np.ndarray | None  # (order + 1, C, H, W), if they were asked for


def solve_weighted(
    problems: list[WeightedProblem],
    lam: float,
    order: int,
    tolerance: float = TOLERANCE,
    *,
    starts: list[WeightedSolution] | None = None,
    resumable: bool = False,
) -> list[WeightedSolution]:
    """Solve the first of `problems`, and take the very same steps on the others, as SURE needs.

    All carry the first one's objective and gap. `starts` are the `resumable` solutions for another λ.
    """
    data = problems[0].data
    low, high = (end(data, axis=(1, 2), keepdims=True).astype(np.float64) for end in (np.min, np.max))
    radius = float((high / 2 - low / 2).max())
    if radius < 1e-300 or lam == 0:
        return [
            WeightedSolution(problem.data.copy(), 0.0, 0.0, True, 0, 0, lam, None) for problem in problems
        ]
    # Near [−1, 1], where float32 serves. Beyond the bounds on λ, x is its data or a plane to the last digit.
    scale = math.ldexp(0.5, math.frexp(radius)[1])
    sample = (data[:, :: max(1, data.shape[1] // 16)] - low) / scale
    offsets = (low + sample.mean(axis=(1, 2), keepdims=True) * scale).astype(data.dtype)
    strength = min(max(lam / scale, 1e-30), 1e7)
    dtype = np.float32 if _single_serves(sample, strength, tolerance) else np.float64
    grids = [_Grid(problem, order, offsets, scale, strength, dtype) for problem in problems]
    clock = 0
    if starts is not None and starts[0].duals is not None:
        clock = int(_WARM_CLOCK * starts[0].clock)
        for grid, start in zip(grids, starts, strict=True):
            grid.resume(start, start.lam / lam)

    limit, done = iteration_limit(data.size), 0
    target, plane = min(_FIRST_LOOK * max(tolerance, 1e-4) ** -0.3, limit), None
    while True:
        steps = _steps(clock + done, clock + math.ceil(target), strength, order, dtype)
        objective, gap = grids[0].advance(steps, measure=True)
        for grid in grids[1:]:
            grid.advance(steps, measure=False)
        done += len(steps)
        if gap > tolerance * objective and done >= _TRY_PLANE and len(grids) == 1 and dtype == np.float64:
            filled = grids[0].gather(DATA)
            trial = _plane(filled, order)
            least = 0.5 * float(np.square((trial - filled) / scale).sum())
            if abs(least - (objective - gap)) <= tolerance * least:
                plane, objective, gap = trial, least, least - (objective - gap)
        gap = max(gap, 0) / objective if objective else 0.0
        if gap <= tolerance or done >= limit:
            break
        # The gap falls about as 1/t^3.5.
        target = min(max(done * min((gap / tolerance) ** 0.3, 1.8), done * 1.08 + 2), limit)
    verdict = objective * scale * scale, gap, gap <= tolerance, done, clock + done, lam
    return [
        WeightedSolution(
            grid.gather(X) if plane is None else plane.astype(data.dtype),
            *verdict,
            grid.duals() if resumable else None,
        )
        for grid in grids
    ]


def _single_serves(sample: np.ndarray, strength: float, tolerance: float) -> bool:
    """Whether λ times float32's ripple is lost in the tolerance, judging the objective from a few rows."""
    change = np.abs(np.diff(sample, 2)) / math.sqrt(6) if sample.shape[2] > 2 else np.zeros(1)
    objective = float((np.minimum(change, 2 * strength) * change).mean()) / 2
    ripple = _RIPPLE * float(np.abs(sample - sample.mean(axis=(1, 2), keepdims=True)).mean())
    return tolerance >= SINGLE_PRECISION_GAP and strength > 1e-5 and strength * ripple < tolerance * objective


def _steps(start: int, stop: int, strength: float, order: int, dtype: type) -> np.ndarray:
    """The table of `kernels.weighted.iterate`. The last step is unrelaxed, for a feasible dual."""
    tau = _DAMPING / (_DELAY + np.arange(start, stop))
    table: np.ndarray = np.empty((stop - start, weighted.COEFFICIENTS), dtype)
    table[:, weighted.PULL] = tau / (1 + tau)
    table[:, weighted.PUSH] = strength * tau / (1 + tau)
    table[:, weighted.DUAL_STEP] = 1 / (8**order * strength * tau)  # ‖D‖² ≤ 8^order
    table[:, weighted.RELAXATION] = _RELAXATION
    table[-1, weighted.RELAXATION] = 1
    return table


def _plane(data: np.ndarray, order: int) -> np.ndarray:
    """The nearest fields that D does not see."""
    plane = np.zeros(data.shape) + data.mean(axis=(1, 2), keepdims=True, dtype=np.float64)
    for axis in np.indices(data.shape[1:]) if order == 2 else ():
        ramp = axis - axis.mean()
        plane += ramp * ((data - plane) * ramp).sum(axis=(1, 2), keepdims=True) / (np.square(ramp).sum() or 1)
    return plane


class _Band:
    """Rows `start:stop` of a grid, with private copies of up to `margin` rows on each side."""

    def __init__(self, start: int, stop: int, margin: int, shape: tuple[int, ...], order: int, dtype: type):
        count, height, width = shape
        self.start, self.stop = start, stop
        self.held = slice(max(start - margin, 0), min(stop + margin, height))
        self.own = slice(start - self.held.start, stop - self.held.start)
        rows, pitch = self.held.stop - self.held.start, -(-width // WIDTH) * WIDTH + WIDTH
        self.array = aligned_zeros((rows + 3, DUAL + 1 + order, count, pitch), dtype)
        self.planes = self.array[1:-2, :, :, :width].transpose(1, 2, 0, 3)


class _Grid:
    """The state of one solve, in a band for each thread.

    Influence travels `order` rows in an iteration. So a band can run a burst alone, and its own rows come out
    exactly as on a single thread.
    """

    def __init__(
        self, problem: WeightedProblem, order: int, offsets: np.ndarray, scale: float, lam: float, dtype: type
    ) -> None:
        self.problem, self.offsets, self.scale = problem, offsets, scale
        count, height, width = shape = problem.data.shape
        self.lam: np.ndarray = np.full(1, lam, dtype)
        self.kind, self.margin = ((0,) * order, (0,) * count), order * (_BURST + 1)
        bands = max(1, min(thread_count(), height // (4 * self.margin), problem.data.size // _LEAST_BAND))
        ends = pairwise(height * band // bands for band in range(bands + 1))
        self.bands = share(self._load, [(*rows, self.margin, shape, order, dtype) for rows in ends])
        column = np.arange(self.bands[0].array.shape[3] - WIDTH)
        self.inside: np.ndarray = np.array(
            [(order - 1 <= column) & (column < width - 1), (column > 0) & (column < width)], dtype
        )

    def _load(self, *layout: object) -> _Band:
        band, problem = _Band(*layout), self.problem  # type: ignore[arg-type]
        band.planes[DATA] = band.planes[X] = self._inwards(problem.data[:, band.held])
        band.planes[LOOSENESS, 0] = (
            1 if problem.weights is None else 1 / np.square(problem.weights[band.held])
        )
        return band

    def _inwards(self, fields: np.ndarray) -> np.ndarray:
        wide = np.result_type(fields, self.lam)
        return np.subtract(fields, self.offsets, dtype=wide) / wide.type(self.scale)

    def resume(self, start: WeightedSolution, ratio: float) -> None:
        """Keep the force on x, for a λ that is `ratio` times smaller. The first projection cuts it back."""
        assert start.duals is not None
        for band in self.bands:
            band.planes[X] = self._inwards(start.x[:, band.held])
            np.multiply(start.duals[:, :, band.held], ratio, out=band.planes[DUAL:])

    def advance(self, steps: np.ndarray, measure: bool) -> tuple[float, float]:
        """Take `steps`. With `measure`, then return the objective and the absolute gap."""
        gaps, sums = self.problem.gaps, np.zeros((self.bands[-1].stop, 2))

        def work(band: _Band, burst: np.ndarray, last: bool) -> None:
            weighted.iterate(band.array, self.inside, burst, _DEPTH, *self.kind)
            if gaps is not None:
                np.copyto(band.planes[DATA], band.planes[X], where=gaps[:, band.held])
            if last and measure:
                rows = sums[band.start : band.stop]
                weighted.measure(band.array, self.inside, self.lam, band.own.start, rows, *self.kind)

        length = len(steps) if len(self.bands) == 1 and gaps is None else _BURST
        for begin in range(0, len(steps), length):
            burst, last = steps[begin : begin + length], begin + length >= len(steps)
            share(work, [(band, burst, last) for band in self.bands])
            for upper, lower in pairwise(self.bands):
                seam, margin = 1 + upper.own.stop, self.margin
                upper.array[seam : seam + margin] = lower.array[1 + margin : 1 + 2 * margin]
                lower.array[1 : 1 + margin] = upper.array[seam - margin : seam]
        objective, gap = sums.sum(axis=0)
        return float(objective), float(gap)

    def gather(self, plane: int) -> np.ndarray:
        """X or DATA, in the data's units."""
        fields = np.empty_like(self.problem.data, order="C")
        for band in self.bands:
            rows = fields[:, band.start : band.stop]
            np.multiply(band.planes[plane, :, band.own], fields.dtype.type(self.scale), out=rows)
            rows += self.offsets
        return fields

    def duals(self) -> np.ndarray:
        parts = [band.planes[DUAL:, :, band.own] for band in self.bands]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
