"""Whether what was taken from a frame, and what was left in it, agree with the model of its noise."""

import numpy as np

from dprox.images.blend import WHITE_SHARE
from dprox.images.camera import Frame
from dprox.images.model import Part

_ROWS, _CELL = 8, (4, 32)  # one row in 8 is looked at, in cells of 32 × 32 pixels
_TOO_MUCH = 1.8  # the residual's variance over the noise's; a right model takes out less than all the noise
_LOUDER, _QUIETER = 2.0, 0.35  # a cell's variance over the model's; chance gives 0.6 to 1.5 in 99 of 100
_WHITE = 1.5  # a cell's coarse over its fine roughness, up to which it is noise and not texture
_SHARE = 0.15  # of the cells, from which a mismatch is worth a warning
# What is left but for shading, at a distance in pixels, over the noise's variance. Speckle on a bare
# ramp left under 0.01 in four draws, so less than this is taken for no scene.
_APART, _BARE = 16, 0.04

_ERASED = "more was taken out than the noise explains, so detail may be lost; give noise, or a smaller lam"
_ALL_TEXTURE = (
    "nearly all detail was taken for correlated noise, which it cannot be told from; "
    "if it is a texture or speckle that you want, give noise='white'"
)
_UNEVEN = (
    "the noise is much stronger or weaker in places than the model says, so they are left rough or blurred; "
    "denoise such regions apart; in a stack, divide out any fixed pattern of the sensor, or use --tune frame"
)


def residual_doubts(frame: Frame, x: np.ndarray, part: Part) -> tuple[str, ...]:
    """The warnings for the estimate `x` of one part of a frame."""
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

    if np.median(variances((z[here] - x[0, here])[:, 1:-1])) > _TOO_MUCH:
        return (_ERASED,)
    if part.blurred_variance > _WHITE * WHITE_SHARE:
        coarse = x[0, ::_APART, ::_APART].astype(np.float64) / part.sigma
        left = max(np.mean(np.diff(coarse, 2, axis) ** 2) / 6 for axis in (0, 1))
        return (_ALL_TEXTURE,) if left < _BARE else ()
    # A gap's guess says nothing of the noise.
    if frame.gaps is not None:
        return ()
    bend = z[above] - 2 * z[here] + z[below]
    fine, coarse = variances(np.diff(bend, 2) / 6), variances((z[here, 2:] - z[above, :-2]) / 2**0.5)
    amiss = ((fine > _LOUDER) & (coarse < _WHITE * fine)) | ((fine < _QUIETER) & (fine > _QUIETER / 100))
    return (_UNEVEN,) if amiss.mean() > _SHARE else ()
