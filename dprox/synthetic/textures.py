"""Piecewise fractal textures, and stacks of rising bubbles, with their truth."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.validation import integer, number

# Regularity and standard deviation (grey levels) of a foam soaked in liquid and of one full of gas.
_LIQUID = (0.3, 7.0)
_GAS = (1.0, 32.0)
WOBBLE = 0.06  # of the radius
FILM = 5.0  # pixels of liquid between two bubbles, at least
_COLUMN = 3  # the column of bubbles that rises past the camera repeats after this many frame heights


def fractal_texture(shape: Sequence[int], h: float, std: float = 1.0, seed: int = 0) -> np.ndarray:
    """A periodic Gaussian signal or image (float32) whose wavelet coefficients grow as 2^(j·h).

    It is fractional Gaussian noise: the spectrum is a power law, levelled off at wavelengths beyond
    64 samples so that `std` does not depend on `shape`.

    Args:
        shape: `(samples,)` for a signal, or `(height, width)` for an image.
        h: the regularity. Near 0 is rough, and near 1 is smooth.
        std: the standard deviation. The mean is 0.
        seed: the same seed gives the same texture.

    Returns:
        An array of that shape.

    Example:
        >>> from dprox.synthetic import fractal_texture
        >>> texture = fractal_texture((64, 96), h=0.5, std=2)
        >>> texture.shape, round(float(texture.std()), 3)
        ((64, 96), 2.0)
    """
    from scipy import fft

    axes = [fft.fftfreq(size) for size in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    squared = sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True))
    exponent = h + len(shape) / 2 - 1
    gain = ((squared + 64.0**-2) ** (-exponent / 2)).astype(np.float32)
    white = np.random.default_rng(seed).standard_normal(tuple(shape), dtype=np.float32)
    texture = fft.irfftn(fft.rfftn(white) * gain, tuple(shape))
    return (texture - texture.mean()) * np.float32(std / texture.std())


def piecewise_texture(
    labels: ArrayLike, h: Sequence[float], std: Sequence[float], seed: int = 0
) -> np.ndarray:
    """An independent `fractal_texture(h[k], std[k])` wherever `labels` is k.

    Args:
        labels: a signal or an image of whole numbers from 0, which is the truth.
        h: the regularity of each label's texture.
        std: the standard deviation of each.
        seed: the same seed gives the same textures.

    Returns:
        A float32 array with the shape of `labels`.

    Example:
        >>> import numpy as np
        >>> from dprox.synthetic import piecewise_texture
        >>> labels = np.zeros((64, 64), int)
        >>> labels[:, 32:] = 1
        >>> image = piecewise_texture(labels, h=[0.3, 0.9], std=[1, 5])
        >>> bool(image[:, 32:].std() > 3 * image[:, :32].std())
        True
    """
    regions = np.asarray(labels).astype(np.intp)
    if len(h) != len(std) or regions.min() < 0 or regions.max() >= len(h):
        raise InputError("h and std need one entry for each label, and labels count from 0")
    seeds = np.random.default_rng(seed).integers(2**32, size=len(h))
    return np.choose(regions, [fractal_texture(regions.shape, *p) for p in zip(h, std, seeds, strict=True)])


@dataclass(frozen=True)
class BubbleStack:
    """Wobbling bubbles that rise through a foam. Each 8-bit frame is computed alone, on request.

    All rise at one speed, and none meet. For bubbles that merge and split, see `MergingBubbles`.

    Args:
        frames: the number of frames.
        height: of a frame, in pixels.
        width: likewise.
        gas_fraction: the mean over time. Packing stops near 0.55.
        radii: the smallest and the largest, in pixels.
        seed: the same seed gives the same stack.

    Returns:
        A stack whose `frame(k)` is the picture, with its truth in `labels(k)` and `interface_length(k)`.

    Example:
        >>> from dprox.synthetic import BubbleStack
        >>> stack = BubbleStack(frames=5, height=128, width=160, radii=(8, 20))
        >>> stack.frame(0).shape, int(stack.labels(0).max())
        ((128, 160), 1)
    """

    frames: int = 50
    height: int = 1626
    width: int = 1160
    gas_fraction: float = 0.25
    radii: tuple[float, float] = (8.0, 100.0)
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("frames", "height", "width"):
            integer(getattr(self, name), name, least=1)
        integer(self.seed, "seed")
        object.__setattr__(self, "radii", tuple(number(r, "radii", positive=True) for r in self.radii))
        if number(self.gas_fraction, "gas_fraction") > 1:
            raise InputError(f"gas_fraction must be between 0 and 1, not {self.gas_fraction:g}")

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.frames, self.height, self.width

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8)

    def frame(self, index: int) -> np.ndarray:
        """What the camera sees. Both textures are shifted at random from frame to frame."""
        return photograph(self.labels(index), self.seed, index)

    def labels(self, index: int) -> np.ndarray:
        """The truth (uint8): 0 in the liquid, 1 in the gas."""
        labels = np.zeros((self.height, self.width), np.uint8)
        for bubble in self._visible(index):
            paint(labels, 1, *bubble)
        return labels

    def interface_length(self, index: int) -> float:
        """The length, in pixels, of the bubbles' exact outlines within the frame."""
        angles = np.linspace(0, 2 * np.pi, 2001)
        total = 0.0
        for y, x, radius, phase in self._visible(index):
            points = complex(x, y) + _outline(radius, phase, angles) * np.exp(1j * angles)
            xs, ys = points.real[1:] + 0.5, points.imag[1:] + 0.5
            seen = (xs >= 0) & (xs <= self.width) & (ys >= 0) & (ys <= self.height)
            total += float(np.abs(np.diff(points))[seen].sum())
        return total

    def _visible(self, index: int) -> Iterator[tuple[float, float, float, float]]:
        period = _COLUMN * self.height
        rise = index * (0.031 * self.height)
        for y, x, radius, phase in pack(period, self.width, self.gas_fraction, self.radii, self.seed):
            y = (y - rise + self.height) % period - self.height
            if -2 * radius < y < self.height + 2 * radius:
                yield y, x, radius, phase + 0.4 * index


