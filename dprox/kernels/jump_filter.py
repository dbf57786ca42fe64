"""The likelihood of a level that jumps at random times, seen through white noise."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def jump_deviance(z: np.ndarray, variance: float, rate: float, spread: float) -> float:
    """−2 log-likelihood of z[1:], less (1 + log 2π) a sample, in noise of this `variance`.

    At each sample the level jumps with probability `rate`, by a Gaussian amount of variance `spread`. This is
    a Kalman filter for each case, merged into one Gaussian after every sample (generalised pseudo-Bayes).
    """
    level, doubt, total = z[0], variance, 0.0
    for i in range(1, len(z)):
        miss, stay = z[i] - level, doubt + variance
        move = stay + spread
        odds = (1 - rate) / rate * np.sqrt(move / stay) * np.exp(0.5 * miss * miss * (1 / move - 1 / stay))
        jumped = 1 / (1 + odds)
        total += miss * miss / move + np.log(move * (jumped / rate) ** 2) - 1
        slow, fast = 1 - variance / stay, 1 - variance / move
        gain = slow + jumped * (fast - slow)
        level += gain * miss
        doubt = gain * variance + jumped * (1 - jumped) * ((fast - slow) * miss) ** 2
    return total
