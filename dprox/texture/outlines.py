"""Cut a denoised frame of two tones half-way up each edge, whatever that edge's own height.

This is Bernsen's (1986) local threshold, held near the model's own. Its constants were chosen on the
labelled images of benchmarks/quality_phases.py.
"""

import numpy as np

from dprox.kernels.tones import drop_specks
from dprox.texture.cells import pool, repeat
from dprox.texture.lighting import blurred
from dprox.texture.masks import population, spread_max, without_lone_pixels

FAINTEST = 0.2  # of the step between the tones: the least contrast that is still the other phase
_STRONGEST = 2.0  # of the step: more is a highlight within an object, which must not move its outline
_CELL, _REACH = 2, 3  # pixels and cells: the height of an edge is read within 6 pixels
_EDGE = 0.75  # of the faintest contrast, within the reach
_SPECK = 12.0  # pixels of full contrast: a disc of radius 2
_SURE = 0.7  # of the step: what a square of 3 pixels keeps under the blur


def half_height(contrast: np.ndarray, faintest: float) -> np.ndarray:
    """Where `contrast`, 0 on the plain phase and about 1 on the other, is over half its local peak.

    Faint regions are dropped if they are small, or if like a shadow they have no edge.
    """
    smooth = blurred(contrast)
    cells = pool(smooth, _CELL)
    peak, trough = (np.maximum(each, 0) for each in (spread_max(cells, _REACH), -spread_max(-cells, _REACH)))
    # A faint object is mostly a blurred one, which reaches beyond half of its height.
    top = np.clip(peak * np.minimum(peak, 1), faintest, _STRONGEST)
    cut = np.where(trough > 0.5, np.float32(0.5), top / 2 + trough * (peak > 0.5) / 3)
    mask = without_lone_pixels(contrast > repeat(cut, _CELL, contrast.shape))
    edged = (peak - trough > faintest * _EDGE) | (peak > 0.5)
    for side in (True, False):
        unsure = mask & (smooth <= _SURE) if side else ~mask & (smooth >= 1 - _SURE)
        queue = np.empty(population(unsure), np.int64)
        drop_specks(mask, smooth, unsure.view(np.uint8), edged, side, _SPECK, queue)
    return mask
