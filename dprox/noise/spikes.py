"""Spikes: samples that disagree with their neighbours on both sides, too briefly to be signal.

Such outliers have three explanations: the tail of the Gaussian noise, the signal's own brief pulses, or
spikes. They are spikes if they are too many for the first two. The test is local, so a window of a long
record finds the same spikes as the whole would. Samples `z` are finite, at times `t`.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, pdtrc

from dprox.kernels.disturbances import SIDE, median_residuals, surprises
from dprox.noise.pulses import distance_to, find_events
from dprox.noise.rounding import least_noise
from dprox.noise.variance import SAMPLE, SURELY, clipped_variance, quantile, stretches

REACH = 80  # samples: none further than this bears on a decision
_NEAR = 16  # samples on each side, among which outliers are counted
_FLAGGED = 3.4  # standard deviations: about where a miss and a false alarm cost the same
_SCREENED = (
    2.4  # the same, from a running median: an outlier is nearly always further, and 98% of the rest nearer
)
_SCALE_ERROR = 1.1  # the scale may be too small by this factor
_SPIKY = 0.01  # the chance that a record with no spikes is taken for spiky
_SPIKE_COST = 100  # a spike left in costs as much as so many short pulses taken out
_WIDEST = 3  # samples


@dataclass(frozen=True)
class SpikeTest:
    """The settings of the test, in the data's units."""

    scale: float  # the spread of a good sample around its neighbours' prediction
    screen: float  # samples nearer than this to a running median are not examined
    width: int  # the longest run of samples that counts as one spike
    crowd: float  # more outliers than this close together are a burst of signal
    tallest: float  # few spikes stand further than this from the signal
    sharp: bool = False  # steps take one sample, so an outlier between two levels is a spike too
    levels: tuple[float, ...] = ()  # an outlier on one of these is a brief event of the signal,
    tolerance: float = 0.0  # to within this

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "SpikeTest":
        """From a store's JSON. Earlier ones say `jump` for `sharp`."""
        known = {field.name: data[field.name] for field in fields(cls) if field.name in data}
        known["levels"], known["sharp"] = (
            tuple(data.get("levels", ())),
            bool(data.get("sharp", data.get("jump"))),
        )
        return cls(**known)

    def find(self, z: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
        """The indices of the spikes."""
        return self.select(z, *_outliers(z, t, _distances(z, t), order, self.scale, self.screen))

    def select(self, z: np.ndarray, at: np.ndarray, scores: np.ndarray, between: np.ndarray) -> np.ndarray:
        """The outliers `at` that are brief and lonely enough, and are no events."""
        counted = ~between | (self.sharp & (np.abs(scores) < 2 * self.tallest))
        at, lengths = at[counted], _run_lengths(at, scores, between)[counted]
        near = at.searchsorted(at + _NEAR, "right") - at.searchsorted(at - _NEAR)
        at = at[(lengths <= self.width) & (near <= self.crowd)]
        return at[distance_to(np.array(self.levels), z[at]) > self.tolerance] if self.levels else at

    def level(self, spikes: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The expected level under `spikes` that lie between the levels `before` and `after`.

        A spike on a step could belong to either side, unless it is too tall to have come from one of them.
        """
        first, second = (np.abs(spikes - side) > self.tallest for side in (before, after))
        return before + (after - before) * (1.0 + first - second) / 2


def learn_spikes(
    z: np.ndarray, t: np.ndarray, order: int, quantum: float
) -> tuple[SpikeTest | None, np.ndarray, list[str]]:
    """The test that suits this record, or None if the noise is not spiky; the spikes; and warnings.

    `quantum` is the converter's step, or 0.
    """
    nothing: tuple[None, np.ndarray, list[str]] = None, np.empty(0, np.int64), []
    if len(z) < REACH / 2:
        return nothing
    distances, least = _distances(z, t), least_noise(z, quantum)
    scale, screen = _scales(z, t, distances, order, least)
    outliers = every, all_scores, between = _outliers(z, t, distances, order, scale, screen)
    at, scores = every[~between], all_scores[~between]
    if not len(at):
        return nothing
    rest, lengths = np.delete(z, at), _run_lengths(*outliers)[~between]
    jumps, share = _jumps(stretches(rest, SAMPLE * _NEAR), least)
    inner = (at >= SIDE) & (at < len(z) - SIDE)
    width = _spike_width(len(z), np.abs(scores[inner]), lengths[inner], scale, jumps, share)
    # Lines predict badly among close steps, so levels must find spikes too.
    if not width or (order == 2 and len(jumps) * share > 1 / REACH and not learn_spikes(z, t, 1, quantum)[0]):
        return nothing
    events = find_events(z, rest, at, scale)
    usual = 2 * _NEAR * len(at) / len(z)
    crowd = (math.sqrt(usual + 1) + SURELY / 2) ** 2  # a Poisson count's root has a deviation of ½
    tallest = _SCALE_ERROR**2 * quantile(np.sort(np.abs(scores)), 1 / _SCALE_ERROR)
    test = SpikeTest(scale, screen, width, crowd, tallest, levels=events.levels, tolerance=events.tolerance)
    # Steps that pass a filter leave a sample between their levels. Where few do, those few are spikes.
    steps = np.count_nonzero(jumps > 2 * _FLAGGED * scale * 2**0.5) * share * len(z)
    test = replace(test, sharp=bool(order == 1 and np.count_nonzero(between) < steps / 4))
    spikes = test.select(z, *outliers)
    if events.like_steps or not len(spikes):
        return nothing
    if events.levels and _chance(len(z), np.abs(all_scores[np.isin(every, spikes)]), scale, 0.0) > _SPIKY:
        return nothing  # beside the events, there is only the noise's own tail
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
    sample = np.arange(SIDE, len(z) - SIDE, -(-len(z) // SAMPLE))
    bend = 2 * quantile(np.sort(distances[sample]), 0.8)  # 2.5σ in noise, and more where the signal bends
    suspect = distances > 2 * max(bend, 2 * floor)
    scale = max(clipped_variance(surprises(z, t, sample, suspect, order, np.inf)[0] ** 2) ** 0.5, floor)
    return scale, max(_SCREENED * scale, bend)


def _distances(z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """From a running median. The ends have none, so they are always examined."""
    distances = np.full(len(z), np.inf)
    median_residuals(z, t, np.diff(z) / np.diff(t), distances)
    return distances


def _outliers(
    z: np.ndarray, t: np.ndarray, distances: np.ndarray, order: int, scale: float, screen: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their indices, their signed sizes, and whether each lies between its two sides."""
    suspect = distances > screen
    tested = np.flatnonzero(suspect)
    # The first pass clears the suspects that are only corners, which the second then predicts from.
    suspect[tested] = np.abs(surprises(z, t, tested, suspect, order, scale)[0]) > _SCREENED * scale
    scores, between = surprises(z, t, tested, suspect, order, scale)
    flagged = np.abs(scores) > _FLAGGED * scale
    return tested[flagged], scores[flagged], between[flagged]


def _run_lengths(at: np.ndarray, scores: np.ndarray, between: np.ndarray) -> np.ndarray:
    """For each outlier, the length of its run of adjacent outliers of one sign.

    A run that leads back to the signal by samples `between` is a cusp of the signal, and has no end.
    """
    first = np.ones(len(at), bool)
    first[1:] = (at[1:] - at[:-1] > 1) | ((scores[1:] > 0) != (scores[:-1] > 0))
    run = first.cumsum() - 1
    lengths = np.bincount(run)
    return np.where((lengths > 1) & (np.bincount(run, between) > 0), np.inf, lengths)[run]


def _jumps(z: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """The sizes of the signal's steps, rising, and the share of the samples that each stands for.

    A step stands out from the usual change, and from both its neighbours as a slope's changes do not.
    """
    changes = np.diff(z)
    limit = _FLAGGED * max(clipped_variance(stretches(changes) ** 2), 2 * least**2) ** 0.5
    sizes, bends = np.abs(changes[1:-1]), np.abs(np.diff(changes)) > limit
    return np.sort(sizes[(sizes > limit) & bends[1:] & bends[:-1]]), 1 / len(z)


def _spike_width(
    count: int, sizes: np.ndarray, lengths: np.ndarray, scale: float, jumps: np.ndarray, share: float
) -> int:
    """0 unless lone outliers are more common than the noise's tail and the signal's own pulses explain.

    A signal that switches at a rate r has up to r² pulses of each small width, a sample. One whose events
    come in bursts shows it by its pulses of two and three samples.
    """
    lone, wide = np.sort(sizes[lengths == 1])[::-1], (lengths > 1) & (lengths <= _WIDEST)
    rates = (len(jumps) - jumps.searchsorted(lone / 2)) * share  # of the steps half as tall or more
    bursts = (np.count_nonzero(sizes[wide] > _FLAGGED * 2**0.5 * scale) / 2 - 1) / 2
    if (
        _chance(
            count, lone, scale, np.maximum(count * rates**2, bursts * (lone < 2 * sizes[wide].max(initial=0)))
        )
        > _SPIKY
    ):
        return 0
    # Spikes also fall side by side by chance. Runs count as spikes where that rivals the signal's pulses.
    runs = count * (len(lone) / count) ** np.arange(2, _WIDEST + 1)
    return 1 + int(np.count_nonzero(_SPIKE_COST * runs > 1 + count * (len(jumps) * share) ** 2 / 2))


def _chance(count: int, sizes: np.ndarray, scale: float, pulses: Any) -> float:
    """The least Poisson probability of as many outliers as there are of some size or more.

    Expected are the Gaussian tail of `count` samples, and so many `pulses` for each size in falling order.
    """
    tail = 2 * count * ndtr(-np.sort(sizes)[::-1] / (_SCALE_ERROR * scale))
    return float(pdtrc(np.arange(len(sizes)), tail + pulses).min(initial=1))
