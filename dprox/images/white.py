"""The level of white noise in an image, told apart from its texture.

The cosine coefficients of a block of white noise are independent. So blocks can be chosen for having no more
energy than noise at low and middle frequencies, and the noise measured at their high frequencies, without the
choice biasing the measure (Ponomarenko et al. 2007).
"""

import math
from dataclasses import dataclass

import numpy as np

_SIDE = 8
# Sums of the two frequencies, each from 0 to 1. Smooth shading says nothing of texture, so it is ignored.
_SHADING, _HIGH = 0.13, 1.25
_CALM = 1.1  # a block is calm up to this many times the noise's power
_LEAST_SHARE, _LEAST_BLOCKS = 0.04, 24  # always measured, however textured the image


@dataclass(frozen=True, eq=False)
class Blocks:
    """Cosine coefficients of the blocks of an image that can show noise, each (blocks, channels, modes)."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, fields: np.ndarray, most: int) -> "Blocks":
        """Up to about `most` blocks, spread evenly over `fields` (channels, y, x)."""
        window = min(_SIDE, fields.shape[1]), min(_SIDE, fields.shape[2])
        stride = max(3, math.ceil(math.sqrt(fields[0].size / most)))
        views = np.lib.stride_tricks.sliding_window_view(fields, window, axis=(1, 2))[:, ::stride, ::stride]
        blocks = np.moveaxis(views, 0, 2).astype(np.float64, order="C").reshape(-1, len(fields), *window)
        return cls.of_squares(blocks[_can_show_noise(blocks)])

    @classmethod
    def of_squares(cls, blocks: np.ndarray) -> "Blocks":
        """From the pixels of `blocks` (n, channels, y, x)."""
        window = blocks.shape[2:]
        spectra = cosines(window[0]) @ (blocks - blocks[:, :, :1, :1]) @ cosines(window[1]).T
        frequency = np.add.outer(np.arange(window[0]) / window[0], np.arange(window[1]) / window[1])
        high = frequency >= min(_HIGH, frequency.max())
        return cls(spectra[:, :, (frequency > _SHADING * (frequency.size > 16)) & ~high], spectra[:, :, high])


def _can_show_noise(blocks: np.ndarray) -> np.ndarray:
    """Not drawn, padded or saturated. Clipped blocks serve only if nearly all are, as with photon counts."""
    flat = blocks.reshape(*blocks.shape[:2], -1)
    live = np.flatnonzero(flat.max(axis=(0, 2)) > flat.min(axis=(0, 2)))  # an opaque alpha channel is not
    if not len(live):
        return np.zeros(len(blocks), bool)
    flat = flat[:, live]
    noisy = (flat[:, :, 1:] != flat[:, :, :-1]).mean(axis=2).max(axis=1) > 0.3
    extreme = (flat == flat.max(axis=(0, 2), keepdims=True)) | (flat == flat.min(axis=(0, 2), keepdims=True))
    whole = noisy & (extreme.sum(axis=2).max(axis=1) <= 2)
    return whole if whole.sum() >= 0.1 * noisy.sum() else noisy


def cosines(size: int) -> np.ndarray:
    """The orthonormal DCT-II."""
    matrix = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return matrix / np.sqrt(np.square(matrix).sum(axis=1, keepdims=True))


def measure_noise(samples: list[Blocks]) -> tuple[np.ndarray, float]:
    """The noise's covariance between channels, and how many times more power the calmest blocks hold at low
    frequencies than at high ones. That is about 1 if the noise is white and some blocks hold nothing else.
    """
    low, high = np.concatenate([s.low for s in samples]), np.concatenate([s.high for s in samples])
    if not len(high):
        return np.zeros((high.shape[1],) * 2), 1.0
    powers = np.square(high).mean(axis=2)
    # Channels count equally, whatever their units.
    units = np.median(powers, axis=0)
    live = units > 0
    weights = np.where(live, 1 / np.where(live, units, 1), 0) / max(live.sum(), 1)
    busy = (np.square(low).mean(axis=2) * weights).sum(axis=1)
    order = np.argsort(busy, kind="stable")
    busy, power = busy[order], (powers * weights).sum(axis=1)[order]
    least = min(len(order), max(_LEAST_BLOCKS, int(_LEAST_SHARE * len(order))))
    count = least
    for _ in range(4):
        count = max(least, int(np.searchsorted(busy, _CALM * power[:count].mean())))
    calm = high[order[:count]]
    covariance = np.einsum("bim,bjm->ij", calm, calm) / (count * calm.shape[2])
    return covariance, float(busy[:count].mean() / (power[:count].mean() or 1))
