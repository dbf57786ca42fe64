"""The problem that the iterative signal solvers share, and its certificate:

    minimise over x:  ½ Σ w·(Ax − z)² + Σ_i ‖Λ·(Dx)_i‖

x, z and w are (channels, samples). Λ holds one weight per channel, and the norm runs over channels.
"""

from functools import cached_property

import numpy as np

from dprox.solvers.basis import Basis
from dprox.solvers.convolution import Convolution

TOLERANCE = 1e-6


class ChannelProblem:
    """The data of the problem, less a `trend` that costs nothing and would only cost precision.

    Solvers work on `self.z` and add `trend` to their answer. Samples of weight zero may be NaN.
    """

    def __init__(
        self,
        z: np.ndarray,
        order: int,
        weights: np.ndarray | None = None,
        times: np.ndarray | None = None,
        blur: Convolution | None = None,
    ) -> None:
        self.order, self.weights, self.blur = order, weights, blur
        self.times = times if order == 2 else None
        self.size = z.shape[1]
        # A periodic convolution breaks a line where it wraps, but keeps a constant.
        bases = self.bases(np.empty(0, np.int64), 1 if blur else order) * (len(z) if weights is None else 1)
        fitted = np.array([basis.refit(row) for basis, row in zip(bases, z, strict=True)])
        self.z = z - fitted if weights is None else np.where(weights > 0, z - fitted, 0)
        self.trend = fitted / blur.kernel.sum() if blur else fitted

    def bases(self, knots: np.ndarray, order: int) -> list[Basis]:
        """Each channel's weighted basis, or one for all where there are no weights."""
        rows = [None] if self.weights is None else list(self.weights)
        return [Basis(knots, self.size, order, row, self.times) for row in rows]

    def forward(self, x: np.ndarray) -> np.ndarray:
        """A·x."""
        return self.blur.apply(x) if self.blur else x

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """w·values."""
        return values if self.weights is None else self.weights * values

    def pull(self, x: np.ndarray) -> np.ndarray:
        """AᵀW(z − Ax), which equals Dᵀu at the optimum."""
        weighted = self.weigh(self.z - self.forward(x))
        return self.blur.adjoint(weighted) if self.blur else weighted

    @cached_property
    def spans(self) -> np.ndarray:
        """The time from each sample to the next."""
        return np.ones(self.size - 1) if self.times is None else np.diff(self.times)

    def certify(
        self, x: np.ndarray, lam: np.ndarray, dual: np.ndarray, kinks: np.ndarray, at: np.ndarray | slice
    ) -> tuple[float, float]:
        """The objective and relative duality gap of `x`, whose Λ·Dx is `kinks` at `at`, else zero.

        `dual` (channels, samples − order) is u/Λ. It is brought within the unit balls both by clipping
        and by scaling, and the better bound is kept. A missing sample has no curvature to bound its
        error: its fit is taken to be off by no more than the channel's range.
        """
        residual = self.z - self.forward(x)
        weighted, variation = self.weigh(residual), norms(kinks).sum()
        objective = float((weighted * residual).sum() / 2 + variation)
        length = np.maximum(norms(dual), 1)
        gaps = []
        for feasible in [dual / length] + [dual / length.max()] * bool(length.max() > 1):
            implied = transposed(feasible * lam[:, None], self.spans, self.order)
            if self.blur:
                implied = self.blur.filter(implied, 1 / self.blur.spectrum.conj())
            error = np.abs(implied - weighted)
            cost = error**2 / 2
            if self.weights is not None:
                cost = np.divide(
                    cost, self.weights, error * np.ptp(self.z, 1)[:, None], where=self.weights > 0
                )
            gaps.append(cost.sum() + max(variation - (feasible[:, at] * kinks).sum(), 0))
        return objective, float(min(gaps)) / objective if objective else 0.0


def norms(vectors: np.ndarray) -> np.ndarray:
    """The Euclidean norm over channels, the first axis."""
    return np.sqrt(np.einsum("ci,ci->i", vectors, vectors))


def differences(x: np.ndarray, spans: np.ndarray, order: int) -> np.ndarray:
    """D·x along the last axis: the jumps, or the changes of slope for values `spans` apart."""
    return np.diff(x) if order == 1 else np.diff(np.diff(x) / spans)


def transposed(u: np.ndarray, spans: np.ndarray, order: int) -> np.ndarray:
    """Dᵀ·u, the adjoint of `differences`."""
    once = np.diff(u, prepend=0, append=0)
    return -once if order == 1 else np.diff(once / spans, prepend=0, append=0)


def stencil(spans: np.ndarray, order: int) -> np.ndarray:
    """The nonzero entries of each row of D, (rows, order + 1)."""
    if order == 1:
        return np.tile([-1.0, 1.0], (len(spans), 1))
    before, after = 1 / spans[:-1], 1 / spans[1:]
    return np.stack([before, -before - after, after], axis=1)
