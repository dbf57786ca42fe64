"""How the variance of a channel's noise follows the brightness."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class VarianceFunction:
    """The variance of a channel's noise, at each of some brightnesses and straight between them.

    For photon noise it is about `gain`·brightness + `offset`, and goes on so beyond them. Else `gain` is 0.
    """

    brightness: tuple[float, ...]
    variances: tuple[float, ...]
    gain: float = 0.0
    offset: float = 0.0

    @classmethod
    def through(cls, brightness: np.ndarray, variances: np.ndarray) -> "VarianceFunction":
        """Two points that rise are photon noise."""
        gain = offset = 0.0
        if len(variances) == 2 and variances[1] > variances[0]:
            gain = float(np.diff(variances)[0] / np.diff(brightness)[0])
            offset = float(variances[0] - gain * brightness[0])
        return cls(tuple(brightness.tolist()), tuple(variances.tolist()), gain, offset)

    @property
    def varies(self) -> bool:
        return len(self.variances) > 1

    def __call__(self, brightness: np.ndarray) -> np.ndarray:
        knots, values = list(self.brightness), list(self.variances)
        if self.gain:
            # Down to half the least variance seen, and up to any hot pixel.
            down, up = values[0] / 2, 1e6 * values[-1]
            knots = [knots[0] - down / self.gain, *knots, knots[-1] + up / self.gain]
            values = [values[0] - down, *values, values[-1] + up]
        return np.interp(brightness, knots, values)

    def rescaled(self, unit: float, factor: float) -> "VarianceFunction":
        """For data `unit` times larger, and then for a variance `factor` times larger."""
        square = factor * unit * unit
        return VarianceFunction(
            tuple(each * unit for each in self.brightness),
            tuple(each * square for each in self.variances),
            self.gain * factor * unit,
            self.offset * square,
        )


NO_VARIANCE = VarianceFunction((0.0,), (0.0,))


def hat_functions(brightness: np.ndarray, unclipped: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` knots, and the weight of each in the variance of each patch.

    `brightness` and the share of pixels that are `unclipped` are (patches, places): a clipped pixel has no
    noise. Knots lie half way between even and equally populated steps.
    """
    means = brightness.mean(axis=1)
    ends = means.min(), brightness.max()
    knots = np.linspace(*ends, count)
    knots[1:-1] = (knots + np.quantile(means, np.linspace(0, 1, count)))[1:-1] / 2
    knots = np.unique(knots)
    design = np.column_stack(
        [(np.interp(brightness, knots, hat) * unclipped).mean(axis=1) for hat in np.eye(len(knots))]
    )
    used = design.any(axis=0)
    return knots[used], design[:, used]
