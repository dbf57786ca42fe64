"""A kinetic scheme seen through a camera: its likelihood, and the gradient of that.

A molecule hops between K states in continuous time, with the generator Q. A sample is its mean level over an
exposure, which is some share of the frame, plus noise. So a sample may blend two levels, and a visit may fall
between samples. The law of the time spent in each of two states is Pedler's (1971).
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from dprox.kernels.chains import likelihood_gradient, viterbi
from dprox.kinetics.bins import Bins

_NODES, _WEIGHTS = special.roots_sh_legendre(
    8
)  # the shares of an exposure that the first of two states takes
_WIDER = 3.0  # the noise's tails are Tukey's: some samples have this many times the deviation
_STEP = 1e-7  # of the forward differences


class Parameters(NamedTuple):
    """A scheme's unknowns, each free to take any value. They may have leading axes."""

    levels: np.ndarray
    log_sigmas: np.ndarray
    root_rates: np.ndarray  # the square roots of Q's entries off its diagonal, per frame
    log_starts: np.ndarray  # of the chances of each state at a trace's start, but for a constant
    angle: np.ndarray  # the exposure is its sine squared
    logit_tails: np.ndarray  # of the share of samples in the noise's tails
    logit_strays: np.ndarray  # of the share that belongs to no level
    log_loudness: np.ndarray  # of each class of traces after the first

    def flat(self) -> np.ndarray:
        return np.concatenate(self)

    @property
    def rates(self) -> np.ndarray:
        """Q."""
        count = self.levels.shape[-1]
        rates = np.zeros((*self.levels.shape, count))
        rates[..., ~np.eye(count, dtype=bool)] = self.root_rates**2
        return rates - rates.sum(axis=-1, keepdims=True) * np.eye(count)

    @property
    def loudness(self) -> np.ndarray:
        """Each class's factor on the noise. Their geometric mean is 1."""
        logs = np.concatenate([np.zeros_like(self.angle), self.log_loudness], axis=-1)
        return np.exp(logs - logs.mean(axis=-1, keepdims=True))


class _Mixture(NamedTuple):
    """A frame as Gaussian components: one for each state, then `_NODES` blends for each pair."""

    weights: np.ndarray  # [c, j, k]: from state j, the chance of component c and of ending in state k
    means: np.ndarray
    sigmas: np.ndarray  # [class, c]
    tails: np.ndarray
    strays: np.ndarray
    moves: np.ndarray  # exp(Q)
    starts: np.ndarray


