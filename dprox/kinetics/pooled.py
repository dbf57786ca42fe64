"""One scheme for all the traces, with intervals from resampling them.

The traces come in parts, which may lie on other machines. Only sums travel, so memory stays bounded.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from dprox.kinetics.choose import Sample, first_scheme, maximise, penalty, residual
from dprox.kinetics.scheme import Scheme

Table = dict[str, np.ndarray]
# A function's value on the codes of each part, or of every n-th.
Spread = Callable[[Callable[[np.ndarray], Any], int], list[Any]]

SAMPLE = 1 << 17  # the values that choose the number of states, and start the fit
_PIECE = 1 << 11  # the most consecutive values of a long trace among them
PART = 1 << 18  # values that are passed at a time: enough to repay building a scheme's tables
_CURVED = (
    1 << 19
)  # values, at least, that give the likelihood's curvature. It takes a pass for each parameter
_BLOCKS = 256  # more traces than this are resampled in so many blocks
_FEWEST_TRACES = 8  # to resample. Fewer are cut into stretches, and those are resampled
_RESAMPLES = 4000
_PASSES = 40  # over all the traces
_CORRELATED = 0.3  # between neighbouring residuals: it doubles the variance of a mean, nearly
_UNLIKE = 2.0  # the factor by which the traces' scatter, or a hazard, must depart from the model's
_FALSE_ALARMS = 0.01


@dataclass(frozen=True, eq=False)
class Kinetics:
    """A fitted `scheme`, and its tables, in which time is counted in frames."""

    scheme: Scheme
    states: Table  # state, level, level_error, sigma, occupancy, lifetime, lifetime_low, lifetime_high
    transitions: Table  # from_state, to_state, rate, rate_low, rate_high
    exposure: float  # the share of a frame over which a sample averages
    warnings: list[str]


def sampled(traces: Sequence[np.ndarray], budget: int) -> list[np.ndarray]:
    """Traces, or pieces of long ones, that hold about `budget` values in all."""
    if sum(map(len, traces)) <= budget:
        return list(traces)
    pieces = [each[at : at + _PIECE] for each in traces for at in range(0, len(each), _PIECE)]
    order = np.random.default_rng(0).permutation(len(pieces))
    count = np.searchsorted(np.cumsum([len(pieces[k]) for k in order]), budget) + 1
    return [pieces[k].copy() for k in np.sort(order[:count])]


def fit_traces(traces: Sequence[np.ndarray], states: int | str) -> Kinetics:
    """The kinetics of `traces` in memory. They are evenly sampled at one rate, and NaN marks a gap."""
    sample, total = Sample.of(sampled(traces, SAMPLE)), sum(map(len, traces))
    each = max(PART * len(traces) // total, 1)
    parts = [sample.bins.encode(traces[at : at + each]) for at in range(0, len(traces), each)]
    return fit_parts(sample, lambda task, every: list(map(task, parts[::every])), len(traces), total, states)


def fit_parts(sample: Sample, spread: Spread, traces: int, values: int, states: int | str) -> Kinetics:
    """The kinetics of so many `traces` and `values`, from a `sample` of them and then from every part."""
    scheme, rival = first_scheme(sample, states)
    if (share := len(sample.codes) / (values + traces)) < 1:

        def objective(trial: Scheme) -> tuple[float, np.ndarray]:
            parts = spread(functools.partial(_scores, trial.to_dict()), 1)
            return sum(each[0] for each in parts), np.sum([each[1][0] for each in parts], axis=0)

        information = _information(scheme.to_dict(), sample.codes)[0] / share
        scheme = maximise(scheme, objective, _whitening(scheme, information), _PASSES)[0].ordered()
    parts = spread(functools.partial(_information, scheme.to_dict()), max(values // _CURVED, 1))
    share = sum(each[1] for each in parts) / (values + traces)
    whitening = _whitening(scheme, np.sum([each[0] for each in parts], axis=0) / share)
    parts = spread(functools.partial(_evidence, scheme.to_dict(), traces, values), 1)
    scores, frames = np.concatenate([each[0] for each in parts]), np.sum([each[1] for each in parts], axis=0)
    draws, scatter = _resampled(scheme, whitening, scores)
    warnings = _doubts(sample, scheme, rival, scatter)
    exposure = float(np.sin(scheme.parameters.angle[0]) ** 2)
    return Kinetics(scheme, *_tables(scheme, draws, frames / frames.sum()), exposure, warnings)


def _scores(model: dict[str, Any], codes: np.ndarray) -> tuple[float, np.ndarray]:
    return Scheme.from_dict(model).scores(codes)


def _information(model: dict[str, Any], codes: np.ndarray) -> tuple[np.ndarray, int]:
    """Minus the Hessian of the log-likelihood, by differences of its gradient; and the number of codes."""
    scheme = Scheme.from_dict(model)
    steps = np.full(len(scheme.theta), 1e-4)
    steps[: scheme.count] = 1e-3 * np.exp(scheme.parameters.log_sigmas)
    here, *there = (scheme.at(scheme.theta + step).scores(codes)[1][0] for step in [0, *np.diag(steps)])
    slopes = (here - np.array(there)) / steps[:, None]
    return (slopes + slopes.T) / 2, len(codes)


def _evidence(model: dict[str, Any], traces: int, values: int, codes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of one part: the score of each of its blocks, and the frames spent in each state."""
    scheme = Scheme.from_dict(model)
    starts = np.flatnonzero(codes == scheme.bins.start) if traces >= _FEWEST_TRACES else np.arange(len(codes))
    blocks = -(-(_BLOCKS if traces >= _FEWEST_TRACES else _BLOCKS // 8) * len(codes) // (values + traces))
    firsts = np.unique(np.linspace(0, len(starts), blocks, endpoint=False).astype(int))
    scores = scheme.scores(codes, np.append(starts[firsts], len(codes)))[1]
    return scores, scheme.frames(codes)


def _whitening(scheme: Scheme, information: np.ndarray) -> np.ndarray:
    """W such that W·Wᵀ is the covariance of the parameters, if the model holds."""
    curvature = penalty(scheme)[2]
    scales = (np.abs(information.diagonal()) + curvature) ** -0.5
    values, vectors = linalg.eigh((information + np.diag(curvature)) * scales * scales[:, None])
    return scales[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-6))


def _resampled(scheme: Scheme, whitening: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, float]:
    """The parameters of each bootstrap resample, by one Newton step; and the rates' scatter over the model's.

    Traces that happen to agree better than the model allows get the missing scatter added. That also bounds a
    rate that was never seen, for which every resample says 0.
    """
    rng, blocks = np.random.default_rng(0), len(scores)
    scores = (scores - scores.mean(axis=0)) @ whitening * np.sqrt(blocks / max(blocks - 1, 1))
    shifts = rng.multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES) @ scores
    values, vectors = linalg.eigh(scores.T @ scores)
    missing = (vectors * np.sqrt(np.maximum(1 - values, 0))) @ vectors.T
    shifts = (shifts + rng.standard_normal(shifts.shape) @ missing) @ whitening.T
    # Chance alone makes some directions seem too narrow. So each parameter is scaled back, to the wider of
    # the resamples' deviation and the model's.
    resampled, modelled = np.linalg.norm(scores @ whitening.T, axis=0), np.linalg.norm(whitening, axis=1)
    shifts *= np.maximum(resampled, modelled) / shifts.std(axis=0)
    return scheme.theta + shifts, float(scheme.unpack(resampled / modelled).root_rates.max(initial=0))


