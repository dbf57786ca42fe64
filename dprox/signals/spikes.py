"""Spikes: samples that disagree with their neighbours on both sides, too briefly to be signal.

The test is local, so a chunk of a long record finds the same spikes as the whole would. Samples `z`
are finite, at times `t`.
"""

from dataclasses import dataclass

import numpy as np

from dprox.kernels.disturbances import SIDE, median_residuals, surprises
from dprox.signals.whiteness import clipped_variance, stretches, upper_band

REACH = 64  # no sample further than this bears on a decision
_FLAGGED = 3.4  # in standard deviations: about where a miss and a false alarm cost the same
_CERTAIN = 5.0  # Gaussian noise gets this far once in two million samples
_WIDEST = 3
_SAMPLE = 4000


@dataclass(frozen=True)
class SpikeTest:
    """The settings of the test, in the data's units."""

    scale: float  # the spread of a good sample around its neighbours' prediction
    screen: float  # samples nearer than this to a running median are not examined
    width: int  # the longest run of samples that counts as one spike

    def find(self, z: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
        """The indices of the spikes."""
        at, scores = _outliers(z, t, _distances(z, t), order, self.scale, self.screen)
        return at[_run_lengths(at, scores) <= self.width]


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
    scale = max(clipped_variance(surprises(z, t, sample, suspect, order, np.inf) ** 2) ** 0.5, floor)
    screen = max(2.4 * scale, bend)
    at, scores = _outliers(z, t, distances, order, scale, screen)
    lengths = _run_lengths(at, scores)
    width = _spike_width(z, at, np.abs(scores) / scale, lengths, scale)
    return (SpikeTest(scale, screen, width), at[lengths <= width]) if width else nothing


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
    suspect[tested] = np.abs(surprises(z, t, tested, suspect, order, scale)) > 2 * scale
    scores = surprises(z, t, tested, suspect, order, scale)
    flagged = np.abs(scores) > _FLAGGED * scale
    return tested[flagged], scores[flagged]


def _run_lengths(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each outlier, the length of its run of adjacent outliers of one sign."""
    first = (np.diff(at, prepend=-2) > 1) | (np.diff(np.sign(scores), prepend=0) != 0)
    run = np.cumsum(first) - 1
    return np.bincount(run)[run]


def _spike_width(z: np.ndarray, at: np.ndarray, sizes: np.ndarray, lengths: np.ndarray, scale: float) -> int:
    """0 unless lone outliers are more common than the noise's tail and the signal's own pulses explain.

    A signal that switches J times in n samples has about J²/n pulses of each small width. One whose
    events come in bursts shows it by its pulses of two and three samples.
    """
    size = len(z)
    inner = (at >= SIDE) & (at < size - SIDE)
    certain = inner & (sizes > _CERTAIN)
    lone, pairs, triples = (np.count_nonzero(certain & (lengths == w)) / w for w in range(1, _WIDEST + 1))
    rest = np.delete(z, at)
    switches = np.count_nonzero(np.abs(np.diff(rest, 2)) > 12 * scale) / 2
    pulses = max(switches**2 / size / 2, (pairs + triples) / 2)

    def exceeds(count: float, expected: float) -> bool:
        return bool(count > expected + 3 * expected**0.5 + 0.5)

    low, high = rest.min(), rest.max()
    wild = (lengths == 1) & (np.abs(z[at] - (low + high) / 2) > 1.5 * (high - low)) & (sizes > _CERTAIN)
    faint = np.count_nonzero(inner & (lengths == 1))
    if not (
        exceeds(lone, pulses + 2e-5 * size)
        or exceeds(np.count_nonzero(certain & (lengths == 1) & (sizes > 1.4 * _CERTAIN)), pulses)
        or exceeds(faint, pulses + 1.5e-3 * size + 1)
    ):
        return int(wild.any())
    # Spikes also fall side by side by chance. Runs count as spikes where that beats the signal's pulses.
    rate = faint / size
    chance = [size * rate**w for w in range(2, _WIDEST + 1)]
    return 1 + sum(bool(expected > 0.01 + switches**2 / size / 200) for expected in chance)
