"""A model of a trace, its least-squares fit, and the one score by which models are compared.

    sample = baseline + level (or line) + edge + noise, or else an outlier

The score is −2·log(likelihood), plus the price of every part of the model. The lower is the better.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from dprox.changes import edges, prices
from dprox.changes.baseline import FLAT, Drift, fit_spline
from dprox.changes.noise import POLES, WHITE, Colour, fit_colour, fit_variance, past_of, surprises, whiten
from dprox.changes.trace import Trace, near, per_sample, pooled, spans
from dprox.kernels.autoregression import level_equations
from dprox.solvers.basis import Basis

PRIOR_SAMPLES = 10  # of the common variance, added to each state's, so that none shrinks onto a few samples
_TRACE = 1e-9  # of its weight, what a sample that is left out keeps, so that no segment is without any


@dataclass(frozen=True, eq=False)
class Model:
    """The choices that make a model. Levels, baseline, edges and noise then follow by least squares."""

    trace: Trace
    bounds: np.ndarray
    variance: np.ndarray  # a guess of each sample's, which weighs it
    kept: np.ndarray  # False at the outliers
    drift: Drift = FLAT
    reach: int = 0  # the samples on each side of a step that its edge may take
    states: np.ndarray | None = None  # of each segment, if levels recur
    exact: bool = False  # whether the search that gave `bounds` is certain of its optimum

    @property
    def count(self) -> int:
        return len(self.bounds) - 2

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the samples in a search."""
        return np.maximum(self.kept, _TRACE) / self.variance

    @cached_property
    def settled(self) -> np.ndarray:
        """Of the samples in a level. Those in an edge count only where a segment has no others."""
        if not self.reach:
            return self.weights
        faint = math.sqrt(_TRACE)
        return self.weights * np.where(
            self.steep, faint, np.where(near(self.bounds, self.reach), faint**0.5, 1)
        )

    @cached_property
    def steep(self) -> np.ndarray:
        """Whether each sample is in the inner half of an edge. A few steps' shape fits their whole edges."""
        return near(self.bounds, (self.reach + 1) // 2 if self.count > POLES else self.reach)


class Rival(NamedTuple):
    """What is remembered of a fit that lost."""

    score: float
    changes: int


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, with what least squares makes of it."""

    model: Model
    score: float
    estimate: np.ndarray  # with the baseline, and sharp edges
    baseline: np.ndarray | float
    blur: np.ndarray | float  # what the edges' shape adds
    sizes: np.ndarray  # of the steps
    size_variances: np.ndarray  # were the noise white
    variance: np.ndarray  # of the noise at each sample
    colour: Colour

    def __lt__(self, other: "Fit") -> bool:
        return self.score < other.score - 1e-6  # so that rounding, and with it the units, decides nothing

    @cached_property
    def residual(self) -> np.ndarray:
        return self.model.trace.z - self.estimate - self.blur

    @property
    def rival(self) -> Rival:
        return Rival(self.score, self.model.count)

    @property
    def even(self) -> bool:
        """Whether the noise has one variance throughout."""
        return bool(self.variance.min() == self.variance.max())

    @cached_property
    def again(self) -> Model:
        """The model, with the variance that was found as its guess."""
        return replace(self.model, variance=self.variance)

    def but(self, **changes: Any) -> "Fit":
        """The fit of a model that differs by these `changes`."""
        changes.setdefault("exact", self.model.exact and "bounds" not in changes)
        return assess(replace(self.again, **changes))


def assess(model: Model) -> Fit:
    """Fit `model`, and score it."""
    trace, bounds, size = model.trace, model.bounds, len(model.trace)
    estimate, baseline, sizes, variances = _least_squares(model)
    residual, usable, cost = trace.z - estimate, model.kept, 0.0
    blur: np.ndarray | float = 0.0
    if blurred := bool(model.reach and model.count):
        blur, shape = edges.fit_shape(residual, model.weights, bounds, sizes, model.reach)
        residual = residual - blur
        usable = model.kept & ~model.steep
        if 2 * np.count_nonzero(usable) < size:
            usable = model.kept
    past = past_of(trace, model.kept)
    fitted = 1 + model.count * (model.states is None) + model.drift.freedom(trace)
    colours = [fit_colour(trace, residual, past_of(trace, usable) if blurred else past, fitted)]
    if (
        colours[0].poles
        and trace.given is None
        and -size * math.log(colours[0].shares[-1]) < math.log(size) ** 3
    ):
        colours.append(WHITE)  # Yule–Walker's gain is only an estimate, so a small one is put to the test
    misfit, variance, colour = min(
        ((*_noise_cost(model, residual, sizes, usable, past, each), each) for each in colours),
        key=lambda each: each[0],
    )
    scale = float(np.mean(variance / model.variance))
    # At the optimum, the pull of the residuals on the baseline equals its roughness.
    roughness = abs(float((model.settled * (trace.z - estimate)) @ baseline)) / scale if model.drift else 0.0
    cost += (
        misfit + model.drift.price(trace, roughness, colour) + _outliers_cost(model.kept, residual, variance)
    )
    if blurred:
        cost += edges.shape_price(shape, colour, sizes @ (sizes / variance[bounds[1:-1]])) + math.log(size)
    variances = variances * scale
    cost += _changes_cost(model, sizes, variances, colour)
    return Fit(model, cost, estimate, baseline, blur, sizes, variances, variance, colour)


def _noise_cost(
    model: Model,
    residual: np.ndarray,
    sizes: np.ndarray,
    usable: np.ndarray,
    past: np.ndarray,
    colour: Colour,
) -> tuple[float, np.ndarray]:
    """−2·log(likelihood) with the noise's prices, and the variance that the `usable` samples show."""
    trace, bounds = model.trace, model.bounds
    if colour.poles and model.count and not model.reach and model.states is None and trace.options.order == 1:
        residual = residual - per_sample(
            _shifts(whiten(residual, past, colour), past, colour, bounds), bounds
        )
    (squares, determinant), apart = surprises(trace, residual, past, colour), usable is not model.kept
    least = trace.least / colour.shares[-1]
    if model.states is None or trace.options.noise == "white":
        variance, cost = fit_variance(trace, squares * usable if apart else squares, usable, bounds, least)
    else:
        variance, cost = _state_variances(model, model.states, squares * usable, usable, least)
    cost += _jitter(model, sizes, squares, variance) if apart else 0.0
    return cost + determinant, variance


def _outliers_cost(kept: np.ndarray, residual: np.ndarray, variance: np.ndarray) -> float:
    """A run of outliers costs what a step does. Its further samples are described by their changes."""
    if not len(at := (~kept).nonzero()[0]):
        return 0.0
    further = np.append(False, at[1:] - at[:-1] == 1)
    spread = np.square(residual[at] - further * residual[at - 1]) + variance[at]
    runs = len(at) - int(further.sum())
    return prices.price(runs, len(kept)) - runs + prices.SIZE * (len(at) - runs) + float(np.log(spread).sum())


def _least_squares(model: Model) -> tuple[np.ndarray, np.ndarray | float, np.ndarray, np.ndarray]:
    """The estimate, its baseline, and the sizes of its steps with their variances."""
    trace, bounds, weights = model.trace, model.bounds, model.settled
    if trace.options.order == 2:
        estimate = Basis(bounds[1:-1], len(trace), 2, weights, trace.t).refit(trace.z)
        return estimate, 0.0, np.empty(0), np.empty(0)
    baseline: np.ndarray | float = 0.0
    if model.drift and model.states is None:
        spline = fit_spline(trace, trace.z, weights, bounds, model.drift)
        steps = per_sample(np.append(spline.estimate[0], spline.sizes).cumsum(), bounds)
        return spline.estimate, spline.estimate - steps, spline.sizes, spline.variances
    levels, totals = pooled(trace.z, weights, bounds)
    if model.states is not None:
        levels, totals, baseline = _recurring(model, model.states, levels, totals)
    estimate = per_sample(levels, bounds) + baseline
    return estimate, baseline, levels[1:] - levels[:-1], 1 / totals[1:] + 1 / totals[:-1]


def _recurring(
    model: Model, states: np.ndarray, means: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
    """Each segment's level and the weight of its state, and the baseline."""
    trace, bounds, weights = model.trace, model.bounds, model.settled
    shared = np.bincount(states, totals)[states]
    levels = np.bincount(states, totals * means)[states] / shared
    if not model.drift:
        return levels, shared, 0.0

    def under(values: np.ndarray) -> np.ndarray:
        return fit_spline(trace, values, weights, bounds[[0, -1]], model.drift).estimate

    # Fitting levels and baseline in turn would crawl where a state is visited at one end alone.
    names, visited = np.unique(states, return_inverse=True)
    members = np.array([per_sample((visited == k) * 1.0, bounds) for k in range(1, len(names))])
    baseline, heights = under(trace.z), np.zeros(len(names))
    if len(members):
        smooth = np.array([under(each) for each in members])
        weighted = members * weights
        heights[1:] = np.linalg.lstsq(weighted @ (members - smooth).T, weighted @ (trace.z - baseline))[0]
        baseline = baseline - heights[1:] @ smooth
    return heights[visited] + baseline.mean(), shared, baseline - baseline.mean()


def _shifts(left: np.ndarray, past: np.ndarray, colour: Colour, bounds: np.ndarray) -> np.ndarray:
    """What generalised least squares adds to each level. In smooth noise a sharp step shows its own size."""
    gram, load = level_equations(left, past, colour.taps / math.sqrt(colour.shares[-1]), bounds)
    gram[0] += _TRACE * (1 + gram[0])
    return solveh_banded(gram[: len(load)], load, lower=True, check_finite=False)


def _state_variances(
    model: Model, states: np.ndarray, squares: np.ndarray, usable: np.ndarray, least: float
) -> tuple[np.ndarray, float]:
    """As `fit_variance`, with one variance for each state. Each is drawn a little towards their mean."""
    totals, counts = (
        np.bincount(states, np.add.reduceat(each, model.bounds[:-1], dtype=np.float64))
        for each in (squares, usable)
    )
    common = totals.sum() / max(counts.sum(), 1)
    variances = np.maximum((totals + PRIOR_SAMPLES * common) / (counts + PRIOR_SAMPLES), least)
    cost = counts @ np.log(variances) + (totals / variances).sum() + np.log1p(counts / PRIOR_SAMPLES).sum()
    return per_sample(variances[states], model.bounds), float(cost)


def _jitter(model: Model, sizes: np.ndarray, squares: np.ndarray, variance: np.ndarray) -> float:
    """The cost of the samples in edges. A step falls anywhere between two, so they scatter with its size."""
    at = (model.steep & model.kept).nonzero()[0]
    steps = model.bounds[1:-1]
    edge, ratios = ((steps[1:] + steps[:-1]) / 2).searchsorted(at + 0.5), squares[at] / variance[at]
    heights = (np.square(sizes)[edge] + model.trace.least) / variance[at]
    # An edge that a gap or an outlier has spoilt may have a variance of its own, at the price of a step.
    counts = np.bincount(edge)
    own = counts * (1 + np.log(np.maximum(np.bincount(edge, ratios) / np.maximum(counts, 1), 1)))
    own += prices.next_price(0, len(steps))
    ranked = np.sort(np.append((ratios - 1) / heights, 0))
    excesses = {0.0, *ranked[[len(ranked) * 3 // 4, len(ranked) * 9 // 10]].clip(0).tolist()}
    costs = (np.bincount(edge, np.log1p(each * heights) + ratios / (1 + each * heights)) for each in excesses)
    return float(np.log(variance[at]).sum() + min(np.minimum(each, own).sum() for each in costs))


def _changes_cost(model: Model, sizes: np.ndarray, variances: np.ndarray, colour: Colour) -> float:
    size, count, lengths = len(model.trace), model.count, spans(model.bounds)
    if model.states is not None:
        states, number = model.states, model.states.max() + 1
        moves = np.bincount(number * states[:-1] + states[1:], minlength=number**2).reshape(number, -1)
        left, entered = moves.nonzero()
        seen = moves[left, entered]
        cost = -2 * float(seen @ np.log(seen / moves.sum(axis=1)[left])) + float(np.log(seen).sum())
        # The end of the record cuts the last visit short: it lasts for free, but for its share of the time.
        visits = (lengths[:-1][states[:-1] == state] for state in set(states[:-1].tolist()))
        cost += sum(map(prices.dwells, visits)) + (prices.places(1, size) if count else 0)
        return cost + (len(set(states.tolist())) - 1) * (math.log(size) + prices.SIZE)
    # A change takes a degree of freedom from the noise for its size, and about one more for its place.
    taken = -size * math.log(max(1 - count / max(size - count, 1), _TRACE)) - count
    if model.trace.options.order == 2:
        return taken + prices.price(count, size) + prices.BEND * count
    return taken + prices.steps(model.bounds, sizes, variances, min(max(colour.memory, 1), POLES))
