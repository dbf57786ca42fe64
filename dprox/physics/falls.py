"""Where a record falls faster than its noise and its loading can explain.

Straight pieces propose the falls. Each is then tested at every scale w = 1, 2, 4... by its Haar contrast: the
mean of w samples, less that of the w before. The contrast's null law is measured on the rest of the record,
so the noise may have any colour.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from dprox.kernels.ramps import fit_ramp, straight_pieces

_FALSE_ALARMS = 1e-3  # the chance of any drop in a record of Gaussian noise
_QUARTILE = float(special.ndtri(0.75))
_EFFICIENCY = 0.18  # of a spread read from the quartile on one side, which sets its degrees of freedom
_NEIGHBOURS, _BLOCK = (
    129,
    128,
)  # contrasts that give the local loading rate; samples that give the local noise
_LOUDER = 1.4  # noise counts as louder from twice the variance, which is three standard errors in a block
_FEWEST_CONTRASTS = 12  # at a scale
_SPIKE = 4.0  # deviations
_CLUSTER = 9  # samples whose median outvotes the spikes that Hampel's filter has left
_PAUSE = 1 / 20  # of a fall's typical rate. Any slower, and it has stopped


@dataclass(frozen=True, eq=False)
class Falls:
    """Those of one channel. Those that its ends cut short are left out."""

    start: np.ndarray
    end: np.ndarray
    fit: np.ndarray
    sigma: float
    oscillates: bool = False  # whether the record takes as long to fall as to rise


def runs_of(holds: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of True, as (runs, 2)."""
    return np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)


