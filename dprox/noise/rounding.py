"""The noise that rounding makes: that of float64, and that of a converter with a quiet input."""

import numpy as np

_LAST_PLACES = 64  # units in the last place: what a few sums and differences of the samples lose
_LATTICE_SAMPLE = 50_000  # values: enough for neighbouring levels of a 12-bit converter to occur
# Gains are not quite linear and text files round, so a spacing may be off a multiple by this share of a step.
_OFF_LATTICE = 0.1
_LONGEST_TREAD = 200  # samples: SURE's cost grows with the lags
_FLICKERING = 0.1  # of the changes are undone at once, which a clean signal seldom does


def resolution(z: np.ndarray) -> float:
    """The deviation under which nothing can be measured in `z`."""
    return _LAST_PLACES * float(np.spacing(max(z.max(), -z.min())))


def least_noise(z: np.ndarray, step: float) -> float:
    """The deviation that rounding to `step` explains: a flicker of one step is no spike."""
    return max(step / 2, resolution(z))


def quantum(z: np.ndarray) -> float:
    """The step of the converter that rounded `z`, or 0 if its values lie on no lattice."""
    spacings = np.diff(np.sort(z[:: -(-len(z) // _LATTICE_SAMPLE)]))
    spacings = spacings[spacings > resolution(z)]
    if not 0 < len(spacings) <= min(len(z), _LATTICE_SAMPLE) / 2 - 1:  # values must recur
        return 0.0
    single = np.rint(spacings / np.quantile(spacings, _OFF_LATTICE)) <= 1
    step = float(np.median(spacings[single]))
    multiples = spacings[spacings < step / (2 * _OFF_LATTICE) + step / 2] / step  # longer ones add up errors
    return step if (np.abs(multiples - np.rint(multiples)) > _OFF_LATTICE).mean() < _OFF_LATTICE / 2 else 0.0


def converter_error(z: np.ndarray, variance: float, step: float, order: int) -> np.ndarray | None:
    """The autocovariance of rounding to `step`, whose variance is step²/12.

    None if noise of this `variance` hides the steps, or if the signal is clean.
    """
    uniform = step**2 / 12
    if variance >= uniform:
        return None
    moves = np.rint(np.diff(z) / step)
    changes, flickers = moves[moves != 0], np.count_nonzero(moves[1:] * moves[:-1] < 0)
    onward = np.count_nonzero(changes[1:] * changes[:-1] == 1)
    if order == 2 and onward > len(changes) / 2 + len(changes) ** 0.5:
        # A slow ramp has become a staircase. Its error is a saw tooth, which decorrelates in a quarter tread.
        tread = min(len(z) / onward, _LONGEST_TREAD)
        return uniform * np.exp(-np.arange(int(tread) + 1) / (tread / 4))
    return np.array([uniform]) if flickers > _FLICKERING * len(changes) else None
