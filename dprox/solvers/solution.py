"""What every signal solver returns."""

from dataclasses import dataclass, field

import numpy as np

NO_KNOTS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit `x`, shaped as the data, and its certificate.

    `knots` are the first samples of new levels (order 1) or the inner vertices (order 2). Channels share
    them. `objective` and the relative duality `gap` belong to the function with exactly these knots, of
    which `x` holds the samples rounded to float64.
    """

    x: np.ndarray
    knots: np.ndarray
    objective: float = 0.0
    gap: float = 0.0
    converged: bool = True
    signs: np.ndarray = field(default_factory=NO_KNOTS.copy)  # of Dx at the knots, from the exact solvers
    iterations: int = 0
    derivatives: np.ndarray | None = None  # along each requested move of log Λ, (moves, *x.shape)
