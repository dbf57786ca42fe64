"""The check of a result: whether what was taken from a frame, and what was left, agree with its noise."""

import numpy as np

from dprox.images.blend import WHITE_SHARE
from dprox.images.camera import Frame
from dprox.images.model import Part
from dprox.images.selection import HARMFUL

_ROWS, _CELL = 8, (4, 32)  # one row in 8 is looked at, in cells of 32 × 32 pixels
SHARE = 0.15  # of the cells or patches, from which a mismatch is worth a warning

_ERASED = (
    "more was taken out than the noise explains, so detail may be lost; give `noise`, or a smaller `lam`"
)
_UNEVEN = (
    "the noise is much stronger or weaker in places than the model says, so they are left rough or blurred; "
    "denoise such regions apart; in a stack, divide out any fixed pattern of the sensor, or use --tune frame"
)


def check_residual(frame: Frame, x: np.ndarray, part: Part) -> tuple[str, ...]:
    """The warnings for the estimate `x` of one part of a frame. A variance may be off by `HARMFUL`."""
    z = frame.fields[0]
    if not part.sigma or len(z) < 2 * _ROWS * _CELL[0] or z.shape[1] < 2 * _CELL[1] + 2:
        return ()
    above, here, below = (slice(start, len(z) - 2 + start, _ROWS) for start in range(3))
    sigma = part.sigma * (1 if frame.scale is None else frame.scale[0, here, 1:-1].astype(np.float64))

    def variances(values: np.ndarray) -> np.ndarray:
        squares = np.square(values / sigma)
        rows, columns = (size // side for size, side in zip(squares.shape, _CELL, strict=True))
        cells = squares[: rows * _CELL[0], : columns * _CELL[1]].reshape(rows, _CELL[0], columns, _CELL[1])
        return cells.mean(axis=(1, 3))

    if np.median(variances((z[here] - x[0, here])[:, 1:-1])) > HARMFUL:
        return (_ERASED,)
    # The rest holds for white noise, and a gap's guess says nothing of it.
    if part.blurred_variance > HARMFUL**0.5 * WHITE_SHARE or frame.gaps is not None:
        return ()
    bend = z[above] - 2 * z[here] + z[below]
    fine, coarse = variances(np.diff(bend, 2) / 6), variances((z[here, 2:] - z[above, :-2]) / 2**0.5)
    # A cell is too noisy only if it is white, and so no texture; and too quiet only if it is not clipped.
    repeats = variances(sigma * (z[here, 1:-1] == z[here, 2:]))
    amiss = ((fine > HARMFUL) & (coarse < HARMFUL**0.5 * fine)) | ((fine < HARMFUL**-1.5) & (repeats < SHARE))
    return (_UNEVEN,) if amiss.mean() > SHARE else ()
