"""Local sweeps that tell noise from signal: spikes, polynomial spectra and hum.

Samples `z` are finite, and their times `t` rise strictly.
"""

import numpy as np

from dprox.kernels.jit import kernel

SIDE = 6  # a sample is predicted from this many neighbours on each side,
SEARCH = 16  # found within this many samples
_SURELY = 4  # times √freedom, over the mean of χ²: under 2% of the stretches with no break
_AT_BREAK = 0.8  # of the score: a false alarm costs more there, since it leaves the break's place in doubt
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

    A steep slope hides a spike from the first, and a cluster of spikes misleads the second. Neither
    sees a lone sample within a step, so its distance from the nearer level counts too. The ends of `out`
    are left as they are.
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
        lone = min(abs(s[i + 2]), abs(s[i + 3])) - max(abs(s[i + 1]), abs(s[i + 4]))
        within = lone if s[i + 2] * s[i + 3] > 0 else 0.0
        out[i + 3] = max(abs(z[i + 3] - middle), abs(z[i + 3] - plain), within)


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


@kernel(inline="always")
def _fits(misfit: float, freedom: int, scale: float) -> bool:
    return misfit <= (freedom + _SURELY * np.sqrt(freedom)) * scale * scale


@kernel
def _side_score(z: np.ndarray, t: np.ndarray, i: int, used: np.ndarray, degree: int, scale: float) -> float:
    """Extrapolate from the longest stretch of `used` that holds no break, else from its first sample.

    A signal that keeps moving on this side, and not along a line, may as well have moved so far again.
    """
    moves = 0.0
    if len(used) > 2:
        least = min(abs(z[used[0]] - z[used[1]]), abs(z[used[1]] - z[used[2]]))
        moves = max(least / scale - _SURELY / 2, 0.0)
    for count in range(len(used), degree + 1, -1):
        excess, variance, misfit = _predict(z, t, i, used[:count], degree)
        if _fits(misfit, count - degree - 1, scale):
            return excess / np.sqrt(variance + moves * moves * (count < len(used)))
    return (z[i] - z[used[0]]) / np.sqrt(2 + moves * moves)


@kernel
def surprises(
    z: np.ndarray, t: np.ndarray, tested: np.ndarray, suspect: np.ndarray, order: int, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each sample `tested` lies from what its neighbours that are not `suspect` predict.

    The distance is signed, and scaled so that white noise keeps its standard deviation. Where no one
    polynomial fits both sides to within `scale`, there is a step or a corner, and the sample only has
    to agree with either side. The second array is true where it lies between their two predictions.
    """
    scores, between = np.zeros(len(tested)), np.zeros(len(tested), np.bool_)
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
        excess, variance, misfit = _predict(z, t, i, used[:count], degree)
        scores[slot] = excess / np.sqrt(variance)
        if _fits(misfit, count - degree - 1, scale):
            continue
        before = _side_score(z, t, i, used[: left or count], order - 1, scale)
        after = _side_score(z, t, i, used[left:count], order - 1, scale) if left < count else before
        scores[slot] = _AT_BREAK * (before if abs(before) < abs(after) else after)
        between[slot] = before * after < 0
    return scores, between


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


@kernel(fastmath={"contract"})
def track_sines(changes: np.ndarray, frequencies: np.ndarray, gains: np.ndarray, span: int) -> np.ndarray:
    """Σ over lines of Re(gain × Σ_j max(0, span − |j|) × changes[i − j] × exp(2πi × frequency × j)).

    That is demodulation under a triangular window. The triangle's second difference has three terms, so two
    resonators in series compute it. `changes` has `span` zeros after it, and twice as many before.
    """
    size = len(changes) - 3 * span
    out = np.zeros(size + span)
    for line in range(len(frequencies)):
        turn, shift = np.exp(2j * np.pi * frequencies[line]), np.exp(2j * np.pi * frequencies[line] * span)
        first = second = 0j
        for i in range(size + span):
            out[i] += (second * gains[line]).real
            ahead, here, behind = changes[i + 2 * span], changes[i + span], changes[i]
            first = first * turn + complex(
                (ahead + behind) * shift.real - 2 * here, (behind - ahead) * shift.imag
            )
            second = (second + first) * turn
    return out[span:]
