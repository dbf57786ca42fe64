"""The noise that rounding makes: that of float64, and that of a converter with a quiet input."""

import numpy as np

from dprox.noise.autoregression import Colour

_LAST_PLACES = 64  # units in the last place: what a few sums and differences of the samples lose
_QUIET = 1 / 16  # of the squared step. Noise under a quarter of a step no longer hides the steps
_FEWEST_TREADS = 8  # make a staircase
_LONGEST_TREAD = 200  # samples: SURE's cost grows with the lags
_DECAY = 4  # per tread: a saw tooth's correlation falls from 1 to 0 in about a quarter of its period
_FLICKERING = 0.1  # of the changes are undone at once, which a clean signal seldom does


def resolution(z: np.ndarray) -> float:
    """The deviation under which nothing can be measured in `z`."""
    return _LAST_PLACES * float(np.spacing(np.abs(z).max()))


def least_noise(z: np.ndarray, step: float) -> float:
    """The deviation that rounding to `step` explains: a flicker of one step is no spike."""
    return max(step / 2, resolution(z))


def converter_error(z: np.ndarray, variance: float, step: float, order: int) -> Colour | None:
    """The error of rounding to `step`. None if noise of this `variance` hides it, or the signal is clean."""
    if variance >= _QUIET * step**2:
        return None
    moves, uniform = np.rint(np.diff(z) / step), step**2 / 12
    changes, flickers = moves[moves != 0], np.count_nonzero(moves[1:] * moves[:-1] < 0)
    onward = np.count_nonzero(changes[1:] * changes[:-1] == 1)
    if order == 2 and onward > max(len(changes) / 2, _FEWEST_TREADS):
        # A slow ramp has become a staircase, whose error lasts about as long as a tread.
        tread = min(len(z) / onward, _LONGEST_TREAD)
        return Colour(uniform * np.exp(-_DECAY * np.arange(int(tread) + 1) / tread), 0.0)
    return Colour(np.array([uniform]), 0.0) if flickers > _FLICKERING * len(changes) else None
