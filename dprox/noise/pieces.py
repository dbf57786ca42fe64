"""The few polynomial pieces that stand out from a noise. Samples `z` are finite, at times `t`."""

import math
from dataclasses import dataclass

import numpy as np

from dprox.kernels.partition import partition

# What a piece, and each degree of it, must gain, in units of the noise's power. Noise alone seldom does:
# χ² with one degree of freedom passes them with chances of 0.05% and 2.5%.
PER_PIECE, PER_DEGREE = 12.0, 5.0


@dataclass(frozen=True, eq=False)
class Pieces:
    """Levels, lines and parabolas that need not join."""

    residual: np.ndarray  # (samples,)
    lengths: np.ndarray  # of each piece
    terms: np.ndarray  # each piece's number of parameters

    def cost(self, power: float) -> float:
        """What they minimise: the residual's squares over the noise's `power`, plus their penalties."""
        penalty = PER_PIECE * len(self.terms) + PER_DEGREE * int((self.terms - 1).sum())
        return float(np.square(self.residual).sum()) / power + penalty

    @property
    def parameters(self) -> int:
        """The pieces' terms, and the breaks between them."""
        return int(self.terms.sum()) + len(self.terms) - 1

    @property
    def span(self) -> float:
        """Samples per parameter."""
        return len(self.residual) / float(self.terms.sum())


def fit_pieces(z: np.ndarray, t: np.ndarray, power: float, *, flat: bool = False) -> Pieces:
    """The pieces that stand out from noise of this long-run variance. If `flat`, they are all levels."""
    starts, degrees = partition(z, t, PER_PIECE * power, math.inf if flat else PER_DEGREE * power)
    edges = [len(z)]
    while edges[-1]:
        edges.append(starts[edges[-1] - 1])
    bounds = np.array(edges[::-1])
    lengths, terms = np.diff(bounds), degrees[bounds[1:] - 1] + 1

    def without(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
        product, norm = (np.add.reduceat(shape * other, bounds[:-1]) for other in (values, shape))
        return values - shape * np.repeat(product / np.maximum(norm, 1e-12), lengths)

    level = np.ones(len(z))
    residual = without(z, level)
    if terms.max() > 1:
        slope = without(t, level)
        bend = without(without(slope * slope, level), slope)
        for degree, shape in enumerate((slope, bend), 1):
            residual = without(residual, shape * np.repeat(terms > degree, lengths))
    return Pieces(residual, lengths, terms)
