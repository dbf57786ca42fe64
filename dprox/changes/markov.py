"""A hidden Markov model of recurring levels: its likelihood, its fit by EM, and its likeliest path."""

from dataclasses import dataclass, replace

import numpy as np

from dprox.changes.model import PRIOR_SAMPLES
from dprox.kernels.markov import forward_backward, likeliest_path

_NO_COUNTS = np.empty((0, 0))
_PRIOR_MOVES = 0.05  # added to the count of each move, so that one not seen yet stays possible
_FEWEST_STRAYS, _MOST_STRAYS = 1e-5, 0.1
_DISTINCT = 4.0  # the χ² between two levels, below which their visits' means make one peak
_PASSING = 1.5  # samples in a mean visit. The exposure that straddles a step lasts one
_ROUNDS = 20  # of Baum and Welch's iteration, at most
_CHUNK, _LEAD = 1 << 17, 1 << 11  # a path is decoded in chunks, with this much context on each side


@dataclass(frozen=True, eq=False)
class Markov:
    """States in the order of their levels, each with Gaussian noise."""

    levels: np.ndarray
    variances: np.ndarray
    moves: np.ndarray  # [j, k]: the chance that a sample in state j is followed by one in state k
    shares: np.ndarray  # of the samples
    span: float  # of the values. Strays, which belong to no level, are spread evenly over it
    least: float  # the lowest variance that makes sense
    strays: float = 1e-3  # their share
    memory: float = 1.0  # of the noise: so many samples weigh as one

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def variance(self) -> float:
        """That of the noise, over all states."""
        return float((self.shares * self.variances).sum())

    @property
    def names(self) -> np.ndarray:
        """Each state's: a neighbour's, if a usual visit cannot tell them apart, or only passes through."""
        dwells, names = 1 / np.maximum(1 - self.moves.diagonal(), 1e-12), np.arange(len(self))
        blur = self.variance / np.maximum(dwells / self.memory, 1)
        for lower in (np.diff(self.levels) ** 2 < _DISTINCT * (blur[1:] + blur[:-1]) / 2).nonzero()[0]:
            fuller = names[lower] if self.shares[names[lower]] >= self.shares[lower + 1] else lower + 1
            names[(names == names[lower]) | (names == lower + 1)] = fuller
        for inner in (dwells[1:-1] < _PASSING).nonzero()[0] + 1:
            below, above = np.diff(self.levels[inner - 1 : inner + 2])
            if names[inner - 1] != names[inner] != names[inner + 1]:
                names[inner] = names[inner - 1 if below < above else inner + 1]
        return names

    def _odds(self, z: np.ndarray) -> tuple[np.ndarray, float]:
        """The density of each sample in each state, and the part of it that is due to strays."""
        odds = z[:, None] - self.levels
        odds *= odds
        odds *= -0.5 / (self.variances * self.memory)
        odds -= (np.log(self.variances / self.variance) / self.memory + np.log(2 * np.pi * self.variance)) / 2
        np.exp(np.maximum(odds, -200.0, out=odds), out=odds)  # underflow is slow
        floor = self.strays / (1 - self.strays) / self.span
        odds += floor
        return odds, floor

    def cost(self, z: np.ndarray) -> float:
        """−2·log(likelihood), if `memory` is 1."""
        odds = self._odds(z)[0]
        logarithm = forward_backward(odds, self.moves, np.empty_like(odds), _NO_COUNTS)
        return -2 * (logarithm + len(z) * float(np.log1p(-self.strays)))

    def improved(self, z: np.ndarray, *, alike: bool = False, twins: bool = False) -> "Markov":
        """After Baum and Welch's iteration.

        With `alike`, all states have one variance and strays are rare, so that neither hides brief visits.
        With `twins`, each pair has one level and one variance.
        """
        model, before = self, -np.inf
        for _ in range(_ROUNDS):
            (odds, floor), counts = model._odds(z), np.full(self.moves.shape, _PRIOR_MOVES)
            shares = np.empty_like(odds)
            logarithm = forward_backward(odds, model.moves, shares, counts)
            shares *= 1 - floor / odds
            misses = z[:, None] - model.levels
            first = shares * misses
            moments = np.array([np.einsum("ik->k", each) for each in (shares, first, first * misses)])
            if twins:
                moments = np.repeat(moments[:, ::2] + moments[:, 1::2], 2, axis=1) / 2
            totals = moments[0] + 1e-9
            shifts = moments[1] / totals
            squares = np.maximum(moments[2] - totals * shifts**2, 0)
            common = squares.sum() / totals.sum()
            squares = common * totals if alike else squares
            model = replace(
                model,
                levels=model.levels + shifts,
                variances=np.maximum(
                    (squares + PRIOR_SAMPLES * common) / (totals + PRIOR_SAMPLES), self.least
                ),
                moves=counts / counts.sum(axis=1, keepdims=True),
                shares=totals / totals.sum(),
                strays=min(
                    max(1 - float(totals.sum()) / len(z), _FEWEST_STRAYS),
                    1 / len(z) if alike else _MOST_STRAYS,
                ),
            )
            if abs(logarithm - before) < 0.1 + 1e-4 * len(z):
                break
            before = logarithm
        return model.only(np.argsort(model.levels, kind="stable"))

    def path(self, z: np.ndarray) -> np.ndarray:
        """The likeliest state of each sample."""
        parts = []
        for start in range(0, len(z), _CHUNK):
            lead = min(start, _LEAD)
            odds = self._odds(z[start - lead : start + _CHUNK + _LEAD])[0]
            parts.append(likeliest_path(odds, self.moves)[lead : lead + _CHUNK])
        return np.concatenate(parts)

    def in_bursts(self, z: np.ndarray) -> "Markov | None":
        """With each state as two of one level, a brief one and a lasting one. None if `z` does not need that.

        An ion channel closes for an instant within a burst, and for long between bursts. One rate for both
        makes the brief visits too unlikely to be found.
        """
        twice = np.repeat(np.arange(len(self)), 2)
        staying = np.column_stack([np.minimum(self.moves.diagonal(), 0.5) / 2, self.moves.diagonal()]).ravel()
        moves = self.moves[twice][:, twice] * (twice[:, None] != twice)
        moves *= ((1 - staying) / moves.sum(axis=1))[:, None]
        # A state may have widened to cover the brief visits to others, so each starts from the mean variance.
        variances = np.minimum(self.variances, self.variance)[twice]
        bursts = replace(self.only(twice), moves=moves + np.diag(staying), variances=variances)
        bursts = bursts.improved(z, twins=True)
        # A twin has a rate and two shares, at AIC's price.
        return bursts if bursts.cost(z) + 2 * 3 * len(self) < self.cost(z) else None

    def only(self, states: np.ndarray) -> "Markov":
        """With these `states` alone, in that order."""
        moves, shares = np.ascontiguousarray(self.moves[states][:, states]), self.shares[states]
        return replace(
            self,
            levels=self.levels[states],
            variances=self.variances[states],
            moves=moves / moves.sum(axis=1, keepdims=True),
            shares=shares / shares.sum(),
        )
