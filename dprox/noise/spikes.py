"""Spikes: samples that disagree with their neighbours on both sides, too briefly to be signal.

The test is local, so a window of a long record finds the same spikes as the whole would. Samples `z`
are finite, at times `t`. Thresholds are in standard deviations unless they say otherwise. One with no
formula beside it is empirical: the spiky columns of `benchmarks.quality_signals` hold its cases.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprox.kernels.disturbances import SIDE, median_residuals, surprises
from dprox.noise.pulses import distance_to, find_events
from dprox.noise.rounding import least_noise
from dprox.noise.whiteness import JUMP, clipped_variance, quantile, stretches, upper_variance

REACH = 80  # samples: none further than this bears on a decision
_NEAR = 16  # samples on each side, among which outliers are counted
_FEWEST_SAMPLES = 8 * SIDE  # then three quarters of the samples have neighbours on both sides
_SAMPLE = 4000  # gives the scale within 2%

# Finding outliers.
_FLAGGED = 3.4  # about where a miss and a false alarm cost the same
_SCREENED = 2.4  # from a running median: an outlier is nearly always further, and 98% of the rest nearer
_SUSPECT = 2  # from a first prediction: such a sample predicts no other
_UNUSABLE = 4  # from a running median: the same, while the scale is still rough
_BENT_SHARE = 0.8  # twice this quantile of the distances is 2.5σ in noise, and more where the signal bends
_STRAY, _INNOCENT = 3, 2.5  # from the nearer side's prediction: a spike, and a good sample beside it

# Deciding that a record is spiky.
_SWITCH = 5.5  # a change of 3.9 times the noise's own, which that makes once in 10,000 samples
_STEPPED = 1 / 100  # steps per sample, beyond which a tenth of the predictions have one among their samples
_TALL, _GLITCH = 5, 7  # Gaussian noise passes them once in two million samples, and never
_FEW_WIDER = 3  # pulses of two or three samples, which show that the signal has brief events of its own
# The share of Gaussian samples beyond each size, were the scale a tenth too small.
_TAILS = ((_FLAGGED, 2e-3), (_TALL, 2e-5), (_GLITCH, 1e-8))
_BEYOND = 0.2  # of the signal's range: no pulse of its own goes so far outside
_UNLIKELY = 3.5  # Chernoff's bound on the chance is then 3%, and the chance itself about 1%
_RUNS_EXPECTED, _SPIKE_COST = 0.01, 200  # a spike left in costs as much as so many short pulses taken out
_CROWD_DEVIATIONS, _CROWD_SLACK = 5, 4  # over the usual count nearby: Poisson's tail, even for a mean near 0

# Spikes on steps.
_TALLEST_SHARE, _TALLEST_SLACK = 0.95, 1.15  # of the spikes' heights: just beyond the top of an even spread
_REACH_OF_TALLEST = 1.5  # a sample further than this from both levels of a step is the step's own rise
_CUT_OFF = 12  # the power with which a height beyond the tallest becomes unlikely
_FAR = 1e6  # times the tallest: that power must not overflow
_ROOMY = 3  # times the least jump: a smaller step would not show a sample within it
_SHARP_PER_SPREAD = 3  # with so many sharp steps for each that takes two samples, that one holds a spike


@dataclass(frozen=True)
class SpikeTest:
    """The settings of the test, in the data's units."""

    scale: float  # the spread of a good sample around its neighbours' prediction
    screen: float  # samples nearer than this to a running median are not examined
    width: int  # the longest run of samples that counts as one spike
    crowd: float  # more outliers than this close together are a burst of signal
    tallest: float  # few spikes stand further than this from the signal
    jump: float = 0.0  # where steps take one sample, the least change that counts as one; else 0
    levels: tuple[float, ...] = ()  # an outlier on one of these is a brief event of the signal,
    tolerance: float = 0.0  # to within this

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", tuple(self.levels))  # JSON gives a list

    def find(self, z: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
        """The indices of the spikes."""
        at, scores = _outliers(z, t, _distances(z, t), order, self.scale, self.screen)
        spikes = self.off_levels(z, self.select(at, _run_lengths(at, scores)))
        return np.union1d(spikes, self.within_steps(z, spikes)) if self.jump else spikes

    def off_levels(self, z: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Those of the samples `at` that are no brief events."""
        return at[distance_to(np.array(self.levels), z[at]) > self.tolerance] if self.levels else at

    def within_steps(self, z: np.ndarray, spikes: np.ndarray) -> np.ndarray:
        """The lone samples, other than `spikes`, that lie between the two levels of a step."""
        kept = np.delete(np.arange(len(z)), spikes)
        changes = np.diff(z[kept])
        signs = np.sign(changes) * (np.abs(changes) > self.jump)
        lone = (signs[:-3] == 0) & (signs[1:-2] * signs[2:-1] > 0) & (signs[3:] == 0)
        at = np.flatnonzero(lone) + 2
        within_reach = (
            np.minimum(np.abs(changes[at - 1]), np.abs(changes[at])) < _REACH_OF_TALLEST * self.tallest
        )
        return self.off_levels(z, kept[at[within_reach]])

    def select(self, outliers: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The `outliers` that are brief and lonely enough, given the lengths of their runs."""
        near = outliers.searchsorted(outliers + _NEAR, "right") - outliers.searchsorted(outliers - _NEAR)
        return outliers[(lengths <= self.width) & (near <= self.crowd)]

    def level(self, spikes: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The expected level under `spikes` that lie between the levels `before` and `after`.

        A spike on a step could belong to either side, unless it is too tall to have come from one of them.
        """
        first, second = (
            1 + np.minimum(np.abs(spikes - side) / self.tallest, _FAR) ** _CUT_OFF for side in (before, after)
        )
        return before + (after - before) * (first / (first + second))


def learn_spikes(
    z: np.ndarray, t: np.ndarray, order: int, quantum: float
) -> tuple[SpikeTest | None, np.ndarray, list[str]]:
    """The test that suits this record, or None if the noise is not spiky; the spikes; and warnings.

    `quantum` is the converter's step, or 0.
    """
    nothing: tuple[None, np.ndarray, list[str]] = None, np.empty(0, np.int64), []
    if len(z) < _FEWEST_SAMPLES:
        return nothing
    distances, least = _distances(z, t), least_noise(z, quantum)
    scale, screen = _scales(z, t, distances, order, least)
    at, scores = _outliers(z, t, distances, order, scale, screen)
    lengths = _run_lengths(at, scores)
    if not len(at):
        return nothing
    rest = np.delete(z, at)
    sample = stretches(rest, _SAMPLE)
    jumps = _count_jumps(sample, least) * len(rest) / len(sample)
    width = _spike_width(
        z, rest, at, np.abs(scores) / scale, lengths, _count_switches(rest, order, scale, jumps)
    )
    if not width:
        return nothing
    # Lines predict badly among close steps, so levels must find spikes too.
    if order == 2 and jumps > _STEPPED * len(z) and not learn_spikes(z, t, 1, quantum)[0]:
        return nothing
    events = find_events(z, rest, at, scale)
    usual = 2 * _NEAR * len(at) / len(z)
    crowd = usual + _CROWD_DEVIATIONS * usual**0.5 + _CROWD_SLACK
    tallest = _TALLEST_SLACK * quantile(np.sort(np.abs(scores)), _TALLEST_SHARE)
    test = SpikeTest(scale, screen, width, crowd, tallest, levels=events.levels, tolerance=events.tolerance)
    spikes = test.off_levels(z, test.select(at, lengths))
    if events.like_steps or not len(spikes):
        return nothing
    if events.levels and np.abs(scores[np.isin(at, spikes)]).max() < _TALL * scale:
        return nothing  # beside the events, there is only the noise's own tail
    if order == 1:
        test, spikes = _with_sharp_steps(z, test, spikes)
    warning = (
        f"brief pulses that are alike, about {events.height:.2g} high, were left out as spikes; "
        "if they are signal, use clean=False"
    )
    return test, spikes, [warning] if events.height else []


def _scales(
    z: np.ndarray, t: np.ndarray, distances: np.ndarray, order: int, floor: float
) -> tuple[float, float]:
    """The `scale` and the `screen` of the test.

    Low-pass noise, and a signal that bends much more than the noise is tall, are further from a median
    or a local polynomial than the upper band suggests. So both are measured on the record itself.
    """
    sample = np.arange(SIDE, len(z) - SIDE, -(-len(z) // _SAMPLE))
    rough = max(upper_variance(stretches(z, _SAMPLE), stretches(t, _SAMPLE)) ** 0.5, floor)
    bend = 2 * quantile(np.sort(distances[sample]), _BENT_SHARE)
    suspect = distances > max(_UNUSABLE * rough, 2 * bend)
    scale = max(clipped_variance(surprises(z, t, sample, suspect, order, np.inf)[0] ** 2) ** 0.5, floor)
    return scale, max(_SCREENED * scale, bend)


def _with_sharp_steps(z: np.ndarray, test: SpikeTest, spikes: np.ndarray) -> tuple[SpikeTest, np.ndarray]:
    """A sample between two levels may be the step's own rise. Where nearly no step has one, it is a spike."""
    changes = np.diff(np.delete(z, spikes))
    sharp = replace(test, jump=JUMP * max(clipped_variance(changes**2) ** 0.5, test.scale))
    moving = np.abs(changes) > sharp.jump
    spread = moving & (np.r_[moving[1:], False] | np.r_[False, moving[:-1]])
    clean = np.count_nonzero(~spread & (np.abs(changes) > _ROOMY * sharp.jump))
    if np.count_nonzero(spread) / 2 >= clean / _SHARP_PER_SPREAD:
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
    suspect[tested] = first > _SUSPECT
    scores = surprises(z, t, tested, suspect, order, scale)[0]
    flagged = np.abs(scores) > _FLAGGED * scale
    # A spike just before a step, and in its direction, makes the good sample between them stand out too.
    stray, innocent, beside = flagged & (nearest > _STRAY), nearest < _INNOCENT, np.diff(tested) == 1
    flagged[:-1] &= ~(innocent[:-1] & stray[1:] & beside)
    flagged[1:] &= ~(innocent[1:] & stray[:-1] & beside)
    return tested[flagged], scores[flagged]


def _run_lengths(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each outlier, the length of its run of adjacent outliers of one sign."""
    first = np.ones(len(at), bool)
    first[1:] = (at[1:] - at[:-1] > 1) | ((scores[1:] > 0) != (scores[:-1] > 0))
    run = first.cumsum() - 1
    return np.bincount(run)[run]


def _spike_width(
    z: np.ndarray, rest: np.ndarray, at: np.ndarray, sizes: np.ndarray, lengths: np.ndarray, switches: float
) -> int:
    """0 unless lone outliers are more common than the noise's tail and the signal's own pulses explain.

    A signal that switches J times in n samples has up to J²/n pulses of each small width. One whose
    events come in bursts shows it by its pulses of two and three samples.
    """
    size = len(z)
    inner = (at >= SIDE) & (at < size - SIDE)
    lone = sizes[inner & (lengths == 1)]
    wider = sum(np.count_nonzero(inner & (sizes > _TALL) & (lengths == width)) / width for width in (2, 3))
    pulses = max(switches**2 / size, (wider - 1) / 2)
    many = any(_unlikely(int((lone > least).sum()), pulses + tail * size) for least, tail in _TAILS)
    # One glitch is enough if it leaves the range that the signal otherwise keeps to.
    beyond = np.maximum(z[at] - rest.max(), rest.min() - z[at])[(lengths == 1) & (sizes > _GLITCH)]
    if not many and not (wider < _FEW_WIDER + len(beyond) and (beyond > _BEYOND * np.ptp(rest)).any()):
        return 0
    # Spikes also fall side by side by chance. Runs count as spikes where that rivals the signal's pulses.
    chances = (size * (len(lone) / size) ** width for width in (2, 3))
    return 1 + sum(bool(runs > _RUNS_EXPECTED + switches**2 / size / _SPIKE_COST) for runs in chances)


def _count_switches(z: np.ndarray, order: int, scale: float, jumps: float) -> float:
    """The number of clear steps. Close ones raise the `scale`, but not the count of `jumps`."""
    return max(np.count_nonzero(np.abs(np.diff(z, order)) > _SWITCH * order * scale) / order, jumps)


def _count_jumps(z: np.ndarray, least: float) -> int:
    """The changes that stand out from the usual one, and from both their neighbours as a slope's do not."""
    changes = np.diff(z)
    limit = JUMP * max(clipped_variance(changes**2), 2 * least**2) ** 0.5
    bends = np.abs(np.diff(changes)) > limit
    return int(np.count_nonzero((np.abs(changes[1:-1]) > limit) & bends[1:] & bends[:-1]))


def _unlikely(count: int, expected: float) -> bool:
    """Whether chance would seldom give a Poisson count this high."""
    return count > expected and count * math.log(count / expected) - count + expected > _UNLIKELY
