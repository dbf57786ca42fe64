"""The variables and step sizes of the primal-dual iteration on a grid, as the tables its kernels read."""

import numpy as np

from dprox.kernels.grid import COEFFICIENTS, DUAL_STEP, PULL, PUSH, RELAXATION, SQUEEZE

# Where x is flat the iteration is a damped wave, and τ is its damping. τ_t = _DAMPING / (t + _DELAY) is the
# asymptote of the accelerated rule τ ← τ / sqrt(1 + 2μτ), with μ understated so that ripples die sooner.
_DAMPING, _DELAY = {1: 2.4, 2: 1.8}, 7.0  # by order
_RELAXATION = {1: 1.82, 2: 1.88}
# The least share of that damping which any mode is given, when the modes cannot all have their own.
_LEAST_DAMPING = 0.38
# A shared dual step is a geometric mean of the modes' own, and serves up to this ratio of their weights.
_SOFTNESS, _SHARED_RATIO = 0.45, 70.0
_NEWTON_ROUNDS = 3


class GridSteps:
    """Steps for ½‖x − data‖²_metric + ‖diag(weights)·∇x‖ on a grid of `shape` (C, H, W).

    The kernels work on `basis`·x. A shared norm ignores rotations, so for coupled fields there is a basis
    with no metric left and one weight per mode. `self.weights` and `self.metric` are those in the basis.
    At `level` n of the pyramid, blocks of 2ⁿ × 2ⁿ pixels act as one, which divides the weights by 2ⁿ.
    """

    def __init__(
        self,
        weights: np.ndarray,
        metric: np.ndarray | None,
        coupled: bool,
        shape: tuple[int, ...],
        order: int = 1,
    ) -> None:
        fields = range(len(weights))
        self.groups = (tuple(fields),) if coupled else tuple((field,) for field in fields)
        self.basis = self.unbasis = self.metric = self._inverse = np.eye(len(fields))
        self.weights, self.order = weights, order
        self._norm = (4.0 if min(shape[1:]) == 1 else 8.0) ** order  # ‖D‖²
        if metric is not None and coupled:
            root = np.linalg.cholesky(np.linalg.inv(metric))
            left, self.weights, right = np.linalg.svd(weights[:, None] * root)
            self.weights[1] = np.prod(weights * np.diag(root)) / self.weights[0]  # exact however small
            # Fixed signs let a dual serve as a warm start.
            self.unbasis = root @ right.T * np.where(left[0] < 0, -1, 1)
            self.basis = np.linalg.inv(self.unbasis)
        # The most smoothed mode gains from a smaller τ, which carries its changes further.
        self._tau = np.maximum(self.weights.min() / self.weights, _LEAST_DAMPING if coupled else 1)
        if metric is not None and not coupled:
            self.metric, self._inverse = metric, np.linalg.inv(metric)
            correlation = abs(metric[0, 1]) / np.sqrt(metric.diagonal().prod())
            self._tau = max(_LEAST_DAMPING / (1 - correlation), 1) / metric.diagonal()
        self._ratio = self.weights.max() / self.weights.min() if coupled else 1.0

    def reach(self) -> np.ndarray:
        """How far each field moves under a unit of dual divergence: its effective λ, in its own units."""
        return np.abs(self._inverse * self.weights).sum(axis=1)

    def iterations(
        self, start: int, stop: int, level: int, dtype: np.dtype, shared_step: bool
    ) -> tuple[np.ndarray, int]:
        """The `steps` and `rounds` of iterations `start:stop`. The last is unrelaxed, for a feasible dual.

        With `shared_step`, coupled fields may take one dual step. That keeps the projection cheap, but leaves
        one mode too little damping and the other too much.
        """
        weights = self.weights / 2**level
        squeezed, tau = self._ratio > 1, self._tau
        if shared_step and 1 < self._ratio < _SHARED_RATIO:
            squeezed, tau = False, (weights.min() * self._ratio**_SOFTNESS / weights) ** 2
        stretch = tau * weights**2
        tau = tau * (_DAMPING[self.order] / (_DELAY + np.arange(start, stop)[:, None]))
        table = np.zeros((stop - start, COEFFICIENTS, len(weights)), dtype)
        if len(self.groups) == 2:
            response = np.linalg.inv(np.eye(2) + tau[:, :, None] * self.metric) * tau[:, None]
            table[:, PULL : PULL + 2] = lines(response @ self.metric)
            table[:, PUSH : PUSH + 2] = lines(response * weights)
        else:
            table[:, PULL] = response = tau / (1 + tau)
            table[:, PUSH] = response * weights
        table[:, DUAL_STEP] = 1 / (self._norm * weights) / tau
        table[:, SQUEEZE] = stretch.min() / stretch if squeezed else 1
        table[:, RELAXATION] = _RELAXATION[self.order]
        table[-1:, RELAXATION] = 1
        return table, _NEWTON_ROUNDS if squeezed else 0

    def turns(self, directions: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The `turns` for the logarithms of the original weights moving along `directions` (n, C)."""
        change = (self.basis * directions[:, None, :]) @ self.unbasis
        flux = change * self.weights[:, None] / self.weights
        slopes = change * (self._tau * self.weights) / (self._tau * self.weights)[:, None]
        # The dual steps fall as the weights rise. That moves no fixed point, but it keeps the tangents true
        # to the iterations that are really run.
        rise = directions if len(self.groups) > 1 else directions.mean(axis=1, keepdims=True)
        slopes -= 2 * rise[:, :, None] * np.eye(len(self.weights))
        return np.concatenate([lines(flux), lines(slopes)], axis=1, dtype=dtype)

    def gap_table(self, level: int, dtype: np.dtype) -> np.ndarray:
        """The table of `kernels.grid.measure`."""
        weights = self.weights / 2**level
        return np.concatenate([lines(self.metric), lines(self._inverse * weights), [weights]], dtype=dtype)


def lines(matrices: np.ndarray) -> np.ndarray:
    """The diagonal and the antidiagonal of each matrix, (..., 2, C). Only 2 × 2 ones have the latter."""
    both = np.zeros((*matrices.shape[:-2], 2, matrices.shape[-1]))
    both[..., 0, :] = matrices.diagonal(0, -2, -1)
    if matrices.shape[-1] == 2:
        both[..., 1, :] = matrices[..., ::-1].diagonal(0, -2, -1)
    return both
