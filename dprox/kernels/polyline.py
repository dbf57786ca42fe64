"""Sweeps of the active-set method for piecewise linear fits. Every weight is above zero here.

The fit is held as a table of vertices: the first sample, the knots, and the last sample. Its unknowns
are the offsets x − z at the vertices, and each segment sees the data relative to its own chord. So
neither a large offset nor a steep trend in z costs any precision.

The dual u is ±λ at the knots and 0 at the ends, and its change of slope is the weighted residual.
"""

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.sampling import INNER, time_at, weight_at

VERTEX = np.dtype(
    [
        ("at", "i8"),
        ("sign", "f8"),  # of the change of slope; 0 at both ends
        ("weight", "f8"),
        ("offset", "f8"),
        ("kink", "f8"),  # sign × change of slope, at the last point where none was negative
        ("target", "f8"),  # the same, after the latest solve
        # The segment up to the next vertex. Its hats are l and r, and e is z minus the chord.
        ("rate", "f8"),  # 1 / duration; 0 marks a segment to measure again
        ("chord", "f8"),
        ("ll", "f8"),  # weighted sums of products over the inner samples
        ("lr", "f8"),
        ("rr", "f8"),
        ("le", "f8"),
        ("re", "f8"),
        ("margin", "f8"),  # how far the offsets may still move before the dual can leave its bounds
        ("scanned", "f8"),  # the offset at the last scan
    ]
)
_ROUNDING = 4 * np.finfo(np.float64).eps
_TIE = 4e-11  # however coarse the rounding, the dual overshoots by at most a quarter of this share of λ


@kernel(fastmath=False, **INNER)
def _deviation(value: float, level: float, chord: float, elapsed: float) -> float:
    """A sample's height above the chord. Every sweep must round it alike, whatever its own flags."""
    return (value - level) - chord * elapsed


@kernel(fastmath={"reassoc", "contract"}, **INNER)
def measure(table: np.ndarray, z: np.ndarray, w: np.ndarray, t: np.ndarray) -> None:
    """Take the sums of the segments that have changed."""
    for j in range(len(table) - 1):
        row = table[j]
        if row.rate != 0:
            continue
        first, last = row.at, table[j + 1].at
        origin, level = time_at(t, first), z[first]
        rate = 1 / (time_at(t, last) - origin)
        chord = (z[last] - level) * rate
        ll = lr = rr = le = re = 0.0
        if len(w) or len(t):
            for i in range(first + 1, last):
                elapsed, weight = time_at(t, i) - origin, weight_at(w, i)
                e, right = _deviation(z[np.uint64(i)], level, chord, elapsed), elapsed * rate
                ll += weight * (1 - right) * (1 - right)
                lr += weight * (1 - right) * right
                rr += weight * right * right
                le += weight * (1 - right) * e
                re += weight * right * e
        else:
            for k in range(1, last - first):
                elapsed = float(np.int32(k))  # 64-bit integers have no vector conversion before AVX-512
                e = _deviation(z[np.uint64(first + k)], level, chord, elapsed)
                le += e
                re += e * elapsed
            length, re = float(last - first), re * rate
            ll = rr = (length - 1) * (2 * length - 1) * rate / 6
            lr, le = (length - 1) * (length + 1) * rate / 6, le - re
        row.rate, row.chord, row.margin = rate, chord, -1.0
        row.ll, row.lr, row.rr, row.le, row.re = ll, lr, rr, le, re


@kernel(**INNER)
def solve(table: np.ndarray, lam: float, wrong: np.ndarray) -> int:
    """Minimise with the signs imposed, a tridiagonal system. Lists the wrong knots, last first."""
    count = len(table)
    mass = load = coupling = ratio = carried = 0.0
    for j in range(count):
        row = table[j]
        pull = lam * (table[j + 1].sign - row.sign) * row.rate if j < count - 1 else 0.0
        inverse = 1 / (row.weight + row.ll + mass - coupling * ratio)
        carried = (row.le - pull + load - coupling * carried) * inverse
        mass, load, coupling, ratio = row.rr, row.re + pull, row.lr, row.lr * inverse
        row.offset, row.target = carried, ratio
    found, bend, size = 0, 0.0, 0.0
    for j in range(count - 2, -1, -1):
        row, after = table[j], table[j + 1]
        row.offset -= row.target * after.offset
        bend_after, size_after = bend, size
        bend = (after.offset - row.offset) * row.rate
        size = (abs(after.offset) + abs(row.offset)) * row.rate
        if j < count - 2:
            after.target = after.sign * ((after.chord - row.chord) + (bend_after - bend))
            # Quantised data tie: a change of slope that is only rounding is no knot.
            if after.target <= _ROUNDING * (size + size_after):
                after.target = min(after.target, 0.0)
                wrong[found] = j + 1
                found += 1
    table[0].target = table[count - 1].target = 0.0
    return found


