"""Telling a change of gain or bit depth from a change of scene."""

import math
from dataclasses import dataclass

import numpy as np

from dprox.texture.frames import Frame

_PIXELS = 50_000  # enough for two quantiles
_RUN = 16  # pixels along a row whose differences are averaged
_SLIGHT = math.log(1.25)  # the models follow a smaller change themselves


@dataclass(frozen=True)
class Exposure:
    """A frame's bright level, and the size of the differences between neighbours where it is calm."""

    level: float
    noise: float

    @classmethod
    def of(cls, frame: Frame) -> "Exposure":
        """From some of its rows."""
        step = 1 + frame.image.size // _PIXELS
        rows, used = frame.image[::step], frame.used[::step]
        steps = np.abs(np.diff(rows, axis=1))[used[:, 1:] & used[:, :-1]]
        runs = steps[: len(steps) // _RUN * _RUN].reshape(-1, _RUN).mean(axis=1, dtype=np.float64)
        if not runs.any():
            return cls(0.0, 0.0)
        level = np.quantile(np.abs(rows[used].astype(np.float64) + frame.offset), 0.99)
        return cls(float(level), float(np.quantile(runs[runs > 0], 0.25)))

    def gain_from(self, other: "Exposure") -> float:
        """What brings `other` to this exposure: 1, unless its level and its noise differ by one factor.

        Another scene changes one of the two, and more light changes photon noise by only the square root.
        """
        if min(self.level, self.noise, other.level, other.noise) <= 0:
            return 1.0
        level, noise = math.log(self.level / other.level), math.log(self.noise / other.noise)
        return math.exp(level) if abs(level) > max(_SLIGHT, 3 * abs(level - noise)) else 1.0