def find_falls(x: np.ndarray, z: np.ndarray) -> Falls:
    """The falls of `z`, which has no gap, at the times `x`, in units of the usual step."""
    origin, span = float(np.median(z)), float(np.ptp(z))
    if not span or len(z) < 2 * _FEWEST_CONTRASTS // 3:
        return Falls(np.empty(0, np.int64), np.empty(0, np.int64), z.copy(), 0.0)
    quantum = _quantum(z) / span
    y = (z - origin) / span
    # Dither turns rounding into white noise, whose quantiles mean something. It also covers float rounding.
    y += max(quantum, 1e-6) * (np.random.default_rng(0).random(len(z)) - 0.5)
    loudness = _loudness(y)
    sigma = noise = float(np.quantile(loudness, 0.75))
    y = _without_spikes(y, loudness)
    octaves = (len(y) // (_FEWEST_CONTRASTS // 2 + 1)).bit_length()
    scales = [_Scale.of(x, y, loudness, 1 << octave) for octave in range(octaves)]
    penalty, fit = 3 * np.log(len(y)), np.empty(len(y))  # BIC: a piece has a start, a level and a slope
    for again in (True, False):
        bounds = straight_pieces(x, y / noise, penalty, fit)
        sinking = float(np.mean(np.diff(fit) < 0)) > 2 / 3
        runs = _candidates(x, fit, 2 * quantum / noise, sinking)
        widths, oscillates = _test(scales, runs, fit)
        # Correlated noise is louder at the scale of the falls, and would break them into parts.
        louder = _roughness(y, int(np.median(widths[widths > 0]))) if again and widths.any() else 0.0
        if louder < _LOUDER * noise:
            break
        noise = louder
    y /= noise
    runs = runs[widths > 0]
    runs = runs[(widths[widths > 0] > _CLUSTER // 2) | _lasting(y, fit, runs)]
    start, end = _sharpen(x, y, fit, bounds, runs if sinking else _peak_to_trough(fit, runs), penalty)
    whole = (start > 0) & (end < len(y) - 1)
    measured = np.sqrt(max(sigma**2 - max(quantum, 1e-6) ** 2 / 12, 0.0))
    return Falls(start[whole], end[whole], origin + span * noise * fit, span * measured, oscillates)


def _quantum(z: np.ndarray) -> float:
    """The step that `z` was rounded to, or 0 if its changes are not mostly a few such steps."""
    moves = np.abs(np.diff(z))
    least = float(moves[moves > 1e-9 * moves.max()].min())
    flickers = np.count_nonzero(np.abs(moves - least) < 0.01 * least)
    # A noiseless staircase or sawtooth also repeats its least change, but never undoes it.
    signs = np.sign(np.diff(z)[np.abs(moves - least) < 0.01 * least])
    return (
        least if flickers > 2 and (abs(signs.sum()) < flickers or np.median(moves) == 0 < signs[0]) else 0.0
    )


def _roughness(y: np.ndarray, width: int) -> float:
    """The deviation of white noise whose means of `width` samples have the second differences of `y`'s."""
    bends = np.diff(y[: len(y) // width * width].reshape(-1, width).mean(axis=1), 2)
    return float(np.median(np.abs(bends)) / _QUARTILE * np.sqrt(width / 6))


def _loudness(y: np.ndarray) -> np.ndarray:
    """The noise's deviation at each sample: the usual one, unless the second differences nearby say else."""
    usual, blocks = _roughness(y, 1), (len(y) - 2) // _BLOCK
    if blocks < 2:
        return np.full(len(y), usual)
    bends = np.abs(np.diff(y, 2))[: blocks * _BLOCK].reshape(blocks, -1)
    local = np.median(bends, axis=1) / _QUARTILE / np.sqrt(6)
    if np.abs(np.log(local / usual)).max() < np.log(_LOUDER) * np.sqrt(np.log(blocks) / 2 + 1):
        return np.full(len(y), usual)
    local = ndimage.maximum_filter1d(local, 3)
    return np.interp(np.arange(len(y)), (np.arange(blocks) + 0.5) * _BLOCK, local)


def _without_spikes(y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Hampel's filter, but for corners: the tip of a tooth is no further out than its flanks are steep."""
    median, moves = ndimage.median_filter(y, 3, mode="mirror"), np.diff(np.pad(y, 2, mode="reflect"))
    flanks = np.abs(moves[1:-2] + moves[2:-1]) + 2 * np.minimum(np.abs(moves[:-3]), np.abs(moves[3:]))
    y = np.where(np.abs(y - median) > _SPIKE * sigma + flanks, median, y)
    median = ndimage.median_filter(y, 5, mode="mirror")  # spikes of two samples
    padded = np.pad(median, 3, mode="edge")
    flanks = np.maximum(np.abs(padded[6:] - median), np.abs(padded[:-6] - median))
    return np.where(np.abs(y - median) > _SPIKE * sigma + flanks, median, y)


def _candidates(x: np.ndarray, fit: np.ndarray, least: float, sinking: bool) -> np.ndarray:
    """The first and last sample of each stretch on which `fit` falls by over `least`, as (runs, 2)."""
    steps = np.diff(fit)
    slopes = steps / np.diff(x)
    falling = slopes < 0
    if sinking:  # the loading itself falls, and a drop is what falls twice as fast
        falling &= slopes < 2 * ndimage.median_filter(slopes, min(len(slopes) // 8, 1024) | 1, mode="mirror")
    for start, stop in runs_of(falling):
        if stop - start > 1:
            order = np.argsort(own := slopes[start:stop])
            fallen = np.cumsum(-steps[start:stop][order])
            falling[start:stop] = own < _PAUSE * own[order[np.searchsorted(fallen, fallen[-1] / 2)]]
    falling[1:-1] |= falling[:-2] & falling[2:] & (steps[1:-1] < _SPIKE)  # two pieces need not quite meet
    runs = runs_of(falling)
    return runs[fit[runs[:, 0]] - fit[runs[:, 1]] > least]


@dataclass(frozen=True, eq=False)
class _Scale:
    """Haar contrasts: the `rise` from the `width` samples before `at` to those after, over the time `run`."""

    width: int
    at: np.ndarray
    rise: np.ndarray
    run: np.ndarray
    loudness: np.ndarray  # the local noise's deviation

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, loudness: np.ndarray, width: int) -> "_Scale":
        stride = max(width // 2, 1)
        at = np.arange(width, len(y) - width + 1, stride)

        def contrast(values: np.ndarray) -> np.ndarray:
            means = values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1)
            return np.diff(means) if width == 1 else (means[3:] + means[2:-1] - means[1:-2] - means[:-3]) / 2

        return cls(width, at, contrast(y), contrast(x), loudness[at])

    def owners(self, ranks: np.ndarray) -> np.ndarray:
        """For each contrast, the highest of the `ranks` of the steps that it spans."""
        return ndimage.maximum_filter1d(ranks, 2 * self.width - 1)[self.at - 1]

    def outliers(self, quiet: np.ndarray) -> np.ndarray:
        """Which contrasts fall, and lie below the law of the `quiet` ones."""
        at, count = self.at[quiet], np.count_nonzero(quiet)
        if count < _FEWEST_CONTRASTS:
            return np.zeros(len(quiet), bool)
        size = min(_NEIGHBOURS, count - 1 | 1)
        loading = ndimage.median_filter(self.rise[quiet] / self.run[quiet], size, mode="reflect")
        excess = (self.rise - np.interp(self.at, at, loading) * self.run) / self.loudness
        # Falls that are not yet known widen the lower side, and a loading that curves widens the upper one.
        low, centre, high = np.quantile(excess[quiet], [0.25, 0.5, 0.75])
        spread = min(centre - low, high - centre) / _QUARTILE
        tests = 3 * len(self.at) * max(self.width // 2, 1)  # all scales together have three for each sample
        limit = special.stdtrit(max(_EFFICIENCY * count, 2), _FALSE_ALARMS / tests * self.width**0.5)
        return (excess - centre < limit * spread) & (self.rise < 0)


def _test(scales: list[_Scale], runs: np.ndarray, fit: np.ndarray) -> tuple[np.ndarray, bool]:
    """The finest scale at which each of `runs` stands out, or 0. And whether they are mere oscillation."""
    order = np.argsort(fit[runs[:, 0]] - fit[runs[:, 1]], kind="stable")
    edges = np.zeros(len(fit), np.int64)
    edges[runs[order, 0]] = np.arange(1, len(runs) + 1)
    edges[runs[order, 1]] -= np.arange(1, len(runs) + 1)
    ranks = np.cumsum(edges)[:-1]
    owners = [scale.owners(ranks) for scale in scales]  # a contrast speaks for the largest fall in it

    def settle(known: np.ndarray) -> np.ndarray:
        """Measure the noise away from the `known` falls, test them all, and repeat."""
        for _ in range(8):
            widths, touched = np.zeros(len(runs) + 1, np.int64), np.append(0, np.cumsum(known[ranks]))
            for scale, owner in zip(scales[::-1], owners[::-1], strict=True):
                quiet = touched[scale.at + scale.width - 1] == touched[scale.at - scale.width]
                widths[owner[scale.outliers(quiet)]] = scale.width
            widths[0] = 0
            if np.array_equal(widths > 0, known):
                break
            known = widths > 0
        return widths[1:][np.argsort(order)]

    widths = settle(np.zeros(len(runs) + 1, bool))
    lengths = np.diff(runs, axis=1)[:, 0]
    # Falls that fill much of the record are no outliers of it. Suppose them all real, and see if that holds.
    if lengths[widths == 0].sum() < len(fit) / 5:
        return widths, False
    supposed = settle(np.arange(len(runs) + 1) > 0)
    if lengths[supposed > 0].sum() < len(fit) / 5:
        return widths, False
    return supposed, bool(lengths[supposed > 0].sum() > 0.45 * len(fit))


def _lasting(y: np.ndarray, fit: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Whether the medians before and after each run differ too, as they do not about a cluster of spikes."""
    rooms = np.clip(np.diff(np.r_[0, runs.ravel(), len(y) - 1])[::2] // 2, 1, _CLUSTER)
    rooms = np.where(rooms > 1, rooms, _CLUSTER)  # a neighbour so near is part of the cluster
    offsets = np.arange(_CLUSTER)

    def median(origins: np.ndarray, way: int, room: np.ndarray) -> np.ndarray:
        values = y.take(origins[:, None] + way * offsets, mode="clip")
        ordered, rows = np.sort(np.where(offsets < room[:, None], values, np.inf)), np.arange(len(room))
        return (ordered[rows, (room - 1) // 2] + ordered[rows, room // 2]) / 2

    lasting = median(runs[:, 0], -1, rooms[:-1]) - median(runs[:, 1], 1, rooms[1:])
    return lasting > np.minimum((fit[runs[:, 0]] - fit[runs[:, 1]]) / 4, _SPIKE)


def _peak_to_trough(fit: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Extend each run over a precursor or an aftershock, if the record only hesitates in between."""

    def reach(outwards: np.ndarray, duration: int) -> int:
        top = int(outwards.argmax())
        if outwards[top] - outwards[0] < _SPIKE:
            return 0
        dip = int(outwards[:top].argmin())
        # A hesitation is brief and undoes little: the product of those two shares is under a half of a half.
        undone = (outwards[0] - outwards[dip]) / (outwards[top] - outwards[dip])
        return top if undone * dip / duration < 1 / 4 else 0

    joined: list[list[int]] = []
    for start, end in runs.tolist():
        duration = end - start
        start -= reach(fit[start::-1][: 2 * duration], duration)
        end += reach(-fit[end:][: 2 * duration], duration)
        while joined and start <= joined[-1][1]:
            before = joined.pop()
            start, end = min(start, before[0]), max(end, before[1])
        joined.append([start, end])
    return np.array(joined, np.int64).reshape(-1, 2)


def _sharpen(
    x: np.ndarray, y: np.ndarray, fit: np.ndarray, bounds: np.ndarray, runs: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Redraw each fall in `fit` as a ramp that joins its neighbours, unless the data show more detail."""
    start, end = runs.T.copy()
    squares = np.append(0, np.cumsum((y - fit) ** 2))
    first, last = np.searchsorted(bounds, start - 1, "right") - 1, np.searchsorted(bounds, end + 1, "right")
    for k in np.flatnonzero((start > 0) & (end < len(y) - 1)):
        low = max(bounds[first[k]], end[k - 1] if k else 0)
        high = min(bounds[last[k]], start[k + 1] + 1 if k + 1 < len(start) else len(y))
        if low < start[k] and end[k] < high - 1:
            ramp = np.empty(high - low)
            s, e = fit_ramp(x[low:high], y[low:high], start[k] - low, end[k] - low, ramp)
            loss = ((y[low:high] - ramp) ** 2).sum() - (squares[high] - squares[low])
            if loss < penalty * max(last[k] - first[k] - 2, 1) and ramp[s] - ramp[e] > 0:
                fit[low + 1 : high - 1], start[k], end[k] = ramp[1:-1], low + s, low + e
    return start, end