def paint(canvas: np.ndarray, value: int, y: float, x: float, radius: float, phase: float) -> None:
    """Set the pixels of one wobbling bubble to `value`."""
    reach = radius * (1 + WOBBLE) + 1
    rows = np.arange(max(int(y - reach), 0), min(int(y + reach) + 1, canvas.shape[0]))
    columns = np.arange(max(int(x - reach), 0), min(int(x + reach) + 1, canvas.shape[1]))
    if rows.size and columns.size:
        dy, dx = (rows - y).astype(np.float32)[:, None], (columns - x).astype(np.float32)
        inside = dy**2 + dx**2 <= _outline(radius, phase, np.arctan2(dy, dx)) ** 2
        canvas[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1][inside] = value


def photograph(labels: np.ndarray, seed: int, index: int) -> np.ndarray:
    """Frame `index` of a film of foam, with gas where `labels` is not 0."""
    rng = np.random.default_rng([seed, index])
    liquid, gas = (
        np.roll(texture, rng.integers(texture.shape), axis=(0, 1)) for texture in _foam(*labels.shape, seed)
    )
    return np.where(labels, gas, liquid)


def _outline(radius: float, phase: float, angle: np.ndarray) -> np.ndarray:
    return radius * (1 + WOBBLE * np.cos(2 * angle + phase))


@functools.lru_cache(maxsize=2)
def _foam(height: int, width: int, seed: int) -> list[np.ndarray]:
    textures = (
        fractal_texture((height, width), *phase, 2 * seed + k) for k, phase in enumerate((_LIQUID, _GAS))
    )
    return [np.clip(np.rint(texture + 128), 0, 255).astype(np.uint8) for texture in textures]


@functools.lru_cache(maxsize=8)
def pack(
    period: int, width: int, fraction: float, radii: tuple[float, float], seed: int
) -> list[list[float]]:
    """(y, x, radius, phase) of bubbles dropped at random, largest first, where there is room."""
    rng = np.random.default_rng(seed)
    sizes = []
    missing = fraction * period * width
    while missing > 0:
        sizes.append(np.exp(rng.uniform(*np.log(radii))))
        missing -= np.pi * sizes[-1] ** 2
    placed = np.empty((0, 4))
    for radius in sorted(sizes, reverse=True):
        room = (radius + placed[:, 2]) * (1 + WOBBLE) + FILM
        for _ in range(10):
            y, x = rng.uniform(0, (period, width), (30, 2)).T
            dy = (y[:, None] - placed[:, 0] + period / 2) % period - period / 2
            free = np.flatnonzero((dy**2 + (x[:, None] - placed[:, 1]) ** 2 > room**2).all(axis=1))
            if free.size:
                placed = np.vstack([placed, [y[free[0]], x[free[0]], radius, rng.uniform(0, 2 * np.pi)]])
                break
    return placed.tolist()
