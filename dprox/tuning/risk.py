"""Stein's unbiased risk estimate (SURE) and its gradient (SUGAR), for every model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dprox.tuning.covariance import Covariance

# Simulated noise is often drawn from the same small seed as δ, which must be independent of it.
_SALT = 0x5EED_D17A


@dataclass(frozen=True, eq=False)
class Risk:
    """One term of an objective at one point."""

    sure: float
    gradient: np.ndarray | None = None  # with respect to the logarithms of the parameters
    gap: float = 0.0
    converged: bool = True
    error: float | None = None  # the true squared error, where a truth is known
    state: Any = None  # a warm start for nearby points


class Term(Protocol):
    """A share of the risk: a record, a window or a tile.

    It is sent to workers, so it must pickle. Its answer depends on its arguments alone, and it leaves
    `start` (the `state` of an earlier answer, or None) unchanged.
    """

    def __call__(self, params: tuple[float, ...], *, gradient: bool, start: Any) -> Risk: ...


class Stein:
    """The risk E‖x̂ − x̄‖² of an estimator x̂ of x̄, seen from z = A·x̄ + noise of covariance S:

        SURE = ‖x̂ − Φz‖² + 2·tr(S Φᵀ ∂x̂/∂z) − tr(Φ S Φᵀ)

    `phi` is Φ: linear and shift-invariant, with Φ(A·x̄) = x̄. It is the identity for denoising, A⁻¹ for
    a convolution, and the regression for the regularity h alone. `weights` (over space) select or
    weigh the positions that count. `scale` (over space, and without Φ) multiplies the noise at each position.

    Without exact degrees of freedom, the middle term is a finite difference along a seeded Gaussian δ,
    with the step ε = 2·sqrt(max S) / size^0.3 (Pascal et al. 2020, theorem 3).
    """

    def __init__(
        self,
        z: np.ndarray,
        covariance: Covariance,
        phi: Callable[[np.ndarray], np.ndarray] | None = None,
        seed: Any = 0,
        weights: np.ndarray | None = None,
        scale: np.ndarray | None = None,
    ) -> None:
        self.z, self.covariance, self.phi, self.seed, self.weights = z, covariance, phi, seed, weights
        self.naive = z if phi is None else phi(z)
        self.scale = scale
        self.trace = self._trace()
        self.epsilon = 2 * float(covariance.sigmas.max()) / z.size**0.3
        self._drawn: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def perturbed(self) -> np.ndarray:
        """z + εδ. Solve it with the same steps as z, or the difference measures the solver."""
        return self._draw()[0]

    def error(self, x: np.ndarray, truth: np.ndarray) -> float:
        """The squared distance between two estimates, weighted as the risk is."""
        difference = x - truth
        return self._inner(difference, difference)

    def sure(self, x: np.ndarray, dof: float) -> float:
        """SURE from known degrees of freedom, `dof` = tr(S Φᵀ ∂x̂/∂z)."""
        return self.error(x, self.naive) + 2 * dof - self.trace

    def monte_carlo(self, x: np.ndarray, x_perturbed: np.ndarray) -> float:
        """SURE from the estimates on z and on z + εδ."""
        return self.sure(x, self._inner(x_perturbed - x, self._draw()[1]))

    def sugar(self, x: np.ndarray, dx: np.ndarray, dx_perturbed: np.ndarray) -> np.ndarray:
        """The gradient of `monte_carlo`, from both estimates' derivatives, each (parameters, *x.shape)."""
        residual, probe = x - self.naive, self._draw()[1]
        return 2 * np.array(
            [
                self._inner(plain, residual) + self._inner(moved - plain, probe)
                for plain, moved in zip(dx, dx_perturbed, strict=True)
            ]
        )

    def _draw(self) -> tuple[np.ndarray, np.ndarray]:
        """z + εδ and ΦSδ/ε, drawn on first use since exact solvers may need neither."""
        if self._drawn is None:
            stream = np.random.SeedSequence(self.seed, spawn_key=(_SALT,))
            delta = np.random.default_rng(stream).standard_normal(self.z.shape)
            probe = self.covariance.apply(delta) / (self.epsilon or 1.0)
            if self.phi is not None:
                probe = self.phi(probe)
            if self.scale is not None:
                delta, probe = delta * self.scale, probe * self.scale
            perturbed = (self.z + self.epsilon * delta).astype(self.z.dtype)
            self._drawn = perturbed, np.ascontiguousarray(probe, self.naive.dtype)
        return self._drawn

    def _inner(self, first: np.ndarray, second: np.ndarray) -> float:
        # Not BLAS, whose sum depends on its number of threads.
        product = first * second
        if self.weights is not None:
            product *= self.weights
        return float(product.sum(dtype=np.float64))

    def _trace(self) -> float:
        """tr(Φ S Φᵀ) = Σ ⟨Φe, ΦSe⟩ over impulses e. Shift invariance leaves one impulse per channel."""
        channels, ndim = len(self.covariance.lags), self.covariance.lags.ndim - 2
        space = self.z.shape[-ndim:]
        if self.phi is None:
            shares = np.diag(self.covariance.variance)
        else:
            shares = np.zeros(self.naive.size // int(np.prod(space)))
            # Φ may wrap around but the noise does not, so a lag counts only for the pairs that fit inside.
            lags = self.covariance.lags
            offsets = np.ix_(*(np.arange(size) - size // 2 for size in lags.shape[2:]))
            inside = [
                np.maximum(1 - abs(offset) / size, 0) for offset, size in zip(offsets, space, strict=True)
            ]
            wrapped = Covariance(math.prod(inside, start=lags))
            for channel in range(channels):
                planes = np.zeros((channels, *space))
                planes[(channel, *(size // 2 for size in space))] = 1
                impulse = planes.reshape(self.z.shape)
                product = self.phi(impulse) * self.phi(wrapped.apply(impulse))
                shares += product.reshape(len(shares), -1).sum(axis=1)
        weights = self.weights
        if self.scale is not None:
            weights = np.square(self.scale) * (1 if weights is None else weights)
        if weights is None:
            return float(shares.sum() * np.prod(space))
        weights = np.broadcast_to(weights, self.naive.shape).reshape(len(shares), -1)
        return float((shares * weights.sum(axis=1, dtype=np.float64)).sum())
