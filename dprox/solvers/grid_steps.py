"""The step sizes of the primal-dual iteration on a grid, as the tables that its kernels read."""

import numpy as np

from dprox.kernels.grid import COEFFICIENTS, DUAL_STEP, PULL, PUSH, RELAXATION

# Where x is flat the iteration is a damped wave, and τ is its damping. τ_t = _DAMPING / (t + _DELAY) is the
# asymptote of the accelerated rule τ ← τ / sqrt(1 + 2μτ), with μ understated so that ripples die sooner.
_DAMPING, _DELAY = 2.4, 7.0
_RELAXATION = 1.82
# Coupled fields share one dual step, so one τ must serve all the metric's modes. It is a geometric mean of
# the softest mode's ideal, with this exponent, and the stiffest's.
_SOFTNESS = 0.4


class GridSteps:
    """Steps for ½‖x − data‖²_metric + ‖diag(weights)·∇x‖ on a grid of `shape` (C, H, W).

    At `level` n of the pyramid, blocks of 2ⁿ × 2ⁿ pixels act as one, which divides the weights by 2ⁿ.
    """

    def __init__(
        self, weights: np.ndarray, metric: np.ndarray, coupled: bool, shape: tuple[int, ...]
    ) -> None:
        self.weights, self.metric, self.coupled = weights, metric, coupled
        self._inverse = np.linalg.inv(metric)
        self._norm = 4.0 if min(shape[1:]) == 1 else 8.0  # ‖∇‖²
        if coupled:
            modes = np.linalg.svd(weights[:, None] * np.linalg.cholesky(self._inverse), compute_uv=False) ** 2
            self._tau = modes[0] ** _SOFTNESS * modes[-1] ** (1 - _SOFTNESS) / weights**2
        else:
            self._tau = np.diag(self._inverse) ** _SOFTNESS / np.diag(metric) ** (1 - _SOFTNESS)
        # (I + θ·diag(τ)·metric)⁻¹ is diagonal in one basis for every θ.
        root = np.sqrt(self._tau)
        self._rates, basis = np.linalg.eigh(root[:, None] * metric * root)
        projectors = np.einsum("im,jm->mij", root[:, None] * basis, basis / root[:, None])
        self._pulls = _lines(projectors)
        self._pushes = _lines(projectors * (self._tau * weights))

    def reach(self) -> np.ndarray:
        """How far each field moves under a unit of dual divergence: its effective λ, in its own units."""
        return np.abs(self._inverse * self.weights).sum(axis=1)

    def iterations(self, start: int, stop: int, level: int, dtype: np.dtype) -> np.ndarray:
        """The coefficients of iterations `start:stop`. The last is not relaxed, so its dual is feasible."""
        theta = _DAMPING / (_DELAY + np.arange(start, stop)[:, None])
        share = theta / (1 + theta * self._rates)
        table = np.empty((stop - start, COEFFICIENTS, len(self.weights)), dtype)
        table[:, PULL : PULL + 2] = np.einsum("tm,mlk->tlk", share * self._rates, self._pulls)
        table[:, PUSH : PUSH + 2] = np.einsum("tm,mlk->tlk", share / 2**level, self._pushes)
        table[:, DUAL_STEP] = 2**level / (self._norm * self._tau * self.weights) / theta
        table[:, RELAXATION] = _RELAXATION
        table[-1:, RELAXATION] = 1
        return table

    def gap_table(self, level: int, dtype: np.dtype) -> np.ndarray:
        """The table of `kernels.grid.measure`."""
        weights = self.weights / 2**level
        return np.concatenate([_lines(self.metric), _lines(self._inverse * weights), [weights]], dtype=dtype)


def _lines(matrices: np.ndarray) -> np.ndarray:
    """The diagonal and the antidiagonal of each matrix, (..., 2, C)."""
    index = np.arange(matrices.shape[-1])
    return matrices[..., index, [index, index[::-1]]]
