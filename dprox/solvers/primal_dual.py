"""The accelerated primal-dual iteration of Pascal et al. (2020, algorithms 1 and 3) on signals:

    y ← the projection of y + σ·ΛD·x̄ on the unit balls
    x⁺ ← (Id + τ·AᵀWA)⁻¹ (x − τ·DᵀΛ·y + τ·AᵀW·z)
    θ = 1/sqrt(1 + 2μτ),  τ ← θτ,  σ ← σ/θ,  x̄ ← x⁺ + θ·(x⁺ − x)

μ is the smallest eigenvalue of AᵀWA. Derivatives in Λ are carried forward through the same steps.
"""

import numpy as np

from dprox.errors import InputError
from dprox.kernels import joint
from dprox.solvers.channels import TOLERANCE, ChannelProblem, differences, norms, stencil
from dprox.solvers.solution import Solution

MAX_ITERATIONS = 100_000
_FEWEST_BETWEEN_CHECKS = 50


def solve_primal_dual(
    problem: ChannelProblem,
    lam: np.ndarray,
    moves: np.ndarray | None = None,
    *,
    tolerance: float = TOLERANCE,
    iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Iterate from x = z until the gap is below `tolerance`, or for `iterations`.

    `lam` is (channels,). `moves` (moves, channels) asks for derivatives. No iterate has exact zeros in
    Dx, so the knots are where the dual lies on its bound.
    """
    z, blur, order = problem.z, problem.blur, problem.order
    if blur and problem.weights is not None:
        raise InputError(
            'solver="primal-dual" cannot combine a kernel with gaps or removed spikes; use solver="auto"'
        )
    layers = np.empty((0, len(z))) if moves is None else np.ascontiguousarray(moves, np.float64)
    weights = np.ones_like(z) if problem.weights is None else np.ascontiguousarray(problem.weights)
    rows = np.ascontiguousarray(stencil(problem.spans, order).T)
    x, y = np.zeros((len(layers) + 1, *z.shape)), np.zeros((len(layers) + 1, len(z), rows.shape[1]))
    x[0] = z
    before, ahead = x.copy(), x.copy()
    power = np.abs(blur.spectrum) ** 2 if blur else weights
    pulled, modulus = blur.adjoint(z) if blur else z, float(power.min())
    # The steps are those of a dual in the data's units, so they do not depend on those units.
    norm = 2.0 if order == 1 else 4 / problem.spans.min()
    tau = 1 / (norm * float(power.max()))
    sigma = 0.99 / (tau * (norm * lam.max()) ** 2)
    done = 0
    while True:
        batch = min(max(_FEWEST_BETWEEN_CHECKS, done // 20), iterations - done)
        for _ in range(batch):
            joint.ascend(y, ahead, rows, sigma * lam, layers)
            joint.descend(x, y, rows, tau * lam, layers)
            if blur:
                x[0] += tau * pulled
                x[:] = blur.filter(x, 1 / (1 + tau * power))
            else:
                joint.attract(x, z, weights, tau)
            theta = (1 + 2 * modulus * tau) ** -0.5
            tau, sigma = tau * theta, sigma / theta
            joint.extrapolate(ahead.ravel(), before.ravel(), x.ravel(), theta)
        done += batch
        kinks = lam[:, None] * differences(x[0], problem.spans, order)
        objective, gap = problem.certify(x[0], lam, y[0], kinks, slice(None))
        if gap <= tolerance or done == iterations:
            knots = np.flatnonzero(norms(y[0]) > 1 - 1e-12) + 1
            fit, converged = x[0] + problem.trend, gap <= TOLERANCE
            return Solution(fit, knots, objective, gap, converged, iterations=done, derivatives=x[1:])
