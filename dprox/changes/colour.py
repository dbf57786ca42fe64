"""The noise of a short record, where correlated noise and close steps can each pass for the other.

Several accounts of the record are drawn up: steps in the noise as it was measured, steps in white noise of
several levels, and sharp steps in an autoregression. The one that describes the samples most briefly wins.
Lengths are in nats times two, as χ² is. The constants come from `python -m benchmarks.quality_changes`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dprox.changes import edges
from dprox.changes.autoregression import POLES, Autoregression, fit_autoregression, surprises
from dprox.changes.scatter import with_colour, with_variance
from dprox.changes.search import Steps, search_among, search_flat
from dprox.changes.trace import WHITE, Trace, next_price, price
from dprox.noise.whiteness import clipped_variance, neighbour_correlation

_FEWEST, _MOST = 16, 4000  # samples. In more, the noise was measured well enough without knowing the steps
_MOST_STEPS = 150  # an account with more is not weighed, since that costs their number squared
_ROOMY = 50  # samples in a mean segment, over which white residuals leave no doubt
_CHANCE = 1.5  # standard errors of their correlation, which 93% of white noise stays under
_FREEDOM = 2  # the degrees of it that a step takes: one for its size, and about one for its place
_RUNG = 3.0  # the ratio of one penalty to the next, in the search for first guesses
_PER_BLUR = 20.0  # what the seven numbers that describe blurred edges cost
_PER_GUESS = 1.5  # added to a step's price, since the noise is fitted along with the steps
_VISIBLE = 3.0  # the χ² that a sharp step must also show in the means. An outlier's step does not
# Off the price of each further step in white noise, against an autoregression that does without most of them;
# and off that of each further step of one size. Square waves of 10 samples then mostly win, and 100 samples
# of AR(1) noise do so about 5 times in 100.
_DISCOUNT, _DISCOUNT_ALIKE = 4.8, 8.8
# Close true steps leave a correlation of about −0.1, and steps that follow an autoregression +0.1. This is
# that evidence, for each step and unit of correlation.
_PER_CORRELATION = 8.0
_START = 0.6  # of the differences' variance, which close steps raise: the first guess of the noise's


@dataclass(frozen=True, eq=False)
class _Account:
    steps: Steps
    noise: Autoregression
    length: float


def likeliest(first: Steps, settle: Callable[[Steps], Steps], least: float) -> Steps:
    """The best account of a trace whose steps in its measured noise are `first`.

    `settle` finds the drift under steps. No variance is below `least`.
    """
    trace, size = first.trace, len(first.trace.z)
    if not _FEWEST <= size <= _MOST:
        return settle(first)
    if len(trace.correlation) == 1 and _leaves_no_doubt(first):
        return settle(first)
    white = _in_white_noise(trace, least)
    if _leaves_no_doubt(white):
        return settle(white)
    if first.count > _MOST_STEPS:
        return settle(first)
    settled, coloured = settle(white), [settle(first)] if len(trace.correlation) > 1 else []
    rivals = [_weighed(each, least) for each in (*coloured, settled) if each.count <= _MOST_STEPS]
    best = min([*rivals, _best_on_flat(first, white, least)], key=lambda each: each.length)
    contested = 4 * best.steps.count < white.count < _MOST_STEPS
    if contested and _favoured(_weighed(white, least) if settled.drift else rivals[-1]) < best.length:
        return white
    if best in rivals:
        return best.steps
    if len(best.noise.taps) > 1 and coloured and coloured[0].drift:
        return replace(coloured[0], bounds=best.steps.bounds, exact=False)  # the poles stood in for the drift
    trace = with_colour(trace, best.steps.bounds, least, white=len(best.noise.taps) == 1)
    return Steps(trace, search_among(trace, best.steps.bounds, _VISIBLE), exact=False)


def _leaves_no_doubt(steps: Steps) -> bool:
    """Whether the steps are far apart, and what they leave is white, and as large as they assumed."""
    residual, size = steps.trace.z - steps.estimate, len(steps.trace.z)
    variance, chance = float(np.square(residual).mean()), _CHANCE / math.sqrt(size)
    white = (residual[1:] * residual[:-1]).mean() <= chance * variance
    agrees = abs(variance - steps.trace.variance[0]) <= chance * variance
    return bool(white and agrees and size > _ROOMY * (steps.count + 1))


def _in_white_noise(trace: Trace, least: float) -> Steps:
    """The steps in white noise of the level that they leave, approached from below."""
    size, white = len(trace.z), replace(trace, correlation=WHITE)
    variance = max(_START * clipped_variance(np.diff(trace.z) ** 2 / 2), least)
    for _ in range(4):
        found = search_flat(with_variance(white, variance))
        freedom = max(size - _FREEDOM * found.count - 1, size / 2)
        left = float(np.square(trace.z - found.estimate).sum()) / freedom
        previous, variance = variance, max(min(left, 1.3 * variance), least)
        if abs(variance - previous) < 0.03 * previous:
            break
    return replace(found, trace=with_variance(white, variance))


def _price(count: int, size: int) -> float:
    """That of `count` steps, and of the noise that they take with them."""
    return price(count, size) + _PER_GUESS * count - size * math.log(max(1 - _FREEDOM * count / size, 1e-9))


def _weighed(steps: Steps, least: float) -> _Account:
    """The length of the description by `steps`, whose edges may be sharp or blurred."""
    trace, bounds, size = steps.trace, steps.bounds, len(steps.trace.z)
    if steps.drift:
        trace = replace(trace, z=trace.z - steps.estimate + trace.staircase(bounds))
    noise = fit_autoregression(trace, bounds, least)
    length = noise.length + _price(steps.count, size)
    if steps.count:
        joined = edges.join_edges(trace, bounds, edges.in_transit(trace, bounds))[0]
        squares = surprises(trace.z, trace.staircase(joined))[noise.usable]
        blurred = len(squares) * math.log(max(float(squares.mean()), least)) + POLES * math.log(size)
        length = min(length, blurred + _PER_BLUR + _price(len(joined) - 2, size))
    return _Account(steps, noise, length + steps.drift_cost)


def _favoured(account: _Account) -> float:
    """Its length if the noise is white: less, and less again if all steps have one size, as a switch's do."""
    steps = account.steps
    if steps.count < 2 or account.noise.taps.sum() < 1:
        return math.inf
    means, weights = steps.trace.pooled(steps.bounds)
    sizes, weights = np.abs(np.diff(means)), 1 / (1 / weights[1:] + 1 / weights[:-1])
    misfit = float((weights * (sizes - np.average(sizes, weights=weights)) ** 2).sum())
    stairs = abs(np.sign(np.diff(means)).sum()) == steps.count  # whose signs then need no describing
    alike = _DISCOUNT_ALIKE + 2 * math.log(2) * stairs
    discount = max(_DISCOUNT * (steps.count - 1), alike * (steps.count - 1) - misfit)
    doubt = _PER_CORRELATION * steps.count * neighbour_correlation(steps.trace.z - steps.estimate)
    return account.noise.length + _price(steps.count, len(steps.trace.z)) - discount + doubt


