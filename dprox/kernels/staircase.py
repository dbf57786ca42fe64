"""Direct sweeps for piecewise constant fits. Every weight is above zero here.

The dual u is the running sum of w·(x − z). It stays within ±λ, and equals +λ before a step up and −λ
before a step down. A step is listed as sign × the first sample of the new level.
"""

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.sampling import weight_at


@kernel
def scan_steps(z: np.ndarray, w: np.ndarray, lam: float, steps: np.ndarray) -> tuple[int, bool]:
    """Extend each level until no value keeps the dual in bounds, then restart from where it broke.

    This is Condat's (2013) idea, with the range of feasible values kept without branches. Restarts
    make it quadratic on smooth data, so it gives up past a linear budget. Returns the number of steps
    found, and whether they are all of them.
    """
    size, found, first, entry, work = len(z), 0, 0, 0.0, 0
    while work <= 6 * first + size:
        level, mass, total = z[first], 0.0, -entry
        floor, ceiling, floor_at, ceiling_at = -np.inf, np.inf, first, first
        i = first
        while True:
            weight = weight_at(w, i)
            mass += weight
            total += weight * (z[np.uint64(i)] - level)
            i += 1
            inverse = 1 / mass
            if i == size:
                low = high = total * inverse
                break
            low, high = (total - lam) * inverse, (total + lam) * inverse
            if low > ceiling or high < floor:
                break
            floor_at = i if low >= floor else floor_at
            ceiling_at = i if high <= ceiling else ceiling_at
            floor = low if low > floor else floor
            ceiling = high if high < ceiling else ceiling
        rises = low > ceiling
        if not (rises or high < floor):
            return found, True
        work += i - first
        first = ceiling_at if rises else floor_at
        entry = lam if rises else -lam
        steps[found] = first if rises else -first
        found += 1
    return found, False


@kernel
def pull_string(z: np.ndarray, w: np.ndarray, lam: float, steps: np.ndarray, found: int) -> int:
    """Go on after the `found` first steps with the taut string, in linear time. Returns the new count.

    Side 0 holds the levels that would follow if every step went up, and side 1 those going down, with
    their values negated. Each is a queue of pools (stop, mass, sum) of rising mean.
    """
    size = len(z)
    first = abs(steps[found - 1]) if found else 0
    entry = lam * np.sign(steps[found - 1]) if found else 0.0
    level = z[first]
    pools = np.empty((2, size - first, 3))
    heads, tails = np.zeros(2, np.int64), np.zeros(2, np.int64)
    for i in range(first, size):
        weight = weight_at(w, i)
        for side in range(2):
            sign, other = 1 - 2 * side, 1 - side
            mass, total = weight, sign * weight * (z[i] - level)
            if i == first:
                total += lam - sign * entry
            if i == size - 1:
                total -= lam
            head, tail = heads[side], tails[side]
            while tail > head and pools[side, tail - 1, 2] * mass >= total * pools[side, tail - 1, 1]:
                tail -= 1
                mass += pools[side, tail, 1]
                total += pools[side, tail, 2]
            if tail == head:
                head = tail = 0
                # The string now runs straight from its anchor, and may catch on the other side.
                while heads[other] < tails[other] and pools[other, heads[other], 0] <= i:
                    stop, caught = int(pools[other, heads[other], 0]), pools[other, heads[other], 1]
                    value = -pools[other, heads[other], 2]
                    if total * caught >= value * mass or caught >= mass:
                        break
                    steps[found] = -sign * stop
                    found += 1
                    mass, total = mass - caught, total - value
                    heads[other] += 1
            pools[side, tail, 0], pools[side, tail, 1], pools[side, tail, 2] = i + 1, mass, total
            heads[side], tails[side] = head, tail + 1
    return found


@kernel
def certify_steps(
    z: np.ndarray, w: np.ndarray, lam: float, steps: np.ndarray, x: np.ndarray
) -> tuple[int, tuple[float, float, float, float, float]]:
    """Write the fit with these steps to `x`, and rebuild the dual u from the samples.

    Steps of no height are removed from `steps`. Returns how many are left, and the sums that
    `polyline.certify` returns. A step of the wrong sign is charged to both mismatches.
    """
    squares = variation = highest = mismatch = clipped = 0.0
    first, entry, kept, level_before, offset_before = 0, 0.0, 0, z[0], 0.0
    for k in range(len(steps) + 1):
        stop = abs(steps[k]) if k < len(steps) else len(z)
        leaving = (lam if steps[k] > 0 else -lam) if k < len(steps) else 0.0
        level, mass, total = z[first], 0.0, leaving - entry
        for i in range(first, stop):
            mass += weight_at(w, i)
            total += weight_at(w, i) * (z[np.uint64(i)] - level)
        offset = total / mass
        u, excess_before = entry, 0.0
        for i in range(first, stop):
            x[np.uint64(i)] = level + offset
            weight, residual = weight_at(w, i), (z[np.uint64(i)] - level) - offset
            squares += weight * residual * residual
            u -= weight * residual
            if i == stop - 1:
                mismatch += (u - leaving) ** 2 / weight
                clipped += (u - leaving - excess_before) ** 2 / weight
            elif abs(u) > lam or excess_before != 0:
                excess = u - min(max(u, -lam), lam)
                clipped += (excess - excess_before) ** 2 / weight
                highest, excess_before = max(highest, abs(u)), excess
        if k:
            jump = (level - level_before) + (offset - offset_before)
            variation += abs(jump)
            slack = 2 * (lam * abs(jump) - entry * jump)
            mismatch, clipped = mismatch + slack, clipped + slack
            steps[kept] = steps[k - 1]
            kept += jump * steps[kept] > 1e-14 * first * (abs(offset) + abs(offset_before))
        first, entry, level_before, offset_before = stop, leaving, level, offset
    return kept, (squares, variation, highest, mismatch, clipped)
