"""The search for the model of least score. Exact searches propose steps, and the score decides."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from dprox.changes import edges, outliers, prices
from dprox.changes.baseline import FINEST, FLAT, RUNG, Drift
from dprox.changes.bends import bend_proposals
from dprox.changes.drifting import may_drift, penalty_of, pruned, with_best_baseline
from dprox.changes.model import Fit, Model, Rival, assess
from dprox.changes.noise import WHITE, past_of, whiten
from dprox.changes.trace import Trace, bounded, pooled, spans
from dprox.kernels.jumps import search_jumps
from dprox.kernels.sampling import DEFAULT as STILL
from dprox.kernels.sharp import search_sharp

MOST_ROUNDS = 5  # most records settle in one or two


def first_guess(trace: Trace) -> tuple[Model, np.ndarray]:
    """No change, in white noise with spikes; and the samples with a running median in place of those."""
    off, median = outliers.spikes(trace)
    off &= trace.options.clean
    variance = np.full(len(trace), max(outliers.roughness(trace.z), trace.least))
    return Model(trace, np.array([0, len(trace)]), variance, ~off), np.where(off, median, trace.z)


def search(trace: Trace) -> tuple[Fit, list[Rival]]:
    """The best fit with free levels or slopes, and those that it beat on the way.

    From the best of a ladder of penalties, the baseline, the outliers, the steps and their edges are each
    improved in turn.
    """
    (start, z), bends = first_guess(trace), trace.options.order == 2
    best, richest = _best_of(bend_proposals(start) if bends else _ladder(start, z))
    if not bends and not is_clear(best):
        white = replace(richest, colour=WHITE)  # correlated noise may stand for steps in white noise
        best = min(chain([best], _leaps(start, z), _steps(white) if richest.colour.faint else ()))
    rivals: list[Rival] = []
    while len(rivals) < MOST_ROUNDS:
        before, count = best, best.model.count
        settled = bool(rivals) and abs(count - rivals[-1].changes) <= count / 8
        if trace.options.drift and not bends:
            best = with_best_baseline(best, nearby=settled)
            doubtful = not rivals and richest is not before and (before.model.drift or not is_clear(before))
            if doubtful and may_drift(before):  # correlated noise may stand for steps on a drift
                best = min(best, with_best_baseline(richest))
        if trace.options.clean and (model := outliers.reviewed(best)) is not best.again:
            best = assess(model)
        changed = best is not before or not (rivals or best.even)
        if bends:
            best = min(chain([best], bend_proposals(best.again, best.colour.memory, polish=not changed)))
        else:
            if changed and not settled:
                best = min(best, _best_of(_ladder(best.again, trace.z - best.baseline))[0])
            best = min(chain([best], _steps(best)))
            best = min(chain([best], _edges(best)))
        rivals.append(before.rival)
        same = best.model.count == before.model.count and before.score - best.score < prices.SIZE
        if same or (not changed and is_clear(best) and best.model.reach == before.model.reach):
            break
    else:  # the search went to and fro, as over a sample that lies half-way up a step
        best = assess(outliers.reviewed(best)) if trace.options.clean else best
    return best, rivals


def _best_of(fits: Iterator[Fit]) -> tuple[Fit, Fit]:
    """The best of `fits`, and the first."""
    best = first = next(fits)
    for fit in fits:
        best = min(best, fit)
    return best, first


def is_clear(fit: Fit) -> bool:
    """Whether the noise is white, and most steps are far too large for any other noise to explain."""
    if not fit.colour.faint or len(fit.sizes) * outliers.BRIEF > len(fit.variance):
        return False
    sure = np.square(fit.sizes) > RUNG * prices.next_price(0, len(fit.variance)) * fit.size_variances
    return 2 * int(sure.sum()) >= len(sure)


def partition(z: np.ndarray, weights: np.ndarray, penalty: float) -> tuple[np.ndarray, bool]:
    """The bounds of least χ² plus `penalty` for each step, and whether that is certain."""
    changes, exact = search_jumps(z, weights, STILL, penalty)
    return bounded(changes, len(z)), exact


def finest_partition(model: Model, z: np.ndarray) -> tuple[np.ndarray, float]:
    """The steps of `z` if its noise is white and steps are dense, and their penalty."""
    variance = max(outliers.roughness(z, model.weights), model.trace.least / float(model.variance.mean()))
    penalty = prices.next_price(len(z) // outliers.BRIEF, len(z)) * variance
    return partition(z, model.weights, penalty)[0], penalty


def _ladder(model: Model, z: np.ndarray) -> Iterator[Fit]:
    """The fits of ever fewer steps of `z`, as the penalty rises: with sharp edges, and with spread ones."""
    finest, penalty = finest_partition(model, z)
    means, totals = pooled(z, model.weights, finest)
    above, best = np.arange(len(finest)), None
    tried: list[tuple[np.ndarray, np.ndarray]] = []
    while not tried or len(tried[-1][0]) > 2:
        penalty *= RUNG
        rung, above = above, partition(means, totals, penalty)[0]
        # A count that holds over two rungs is tried, and else one in each octave.
        last = len(tried[-1][0]) if tried else math.inf
        if len(rung) < last and (2 * len(rung) <= last or len(rung) == len(above)):
            tried.append((finest[rung], np.diff(pooled(means, totals, rung)[0])))
            yield (fit := assess(replace(model, bounds=finest[rung], reach=0, exact=len(rung) == 2)))
            if best is not None and best < fit and is_clear(best) and not model.reach and not _climbs(best):
                return
            best = min(best or fit, fit)
    seen, rise = set(), 1.0
    for bounds, sizes in reversed(tried[:-1]):
        rise = max(rise, edges.rise_time(z, bounds, sizes))
        reach = max(model.reach, 2 * round(rise) if round(rise) > 1 else 0)
        if 0 < outliers.BRIEF * reach < len(z):
            bounds = edges.joined(bounds, sizes, reach)
            if len(bounds) not in seen and len(bounds) * reach < 2 * len(z):
                seen.add(len(bounds))
                yield assess(replace(model, bounds=bounds, reach=reach, exact=False))


def _climbs(fit: Fit) -> bool:
    """Whether steps follow closely in one direction, as the parts of an edge do, more than by chance."""
    lengths, onward = spans(fit.model.bounds)[1:-1], fit.sizes[1:] * fit.sizes[:-1] > 0
    close = lengths <= outliers.BRIEF
    return int((close & onward).sum() - (close & ~onward).sum()) > len(lengths) / outliers.BRIEF**2


def _leaps(model: Model, z: np.ndarray) -> Iterator[Fit]:
    """The fits whose steps are the outliers among the differences of `z`, which no baseline can hide."""
    trace = model.trace
    leaps = outliers.spikes(replace(trace, z=np.diff(z) / np.diff(trace.t), t=trace.t[1:]))[0]
    for drift in (FLAT, Drift(FINEST)) if trace.options.drift and len(z) > 4 * FINEST else (FLAT,):
        yield assess(replace(model, bounds=bounded(leaps.nonzero()[0] + 1, len(z)), drift=drift))


def _steps(fit: Fit) -> Iterator[Fit]:
    """The fits whose steps are the best for the noise and the baseline of `fit`."""
    model, colour, size = fit.again, fit.colour, len(fit.variance)
    z, price = model.trace.z - fit.baseline, prices.next_price(model.count, size)
    proposals = [partition(z, model.weights, penalty_of(fit))]
    if model.drift:  # it may have taken up part of a step. One that wanders a little lets that show
        wander = np.diff(model.trace.t, prepend=0) * model.variance / min(model.drift.bandwidth, size) ** 2
        proposals.append((bounded(search_jumps(z, model.weights, wander, penalty_of(fit))[0], size), False))
    if not colour.faint:
        past = past_of(model.trace, model.kept)
        known = past >= colour.poles
        if not model.reach:  # smooth noise cannot move as far in one sample as a sharp step does
            noise = np.where(known, fit.variance * colour.shares[-1], np.inf)
            proposals.append((bounded(search_sharp(z, noise, colour.taps[-1], price), size), False))
        if (reach := model.reach or 2 * colour.delay + 2) * outliers.BRIEF < size:
            # Steps that passed through the same filter as the noise are sharp again once it is whitened.
            whitened = whiten(z, past, colour) * math.sqrt(colour.memory)
            weights = model.weights / colour.memory * np.maximum(known, 1 / size**2)
            at = _as_edges(whitened, weights, partition(whitened, weights, price)[0], reach)[1:-1]
            at += colour.delay
            if len(at) and at[-1] < size and reach * len(at) < size:
                yield pruned(fit.but(bounds=bounded(at, size), reach=reach))
    for bounds, exact in proposals:
        if model.reach:
            bounds, exact = _as_edges(z, model.weights, bounds, model.reach), False
        if not np.array_equal(bounds, model.bounds):
            yield pruned(fit.but(bounds=bounds, exact=exact))
        elif exact and not model.exact:
            yield replace(fit, model=replace(fit.model, exact=True), score=fit.score - 1e-3)


def _as_edges(z: np.ndarray, weights: np.ndarray, bounds: np.ndarray, reach: int) -> np.ndarray:
    return edges.joined(bounds, np.diff(pooled(z, weights, bounds)[0]), reach)


def _edges(fit: Fit) -> Iterator[Fit]:
    """The fits whose edges reach twice as far, or half."""
    model = fit.model
    if model.count and (model.reach or not fit.colour.faint or _climbs(fit)):
        for reach in (model.reach // 2, 2 * model.reach) if model.reach else (1, 2, 4):
            if reach * max(model.count, outliers.BRIEF) < len(model.trace):
                yield fit.but(reach=reach, bounds=edges.joined(model.bounds, fit.sizes, reach))
