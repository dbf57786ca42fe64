"""Spikes: samples that disagree with their neighbours on both sides, too briefly to be signal.

The test is local, so a chunk of a long record finds the same spikes as the whole would. Samples `z`
are finite, at times `t`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprox.kernels.disturbances import SIDE, median_residuals, surprises
from dprox.noise.whiteness import clipped_variance, stretches, upper_band

REACH = 80  # no sample further than this bears on a decision
_FLAGGED = 3.4  # in standard deviations: about where a miss and a false alarm cost the same
_NEAR = 16
_SAMPLE = 4000


@dataclass(frozen=True)
class SpikeTest:
    """The settings of the test, in the data's units."""

    scale: float  # the spread of a good sample around its neighbours' prediction
    screen: float  # samples nearer than this to a running median are not examined
    width: int  # the longest run of samples that counts as one spike
    crowd: float  # more outliers than this close together are a burst of signal
    tallest: float  # few spikes stand further than this from the signal
    jump: float = 0.0  # where steps take one sample, the least change that counts as one; else 0

    def find(self, z: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
        """The indices of the spikes."""
        at, scores = _outliers(z, t, _distances(z, t), order, self.scale, self.screen)
        spikes = self.select(at, _run_lengths(at, scores))
        return np.union1d(spikes, self.within_steps(z, spikes)) if self.jump else spikes

    def within_steps(self, z: np.ndarray, spikes: np.ndarray) -> np.ndarray:
        """The lone samples, other than `spikes`, that lie between the two levels of a step."""
        kept = np.delete(np.arange(len(z)), spikes)
        changes = np.diff(z[kept])
        signs = np.sign(changes) * (np.abs(changes) > self.jump)
        lone = (signs[:-3] == 0) & (signs[1:-2] * signs[2:-1] > 0) & (signs[3:] == 0)
        at = np.flatnonzero(lone) + 2
        return kept[at[np.minimum(np.abs(changes[at - 1]), np.abs(changes[at])) < 1.5 * self.tallest]]

    def select(self, outliers: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The `outliers` that are spikes, given the lengths of their runs."""
        near = np.searchsorted(outliers, outliers + _NEAR, "right") - np.searchsorted(
            outliers, outliers - _NEAR
        )
        return outliers[(lengths <= self.width) & (near <= self.crowd)]

    def level(self, spikes: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The expected level under `spikes` that lie between the levels `before` and `after`.

        A spike on a step could belong to either side, unless it is too tall to have come from one of them.
        """
        first, second = (
            1 + np.minimum(np.abs(spikes - side) / self.tallest, 1e6) ** 12 for side in (before, after)
        )
        return before + (after - before) * (first / (first + second))


def learn_spikes(
    z: np.ndarray, t: np.ndarray, order: int, floor: float
) -> tuple[SpikeTest | None, np.ndarray]:
    """The test that suits this record and the spikes it finds, or None if the noise is not spiky.

    `floor` is the least plausible noise level, which rounding sets.
    """
    nothing = None, np.empty(0, np.int64)
    if len(z) < 8 * SIDE:
        return nothing
    distances = _distances(z, t)
    sample = np.arange(SIDE, len(z) - SIDE, -(-len(z) // _SAMPLE))
    # Low-pass noise, and a signal that bends much more than the noise is tall, are further from a median
    # or a local polynomial than the upper band suggests. So both scales are measured on the record itself.
    scale = max(upper_band(stretches(z, _SAMPLE), stretches(t, _SAMPLE)).variance ** 0.5, floor)
    bend = 2 * float(np.quantile(distances[sample], 0.8))
    suspect = distances > max(4 * scale, 2 * bend)
    scale = max(clipped_variance(surprises(z, t, sample, suspect, order, np.inf)[0] ** 2) ** 0.5, floor)
    screen = max(2.4 * scale, bend)
    at, scores = _outliers(z, t, distances, order, scale, screen)
    lengths = _run_lengths(at, scores)
    width = _spike_width(z, at, np.abs(scores) / scale, lengths, order, scale)
    usual = 2 * _NEAR * len(at) / len(z)
    if not width:
        return nothing
    tallest = 1.15 * float(np.quantile(np.abs(scores), 0.95))
    test = SpikeTest(scale, screen, width, usual + 5 * usual**0.5 + 4, tallest)
    spikes = test.select(at, lengths)
    if not len(spikes):
        return nothing
    return _with_sharp_steps(z, test, spikes) if order == 1 else (test, spikes)


def _with_sharp_steps(z: np.ndarray, test: SpikeTest, spikes: np.ndarray) -> tuple[SpikeTest, np.ndarray]:
    """A sample between two levels may be the step's own rise. Where nearly no step has one, it is a spike."""
    changes = np.diff(np.delete(z, spikes))
    sharp = replace(test, jump=3.5 * max(clipped_variance(changes**2) ** 0.5, test.scale))
    moving = np.abs(changes) > sharp.jump
    spread = moving & (np.r_[moving[1:], False] | np.r_[False, moving[:-1]])
    # A step as small as `jump` would not show a sample within it.
    clean = np.count_nonzero(~spread & (np.abs(changes) > 3 * sharp.jump))
    if np.count_nonzero(spread) / 2 >= clean / 3:
        return test, spikes
    return sharp, np.union1d(spikes, sharp.within_steps(z, spikes))


def _distances(z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """From a running median. The ends have none, so they are always examined."""
    distances = np.full(len(z), np.inf)
    median_residuals(z, t, np.diff(z) / np.diff(t), distances)
    return distances


def _outliers(
    z: np.ndarray, t: np.ndarray, distances: np.ndarray, order: int, scale: float, screen: float
) -> tuple[np.ndarray, np.ndarray]:
    suspect = distances > screen
    tested = np.flatnonzero(suspect)
    # The first pass clears the suspects that are only corners, which the second then predicts from.
    first, nearest = (np.abs(values) / scale for values in surprises(z, t, tested, suspect, order, scale))
    suspect[tested] = first > 2
    scores = surprises(z, t, tested, suspect, order, scale)[0]
    flagged = np.abs(scores) > _FLAGGED * scale
    # A spike just before a step, and in its direction, makes the good sample between them stand out too.
    stray = flagged & (nearest > 3)
    beside = np.diff(tested) == 1
    flagged &= ~((nearest < 2.5) & (np.r_[stray[1:] & beside, False] | np.r_[False, stray[:-1] & beside]))
    return tested[flagged], scores[flagged]


def _run_lengths(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each outlier, the length of its run of adjacent outliers of one sign."""
    first = (np.diff(at, prepend=-2) > 1) | (np.diff(np.sign(scores), prepend=0) != 0)
    run = np.cumsum(first) - 1
    return np.bincount(run)[run]


def _spike_width(
    z: np.ndarray, at: np.ndarray, sizes: np.ndarray, lengths: np.ndarray, order: int, scale: float
) -> int:
    """0 unless lone outliers are more common than the noise's tail and the signal's own pulses explain.

    A signal that switches J times in n samples has up to J²/n pulses of each small width. One whose
    events come in bursts shows it by its pulses of two and three samples.
    """
    size, rest = len(z), np.delete(z, at)
    inner = (at >= SIDE) & (at < size - SIDE)
    lone = sizes[inner & (lengths == 1)]
    switches = np.count_nonzero(np.abs(np.diff(rest, order)) > 5.5 * order * scale) / order
    wider = sum(np.count_nonzero(inner & (sizes > 5) & (lengths == width)) / width for width in (2, 3))
    pulses = max(switches**2 / size, (wider - 1) / 2)
    # The tails allow for a scale that is a tenth too small.
    tails = ((_FLAGGED, 2e-3), (5, 2e-5), (7, 1e-8))
    many = any(_unlikely(int((lone > least).sum()), pulses + tail * size) for least, tail in tails)
    # One glitch is enough if it leaves the range that the signal otherwise keeps to.
    beyond = np.maximum(z[at] - rest.max(), rest.min() - z[at])[(lengths == 1) & (sizes > 7)]
    if not many and not (wider < 3 + len(beyond) and (beyond > 0.2 * np.ptp(rest)).any()):
        return 0
    # Spikes also fall side by side by chance. Runs count as spikes where that rivals the signal's pulses.
    chances = (size * (len(lone) / size) ** width for width in (2, 3))
    return 1 + sum(bool(expected > 0.01 + switches**2 / size / 200) for expected in chances)


def _unlikely(count: int, expected: float) -> bool:
    """Whether a Poisson count this high has a chance of about 1% or less (Chernoff's bound is 3%)."""
    return count > expected and count * math.log(count / expected) - count + expected > 3.5
