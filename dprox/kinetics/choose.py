"""A first scheme from a sample of the traces: where to start, and how many states there are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from dprox.errors import InputError
from dprox.kernels.chains import likelihood_gradient
from dprox.kinetics.bins import Bins
from dprox.kinetics.scheme import Parameters, Scheme

MOST_STATES = 12  # a frame has components for every pair of them
_ROUNDS = 25  # of Baum and Welch's iteration from each start
_RARE = 3e-4  # the share of the values beyond a level that is tried as a rare state
_FASTEST = 2.0  # the root of a rate per frame. Faster exchange only looks like noise
_RESOLVED = 1.0  # noise deviations between two levels. Closer ones are one level, whose noise has a shape

Objective = Callable[[Scheme], tuple[float, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Sample:
    """Some traces, end to end: their `codes`, and their `values` in units of `scale` from `origin`."""

    bins: Bins
    codes: np.ndarray
    values: np.ndarray
    origin: float
    scale: float

    @classmethod
    def of(cls, traces: Sequence[np.ndarray]) -> "Sample":
        values = np.concatenate([part for each in traces for part in ([np.nan], each)] or [[np.nan]])
        seen = values[~np.isnan(values)]
        if not len(seen) or seen.min() == seen.max():
            raise InputError("the traces hold one value or none, so they have no states; check the channel")
        low, origin, high = np.quantile(seen, [0.01, 0.5, 0.99]).tolist()
        bins, scale = Bins.of(traces), (high - low or float(np.ptp(seen))) / 4
        return cls(bins, bins.encode(traces), (values - origin) / scale, origin, scale)

    def objective(self, scheme: Scheme) -> tuple[float, np.ndarray]:
        logarithm, gradient = scheme.scores(self.codes)
        return logarithm, gradient[0]


@dataclass(frozen=True, eq=False)
class Residual:
    """What a scheme leaves of a sample, seen as AR(1) noise about levels that differ from trace to trace."""

    gain: float  # in log-likelihood, over white noise about shared levels
    correlation: float


def penalty(scheme: Scheme) -> tuple[float, np.ndarray, np.ndarray]:
    """A weak Gaussian prior, for what data leave open: minus its logarithm, its gradient and curvature."""
    count, others = scheme.count, scheme.bins.classes - 1
    sizes = [count, count, count * (count - 1), count, 1, 1, 1, others]
    centres = np.repeat([0, -1, 0, 0, np.pi / 4, -4, -7, 0], sizes)
    curvature = np.repeat([100.0, 10, 2, 3, 3, 2, 2, 3], sizes) ** -2
    gradient = curvature * (scheme.theta - centres)
    return float(gradient @ (scheme.theta - centres)) / 2, gradient, curvature


def maximise(
    scheme: Scheme, objective: Objective, whitening: np.ndarray, rounds: int
) -> tuple[Scheme, float]:
    """The likeliest scheme, by L-BFGS along the columns of `whitening`, and its penalised log-likelihood."""

    def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
        trial = scheme.at(scheme.theta + whitening @ u)
        own = trial.parameters
        if np.abs(own.root_rates).max(initial=0) > 2 * _FASTEST or np.abs(own.log_sigmas).max() > 30:
            return 1e3 * (1 + u @ u) + first[0], 2e3 * u
        (logarithm, gradient), (price, slope, _) = objective(trial), penalty(trial)
        first[:] = first or [price - logarithm]
        return price - logarithm, (slope - gradient) @ whitening

    first: list[float] = []
    options = {"maxfun": rounds, "maxiter": rounds, "gtol": 0.02, "ftol": 0, "maxcor": 30}
    found = optimize.minimize(cost, np.zeros(len(scheme.theta)), jac=True, method="L-BFGS-B", options=options)
    return scheme.at(scheme.theta + whitening @ found.x), -float(found.fun)


def first_scheme(sample: Sample, states: int | str) -> tuple[Scheme, int | None]:
    """The scheme of so many `states`, or of the best number; and another number that scored almost as well.

    The score is BIC, with the gain of the `Residual` model added to the likelihood. Without that, extra
    states would be spent on correlated noise, and on molecules whose levels differ a little.
    """
    guess, scores, schemes, before = None, {}, {}, -np.inf
    for count in range(1, (MOST_STATES if states == "auto" else int(states)) + 1):
        tried = [_improved(sample, each) for each in _starts(sample, count, guess)]
        guess = max(tried, key=lambda each: (each.resolved or states != "auto", each.logarithm))
        if states != "auto":
            if count == states:
                return _fitted(sample, guess)[0], None
            continue
        schemes[count], logarithm = _fitted(sample, guess)
        own, plain = (
            schemes[count].parameters,
            logarithm - count * (count + 2) * np.log(len(sample.codes)) / 2,
        )
        if _resolved(own.levels, np.exp(own.log_sigmas)) and own.rates.min() > -1:  # each lasts a sample
            scores[count] = plain + residual(sample, schemes[count]).gain
        # Too few states can lose to one state in correlated noise, so look beyond the best so far.
        falling = scores.get(count, -np.inf) <= scores.get(count - 1, np.inf)
        if plain < before or (falling and count >= max(scores, key=scores.__getitem__) + 2):
            break
        before = plain
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    close = others and scores[best] - scores[others[0]] < np.log(20)  # odds of under 20 to 1
    return schemes[best], others[0] if close else None


def residual(sample: Sample, scheme: Scheme) -> Residual:
    """From the frames that follow one of the same state, on the likeliest path."""
    own, path = scheme.parameters, scheme.path(sample.codes)
    state, classes = path[1:], np.minimum(sample.codes // sample.bins.count, sample.bins.classes - 1)
    misses = (sample.values - own.levels[state]) / (np.exp(own.log_sigmas)[state] * own.loudness[classes])
    steady = (path[:-1] == state) & (np.abs(misses) < 4)
    at = np.flatnonzero(steady[1:] & steady[:-1]) + 1
    now, before = misses[at], misses[at - 1]
    if len(at) < 10 or not np.square(now - before).sum() > 1e-3 * len(at):  # there is no noise to model
        return Residual(0.0, 0.0)
    visit = np.unique(
        (np.cumsum(sample.codes == sample.bins.start) * scheme.count + state)[at], return_inverse=True
    )[1]
    counts = np.bincount(visit)
    means = (np.bincount(visit, now) / counts)[visit]
    correlation = float(
        np.clip(((now - means) * (before - means)).sum() / np.square(before - means).sum(), 0, 1)
    )
    innovations = now - correlation * before
    ratios = np.append(0, np.geomspace(1e-3, 1e3, 25))[:, None]  # of the levels' variance to the noise's
    explained = (np.bincount(visit, innovations) ** 2 * ratios / (1 + counts * ratios)).sum(axis=1)
    left = (np.square(innovations).sum() - explained) / np.square(now).sum()
    gains = -len(at) * np.log(np.maximum(left, 1e-12)) - np.log1p(counts * ratios).sum(axis=1)
    return Residual(max(float(gains.max()) / 2, 0.0), correlation)


@dataclass(frozen=True, eq=False)
class _Guess:
    """A plain Gaussian hidden Markov model."""

    levels: np.ndarray
    sigmas: np.ndarray
    counts: np.ndarray  # [j, k]: the moves expected from state j to k
    logarithm: float = 0.0

    @property
    def resolved(self) -> bool:
        return _resolved(self.levels, self.sigmas)


def _resolved(levels: np.ndarray, sigmas: np.ndarray) -> bool:
    order = np.argsort(levels)
    return bool(
        (np.diff(levels[order]) > _RESOLVED * np.maximum(sigmas[order][1:], sigmas[order][:-1])).all()
    )


def _starts(sample: Sample, count: int, fewer: _Guess | None) -> Iterator[_Guess]:
    """Levels spread over the values; then the guess with one `fewer`, plus a split state or a rare one."""
    moves = 0.9 * np.eye(count) + 0.1 / count
    values = sample.values[~np.isnan(sample.values)]
    density, edges = np.histogram(values, 100, tuple(np.quantile(values, [0.001, 0.999])))
    # The levels that round values with the least error are spaced by the cube root of their density.
    below = np.append(0, np.cumsum(np.cbrt(density + 1e-9)))
    levels = np.interp((np.arange(count) + 0.5) / count * below[-1], below, edges)
    yield _Guess(levels, np.full(count, 1 / count), moves)
    if fewer is not None:
        for state in range(count - 1):
            twice = np.insert(np.arange(count - 1), state, state)
            levels = fewer.levels[twice]
            levels[state : state + 2] += fewer.sigmas[state] * np.array([-0.8, 0.8])
            yield _Guess(levels, fewer.sigmas[twice], moves)
        counts = np.pad(fewer.counts, (0, 1), constant_values=1.0)
        for level in np.quantile(values, [_RARE, 1 - _RARE]):
            yield _Guess(np.append(fewer.levels, level), np.append(fewer.sigmas, fewer.sigmas.min()), counts)


def _improved(sample: Sample, guess: _Guess) -> _Guess:
    """After some rounds of Baum and Welch's iteration, in which all traces have one noise."""
    bins, count = sample.bins, len(guess.levels)
    seen = sample.codes < bins.gap
    codes = np.where(seen, sample.codes % bins.count, sample.codes - bins.gap + bins.count).astype(np.uint16)
    edges = np.r_[-np.inf, (bins.edges - sample.origin) / sample.scale, np.inf][:, None]
    members = np.bincount(codes[seen], minlength=bins.count)
    centres = np.bincount(codes[seen], sample.values[seen], bins.count) / np.maximum(members, 1)
    least = min(np.diff(edges[:, 0]).min(), np.diff(centres[members > 0]).min()) / 6
    for _ in range(_ROUNDS):
        moves = guess.counts / guess.counts.sum(axis=1, keepdims=True)
        chances = np.diff(special.ndtr((edges - guess.levels) / guess.sigmas), axis=0)
        strays = 1e-3 / bins.count
        steps = np.concatenate([(chances + strays)[:, :, None] * moves, [moves, np.ones_like(moves) / count]])
        gradient = np.zeros((1, *steps.shape))
        logarithm = likelihood_gradient(codes, steps, np.array([0, len(codes)]), gradient)
        expected = (gradient[0] * steps)[:-2]
        shares = expected.sum(axis=2) * chances / (chances + strays) + 1e-12
        levels = centres @ shares / shares.sum(axis=0)
        sigmas = np.sqrt(((centres[:, None] - levels) ** 2 * shares).sum(axis=0) / shares.sum(axis=0))
        settled = abs(logarithm - guess.logarithm) < 0.1 + 2e-5 * len(codes)
        guess = _Guess(levels, np.maximum(sigmas, least), expected.sum(axis=0) + 0.1, logarithm)
        if settled:
            break
    return guess


