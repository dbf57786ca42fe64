"""The noise about a fit: an autoregression, whose variance may change, and the likelihood that it gives."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprox.changes import prices
from dprox.changes.trace import Trace, per_sample, spans, subdivided, sums
from dprox.kernels.autoregression import autocovariance, innovations, levinson, usable_past
from dprox.kernels.baseline import search_variances

POLES = 4  # enough to tell noise from steps, if not to describe it in full
_WHITE_FLOOR = 1e-3  # no frequency is trusted to have less of the mean power
_FAINT = 0.1  # a correlation of neighbours
_BLOCK = 8  # samples that share a variance, unless its changes are asked for
_LONGEST_MEMORY = 4096  # lags of the correlation that are worked out


@dataclass(frozen=True, eq=False)
class Colour:
    """The correlation of a noise, as an autoregression."""

    taps: np.ndarray  # row k whitens a sample that has k before it, and leaves the variance of the last row
    shares: np.ndarray  # of the variance, that each order cannot predict

    @property
    def poles(self) -> int:
        return len(self.shares) - 1

    @cached_property
    def memory(self) -> float:
        """The long-run variance over the variance: so many samples weigh as one in a long mean."""
        return float(self.shares[-1] / self.taps[-1].sum() ** 2)

    @property
    def faint(self) -> bool:
        """Whether it is so nearly white that no search would gain by knowing it."""
        return bool(self.shares[-1] > 1 - _FAINT**2 and self.memory < 1 + 2 * _FAINT)

    @cached_property
    def correlation(self) -> np.ndarray:
        """From lag 0, until it has died away."""
        if not self.poles:
            return np.ones(1)
        size = min(64 * math.ceil(max(self.memory, 1)), _LONGEST_MEMORY)
        lags = np.fft.irfft(np.abs(np.fft.rfft(self.taps[-1], 2 * size)) ** -2.0)[:size]
        return lags[: (np.abs(lags) > _WHITE_FLOOR * lags[0]).nonzero()[0][-1] + 1] / lags[0]

    @cached_property
    def delay(self) -> int:
        """The samples in which a step gets half-way, if it passes through the filter that made this noise."""
        response = np.fft.irfft(1 / np.fft.rfft(self.taps[-1], 2 * len(self.correlation) + POLES * 2))
        return int(np.argmax(response.cumsum() > response.sum() / 2))

    def inflation(self, lengths: np.ndarray) -> np.ndarray:
        """The variance of means of so many samples, over what it would be in white noise."""
        if not self.poles:
            return np.ones(len(lengths))
        lengths, lags = np.maximum(lengths, 1).astype(np.int64), self.correlation
        last, moments = np.minimum(lengths, len(lags)) - 1, np.cumsum(lags * np.arange(len(lags)))
        return np.maximum(2 * (np.cumsum(lags)[last] - moments[last] / lengths) - 1, 1 / lengths)


WHITE = Colour(np.ones((1, 1)), np.ones(1))


def past_of(trace: Trace, usable: np.ndarray) -> np.ndarray:
    """For each sample, how many `usable` ones lead up to it without a gap, or −1 if it is not usable."""
    return usable_past(usable, trace.follows, POLES)


def fit_colour(trace: Trace, residual: np.ndarray, past: np.ndarray, fitted: float) -> Colour:
    """The Yule–Walker autoregression of `residual` that has the least BIC, or that of the noise given.

    Each of the parameters that were `fitted` took a share of the long-run variance from every lag.
    """
    if trace.options.noise == "white":
        return WHITE
    if trace.given is None:
        lags = autocovariance(residual, past, min(POLES, len(trace) // (2 * _BLOCK)))
        lags += max(2 * lags.sum() - lags[0], lags[0]) * fitted / max(len(trace) - fitted, 1)
        lags[0] += trace.dither
    else:
        lags = trace.given[: POLES + 1].copy()
    if not lags[0] > 0:
        return WHITE
    lags[0] *= 1 + _WHITE_FLOOR
    taps, variances = levinson(lags)
    size, shares = len(trace), variances / lags[0]
    bic = [size * math.log(share) + k * math.log(size) for k, share in enumerate(shares.tolist())]
    order = bic.index(min(bic)) + 1 if trace.given is None else len(bic)
    if order == 1:
        return WHITE
    return Colour(taps[:order, :order] * np.sqrt(shares[order - 1] / shares[:order, None]), shares[:order])


def whiten(residual: np.ndarray, past: np.ndarray, colour: Colour) -> np.ndarray:
    """The innovations of `residual`, scaled to its own variance. They are 0 at the samples not usable."""
    if not colour.poles:
        return residual * (past >= 0)
    return innovations(residual, past, colour.taps / math.sqrt(colour.shares[-1]))


def surprises(
    trace: Trace, residual: np.ndarray, past: np.ndarray, colour: Colour
) -> tuple[np.ndarray, float]:
    """The squared innovations; and the log-determinant of the noise's correlation, with its poles' price.

    Across a gap or an outlier, the noise is predicted as a first-order one of the same memory.
    """
    left, cost = whiten(residual, past, colour), 0.0
    if colour.poles:
        orders = np.bincount(past + 1, minlength=POLES + 2)[1:]
        cost = orders @ np.log(colour.shares.take(range(POLES + 1), mode="clip"))
        # Close steps pass for correlated noise. So its prior is wary, and falls with the memory.
        cost += colour.poles * math.log(len(trace)) + prices.SIZE + abs(math.log(colour.memory))
        if orders[0] > 1 and colour.memory > 1:
            usable = (past >= 0).nonzero()[0]
            ranks = (past[usable[1:]] == 0).nonzero()[0]
            last, at = usable[ranks], usable[ranks + 1]
            kept = (1 - 2 / (colour.memory + 1)) ** np.maximum(trace.t[at] - trace.t[last], 1)
            left[at] = (residual[at] - kept * residual[last]) / np.sqrt(1 - kept**2)
            cost += np.log1p(-(kept**2)).sum()
    squares = np.square(left, out=left)
    if trace.dither:
        squares += trace.dither * np.square(colour.taps[-1]).sum() / colour.shares[-1] * (past >= 0)
    return squares, float(cost)


def fit_variance(
    trace: Trace,
    squares: np.ndarray,
    usable: np.ndarray,
    bounds: np.ndarray,
    least: float,
    block: int = _BLOCK,
) -> tuple[np.ndarray, float]:
    """The variance of each sample, and −2·log(likelihood) of the `usable` samples with its changes' prices.

    It may change anywhere, and for less at the `bounds`, whose places are paid for.
    """
    if trace.options.noise != "auto":
        total, count = float(squares.sum()), int(usable.sum())
        variance = max(total / max(count, 1), least) if trace.given is None else trace.given[0]
        return np.full(len(trace), variance), count * math.log(variance) + total / variance
    blocks, firsts = subdivided(bounds, -(-spans(bounds) // block))
    asked = np.full(len(blocks) - 1, prices.next_price(0, len(trace)))
    asked[firsts[:-1]] = prices.next_price(0, len(firsts) - 1) + prices.SIZE
    counts = np.add.reduceat(usable, blocks[:-1], dtype=np.float64)
    # A level uses up one sample, which says nothing of the variance there. It counts at the mean variance.
    free = counts * (1 - per_sample(1 / np.maximum(sums(counts, firsts), 1), firsts))
    squares, used = sums(squares, blocks), float(counts.sum() - free.sum())
    variances, cost = search_variances(squares, free, asked, least)
    return per_sample(variances, blocks), cost + used * math.log(variances @ spans(blocks) / len(trace))
