"""Levels that recur: how many there are, and when the signal is at each.

The search starts with too many states and removes one at a time, which finds rare levels that growing a
model would miss. Of the models on the way whose states are all real, it keeps the shortest description.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dprox.changes import edges
from dprox.changes.autoregression import POLES, surprises
from dprox.changes.brief import brief_visits
from dprox.changes.markov import Markov, spread_over
from dprox.changes.search import Drift, choose_drift, follow
from dprox.changes.trace import WHITE, Fit, Trace, bounded, means_of, per_sample
from dprox.kernels.jumps import follow_level

MOST_FOUND = 12  # states that "auto" can find
_SAMPLE, _STRETCHES = 48_000, 12  # a longer record's model is fitted on so many samples, in so many runs
# Two levels are distinct if a usual visit tells them apart by this much χ². Halves of one Gaussian reach 7.
_DISTINCT = 9.0
_MOSTLY = 0.6  # a state with this share of its visits in the edges of steps is no level
_NO_STEP = 1e9  # a penalty that no step pays
_DRIFT_BLOCKS = 200
_VISITS_IN_A_MEAN = 20  # which then strays by about a tenth of a step


@dataclass(frozen=True, eq=False)
class Decoding:
    """A model, and the path and baseline that it gives a trace."""

    model: Markov
    trace: Trace
    path: np.ndarray
    baseline: np.ndarray
    drift: Drift
    drift_cost: float  # twice the nats that describe the baseline

    @cached_property
    def bounds(self) -> np.ndarray:
        return bounded(np.flatnonzero(np.diff(self.path)) + 1, len(self.path))

    @cached_property
    def level(self) -> Trace:
        """The trace without its baseline, and with the noise that the path leaves."""
        z = self.trace.z - self.baseline
        correlation = _correlation(z - self.model.levels[self.path], self.model.variances[self.path])
        return Trace(z, self.trace.t, self.model.variances[self.path], correlation)

    @cached_property
    def transit(self) -> np.ndarray:
        """For each visit, whether it is only part of an edge."""
        visited = self.path[self.bounds[:-1]]
        onward = np.diff(visited)[:-1] * np.diff(visited)[1:] > 0
        transit = edges.in_transit(self.level, self.bounds)
        transit[1:-1] &= onward
        return transit


def _correlation(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The residuals' correlation, as far as it is clearly positive."""
    clipped = np.clip(residual[:_SAMPLE] / np.sqrt(variance[:_SAMPLE]), -3, 3)
    lags = [1.0]
    total = float(np.einsum("i,i", clipped, clipped))
    while total and len(lags) < min(64, len(clipped) // 10):
        value = float(np.einsum("i,i", clipped[len(lags) :], clipped[: -len(lags)])) / total
        if value < max(0.1 if len(lags) == 1 else 0.03, 2 / math.sqrt(len(clipped))):
            break
        lags.append(value)
    return np.array(lags) if len(lags) > 1 else WHITE


def decode(model: Markov, trace: Trace, baseline: np.ndarray, drifts: bool) -> Decoding:
    """The path over a guess of the `baseline`, and then the baseline under that path."""
    path = model.path(trace.z - baseline)
    decoding = Decoding(model, trace, path, np.zeros(len(path)), Drift(), 0.0)
    if not drifts:
        return decoding
    variance, whole = model.variances[path], np.array([0, len(path)])
    limit = 4 * np.sqrt(variance)  # a stray must not pull the baseline
    left = baseline + np.clip(trace.z - baseline - model.levels[path], -limit, limit)
    rest = Trace(left, trace.t, variance * model.memory, WHITE)
    drift = choose_drift(rest, whole, _NO_STEP, _DRIFT_BLOCKS)[0]
    if not drift:
        return decoding
    baseline = follow(rest, drift, whole, rest.weights)[0]
    moves = drift.moves(trace.t, rest.weights)
    cost, determinant = follow_level(left - drift.slope * trace.t, rest.weights, moves, whole)[2:]
    cost += determinant - float((rest.weights * (left - baseline) ** 2).sum())
    return Decoding(model, trace, path, baseline - baseline.mean(), drift, cost)


def _refitted(model: Markov, trace: Trace, baseline: np.ndarray, drifts: bool, rounds: int) -> Decoding:
    """Fit the model, the baseline and the noise's memory in turn, until the last two hold still."""
    for _ in range(rounds):
        model = model.improved(trace.z - baseline, 10)
        decoding = decode(model, trace, baseline, drifts)
        moved = float(np.square(decoding.baseline - baseline).mean()) / model.variance
        baseline, memory = decoding.baseline, decoding.level.memory
        if moved < 0.01 and abs(math.log(memory / model.memory)) < 0.2:
            break
        model = replace(model, memory=memory)
    return decoding


def _without_false_state(decoding: Decoding) -> Markov | None:
    """The model less one state that is no level of its own, or None if all are."""
    model, visited = decoding.model, decoding.path[decoding.bounds[:-1]]
    visits = np.bincount(visited, minlength=len(model))
    samples = np.bincount(decoding.path, minlength=len(model))
    others = np.arange(len(model))
    if samples.min() < 2:
        return model.only(np.delete(others, samples.argmin()))
    dwells = np.minimum(model.dwells, samples / visits)
    blur = model.variances / np.maximum(dwells / decoding.level.memory, 1)  # of the mean of a visit
    contrast = 2 * np.diff(model.levels) ** 2 / (blur[:-1] + blur[1:])
    in_edges = np.bincount(visited, decoding.transit, len(model)) / visits
    if in_edges.max() > _MOSTLY:
        return model.only(np.delete(others, in_edges.argmax()))
    return model.merged(int(contrast.argmin())) if len(model) > 1 and contrast.min() < _DISTINCT else None


def _description(decoding: Decoding) -> float:
    """Twice the nats that describe the trace: as white noise about hidden states, or along the one path."""
    model, z, path = decoding.model, decoding.level.z, decoding.path
    hidden = replace(model, memory=1.0).cost(z)
    fit, scale = model.levels[path], np.sqrt(model.variances[path])
    squares, leaps = surprises(z, fit, scale), np.diff(fit, prepend=fit[0])
    along = float(2 * np.log(scale).sum() - 2 * np.log(model.moves[path[:-1], path[1:]]).sum())
    beside = (leaps != 0) | np.roll(leaps != 0, -1)  # an edge falls anywhere within a sample
    for part in (squares[beside], squares[~beside]):
        if len(part):
            variance = max(float(part.sum() + squares.mean()) / (len(part) + 1), model.least / model.variance)
            along += len(part) * (math.log(2 * math.pi * variance) + 1)
    parameters = 2 * len(model) + np.count_nonzero(model.moves * model.shares[:, None] * len(z) > 1) / 2
    return min(hidden, along + POLES * math.log(len(z))) + parameters * math.log(len(z)) + decoding.drift_cost


def _descend(
    trace: Trace, baseline: np.ndarray, count: int | None, drifts: bool, least: float
) -> tuple[float, Decoding]:
    """The best model on the way down to one state, or the one with `count` states. First its description."""
    start = max(min(MOST_FOUND, len(trace.z) // 4), 2) if count is None else max(count + 4, 2 * count)
    model, found = spread_over(trace.z - baseline, start, least), []
    # With one variance for all, no state can widen to cover two levels.
    model = model.improved(trace.z - baseline, 30, alike=True)
    while True:
        decoding = _refitted(model, trace, baseline, drifts, 5 if len(model) == count else 3)
        model, baseline = decoding.model, decoding.baseline
        if len(model) == count:
            return _description(decoding), decoding
        smaller = None if len(model) == 1 else _without_false_state(decoding)
        if smaller is None and count is None:
            found.append((_description(decoding), decoding))
            best = min(found, key=lambda each: each[0])
            if len(model) == 1:
                return best
        model = smaller or min(
            map(model.merged, range(len(model) - 1)), key=lambda m: m.cost(decoding.level.z)
        )


def learn_states(
    trace: Trace, baselines: list[np.ndarray], count: int | None, drifts: bool, least: float
) -> Decoding:
    """The model of `trace`, or of stretches of it, from the best of these first guesses of its baseline."""
    kept = _stretches(trace.z)
    trace = Trace(trace.z[kept], trace.t[kept], trace.variance[kept], trace.correlation)
    descents = [_descend(trace, each[kept] - each[kept].mean(), count, drifts, least) for each in baselines]
    trend = _trend(min(descents, key=lambda each: each[0])[1]) if drifts else None
    if trend is not None:
        descents.append(_descend(trace, trend, count, drifts, least))
    return min(descents, key=lambda each: each[0])[1]


def _stretches(z: np.ndarray) -> np.ndarray:
    """The indices of the samples that a model is fitted on."""
    if len(z) <= _SAMPLE:
        return np.arange(len(z))
    width = _SAMPLE // _STRETCHES
    # The extremes are where a rare level shows.
    centres = [*np.linspace(0, len(z), _STRETCHES - 2), z.argmin(), z.argmax()]
    starts = np.clip(np.array(centres, np.int64) - width // 2, 0, len(z) - width)
    return np.unique(starts[:, None] + np.arange(width))


def _trend(decoding: Decoding) -> np.ndarray | None:
    """The running mean over many visits, if it moves so far that a drift may have passed for more states."""
    trace, blocks = decoding.trace, min(len(decoding.bounds) // _VISITS_IN_A_MEAN, _STRETCHES)
    if blocks < 2 or len(decoding.model) < 2:
        return None
    bounds = np.linspace(0, len(trace.z), blocks + 1).astype(np.int64)
    if np.ptp(means_of(decoding.level.z, bounds)) < np.diff(decoding.model.levels).min():
        return None
    trend = np.interp(trace.t, means_of(trace.t, bounds), means_of(trace.z, bounds))
    return trend - trend.mean()


def fit_states(model: Markov, trace: Trace, baseline: np.ndarray, drifts: bool) -> Fit:
    """The visits of `trace` to the states of `model`, from a guess of its `baseline`."""
    for _ in range(3):
        decoding = decode(model, trace, baseline, drifts)
        moved, baseline = float(np.square(decoding.baseline - baseline).mean()), decoding.baseline
        if moved < 0.002 * model.variance:
            break
    z = decoding.level.z
    bursts = model.in_bursts(z[_stretches(z)]) if len(model) > 1 else None
    if bursts is not None:
        model = replace(model, levels=bursts.levels[::2], variances=bursts.variances[::2])
        decoding = replace(decoding, model=model, path=bursts.path(z) // 2)
    visits, path = (
        brief_visits(decoding.level, decoding.bounds, model.levels[decoding.path]),
        decoding.path.copy(),
    )
    path[visits] = np.abs(z[visits, None] - model.levels).argmin(axis=1)
    decoding = replace(decoding, path=path)
    bounds, extents = edges.join_edges(decoding.level, decoding.bounds, decoding.transit)
    states = decoding.path[decoding.bounds[:-1]][~decoding.transit]
    path = per_sample(states, bounds)
    level = replace(decoding.level, variance=model.variances[path])
    width = edges.blur(level, bounds, model.levels[path])
    clear = edges.settled(bounds, extents, width) & (
        np.square(level.z - model.levels[path]) < 25 * level.variance
    )
    counts = np.bincount(path, clear, len(model))
    levels = model.levels + np.bincount(
        path, clear * (level.z - model.levels[path]), len(model)
    ) / np.maximum(counts, 1)
    errors = np.sqrt(model.variances * level.memory / np.maximum(counts, 1))[states]
    places, at = edges.locate(level, bounds, levels[path]), bounds[1:-1]
    changes = {
        "low": np.minimum(np.minimum(places[:, 0], extents[:, 0]), at),
        "high": np.maximum(np.maximum(places[:, 2], extents[:, 1]), at),
        "size": np.diff(levels[states]),
        "size_error": np.hypot(errors[:-1], errors[1:]),
    }
    estimate = levels[path] + baseline
    segments = {"level": levels[states] + means_of(baseline, bounds), "level_error": errors, "state": states}
    remarks = decoding.drift.describe() + edges.describe_blur(width)
    return Fit(
        level,
        bounds,
        estimate,
        changes,
        segments,
        False,
        baseline if decoding.drift else None,
        remarks=remarks,
    )