@kernel(**INNER)
def drop(table: np.ndarray, wrong: np.ndarray, steps: np.ndarray, reach: int) -> int:
    """Move toward the targets and drop each knot that is the first to flatten within `reach` vertices."""
    count, found = len(table), len(wrong)
    for k in range(found):
        row = table[wrong[k]]
        steps[k] = row.kink / (row.kink - row.target) if row.kink > 0 else 0.0
    moved = count
    for k in range(found):
        first = True
        for way in range(-1, 2, 2):
            other = k + way
            while first and steps[k] > 0 and 0 <= other < found and abs(wrong[other] - wrong[k]) <= reach:
                first = steps[k] <= steps[other]
                other += way
        if first:
            stop, moved = moved, max(wrong[k] - reach, 0)
            for j in range(moved, min(wrong[k] + reach + 1, stop)):
                table[j].kink = max(table[j].kink + steps[k] * (table[j].target - table[j].kink), 0.0)
            table[wrong[k]].at = -1
    kept = wrong[found - 1]
    for j in range(kept, count):
        if table[j].at < 0:
            table[kept - 1].rate = 0.0
        else:
            table[kept] = table[j]
            kept += 1
    return kept


@kernel(**INNER)
def _dual_slope(table: np.ndarray, j: int, lam: float, way: int) -> float:
    """The slope that takes the dual across segment j to its other end, forward (1) or back (−1)."""
    row, after = table[j], table[j + 1]
    rise = lam * (after.sign - row.sign) * row.rate
    if way == 1:
        return rise - (row.le - row.ll * row.offset - row.lr * after.offset)
    return -rise - (row.re - row.lr * row.offset - row.rr * after.offset)


