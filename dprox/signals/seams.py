"""The check that the fits of neighbouring windows are one fit.

The optimality conditions are local: those of a segment involve its two knots, and those of a knot its
two segments. Each window's solve certifies its own. So the whole is optimal once both neighbours give
the same segment across each seam, with the same bends at its ends.
"""

from typing import Any

import numpy as np

from dprox.signals.outline import Outline

TOLERANCE = 1e-7  # of the data's range


def mismatch(left: dict[str, Any], right: dict[str, Any], seam: int, order: int) -> float:
    """How far two neighbours differ on the segment across `seam`, and one sample beyond each end."""
    fits = [Outline(np.array(side["at"]), np.array(side["values"]), order) for side in (left, right)]
    start = min(fit.at[max(int(np.searchsorted(fit.at, seam)) - 1, 0)] for fit in fits)
    stop = max(fit.at[min(int(np.searchsorted(fit.at, seam)), len(fit.at) - 1)] for fit in fits)
    return fits[0].distance(fits[1], min(start, seam) - 1, max(stop, seam) + 2)