def _tables(scheme: Scheme, draws: np.ndarray, occupancy: np.ndarray) -> tuple[Table, Table]:
    own, drawn = scheme.parameters, scheme.unpack(draws)
    drawn = drawn._replace(root_rates=np.maximum(drawn.root_rates, 0))
    low, high = np.quantile(drawn.rates, [0.025, 0.975], axis=0)
    with np.errstate(divide="ignore"):
        lifetime, shortest, longest = (1 / np.abs(each.diagonal()) for each in (own.rates, low, high))
    states = {
        "state": np.arange(scheme.count),
        "level": scheme.origin + scheme.scale * own.levels,
        "level_error": scheme.scale * drawn.levels.std(axis=0),
        "sigma": scheme.scale * np.exp(own.log_sigmas),
        "occupancy": occupancy,
        "lifetime": lifetime,
        "lifetime_low": np.minimum(shortest, lifetime),
        "lifetime_high": np.maximum(longest, lifetime),
    }
    moves = np.nonzero(~np.eye(scheme.count, dtype=bool))
    rates = {"rate": own.rates[moves], "rate_low": low[moves], "rate_high": high[moves]}
    return states, {"from_state": moves[0], "to_state": moves[1]} | rates


def _ageing(sample: Sample, scheme: Scheme) -> int | None:
    """A state that is left far more readily early in a visit than late, if there is one."""
    path = scheme.path(sample.codes)[1:]
    opens = sample.codes == sample.bins.start
    firsts = np.flatnonzero(opens | (np.diff(path, prepend=-1) != 0))
    lengths, ended = np.diff(firsts, append=len(path)), np.append(~opens[firsts[1:]], False)
    for state in range(scheme.count):
        own = path[firsts] == state
        if (own & ended).any():
            age = np.median(lengths[own & ended])
            early, exits = np.count_nonzero(own & ended & (lengths <= age)), np.count_nonzero(own & ended)
            young = np.minimum(lengths[own], age).sum() / lengths[own].sum()  # its share of the time
            odds = _UNLIKE * young
            if young < 1 and special.bdtrc(early - 1, exits, odds / (odds + 1 - young)) < _FALSE_ALARMS:
                return state
    return None


def _doubts(sample: Sample, scheme: Scheme, rival: int | None, scatter: float) -> list[str]:
    """Check the scheme against the traces."""
    own, doubts = scheme.parameters, []
    if rival is not None:
        doubts.append(
            f"{scheme.count} shared state(s) fit hardly better than {rival}; compare with states={rival}"
        )
    if (correlation := residual(sample, scheme).correlation) > _CORRELATED:
        doubts.append(
            f"the noise about the shared states is correlated ({correlation:.2f} between neighbours), so the "
            "rates may be too high; average blocks of samples first, or try more states"
        )
    if scatter > _UNLIKE:
        doubts.append(
            f"the traces' rates scatter {scatter:.1f} times more than one scheme explains, so the molecules "
            "differ or a level hides two states; the intervals allow for that"
        )
    elif (state := _ageing(sample, scheme)) is not None:
        doubts.append(
            f"the dwells in shared state {state} are not exponential, so the molecules differ or its level "
            "hides two states; its lifetime is their mean"
        )
    if (brief := np.flatnonzero(own.rates.diagonal() < -1)).size:
        doubts.append(f"shared state {brief[0]} lasts under one sample, so it may be noise; try fewer states")
    return doubts