def _best_on_flat(first: Steps, white: Steps, least: float) -> _Account:
    """From ever fewer of the steps in `white` noise, fit an autoregression and its sharp steps in turn."""
    trace, size = first.trace, len(first.trace.z)
    guesses, penalty = {first.count: first.bounds}, next_price(white.count, size)
    while 0 not in guesses:
        penalty *= _RUNG
        bounds = search_among(white.trace, white.bounds, penalty)
        guesses.setdefault(len(bounds) - 2, bounds)
    accounts = [_weighed(Steps(trace, b, False), least) for k, b in guesses.items() if k <= _MOST_STEPS]
    accounts.sort(key=lambda each: each.length)
    seen = {each.steps.bounds.tobytes() for each in accounts}
    for account in accounts[:2]:
        while len(account.noise.taps) > 1:
            count = account.steps.count
            bounds = account.noise.search(trace, _price(count + 1, size) - _price(count, size))
            if bounds.tobytes() in seen or len(bounds) - 2 > min(_MOST_STEPS, size / 4):
                break
            seen.add(bounds.tobytes())
            noise = fit_autoregression(trace, bounds, least)
            account = _Account(
                Steps(trace, bounds, False), noise, noise.length + _price(len(bounds) - 2, size)
            )
            accounts.append(account)
    return min(accounts, key=lambda each: each.length)