def _fitted(sample: Sample, guess: _Guess) -> tuple[Scheme, float]:
    """The full scheme, from a plain guess."""
    count, others, frames = len(guess.levels), sample.bins.classes - 1, guess.counts.sum(axis=1)
    leaving = ~np.eye(count, dtype=bool)
    one, traces = np.ones(1), np.count_nonzero(sample.codes == sample.bins.start)
    roots = np.sqrt((guess.counts + 1) / (frames[:, None] + count))[leaving]
    start = Parameters(
        guess.levels,
        np.log(guess.sigmas),
        roots,
        np.zeros(count),
        one * np.pi / 4,
        -4 * one,
        -7 * one,
        np.zeros(others),
    )
    information = Parameters(  # roughly, were the states seen
        levels=frames / guess.sigmas**2,
        log_sigmas=frames,
        root_rates=np.repeat(2 * frames, count - 1),
        log_starts=np.full(count, traces / count / 2),
        angle=one * guess.counts[leaving].sum() / 20,
        logit_tails=one * frames.sum() / 2000,
        logit_strays=one * frames.sum() / 20_000,
        log_loudness=np.full(others, frames.sum() / 4),
    )
    scheme = Scheme(sample.bins, sample.origin, sample.scale, count, start.flat())
    scheme, logarithm = maximise(scheme, sample.objective, np.diag((information.flat() + 1) ** -0.5), 120)
    return scheme.ordered(), logarithm
