"""Linear algebra on the fits that share a set of knots."""

from functools import cached_property

import numpy as np

from dprox.kernels import hats
from dprox.kernels.sampling import or_default


class Basis:
    """The piecewise constant (order 1) or linear (order 2) signals of `size` samples with these knots.

    Its matrix B holds boxes or hats. While knots and signs stay as they are, the exact solution is
    P·z + λ·`derivative`, where P = B (BᵀWB)⁻¹ BᵀW is the weighted projection on the basis.
    """

    def __init__(
        self,
        knots: np.ndarray,
        size: int,
        order: int,
        weights: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        self.edges = np.concatenate([[0], knots, [size]]).astype(np.int64)
        self._w, self._t = or_default(weights), or_default(times)
        # One observed sample fixes a level but no slope.
        self.order = min(order, size if weights is None else int(np.count_nonzero(weights)))

    @cached_property
    def gram(self) -> np.ndarray:
        """BᵀWB, as its diagonal and the one below."""
        return hats.gram(self.edges, self.order, self._w, self._t)

    @property
    def spans(self) -> np.ndarray:
        """The time from each hat's peak to the next one's."""
        peaks = np.minimum(self.edges, self.edges[-1] - 1)
        return np.diff(self._t[peaks] if len(self._t) else peaks.astype(np.float64))

    def analyse(self, values: np.ndarray) -> np.ndarray:
        """BᵀW·values."""
        return hats.analyse(self.edges, self.order, self._w, self._t, or_default(values))

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """B·coefficients."""
        return hats.synthesise(self.edges, self.order, self._t, or_default(coefficients))

    def refit(self, z: np.ndarray) -> np.ndarray:
        """P·z: the least-squares fit with these knots, which λ has not shrunk."""
        level = z[np.argmax(self._w) if len(self._w) else 0]
        return level + self.synthesise(self._solve(self.analyse(z - level)))

    def derivative(self, signs: np.ndarray) -> np.ndarray:
        """∂x/∂λ of the exact solution whose knots have these `signs`."""
        pull = np.diff(signs.astype(np.float64), prepend=0, append=0)
        if self.order == 2:
            pull = -np.diff(pull / self.spans, prepend=0, append=0)
        return self.synthesise(self._solve(pull))

    def dof(self, autocovariance: np.ndarray) -> float:
        """tr(S·W·P) for stationary noise, whose `autocovariance` starts at lag 0."""
        lags = or_default(np.atleast_1d(autocovariance))
        if len(lags) == 1 and ((self._w == 0) | (self._w == 1)).all():
            return float(lags[0]) * (len(self.edges) - 2 + self.order)
        return hats.projection_trace(self.edges, self.order, self._w, self._t, self.gram, lags)

    def _solve(self, load: np.ndarray) -> np.ndarray:
        if self.order == 1:
            return load / self.gram[0]
        from scipy.linalg import solveh_banded

        return solveh_banded(self.gram, load, lower=True, check_finite=False)