@dataclass(frozen=True, eq=False)
class Scheme:
    """`count` states, with the flat `Parameters` in `theta`. Levels are in units of `scale` from `origin`."""

    bins: Bins
    origin: float
    scale: float
    count: int
    theta: np.ndarray

    def unpack(self, theta: np.ndarray) -> Parameters:
        count = self.count
        sizes = np.cumsum([count, count, count * (count - 1), count, 1, 1, 1])
        return Parameters(*np.split(theta, sizes, axis=-1))

    @functools.cached_property
    def parameters(self) -> Parameters:
        return self.unpack(self.theta)

    @functools.cached_property
    def _mixtures(self) -> _Mixture:
        """At `theta`, then a step along each of its axes."""
        return _mixture(self.unpack(self.theta + _STEP * np.eye(len(self.theta) + 1, len(self.theta), -1)))

    @functools.cached_property
    def _mixture(self) -> _Mixture:
        return _Mixture(*(each[0] for each in self._mixtures))

    @functools.cached_property
    def _chances(self) -> np.ndarray:
        """[class, bin, c]: that of a bin under a component; then its derivatives by mean, sigma and tails."""
        mixture, edges = self._mixture, (self.bins.edges - self.origin) / self.scale
        sigmas = mixture.sigmas[:, None, :]
        near = (edges[:, None] - mixture.means) / sigmas
        far, tails = near / _WIDER, mixture.tails[0]
        inner, outer = special.ndtr(near), special.ndtr(far)
        density = (1 - tails) * _gaussian(near) + tails / _WIDER * _gaussian(far)
        below = np.zeros((4, len(sigmas), len(edges) + 2, len(mixture.means)))
        below[0, :, -1] = 1
        below[:, :, 1:-1] = (
            inner + tails * (outer - inner),
            -density / sigmas,
            -density * near / sigmas,
            outer - inner,
        )
        return np.diff(below, axis=2)

    def _emitted(self, factors: Any = 1.0) -> np.ndarray:
        chances = (self._chances[0] * factors).reshape(self.bins.gap, -1)
        return np.tensordot(chances, self._mixture.weights, 1)

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """[code, j, k], as the kernels take it."""
        mixture, strays = self._mixture, self._mixture.strays[0]
        seen = (1 - strays) * self._emitted() + strays / self.bins.count * mixture.moves
        steps = np.concatenate([seen, [mixture.moves, np.tile(mixture.starts, (self.count, 1))]])
        return np.maximum(steps, 1e-100)

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """[code, j, k]: of the states j and k that a frame begins and ends in, the one that it shows more."""
        levels, (first, second) = self.parameters.levels, np.indices((self.count, self.count))
        shown = self._emitted(self._mixture.means) / np.maximum(self._emitted(), 1e-300)
        seen = np.where(np.abs(shown - levels[first]) <= np.abs(shown - levels[second]), first, second)
        return np.concatenate([seen, [first, second]])

    def scores(self, codes: np.ndarray, bounds: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The log-likelihood of `codes`, and its gradient in each block between `bounds`: (blocks, theta)."""
        bounds = np.array([0, len(codes)]) if bounds is None else bounds
        mixture, chances, blocks = self._mixture, self._chances, len(bounds) - 1
        by_steps = np.zeros((blocks, *self.steps.shape))
        logarithm = likelihood_gradient(codes, self.steps, bounds, by_steps)
        seen, strays = by_steps[:, :-2].reshape(blocks, self.bins.gap, -1), mixture.strays[0]
        by_chances = (seen @ mixture.weights.reshape(len(mixture.means), -1).T).reshape(-1, *chances[0].shape)
        plain, by_means, by_sigmas, by_tails = np.einsum("nabc,dabc->dnac", by_chances, chances)
        evenly = seen.sum(axis=1) / self.bins.count
        by_mixture = _Mixture(
            weights=(1 - strays) * chances[0].reshape(self.bins.gap, -1).T @ seen,
            means=(1 - strays) * by_means.sum(axis=1),
            sigmas=(1 - strays) * by_sigmas,
            tails=(1 - strays) * by_tails.sum(axis=(1, 2)),
            strays=evenly @ mixture.moves.ravel() - plain.sum(axis=(1, 2)),
            moves=strays * evenly + by_steps[:, -2].reshape(blocks, -1),
            starts=by_steps[:, -1].sum(axis=1),
        )
        gradient = np.zeros((blocks, len(self.theta)))
        for by_part, part in zip(by_mixture, self._mixtures, strict=True):
            slopes = (part[1:] - part[0]).reshape(len(self.theta), -1) / _STEP
            gradient += np.einsum("nc,pc->np", by_part.reshape(blocks, -1), slopes)
        return logarithm, gradient

    @functools.cached_property
    def _log_steps(self) -> np.ndarray:
        return np.log(self.steps)

    def path(self, codes: np.ndarray) -> np.ndarray:
        """The likeliest state before each of the `codes`, and after the last."""
        return viterbi(codes.astype(np.int64), self._log_steps)

    def frames(self, codes: np.ndarray) -> np.ndarray:
        """The number of samples expected in each state."""
        by_steps = np.zeros((1, *self.steps.shape))
        likelihood_gradient(codes, self.steps, np.array([0, len(codes)]), by_steps)
        return (by_steps[0] * self.steps)[:-2].sum(axis=(0, 2))

    def at(self, theta: np.ndarray) -> "Scheme":
        return Scheme(self.bins, self.origin, self.scale, self.count, theta)

    def ordered(self) -> "Scheme":
        """With its states in the order of their levels."""
        own, order = self.parameters, np.argsort(self.parameters.levels, kind="stable")
        roots = np.sqrt(own.rates[order][:, order][~np.eye(self.count, dtype=bool)])
        moved = {name: getattr(own, name)[order] for name in ("levels", "log_sigmas", "log_starts")}
        return self.at(own._replace(root_rates=roots, **moved).flat())

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        bins = {"edges": self.bins.edges.tolist(), "limits": self.bins.limits.tolist()}
        return bins | {
            "origin": self.origin,
            "scale": self.scale,
            "count": self.count,
            "theta": self.theta.tolist(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Scheme":
        """The inverse of `to_dict`."""
        bins = Bins(np.array(data["edges"], float), np.array(data["limits"], float))
        return cls(bins, data["origin"], data["scale"], data["count"], np.array(data["theta"], float))


def _gaussian(u: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(u * u, 400) / 2) / np.sqrt(2 * np.pi)  # underflow is slow


def _mixture(each: Parameters) -> _Mixture:
    """For parameters with one leading axis."""
    (batch, count), states = each.levels.shape, np.arange(each.levels.shape[1])
    exposure = np.sin(each.angle[:, :, None]) ** 2
    rates = each.rates * exposure
    exposed, blind = linalg.expm(rates), linalg.expm(each.rates - rates)
    a, b = np.triu_indices(count, 1)
    pairs, u = np.arange(len(a)), _NODES
    # Paths that keep to the states a and b, and spend the share u of the exposure in a.
    forth, back = rates[:, a, b, None], rates[:, b, a, None]
    staying = _WEIGHTS * np.exp(rates[:, a, a, None] * u + rates[:, b, b, None] * (1 - u))
    root = np.sqrt(forth * back * u * (1 - u)) + 1e-150
    odd, even = staying * special.i0(2 * root), staying * forth * back * special.i1(2 * root) / root
    blends = np.zeros((count, count, len(a), batch, len(u)))
    for j, k, chance in ((a, b, odd * forth), (b, a, odd * back), (a, a, even * u), (b, b, even * (1 - u))):
        blends[j, k, pairs] = chance.swapaxes(0, 1)
    # The paths through a third state are few: they are spread evenly between the two ends' levels.
    rest = exposed - blends.sum(axis=(2, 4)).transpose(2, 0, 1)
    for j, k in ((a, b), (b, a)):
        blends[j, k, pairs] += rest[:, j, k].T[:, :, None] * _WEIGHTS
    weights = np.zeros((batch, count + len(a) * len(u), count, count))
    weights[:, states, states, states] = rest[:, states, states]
    weights[:, count:] = blends.transpose(3, 2, 4, 0, 1).reshape(batch, -1, count, count)

    def blended(values: np.ndarray, extra: Any = 0.0) -> np.ndarray:
        mixed = values[:, a, None] * u + values[:, b, None] * (1 - u) + extra
        return np.concatenate([values, mixed.reshape(batch, -1)], axis=1)

    between = (
        (each.levels[:, a, None] - each.levels[:, b, None]) * _WEIGHTS
    ) ** 2 / 6  # fills up to the next
    return _Mixture(
        weights=weights @ blind[:, None],
        means=blended(each.levels),
        sigmas=each.loudness[:, :, None] * np.sqrt(blended(np.exp(2 * each.log_sigmas), between))[:, None],
        tails=special.expit(each.logit_tails) / 2,
        strays=special.expit(each.logit_strays) / 2,
        moves=exposed @ blind,
        starts=special.softmax(each.log_starts, axis=-1),
    )
