"""A known linear degradation A: a periodic convolution, diagonal in the Fourier basis."""

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.validation import real_array

# SURE weighs a frequency by 1/gain², so beyond this it would be all rounding and Monte Carlo error.
_WEAKEST_GAIN = 1e-4


class Convolution:
    """A·x = scipy.ndimage.convolve(x, kernel, mode="wrap") on the last `len(shape)` axes of x.

    `spectrum` is the kernel's real FFT on `shape`.
    """

    def __init__(self, kernel: ArrayLike, shape: tuple[int, ...]) -> None:
        self.kernel, self.shape = real_array(kernel, "kernel"), tuple(shape)
        size = self.kernel.shape
        if len(size) != len(shape) or any(not 0 < k <= n for k, n in zip(size, shape, strict=True)):
            raise InputError(f"a kernel of shape {size} does not fit inside data of shape {self.shape}")
        self._axes = tuple(range(-len(shape), 0))
        padded = np.zeros(shape)
        padded[tuple(map(slice, size))] = self.kernel
        self.spectrum = np.fft.rfftn(np.roll(padded, [-(k // 2) for k in size], self._axes))
        gain = np.abs(self.spectrum)
        if gain.min() <= _WEAKEST_GAIN * gain.max():
            weakest = np.unravel_index(gain.argmin(), gain.shape)
            frequency = ", ".join(f"{min(i, n - i) / n:.3g}" for i, n in zip(weakest, shape, strict=True))
            raise InputError(
                f"the kernel is not injective: it erases the frequency {frequency} cycles per sample "
                f"(gain {gain.min():.1e}), so neither the estimate nor its risk is defined there"
            )

    def apply(self, x: np.ndarray) -> np.ndarray:
        """A·x."""
        return self.filter(x, self.spectrum)

    def adjoint(self, x: np.ndarray) -> np.ndarray:
        """Aᵀ·x."""
        return self.filter(x, self.spectrum.conj())

    def invert(self, x: np.ndarray) -> np.ndarray:
        """A⁻¹·x."""
        return self.filter(x, 1 / self.spectrum)

    def filter(self, x: np.ndarray, response: np.ndarray) -> np.ndarray:
        """Multiply by `response`, laid out as `spectrum` is, in the Fourier basis."""
        return np.fft.irfftn(np.fft.rfftn(x, axes=self._axes) * response, self.shape, self._axes)
