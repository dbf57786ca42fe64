"""Levels that recur: how many there are, and when the signal is at each.

A hidden Markov model proposes the path, and the score of `model.assess` chooses between the proposals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprox.changes import edges, outliers, prices
from dprox.changes.baseline import FINEST, FLAT, Drift, fit_spline
from dprox.changes.drifting import with_best_baseline
from dprox.changes.markov import Markov
from dprox.changes.model import Fit, Model, assess
from dprox.changes.search import MOST_ROUNDS, finest_partition, is_clear
from dprox.changes.trace import near, per_sample, pooled, runs_of, spans

MOST_FOUND = 12  # states that "auto" can find
_SAMPLE, _STRETCH = 8192, 512  # a longer record's states are learnt on so many samples, in such runs
_STRAYING = 1 / 64  # for each segment, what noise alone may let one more level gain
_BINS = 256  # of the segments' means, when levels are first guessed


@dataclass(frozen=True, eq=False)
class _Guess:
    """Levels over a baseline, in the order in which they were needed."""

    baseline: np.ndarray
    drift: Drift
    levels: np.ndarray
    needed: int  # of them, to bring every segment near one
    places: np.ndarray  # a sample at each
    variance: float
    means: np.ndarray  # of the segments
    lengths: np.ndarray
    cost: float
    memory: float


def _guess(free: Fit, baseline: np.ndarray, drift: Drift, most: int, as_found: bool) -> _Guess:
    """Add the level that the segments' means need most, again and again (greedy facility location)."""
    model = free.again
    z = np.where(model.kept, model.trace.z, free.estimate) - baseline
    variance, memory = max(outliers.roughness(z), model.trace.least), 1.0
    if as_found and not free.colour.faint:
        variance, memory = float(free.variance.mean()), max(free.colour.memory, 1)
    model = replace(model, variance=np.full(len(z), variance * memory))
    bounds = model.bounds if as_found else finest_partition(model, z)[0]
    means, weights = pooled(z, model.weights, bounds)
    bins = np.unique(
        ((means - means.min()) * (_BINS / (np.ptp(means) or 1))).astype(int), return_inverse=True
    )[1]
    totals, price = np.bincount(bins, weights), prices.next_price(len(means), len(z))
    centres = np.bincount(bins, weights * means) / totals
    # A segment is at a level if a step to it would not pay. At worst, its samples are outliers.
    misfits = totals * np.square(centres - centres[:, None])
    outlying = price * np.bincount(bins, spans(bounds))
    misfits = (misfits - price * np.bincount(bins)).clip(0, outlying) + np.log1p(misfits) / _BINS
    per_level = math.log(len(z)) + len(means) * _STRAYING
    left, chosen, needed, cost = np.full(len(centres), np.inf), [], 0, math.inf
    for count in range(1, most + 1):
        options = np.minimum(misfits, left).sum(axis=1)
        chosen.append(int(options.argmin()))
        left = np.minimum(left, misfits[chosen[-1]])
        if (total := float(left.sum()) + count * per_level) < cost:
            needed, cost = count, total
    firsts = [np.where(bins == each, weights, 0).argmax() for each in chosen]
    places = (bounds[:-1] + spans(bounds) // 2)[firsts]
    return _Guess(
        baseline, drift, centres[chosen], needed, places, variance, means, spans(bounds), cost, memory
    )


def _guesses(free: Fit, most: int, given: int) -> list[_Guess]:
    """From the steps of `free`; and where its noise may hide faster ones, from the finest partition."""
    model, zero, found = free.again, np.zeros(len(free.variance)), []
    for as_found in (True,) * bool(model.count) + (False,) * (not (free.colour.faint and model.count)):
        own = [_guess(free, free.baseline + zero, model.drift, most, as_found)]
        if model.drift:
            own.append(_guess(free, zero, FLAT, most, as_found))
        # Brief segments show little of a slope. But over many visits, the mean moves only with the baseline.
        drift = Drift(FINEST * float(own[0].lengths.mean()))
        if model.trace.options.drift and own[-1].needed > given and FINEST * drift.bandwidth < len(zero):
            trend = fit_spline(
                model.trace, model.trace.z, model.weights, model.bounds[[0, -1]], drift
            ).estimate
            guess = _guess(free, trend - trend.mean(), drift, most, as_found)
            own += [guess] * (2 * guess.cost < min(each.cost for each in own))
        found += [each for each in own if each.cost <= 2 * min(other.cost for other in own)]
    return found


def _chain(guess: _Guess, count: int, free: Fit) -> Markov:
    """The first `count` levels of `guess`, with the moves of its segments between them."""
    levels, even, z = guess.levels[:count], np.ones(count), free.model.trace.z
    levels = np.sort(levels + math.sqrt(guess.variance) * np.triu(levels == levels[:, None], 1).sum(axis=0))
    visited = np.abs(guess.means[:, None] - levels).argmin(axis=1)
    moves = np.diag(np.bincount(visited, guess.lengths - 1, count) + 1) + 1 / count
    np.add.at(moves, (visited[:-1], visited[1:]), 1)
    totals = moves.sum(axis=1)
    span = float(np.ptp(z)) + math.sqrt(guess.variance)
    chances, least = moves / totals[:, None], free.model.trace.least
    return Markov(
        levels, guess.variance * even, chances, totals / totals.sum(), span, least, memory=guess.memory
    )


def along(chain: Markov, path: np.ndarray, model: Model, z: np.ndarray) -> Fit:
    """`model` with the states of `path`, which `chain` gave to `z`, and with its best kind of edge."""
    asked = model.trace.options.states
    path = path if isinstance(asked, int) and len(chain) <= asked else chain.names[path]
    visits, fits = runs_of(path), []
    rise = round(edges.rise_time(z, visits, np.diff(chain.levels[path[visits[:-1]]])))
    leaps = np.diff(path[visits[:-1]])
    between = leaps[1:] * leaps[:-1] > 0
    passing = np.count_nonzero(between & (spans(visits)[1:-1] == 1)) > len(visits) / outliers.BRIEF**2
    for reach in {0, model.reach, 2 * rise if rise > 1 else int(passing)}:
        if reach * (len(visits) - 2) >= len(z) or (reach and len(visits) == 2) or 2 * reach >= len(z):
            continue
        states = edges.without_transit(path, chain.levels, reach)
        bounds, variance = runs_of(states), chain.variances[states]
        kept = np.ones(len(z), bool)
        if model.trace.options.clean:
            limit = prices.next_price(int(chain.strays * len(z)), len(z))
            kept = np.square(z - chain.levels[states]) < limit * variance
            if reach:
                kept |= near(bounds, reach) & (
                    np.abs(z - np.clip(z, *chain.levels[[0, -1]])) ** 2 < limit * variance
                )
            runs = runs_of(kept)  # those of several outliers were set aside before
            kept |= per_sample(spans(runs) > outliers.SPIKE, runs)
            visited, brief = states[bounds[:-1]], spans(bounds) <= outliers.BRIEF
            brief[[0, -1]], brief[1:-1] = False, brief[1:-1] & (visited[:-2] == visited[2:])
            # Where strays outnumber the brief visits, those are strays too, which fell near a level.
            if 0 < np.count_nonzero(brief) <= np.count_nonzero(kept[:-1] > kept[1:]):
                kept &= ~per_sample(brief, bounds)
                states = per_sample(visited[np.maximum.accumulate(np.arange(len(brief)) * ~brief)], bounds)
                bounds = runs_of(states)
        found = Model(model.trace, bounds, variance, kept, model.drift, reach, states[bounds[:-1]])
        fits.append(assess(found))
    return min(fits)


def _decode(chain: Markov, model: Model, baseline: np.ndarray | float) -> tuple[Fit, Markov]:
    """Fit the chain, the baseline and the noise's memory in turn, while the score falls."""
    best = None
    for _ in range(MOST_ROUNDS):
        z = model.trace.z - baseline
        chain = (chain if best else chain.improved(z, alike=True)).improved(z)
        fit = along(chain, chain.path(z), model, z)
        if best and fit.score > best[0].score - prices.SIZE:
            return min(best, (fit, chain))
        best, memory = (fit, chain), max(fit.colour.memory, 1)
        moved = np.mean(np.square(fit.baseline - baseline)) > chain.variance / FINEST**2
        if not moved and abs(math.log(memory / chain.memory)) < math.log(2) / 2:
            break
        shift = float(np.mean(baseline) - np.mean(fit.baseline))
        chain = replace(chain, memory=memory, levels=chain.levels + shift)
        model, baseline = fit.model, fit.baseline
    assert best
    return best


def _settled(fit: Fit, chain: Markov) -> tuple[Fit, Markov]:
    """`fit` on its best baseline, and its `chain` with the levels of that fit."""
    for _ in range(MOST_ROUNDS):
        model, levels = fit.again, chain.levels.copy()
        levels[model.states] = (fit.estimate - fit.baseline)[model.bounds[:-1]]
        best = fit, replace(chain, levels=levels)
        if not model.trace.options.drift:
            break
        rest = replace(model.trace, z=fit.residual + fit.baseline)
        under = with_best_baseline(
            assess(Model(rest, model.bounds[[0, -1]], model.variance, model.kept, model.drift))
        )
        if under.model.drift == model.drift:
            break
        fit, chain = _decode(best[1], replace(model, drift=under.model.drift), under.estimate)
        if not fit < best[0]:
            break
    return best


def learn_states(free: Fit, hasty: bool) -> tuple[Markov, Model, np.ndarray] | None:
    """The best chain for the trace of `free`, its model, and the baseline under it.

    If no states were asked for, the search gives up unless it gains on `free`.
    A `hasty` one gives up if the levels are too many, as they are in correlated noise.
    """
    count = free.model.trace.options.states
    given = count if isinstance(count, int) else None
    guesses = _guesses(free, max(MOST_FOUND, given or 0), given or 2)
    if hasty and guesses[0].needed >= max(MOST_FOUND, given or 0):
        return None
    sure = count is None and is_clear(free)
    if sure and min(each.needed for each in guesses) >= min(MOST_FOUND, free.model.count / 2 + 1) > 2:
        return None  # few levels recur
    kept = _stretches(len(free.variance), np.concatenate([each.places for each in guesses]))
    model = free.again
    if len(kept) < len(free.variance):
        bounds = runs_of(per_sample(np.arange(model.count + 1), model.bounds)[kept])
        free = free.but(
            trace=model.trace.only(kept), bounds=bounds, variance=model.variance[kept], kept=model.kept[kept]
        )

    results, fewest = [], 1 if model.trace.part else given or 1
    for guess in guesses:
        start = replace(free.again, drift=guess.drift)
        needed = min(max(guess.needed, given or 2), (given or MOST_FOUND) + 2)
        for first in dict.fromkeys((needed if sure else given or 2, needed)):
            if first == MOST_FOUND != given and (
                count is None or guess is not guesses[0] or not is_clear(free)
            ):
                continue
            scores = []
            for number in range(first, fewest - 1, -1):
                fit, chain = _decode(_chain(guess, number, free), start, guess.baseline[kept])
                if len(set(chain.names)) <= (given or needed):
                    # One state is no answer where free steps fit better.
                    scores.append((fit.model.count == 0 < free.model.count and free < fit, fit.score))
                    results.append((scores[-1], fit, chain, guess))
                if (count is None and not fit < free) or min(scores, default=None) in scores[:-2]:
                    break
    if not results:
        return None
    _, fit, chain, guess = min(results, key=lambda each: each[0])
    if count is None and not (fit < free or fit.but(states=None) < free):
        return None
    fit, chain = _settled(fit, chain)
    moved = np.interp(model.trace.t, model.trace.t[kept], fit.baseline - guess.baseline[kept])
    return chain, fit.model, guess.baseline + moved


def _stretches(size: int, places: np.ndarray) -> np.ndarray:
    """The samples that states are learnt on: runs spread over the record, and one about each of `places`."""
    if size <= 2 * _SAMPLE + _STRETCH * MOST_FOUND:
        return np.arange(size)
    centres = np.append(np.linspace(0, size, _SAMPLE // _STRETCH), places).astype(np.int64)
    return np.unique((centres - _STRETCH // 2).clip(0, size - _STRETCH)[:, None] + np.arange(_STRETCH))


def fit_states(chain: Markov, model: Model, baseline: np.ndarray) -> Fit:
    """The visits of the trace of `model` to the states of `chain`, from a guess of its `baseline`."""
    for _ in range(MOST_ROUNDS if model.drift else 0):
        z = model.trace.z - chain.levels[chain.path(model.trace.z - baseline)]
        limit = math.sqrt(prices.next_price(0, len(z)) * chain.variance)  # a stray must not pull the baseline
        z = z.clip(baseline - limit, baseline + limit)
        former = baseline
        baseline = fit_spline(model.trace, z, np.ones(len(z)), np.array([0, len(z)]), model.drift).estimate
        if np.square(baseline - former).max() < chain.variance:
            break
    z = model.trace.z - baseline
    path = chain.path(z)
    visits = runs_of(path)
    states, lengths = path[visits[:-1]], spans(visits)
    expected = outliers.SPIKE * np.bincount(states) ** 2 / np.maximum(np.bincount(states, lengths), 1)
    # Visits may come in bursts where brief ones are more frequent than one rate explains, or widen a state.
    frequent = (np.bincount(states, lengths <= outliers.SPIKE) > expected + 1).any()
    if len(chain) > 1 and (frequent or chain.variances.max() > 1.5 * chain.variances.min()):
        bursts = chain.in_bursts(z[_stretches(len(z), np.empty(0))])
        path = path if bursts is None else bursts.path(z) // 2
    return along(chain, path, model, z)
