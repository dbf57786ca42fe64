"""The edge of a step: whether the instrument spread it over several samples, and where it lies."""

import numpy as np

from dprox.changes.scatter import whitening
from dprox.changes.trace import Trace, per_sample, spans, sums
from dprox.kernels.jumps import place_jumps

_WIDEST = 8  # samples in a piece of an edge, or three times the noise's memory if that is more
_BRIEF = 5  # a piece of an edge, and one sample more, is this many times shorter than the usual segment
# Behind a filter a step settles within this many times its rise, from this share of its size (a Butterworth
# filter overshoots by up to 16%, and swings back by 6%), and in so many swings that show.
_SETTLES, _NEARLY, _SWINGS = 3, 0.25, 4
_SHARP = 0.75  # the share of a step that one sample must take. Behind a low-pass filter it is under ½
# Of a place's probability, what its interval may leave out on each side. Whole samples add to the coverage.
_TAIL = 0.03


def in_transit(trace: Trace, bounds: np.ndarray) -> np.ndarray:
    """For each segment, whether it is only part of an edge.

    Such a segment is brief, lies between its neighbours' levels, and climbs from one towards the other.
    """
    lengths, means = spans(bounds), trace.pooled(bounds)[0]
    transit, rises = np.zeros(len(lengths), bool), np.diff(means)
    usual = float(np.square(lengths).sum() / lengths.sum())  # the length of the segment about a random sample
    brief = lengths[1:-1] <= min(max(_WIDEST, 3 * trace.memory), usual / _BRIEF - 1)
    transit[1:-1] = brief & (rises[:-1] * rises[1:] > 0)
    if transit.any():
        lever = np.arange(len(trace.z)) - per_sample((bounds[:-1] + bounds[1:] - 1) / 2, bounds)
        climb = (sums(lever * trace.z, bounds) * 12 / np.maximum(lengths**3 - lengths, 1))[1:-1]
        # Half the slope of a ramp that went through this segment to the nearer neighbour.
        needed = np.minimum(np.abs(rises[:-1]), np.abs(rises[1:])) / (lengths[1:-1] + 1)
        transit[1:-1] &= (lengths[1:-1] == 1) | (climb * np.sign(rises[1:]) > needed / 2)
        for _ in range(_SWINGS):
            transit |= _settling(lengths, means, transit, usual / _BRIEF)
    return transit


def _settling(lengths: np.ndarray, means: np.ndarray, transit: np.ndarray, longest: float) -> np.ndarray:
    """The segments that follow a spread edge, and are its tail or its overshoot: brief, and nearly there."""
    level, settling = np.flatnonzero(~transit), np.zeros(len(lengths), bool)
    widths, rises = np.diff(np.cumsum(lengths * transit)[level])[:-1], np.abs(np.diff(means[level]))
    brief = lengths[level[1:-1]] <= np.minimum(np.maximum(_SETTLES * widths, _WIDEST), longest)
    settling[level[1:-1]] = (widths > 0) & brief & (rises[1:] < _NEARLY * rises[:-1])
    return settling


def join_edges(trace: Trace, bounds: np.ndarray, transit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds with one step for each edge, where it is half done, and each edge's first and last."""
    level = np.flatnonzero(~transit)
    first, last = bounds[level[:-1] + 1], bounds[level[1:]]
    if not transit.any():
        return bounds, np.column_stack([first, last])
    means = trace.pooled(bounds)[0]
    before, after = means[level[:-1]], means[level[1:]]
    area = np.cumsum(np.where(transit, means * spans(bounds), 0.0))
    with np.errstate(invalid="ignore", divide="ignore"):
        done = np.nan_to_num((np.diff(area[level]) - before * (last - first)) / (after - before))
    places = last - np.clip(np.rint(done), 0, last - first).astype(np.int64)
    return np.concatenate(([0], places, bounds[-1:])), np.column_stack([first, last])


def blur(trace: Trace, bounds: np.ndarray, estimate: np.ndarray) -> int:
    """How many samples on each side of a step still lean towards the other side, over all steps."""
    at, lengths = bounds[1:-1], spans(bounds)
    sizes, room = estimate[at] - estimate[at - 1], np.minimum(lengths[:-1], lengths[1:])
    for width in range(int(max(_WIDEST, 3 * trace.memory))):
        at, sizes, room = (each[room > 2 * width + 2] for each in (at, sizes, room))
        before, after = at - 1 - width, at + width
        lean = (trace.z[before] - estimate[before]) - (trace.z[after] - estimate[after])
        variance = trace.variance[before] + trace.variance[after]
        if (sizes * lean).sum() <= 3 * np.sqrt((sizes**2 * variance).sum()):
            break
    return width


def settled(bounds: np.ndarray, extents: np.ndarray, width: int) -> np.ndarray:
    """Which samples are clear of the edges' `extents`, and of `width` samples about each step.

    Every segment keeps its middle sample.
    """
    starts = np.append(0, np.maximum(extents[:, 1], bounds[1:-1] + width))
    stops = np.append(np.minimum(extents[:, 0], bounds[1:-1] - width), bounds[-1])
    middles = (bounds[:-1] + bounds[1:]) // 2
    starts, stops = (
        np.where(starts < stops, ends, middles + shift) for shift, ends in enumerate((starts, stops))
    )
    marks = np.zeros(bounds[-1] + 1, np.int8)
    marks[starts] += 1
    marks[stops] -= 1
    return np.cumsum(marks[:-1], dtype=np.int8) > 0


def locate(trace: Trace, bounds: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """For each step: the low end of its 95% interval, its median place, and the high end.

    A sharp step stands out from smooth noise by its very sharpness, which places it far better than the
    means on its two sides do. That is used only if the steps prove to be sharp.
    """
    residual, at = trace.z - estimate, bounds[1:-1]
    sizes = estimate[at] - estimate[at - 1]
    if len(trace.correlation) > 1 and len(at):
        taps = whitening(trace.correlation)
        inverse = np.convolve(taps, taps[::-1])
        pull = np.convolve(residual, inverse)[len(taps) - 1 :][: len(residual)]
        stiffness = 2 * np.cumsum(inverse[len(taps) - 1 :]) - inverse[len(taps) - 1]
        places = place_jumps(residual, pull, stiffness, trace.variance, bounds, sizes, _TAIL)
        leaps = trace.z[places[:, 1]] - trace.z[places[:, 1] - 1]
        if (leaps * sizes).sum() > _SHARP * np.square(sizes).sum():
            return places
    stiffness = np.array([1 / trace.memory])
    return place_jumps(residual, residual * stiffness, stiffness, trace.variance, bounds, sizes, _TAIL)


def describe_blur(width: int) -> list[str]:
    """What `blur` found, in plain words."""
    return [f"edges spread over about {2 * width} samples"] if width else []
