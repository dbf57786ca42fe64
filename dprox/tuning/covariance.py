"""Stationary noise covariances, applied as convolutions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.validation import real_array


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance S of a stationary noise n shaped (channels, *space).

    `lags[a, b, *(centre + d)]` is E[n_a(x) n_b(x + d)]. The window is odd along each axis of space,
    and the covariance is zero beyond it.
    """

    lags: np.ndarray

    @classmethod
    def white(cls, sigmas: ArrayLike, ndim: int) -> "Covariance":
        """Independent noise with one standard deviation per channel, on `ndim` axes of space."""
        variance = np.diag(np.square(np.atleast_1d(np.asarray(sigmas, np.float64))))
        return cls(variance.reshape(variance.shape + (1,) * ndim))

    @classmethod
    def from_autocovariance(cls, values: ArrayLike) -> "Covariance":
        """One channel of a signal, from its covariance at lags 0, 1, 2, ..."""
        values = np.asarray(values, np.float64)
        return cls(np.concatenate([values[:0:-1], values])[None, None])

    @classmethod
    def estimate(cls, field: np.ndarray, reach: ArrayLike, mask: np.ndarray | None = None) -> "Covariance":
        """The sample covariance of `field` (channels, *space), over the positions where `mask` is true.

        `reach` is the longest lag kept along each axis: one number, or one per pair of channels.
        """
        from scipy import fft

        channels, *space = field.shape
        reaches = np.broadcast_to(np.asarray(reach, int), (channels, channels))
        radii = [min(int(reaches.max()), size - 1) for size in space]
        padded = [fft.next_fast_len(size + r, real=True) for size, r in zip(space, radii, strict=True)]
        offsets = np.ix_(*(np.arange(-r, r + 1) for r in radii))
        distance = np.max(np.abs(np.broadcast_arrays(*offsets)), axis=0)
        used = np.ones(space, bool) if mask is None else np.asarray(mask, bool)

        def correlate(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return fft.irfftn(first.conj() * second, padded)[offsets]

        support = fft.rfftn(used.astype(np.float64), padded)
        pairs = np.maximum(np.rint(correlate(support, support)), 1)
        spectra = [
            fft.rfftn(np.where(used, plane - plane[used].mean(), 0), padded)
            for plane in field.astype(np.float64)
        ]
        lags = np.empty((channels, channels, *distance.shape))
        for a, b in np.ndindex(channels, channels):
            lags[a, b] = correlate(spectra[a], spectra[b]) / pairs * (distance <= reaches[a, b])
        return cls(lags)

    @property
    def variance(self) -> np.ndarray:
        """The covariance between channels at one position, (channels, channels)."""
        return self.lags[(..., *(size // 2 for size in self.lags.shape[2:]))]

    @property
    def sigmas(self) -> np.ndarray:
        """The standard deviation of each channel."""
        return np.sqrt(np.diag(self.variance))

    def project(self, matrix: np.ndarray) -> "Covariance":
        """The covariance of `matrix` (outputs, channels) applied to the noise at each position."""
        return Covariance(np.einsum("ia,ab...,jb->ij...", matrix, self.lags, matrix))

    def apply(self, field: np.ndarray) -> np.ndarray:
        """S·field. With one channel, `field` may omit the channel axis."""
        window = self.lags.shape[2:]
        planes = field.reshape(len(self.lags), *field.shape[-len(window) :])
        if max(window) == 1:
            return np.einsum("ab,b...->a...", self.variance, planes).reshape(field.shape)
        from scipy import fft

        space = planes.shape[1:]
        axes = range(-len(window), 0)
        padded = [fft.next_fast_len(n + w - 1, real=True) for n, w in zip(space, window, strict=True)]
        response = fft.rfftn(np.flip(self.lags, tuple(axes)), padded, axes)
        product = np.einsum("ab...,b...->a...", response, fft.rfftn(planes, padded, axes))
        inside = (slice(w // 2, w // 2 + n) for n, w in zip(space, window, strict=True))
        return fft.irfftn(product, padded, axes)[(..., *inside)].reshape(field.shape)


def parse_noise(noise: Any, channels: int, ndim: int) -> Covariance:
    """Read a user's description of the noise on `channels` channels and `ndim` axes of space.

    Accepted: a standard deviation, or one per channel; a covariance between channels; for a lone
    signal, its autocovariance from lag 0 or its Toeplitz matrix; for a lone channel, an autocovariance
    centred in an odd window; or the `lags` of a `Covariance`.
    """
    values = real_array(noise.lags if isinstance(noise, Covariance) else noise, "noise")
    if values.shape in ((), (channels,)):
        if (values <= 0).any():
            raise InputError(f"noise must be a standard deviation above 0, not {values.min():g}")
        return Covariance.white(np.broadcast_to(values, channels), ndim)
    covariance = _arrange(values, channels, ndim)
    lags, variance = covariance.lags, covariance.variance
    slack = 1e-6 * np.abs(lags).max()
    mirrored = np.flip(lags, tuple(range(2, lags.ndim))).swapaxes(0, 1)
    if np.abs(lags - mirrored).max() > slack:
        raise InputError("noise is not a covariance: it is not symmetric")
    if (
        np.diag(variance).min() <= 0
        or np.linalg.eigvalsh(variance).min() < -slack
        or np.abs(lags).max() > variance.max() + slack
    ):
        raise InputError("noise is not a covariance: variances must be positive and bound the other entries")
    return covariance


def _arrange(values: np.ndarray, channels: int, ndim: int) -> Covariance:
    shape = values.shape
    if shape == (channels, channels):
        return Covariance(values.reshape(shape + (1,) * ndim))
    if len(shape) == 2 + ndim and shape[:2] == (channels, channels) and all(n % 2 for n in shape[2:]):
        return Covariance(values)
    if channels == 1 and values.size:
        centred = len(shape) == ndim and all(n % 2 for n in shape)
        if centred and (ndim > 1 or values[len(values) // 2] > values[0]):
            return Covariance(values[None, None])
        if ndim == 1 and len(shape) == 1:
            return Covariance.from_autocovariance(values)
        if ndim == 1 and len(shape) == 2 and shape[0] == shape[1]:
            index = np.arange(len(values))
            toeplitz = values[0][np.abs(index[:, None] - index)]
            if np.abs(values - toeplitz).max() > 1e-6 * np.abs(values).max():
                raise InputError("noise must be stationary: the covariance matrix is not symmetric Toeplitz")
            return Covariance.from_autocovariance(values[0, : max(1, len(np.trim_zeros(values[0], "b")))])
    raise InputError(
        f"noise of shape {shape} does not fit data with {channels} channel(s); give a standard deviation, "
        f"one per channel, a {channels}×{channels} covariance, or an autocovariance in an odd window"
    )
