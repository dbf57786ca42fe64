"""The signal estimators that need an iterative solver, and their risk.

They are coupled channels, a known convolution, and the paper's own iteration. All minimise the
objective of `solvers.channels`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.solvers.channels import TOLERANCE, ChannelProblem
from dprox.solvers.convolution import Convolution
from dprox.solvers.exact import solve_exact
from dprox.solvers.newton import solve_newton
from dprox.solvers.primal_dual import solve_primal_dual
from dprox.solvers.solution import Solution
from dprox.tuning.covariance import Covariance
from dprox.tuning.risk import Risk, Stein


def solve_channels(
    z: np.ndarray,
    lam: ArrayLike,
    order: int,
    *,
    weights: np.ndarray | None = None,
    times: np.ndarray | None = None,
    kernel: ArrayLike | None = None,
    solver: str = "auto",
    start: Solution | None = None,
) -> Solution:
    """Fit `z` (channels, samples) with one `lam`, or one per channel. `start` is a `ChannelRisk`'s state."""
    lam = np.array(np.broadcast_to(lam, len(z)), np.float64)
    blur = None if kernel is None else Convolution(kernel, z.shape[1:])
    free = (lam == 0) | (z.shape[1] <= order)
    if not free.any():
        problem = ChannelProblem(z, order, weights, times, blur)
        if solver == "primal-dual":
            # Its error in x falls only as the root of the gap, so a final answer aims beyond the tolerance.
            return solve_primal_dual(problem, lam, tolerance=TOLERANCE / 100)
        return solve_newton(problem, lam, start, polish=True)
    # A channel without a penalty follows its data, and takes no part in the others' norm.
    x, knots = np.empty_like(z), np.empty(0, np.int64)
    rest = Solution(x[~free], knots)
    if not free.all():
        shared = None if weights is None else weights[~free]
        rest = solve_channels(
            z[~free], lam[~free], order, weights=shared, times=times, kernel=kernel, solver=solver
        )
    x[~free] = rest.x
    for channel in np.flatnonzero(free):
        own = solve_exact(
            z[channel], 0, order, weights=None if weights is None else weights[channel], times=times
        )
        x[channel] = blur.invert(own.x) if blur else own.x
        knots = np.union1d(knots, np.arange(1, z.shape[1] + 1 - order) if blur else own.knots)
    return replace(rest, x=x, knots=np.union1d(rest.knots, knots))


class ChannelRisk:
    """Monte Carlo SURE and SUGAR of `solve_channels`: a tuning term over one λ, or one per channel.

    Only observed samples count in the risk. With a kernel, the risk is that of x itself, seen through A⁻¹.
    """

    def __init__(
        self,
        z: np.ndarray,
        covariance: Covariance,
        order: int,
        *,
        weights: np.ndarray | None = None,
        times: np.ndarray | None = None,
        kernel: ArrayLike | None = None,
        solver: str = "auto",
        seed: Any = 0,
        truth: np.ndarray | None = None,
    ) -> None:
        blur = None if kernel is None else Convolution(kernel, z.shape[1:])
        counted = weights
        if weights is not None:
            # A⁻¹ reads every sample, and 0 × NaN is not 0.
            z = np.array([solve_exact(row, 0, 2, weights=w).x for row, w in zip(z, weights, strict=True)])
            counted = (weights > 0).astype(np.float64)
        self.stein = Stein(z, covariance, blur.invert if blur else None, seed=seed, weights=counted)
        self.problems = [
            ChannelProblem(data, order, weights, times, blur) for data in (z, self.stein.perturbed)
        ]
        self.solver, self.truth = solver, truth

    def __call__(self, params: tuple[float, ...], *, gradient: bool, start: Any) -> Risk:
        channels = len(self.stein.z)
        lam = np.array(np.broadcast_to(params, channels), np.float64)
        moves = (np.eye(channels) if len(params) > 1 else np.ones((1, channels))) if gradient else None
        if self.solver == "primal-dual":
            plain = solve_primal_dual(self.problems[0], lam, moves)
            moved = solve_primal_dual(self.problems[1], lam, moves, tolerance=0, iterations=plain.iterations)
            worst, state = plain, None
        else:
            plain = solve_newton(self.problems[0], lam, start, moves)
            moved = solve_newton(self.problems[1], lam, plain, moves)
            worst = max(plain, moved, key=lambda solution: solution.gap)
            state = replace(plain, derivatives=None)
        slope = None
        if gradient and plain.derivatives is not None and moved.derivatives is not None:
            slope = self.stein.sugar(plain.x, plain.derivatives, moved.derivatives)
        error = None if self.truth is None else self.stein.error(plain.x, self.truth)
        return Risk(self.stein.monte_carlo(plain.x, moved.x), slope, worst.gap, worst.converged, error, state)
