"""Telling a change of gain or bit depth from a change of scene."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from dprox.texture.frames import Frame

_PIXELS = 50_000  # enough for two quantiles
_RUN = 16  # pixels along a row whose differences are averaged
_SLIGHT = math.log(1.25)  # the models follow a smaller change themselves


@dataclass(frozen=True)
class Exposure:
    """A frame's bright and middle levels, and how much neighbours differ where it is calm."""

    level: float = 0.0
    middle: float = 0.0
    noise: float = 0.0

    @classmethod
    def of(cls, frame: Frame) -> "Exposure":
        """From some of its rows."""
        step = 1 + frame.image.size // _PIXELS
        rows, used = frame.image[::step], frame.used[::step]
        steps = np.abs(np.diff(rows, axis=1))[used[:, 1:] & used[:, :-1]]
        runs = steps[: len(steps) // _RUN * _RUN].reshape(-1, _RUN).mean(axis=1, dtype=np.float64)
        if not runs.any():
            return cls()
        level, middle = np.quantile(np.abs(rows[used].astype(np.float64) + frame.offset), (0.99, 0.5))
        return cls(float(level), float(middle), float(np.quantile(runs[runs > 0], 0.25)))

    def gain_from(self, other: "Exposure") -> float:
        """What brings `other` to this exposure: 1, unless its levels and its noise differ by one factor.

        Another scene changes only some, and more light changes photon noise by only the square root.
        """
        logs = [math.log(a / b) for a, b in zip(astuple(self), astuple(other), strict=True) if min(a, b) > 0]
        if len(logs) < 2:
            return 1.0
        # Quantisation blurs the noise's ratio, so it only has to agree.
        change = float(np.mean(logs[:-1]) if abs(logs[0] - logs[-2]) < _SLIGHT else np.median(logs))
        return math.exp(change) if abs(change) > max(_SLIGHT, 3 * float(np.ptp(logs))) else 1.0
