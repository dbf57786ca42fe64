"""A multichannel problem restricted to the fits with given knots, and Newton's system there."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dprox.kernels import hats, skyline
from dprox.kernels.sampling import or_default
from dprox.solvers.basis import Basis
from dprox.solvers.channels import ChannelProblem, differences, stencil, transposed

# Beyond this multiple of the data's curvature, a knot's own would wipe the data out of the factor.
_STIFFEST = 1e12


class KnotSpace:
    """Coefficients are (channels, functions): the fit's values at the samples `nodes`."""

    def __init__(self, problem: ChannelProblem, lam: np.ndarray, knots: np.ndarray) -> None:
        self.problem, self.lam, self.knots = problem, lam[:, None], knots
        self.basis = Basis(knots, problem.size, problem.order, None, problem.times)
        self.nodes = np.minimum(self.basis.edges, problem.size - 1)[: len(knots) + problem.order]
        self.spans = self.basis.spans[: len(self.nodes) - 1]
        self.stencil = stencil(self.spans, problem.order)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The samples of a fit."""
        return np.array([self.basis.synthesise(row) for row in coefficients])

    def kinks(self, coefficients: np.ndarray) -> np.ndarray:
        """Λ·Dx at the knots, (channels, knots)."""
        return self.lam * differences(coefficients, self.spans, self.problem.order)

    def spread(self, dual: np.ndarray) -> np.ndarray:
        """The adjoint of `kinks`."""
        return transposed(self.lam * dual, self.spans, self.problem.order)

    def pull(self, coefficients: np.ndarray) -> np.ndarray:
        """Minus the gradient of the data term."""
        return np.array([self.basis.analyse(row) for row in self.problem.pull(self.synthesise(coefficients))])

    @cached_property
    def _masses(self) -> np.ndarray:
        """Roughly the data's curvature along each function, were no sample missing."""
        edges, blur = self.basis.edges, self.problem.blur
        lengths = np.diff(edges) if self.problem.order == 1 else np.convolve(np.diff(edges), [1 / 3, 1 / 3])
        return lengths * (np.square(blur.kernel).sum() if blur else 1.0)

    def unit_kinks(self, directions: np.ndarray) -> np.ndarray:
        """Roughly the size of the kink that moves the dual by one along `directions`, at each knot."""
        compliance = np.square(self.stencil[:, 1]) / self._masses[1 : len(self.knots) + 1]
        return compliance / np.square(directions / self.lam).sum(axis=0)

    def stiffness(self, directions: np.ndarray, sizes: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """(I − (unᵀ + nuᵀ)/2)/size for kinks of direction n and dual u, (knots, channels, channels).

        It is the norm's Hessian where u = n. Elsewhere it also resists along n, which keeps small kinks
        from swinging to and fro (Chan, Golub and Mulet 1999).
        """
        across, each = -np.einsum("ck,dk->kcd", directions, directions), np.arange(len(directions))
        # 1 − n² would cancel where one channel dominates.
        across[:, each, each] = np.einsum("dk,cd->kc", directions**2, 1 - np.eye(len(each)))
        lag = np.einsum("ck,dk->kcd", directions - dual, directions / 2)
        across += lag + lag.transpose(0, 2, 1)
        return across / np.maximum(sizes, self.unit_kinks(directions) / _STIFFEST)[:, None, None]

    def inverse(self, stiffness: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Factor the data's Hessian plus `stiffness` on the kinks. Returns the map from loads to steps."""
        rows, columns, gram = self._gram()
        gram = np.array(np.broadcast_to(gram, (len(self.lam), len(rows))), order="C")
        values, ends = skyline.assemble(
            rows, columns, gram, self.stencil, stiffness * (self.lam * self.lam.T)
        )
        skyline.factor(values, ends)

        def solve(load: np.ndarray) -> np.ndarray:
            step = load.T.flatten()
            skyline.substitute(values, ends, step)
            return step.reshape(load.T.shape).T

        return solve

    def _gram(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower triangle of (AB)ᵀW(AB) as rows, columns and one row of entries per set of weights."""
        problem, index = self.problem, np.arange(len(self.nodes))
        if problem.blur is None:
            rows, columns = np.concatenate([index, index[1:]]), np.concatenate([index, index[:-1]])
            gram = np.array([basis.gram.ravel()[:-1] for basis in problem.bases(self.knots, problem.order)])
        else:
            from scipy import sparse

            parts = hats.convolved(
                self.basis.edges, problem.order, or_default(problem.times), problem.blur.kernel
            )
            blurred = sparse.csr_array(parts, shape=(len(index), problem.size))
            weighted = [blurred] if problem.weights is None else [blurred * row for row in problem.weights]
            blocks = [sparse.tril(block @ blurred.T) for block in weighted]
            rows = np.concatenate([block.row for block in blocks]).astype(np.int64)
            columns = np.concatenate([block.col for block in blocks]).astype(np.int64)
            gram = sparse.block_diag([block.data[None] for block in blocks]).toarray()
        # A function that meets only missing samples has no curvature: damp its step.
        damping = np.broadcast_to(1e-12 * self._masses, (len(gram), len(index)))
        return np.concatenate([rows, index]), np.concatenate([columns, index]), np.hstack([gram, damping])
