"""What `dprox.changes` reads of a noise."""

import numpy as np

from dprox.noise.rounding import quantum
from dprox.noise.variance import clipped_variance

__all__ = ["clipped_variance", "neighbour_correlation", "quantum"]


def neighbour_correlation(values: np.ndarray) -> float:
    """The correlation of each value with the next."""
    centred = values - values.mean()
    return float((centred[1:] * centred[:-1]).sum() / (np.square(centred).sum() or 1.0))