@kernel(**INNER)
def scan(
    table: np.ndarray,
    z: np.ndarray,
    w: np.ndarray,
    t: np.ndarray,
    lam: float,
    slack: float,
    peaks: np.ndarray,
) -> int:
    """List where the dual peaks beyond ±λ·(1 + `slack`), as sign × sample, and return how many there are.

    Each half of a segment is integrated from its own end: a knot one sample off in a long segment
    overshoots by less than the rounding of a full sweep. Within a half, excursions of one sign in a row
    count as one, since knots on all of them would cancel out and leave only the least useful.
    """
    found, plain = 0, len(w) == 0 and len(t) == 0
    for j in range(len(table) - 1):
        row, after = table[j], table[j + 1]
        row.margin -= max(abs(row.offset - row.scanned), abs(after.offset - after.scanned))
        row.scanned = row.offset
        if row.margin >= 0 or after.at == row.at + 1:
            continue
        origin, level, chord, offset = time_at(t, row.at), z[row.at], row.chord, row.offset
        duration, tilt = time_at(t, after.at) - origin, (after.offset - offset) * row.rate
        # Moving both offsets by δ moves the dual by at most δ·density·depth. Rounding does so too, and
        # must not turn a tie into a knot.
        density = (row.ll + 2 * row.lr + row.rr) * row.rate
        rounding = _ROUNDING * (abs(offset) + abs(after.offset) + abs(chord) * duration)
        bound, widening = lam * (1 + slack), min(rounding * density, lam * _TIE * row.rate * row.rate)
        middle, tightest, known, peak = (row.at + after.at) // 2, 0.0, found, 0.0
        for half in range(2):
            way, end, turned, first_peak = 1 - 2 * half, table[j + half], found, peak
            pin, rise, slope = lam * end.sign, 0.0, _dual_slope(table, j, lam, way)
            i, elapsed, peak = end.at, half * duration, 0.0
            for _ in range(after.at - middle - 1 if half else middle - row.at):
                i += way
                if plain:
                    elapsed += way
                    rise += slope
                    slope += _deviation(z[np.uint64(i)], level, chord, elapsed) - (offset + tilt * elapsed)
                else:
                    before, elapsed = elapsed, time_at(t, i) - origin
                    rise += slope * abs(elapsed - before)
                    e = _deviation(z[np.uint64(i)], level, chord, elapsed)
                    slope += weight_at(w, i) * (e - (offset + tilt * elapsed))
                u, depth = pin + rise, elapsed * (duration - elapsed)
                room = bound + widening * depth - abs(u)
                if room > 0:
                    tightness = depth / room
                    tightest = tightness if tightness > tightest else tightest
                elif peak == 0 or (peak > 0) != (u > 0):
                    peak, peaks[found] = u, i if u > 0 else -i
                    found += 1
                elif abs(u) > abs(peak):
                    peak, peaks[found - 1] = u, i if u > 0 else -i
            for k in range(half * (found - turned) // 2):
                peaks[turned + k], peaks[found - 1 - k] = peaks[found - 1 - k], peaks[turned + k]
        if known < turned < found and (peak > 0) == (first_peak > 0):
            # The lower of the two may be only the flank of the other's excursion.
            flank = turned if abs(peak) < abs(first_peak) else turned - 1
            if middle <= abs(peaks[flank]) <= middle + 1:
                found -= 1
                for k in range(flank, found):
                    peaks[k] = peaks[k + 1]
        row.margin = 1 / (tightest * density) if found == known else -1.0
    table[len(table) - 1].scanned = table[len(table) - 1].offset
    return found


@kernel(**INNER)
def insert(table: np.ndarray, count: int, peaks: np.ndarray, w: np.ndarray) -> None:
    """Merge `peaks` into the first `count` vertices of `table`, which has room for them."""
    j = count - 1
    for k in range(len(peaks) - 1, -1, -1):
        at = abs(peaks[k])
        while table[j].at > at:
            table[j + k + 1] = table[j]
            j -= 1
        table[j].rate = 0.0
        row = table[j + k + 1]
        row.at, row.sign, row.weight = at, np.sign(peaks[k]), weight_at(w, at)
        row.rate = row.kink = row.scanned = 0.0


@kernel(**INNER)
def certify(
    table: np.ndarray, z: np.ndarray, w: np.ndarray, t: np.ndarray, lam: float, x: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Write the fit to `x`, and rebuild the dual u from the samples, with r the weighted residual.

    Returns Σ r²/w, the total change of slope, max |u|, and Σ (r − Dᵀu)²/w for u as it is and clipped to ±λ.
    """
    squares = variation = highest = mismatch = clipped = 0.0
    slope = excess_slope = 0.0
    for j in range(len(table)):
        row = table[j]
        origin, level, chord, offset = time_at(t, row.at), z[row.at], row.chord, row.offset
        x[row.at] = level + offset
        squares += row.weight * offset * offset
        variation += row.kink
        arriving = slope - row.weight * offset
        final = j == len(table) - 1
        slope = 0.0 if final else _dual_slope(table, j, lam, np.int64(1))
        defect = arriving - slope
        mismatch += defect * defect / row.weight
        if final:
            clipped += (defect - excess_slope) ** 2 / row.weight
            break
        after = table[j + 1]
        tilt = (after.offset - offset) * row.rate
        u, before, excess_before = lam * row.sign, 0.0, 0.0
        for i in range(row.at + 1, after.at + 1):
            elapsed = time_at(t, i) - origin
            step, before = elapsed - before, elapsed
            u += slope * step
            inner = i < after.at
            excess = u - min(max(u, -lam), lam) if inner else 0.0
            if excess != 0 or excess_before != 0 or excess_slope != 0 or defect != 0:
                turned = (excess - excess_before) / step
                clipped += (defect + turned - excess_slope) ** 2 / weight_at(w, i - 1)
                defect, excess_before, excess_slope = 0.0, excess, turned
            if inner:
                fitted = offset + tilt * elapsed
                residual = _deviation(z[np.uint64(i)], level, chord, elapsed) - fitted
                x[np.uint64(i)] = level + (chord * elapsed + fitted)
                slope += weight_at(w, i) * residual
                squares += weight_at(w, i) * residual * residual
                highest = max(highest, abs(u))
    return squares, variation, highest, mismatch, clipped
