"""Local sweeps that tell noise from signal: spikes, polynomial spectra and hum.

Samples `z` are finite, and their times `t` rise strictly.
"""

import numpy as np

from dprox.kernels.jit import kernel

SIDE = 6  # a sample is predicted from this many neighbours on each side,
SEARCH = 16  # found within this many samples
# Misfits, in units of the noise's variance.
_SURELY = 4  # times √freedom, over the mean of χ²: under 2% of the stretches with no break
_BROKEN = 2.5  # per degree of freedom: under 1% of the windows with no break
_GAIN = 8  # from cutting in two, or in six samples about a parabola: 2% and 5% of those with no break
_AT_BREAK = 0.8  # of the score: a false alarm costs more there, since it leaves the break's place in doubt
_CURVED = 2.3  # standard deviations: a smaller miss would not be flagged in any case
_ABREAST = 64  # windows: several vectors long, and still within the fastest cache


@kernel(inline="always")
def _median_of_7(a: float, b: float, c: float, d: float, e: float, f: float, g: float) -> float:
    """A selection network: no branch, so the loops around it vectorise."""
    a, f = min(a, f), max(a, f)
    a, d = min(a, d), max(a, d)
    b, g = min(b, g), max(b, g)
    c, e = min(c, e), max(c, e)
    b = max(a, b)
    d, f = min(d, f), max(d, f)
    c, g = min(c, g), max(c, g)
    c, d = min(c, d), max(c, d)
    d = min(d, g)
    e = min(e, f)
    b, e = min(b, e), max(b, e)
    return min(max(b, d), e)


@kernel(fastmath={"nnan", "nsz"})
def median_residuals(z: np.ndarray, t: np.ndarray, s: np.ndarray, out: np.ndarray) -> None:
    """How far z is from the median of 7 samples, as they are or levelled by the median of their slopes `s`.

    A steep slope hides a spike from the first, and a cluster of spikes misleads the second. The ends of
    `out` are left as they are.
    """
    for i in range(len(z) - 7):
        slope = _median_of_7(s[i], s[i + 1], s[i + 2], s[i + 3], s[i + 4], s[i + 5], s[i + 6])
        now = t[i + 3]
        middle = _median_of_7(
            z[i] - slope * (t[i] - now),
            z[i + 1] - slope * (t[i + 1] - now),
            z[i + 2] - slope * (t[i + 2] - now),
            z[i + 3],
            z[i + 4] - slope * (t[i + 4] - now),
            z[i + 5] - slope * (t[i + 5] - now),
            z[i + 6] - slope * (t[i + 6] - now),
        )
        plain = _median_of_7(z[i], z[i + 1], z[i + 2], z[i + 3], z[i + 4], z[i + 5], z[i + 6])
        out[i + 3] = max(abs(z[i + 3] - middle), abs(z[i + 3] - plain))


@kernel
def _predict(
    z: np.ndarray, t: np.ndarray, i: int, used: np.ndarray, degree: int
) -> tuple[float, float, float]:
    """Fit a polynomial of degree 0 to 2 on the samples `used`.

    Returns by how much z[i] exceeds it, that excess's variance for unit white noise, and the misfit's
    sum of squares.
    """
    count = len(used)
    centre = level = 0.0
    for j in used:
        centre += t[j] - t[i]
        level += z[j] - z[i]
    centre, level = centre / count, level / count
    u2 = u3 = u4 = y1 = y2 = squares = 0.0
    for j in used:
        u, y = t[j] - t[i] - centre, z[j] - z[i] - level
        u2, u3, u4 = u2 + u * u, u3 + u * u * u, u4 + u * u * u * u
        y1, y2, squares = y1 + u * y, y2 + u * u * y, squares + y * y
    variance = 1 + 1 / count
    if degree > 0:
        level -= centre * y1 / u2
        variance += centre * centre / u2
        squares -= y1 * y1 / u2
    if degree > 1:
        skew = u3 / u2
        norm, product = u4 - skew * u3 - u2 * u2 / count, y2 - skew * y1
        here = centre * centre + skew * centre - u2 / count
        level += here * product / norm
        variance += here * here / norm
        squares -= product * product / norm
    return -level, variance, squares


@kernel
def _side_score(z: np.ndarray, t: np.ndarray, i: int, used: np.ndarray, degree: int, scale: float) -> float:
    """Extrapolate from the longest stretch of `used` that holds no break, else from its first sample."""
    for count in range(len(used), degree + 1, -1):
        excess, variance, misfit = _predict(z, t, i, used[:count], degree)
        freedom = count - degree - 1
        if misfit <= (freedom + _SURELY * np.sqrt(freedom)) * scale * scale:
            return excess / np.sqrt(variance)
    return (z[i] - z[used[0]]) / np.sqrt(2.0)


