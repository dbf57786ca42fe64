"""Sharp steps in autoregressive noise, which cannot itself move so far from one sample to the next."""

import numpy as np

from dprox.kernels.jit import kernel

_RECENT, _KEPT = 8, 16  # accounts followed: the latest, and the cheapest of the older ones
_UNKNOWN = 1e8  # the variance of a level or a step that no sample has shown yet, over that of the noise
_COST, _LEVEL, _STEP, _OF_LEVEL, _OF_BOTH, _OF_STEP = range(6)


@kernel
def search_sharp(z: np.ndarray, noise: np.ndarray, taps: np.ndarray, penalty: float) -> np.ndarray:
    """Nearly minimise the squares of `taps` ∗ (z − x), over their variances `noise`, plus `penalty` a step.

    Returns the first sample after each step of x. This is a beam search. Each account of the samples so far
    is a Kalman filter for its last step and the level before it. The steps before that keep their sizes.
    """
    slots, poles = _RECENT + _KEPT, len(taps) - 1
    response = np.empty(poles + 1)  # of the filter to a step, by its age
    for age in range(poles + 1):
        response[age] = taps[age] + (response[age - 1] if age else 0.0)
    gain = response[poles]
    accounts, echoes = np.zeros((slots, 6)), np.zeros((slots, poles + 1))  # what the earlier steps still add
    starts, last_step, best = np.full(slots, -slots, np.int64), np.zeros(len(z), np.int64), 0
    for slot in range(1, slots):
        accounts[slot, _COST] = np.inf
    unknown = 0.0
    for variance in noise:
        unknown = max(unknown, _UNKNOWN * variance) if variance < np.inf else unknown
    accounts[0, _LEVEL], accounts[0, _OF_LEVEL] = z[0], unknown
    for i in range(poles, len(z)):
        if i > poles:
            worst = -1
            for slot in range(slots):
                free = slot != best and starts[slot] < i - _RECENT
                if free and (worst < 0 or accounts[slot, _COST] > accounts[worst, _COST]):
                    worst = slot
            old, new = accounts[best], accounts[worst]
            for age in range(poles):
                then = min(i + age - starts[best], poles)
                echoes[worst, age] = echoes[best, then] + old[_STEP] * (response[then] - gain)
            new[_COST], new[_LEVEL], new[_STEP] = (
                old[_COST] + penalty,
                old[_LEVEL] + old[_STEP],
                z[i] - z[i - 1],
            )
            new[_OF_LEVEL] = old[_OF_LEVEL] + 2 * old[_OF_BOTH] + old[_OF_STEP]
            new[_OF_BOTH], new[_OF_STEP], starts[worst] = 0.0, unknown, i
        filtered = 0.0
        for lag in range(poles + 1):
            filtered += taps[lag] * z[i - lag]
        for slot in range(slots if noise[i] < np.inf else 0):
            own, age = accounts[slot], min(i - starts[slot], poles)
            miss = filtered - gain * own[_LEVEL] - response[age] * own[_STEP] - echoes[slot, age]
            to_level = gain * own[_OF_LEVEL] + response[age] * own[_OF_BOTH]
            to_step = gain * own[_OF_BOTH] + response[age] * own[_OF_STEP]
            weight = 1 / (noise[i] + gain * to_level + response[age] * to_step)
            own[_COST] += weight * miss * miss
            own[_LEVEL] += weight * to_level * miss
            own[_STEP] += weight * to_step * miss
            own[_OF_LEVEL] -= weight * to_level * to_level
            own[_OF_BOTH] -= weight * to_level * to_step
            own[_OF_STEP] -= weight * to_step * to_step
        for slot in range(slots):
            if accounts[slot, _COST] < accounts[best, _COST]:
                best = slot
        last_step[i] = max(starts[best], 0)
    first, step = len(z), last_step[len(z) - 1]
    while step > 0:  # walking back, the steps overwrite the end of the array, which has been read
        first -= 1
        last_step[first], step = step, last_step[step - 1]
    return last_step[first:]
