"""Between pixels and square cells, and the energies of a filter bank in each cell.

On a signal, which is one row, a cell of side n is a run of n² samples: it holds as much evidence.
"""

import numpy as np

from dprox.kernels.cells import cell_energies, cell_means
from dprox.kernels.leaders import correlate
from dprox.kernels.planes import double_columns, double_rows

BANDS = 7  # differences at each octave
_HALVING = np.array([1, 3, 3, 1], np.float32) / 8
_BINOMIAL = np.array([1, 2, 1, 0], np.float32) / 4  # `correlate` takes an even number of taps


def footprint(field: np.ndarray, side: int) -> tuple[int, int]:
    """The rows and columns of `field` (..., y, x) in a cell."""
    return (side, side) if field.shape[-2] > 1 else (1, side * side)


def pool(field: np.ndarray, side: int) -> np.ndarray:
    """The means of a (y, x) `field` in cells (float32). Its edge is repeated to fill the last ones."""
    tall, wide = footprint(field, side)
    padded = _whole_cells(np.ascontiguousarray(field, np.float32), tall, wide)
    out = np.zeros((len(padded) // tall, padded.shape[1] // wide), np.float32)
    cell_means(padded, tall, wide, out)
    return out


def covered(mask: np.ndarray, side: int) -> np.ndarray:
    """The cells that lie wholly in `mask`."""
    if not mask.all():
        return pool(mask, side) > 1 - 0.5 / side**2
    return np.ones(
        [-(-size // step) for size, step in zip(mask.shape, footprint(mask, side), strict=True)], bool
    )


def repeat(cells: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Each cell's value at each of its pixels, of which there are `shape`."""
    tall, wide = (side, side) if shape[0] > 1 else (1, side * side)
    return cells.repeat(wide, axis=1)[np.arange(shape[0]) // tall, : shape[1]]


def interpolate(cells: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """As `repeat`, but smoothly. `side` is a power of two."""
    for _ in range(side.bit_length() - 1):
        cells = _doubled(cells, 1)
        cells = _doubled(cells, 0 if shape[0] > 1 else 1)
    return cells[: shape[0], : shape[1]]


def blur(cells: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian mean along the first and last axes, of deviation `width` cells."""
    from scipy import ndimage

    widths = (width, width) if len(cells) > 1 else (0, 3 * width)
    return ndimage.gaussian_filter(cells, widths, truncate=2.5, axes=(0, -1))


def energies(image: np.ndarray, side: int, octaves: int) -> np.ndarray:
    """Mean squared differences in each cell, (rows, `BANDS`·`octaves`, columns), at steps 1, 2, 4… pixels.

    Each octave is taken on a smoothed copy of `image`, which from the second on has fewer pixels.
    """
    tall, wide = footprint(image, side)
    level = _whole_cells(image, tall, wide)
    bands = []
    for octave in range(octaves):
        if octave in (1, *range(3, octaves)):
            level, tall, wide = _smoothed(level, _HALVING, 2), max(tall // 2, 1), wide // 2
        source, step = (level, 1) if octave < 2 else (_smoothed(level, _BINOMIAL, 1), 2)
        top = step if len(image) > 1 else 0
        bands.append(np.zeros((len(level) // tall, BANDS, level.shape[1] // wide), np.float32))
        cell_energies(np.pad(source, ((top, top), (step, step)), "reflect"), top, step, tall, wide, bands[-1])
    return np.concatenate(bands, axis=1)


def _whole_cells(field: np.ndarray, tall: int, wide: int) -> np.ndarray:
    missing = -len(field) % tall, -field.shape[1] % wide
    return np.pad(field, [(0, count) for count in missing], "symmetric") if any(missing) else field


def _smoothed(image: np.ndarray, taps: np.ndarray, stride: int) -> np.ndarray:
    if len(image) > 1:
        image = correlate(np.pad(image, ((1, 2), (0, 0)), "symmetric"), taps, 1, 0)[::stride]
    return np.ascontiguousarray(
        correlate(np.pad(image, ((0, 0), (1, 2)), "symmetric"), taps, 0, 1)[:, ::stride]
    )


def _doubled(cells: np.ndarray, axis: int) -> np.ndarray:
    """Linear interpolation at the centres of each cell's two halves."""
    out = np.empty([size * (1 + (k == axis)) for k, size in enumerate(cells.shape)], np.float32)
    (double_columns if axis else double_rows)(np.ascontiguousarray(cells, np.float32), out)
    return out