@kernel
def surprises(
    z: np.ndarray, t: np.ndarray, tested: np.ndarray, suspect: np.ndarray, order: int, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each sample `tested` lies from what its neighbours that are not `suspect` predict.

    The distance is signed, and scaled so that white noise keeps its standard deviation. Where no one
    polynomial fits both sides to within `scale`, there is a step or a corner, and the sample only has
    to agree with either side, or lie between them. The second array ignores that last excuse.
    """
    scores, nearest = np.zeros(len(tested)), np.zeros(len(tested))
    used, degree = np.empty(2 * SIDE, np.int64), 2 * order - 2
    for slot, i in enumerate(tested):
        left = 0
        for j in range(i - 1, max(i - SEARCH, 0) - 1, -1):
            if not suspect[j]:
                used[left] = j
                left += 1
                if left == SIDE:
                    break
        count = left
        for j in range(i + 1, min(i + SEARCH + 1, len(z))):
            if not suspect[j]:
                used[count] = j
                count += 1
                if count == left + SIDE:
                    break
        if count < SIDE:
            continue
        if 0 < left < count:
            excess, variance, misfit = _predict(z, t, i, used[:count], degree)
            apart = misfit
            if min(left, count - left) > order:
                apart = _predict(z, t, i, used[:left], order - 1)[2]
                apart += _predict(z, t, i, used[left:count], order - 1)[2]
            if (
                misfit <= _BROKEN * (count - degree - 1) * scale * scale
                and misfit - apart <= _GAIN * scale * scale
            ):
                scores[slot] = nearest[slot] = excess / np.sqrt(variance)
                continue
        before = _side_score(z, t, i, used[: left or count], order - 1, scale)
        after = _side_score(z, t, i, used[left:count], order - 1, scale) if left < count else before
        if order == 2 and left in (0, count):
            # At an end of the record, a parabola stands in for the missing side.
            excess, variance, _ = _predict(z, t, i, used[:count], degree)
            after = 2 * excess / np.sqrt(variance)
        nearest[slot] = before if abs(before) < abs(after) else after
        if before * after > 0:
            scores[slot] = _AT_BREAK * nearest[slot]
            if order == 2 and abs(nearest[slot]) > _CURVED * scale and min(left, count - left) >= 3:
                # Or there is no break, only a curve that a parabola follows for a shorter way.
                for j in range(3):
                    used[3 + j] = used[left + j]
                excess, variance, misfit = _predict(z, t, i, used[:6], degree)
                if misfit <= _GAIN * scale * scale:
                    scores[slot] = excess / np.sqrt(variance)
    return scores, nearest


@kernel
def polynomial_energies(z: np.ndarray, t: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """The squared coefficients, by degree, of each window on its own orthonormal polynomials.

    `out` is (width, windows). The three-term recurrence is Stieltjes's. Consecutive windows that are
    spaced alike share their polynomials, and are expanded side by side.
    """
    width, first = len(out), 0
    u, last, now = np.empty(width), np.empty(width), np.empty(width)
    y, products = np.empty((width, _ABREAST)), np.empty(_ABREAST)
    while first < len(starts):
        start, count = starts[first], 0
        while count < min(_ABREAST, len(starts) - first):
            other, alike = starts[first + count], True
            for j in range(width):
                alike &= t[other + j] - t[other] == t[start + j] - t[start]
                y[j, count] = z[other + j] - z[other]
            if count and not alike:
                break
            count += 1
        for j in range(width):
            u[j] = 2 * (t[start + j] - t[start]) / (t[start + width - 1] - t[start]) - 1
            last[j], now[j] = 0.0, 1 / np.sqrt(width)
        norm = 0.0
        for degree in range(width):
            centre = squares = 0.0
            for k in range(count):
                products[k] = 0.0
            for j in range(width):
                value = now[j]
                centre += u[j] * value * value
                for k in range(count):
                    products[k] += y[j, k] * value
            for k in range(count):
                out[degree, first + k] = products[k] * products[k]
            for j in range(width):
                value = now[j]
                for k in range(count):
                    y[j, k] -= products[k] * value
                last[j], now[j] = value, (u[j] - centre) * value - norm * last[j]
                squares += now[j] * now[j]
            norm = np.sqrt(squares)
            for j in range(width):
                now[j] *= 1 / norm
        first += count


@kernel
def _moving_mean(values: np.ndarray, radius: int, out: np.ndarray) -> None:
    size, total = len(values), 0j
    for i in range(-radius, size):
        if i + radius < size:
            total += values[i + radius]
        if i >= 0:
            out[i] = total * (1 / (min(i + radius, size - 1) - max(i - radius, 0) + 1))
        if i >= radius:
            total -= values[i - radius]


@kernel
def track_sine(change: np.ndarray, frequency: float, radius: int, out: np.ndarray) -> None:
    """The sine near `frequency` (cycles per sample) in a signal with change[i] = z[i] − z[i − 1].

    Its amplitude and phase are averaged twice over ±`radius` samples. Working on changes keeps the
    signal's level, which is far larger, from leaking in.
    """
    size = len(change)
    turn = np.exp(2j * np.pi * frequency)
    first, second = np.empty(size, np.complex128), np.empty(size, np.complex128)
    phase = 1 + 0j
    for i in range(size):
        first[i] = change[i] * phase.conjugate()
        phase *= turn
    _moving_mean(first, radius, second)
    _moving_mean(second, radius, first)
    phase = 2 / (1 - turn.conjugate())
    for i in range(size):
        out[i] = (first[i] * phase).real
        phase *= turn
