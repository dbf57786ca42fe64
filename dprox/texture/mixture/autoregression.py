"""Each phase as a Gaussian autoregressive texture, and the evidence for one phase against another.

A leader looks several pixels away, so a strong texture spreads over a weak one. Here a pixel is predicted
from the eight others of a 3 × 3 square of which it is a corner (on a signal, from the eight samples before
or after it), and what counts is how surprising its own value is. The weights of a prediction add up to one,
so brightness plays no part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.kernels.evidence import clipped_mean, squared_errors, steer
from dprox.kernels.leaders import correlate
from dprox.texture.masks import population, shrink, some_pixels
from dprox.texture.strips import for_strips
from dprox.validation import number, real_array

_FITTED = 30_000  # pixels; more would not change eight weights
_BINOMIAL = np.array([math.comb(7, k) / 128 for k in range(8)], np.float32)
_STEERED_SLOPE = 0.06  # of the limit, per pixel: above what noise makes, and half of what a contour does
_HALO = len(_BINOMIAL) // 2


@dataclass(frozen=True)
class Predictor:
    """The weights of the quadrants (+y, +x) and (+y, −x), and the deviation of the prediction's error.

    A stationary Gaussian texture looks the same after a half turn, which gives the other two quadrants.
    """

    weights: tuple[tuple[float, ...], ...]
    sigma: float

    @classmethod
    def fit(cls, image: np.ndarray, where: np.ndarray, rounding: float) -> "Predictor":
        """Least squares on `predictable` pixels, with a white noise of variance `rounding` added."""
        return cls._of_products(_products(image, where), rounding)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Predictor":
        """From a saved model, checked."""
        weights = real_array(data["weights"], "weights").reshape(2, 8)
        return cls(tuple(map(tuple, weights.tolist())), number(data["sigma"], "sigma", positive=True))

    @classmethod
    def _of_products(cls, grams: np.ndarray, rounding: float) -> "Predictor":
        # As if a little white noise were added: a very smooth texture would get huge, brittle weights.
        ridge = 0.003 * grams[:, 0, 0].mean() + rounding
        weights = np.linalg.solve(grams + ridge * (np.eye(8) + 1), np.ones((2, 8, 1)))[..., 0]
        variances = 1 / weights.sum(axis=1)
        rows = (weights * variances[:, None]).tolist()
        return cls(tuple(map(tuple, rows)), float(np.exp(np.log(variances).mean() / 2)))

    def standardised_error(self, image: np.ndarray, where: np.ndarray) -> float:
        """The typical error on some pixels of `where`, in units of `sigma`: about 1 on this texture."""
        errors = np.einsum("qi,qin->qn", np.array(self.weights), _differences(image, where, 2000))
        return float(np.quantile(np.abs(errors), 0.6827) / self.sigma)


def support(image: np.ndarray) -> int:
    """How far a prediction looks along each axis."""
    return 8 if len(image) == 1 else 2


def predictable(image: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The pixels whose four quadrants lie on `usable` pixels of the image."""
    return shrink(usable, support(image), rim=True)


def separation(image: np.ndarray, regions: Sequence[np.ndarray], rounding: float) -> float:
    """By how many nats a predictor for each of `regions` explains their pixels better than one for all."""
    sizes = np.array([population(region) for region in regions])
    if not sizes.all():
        return 0.0
    grams = [_products(image, region) for region in regions]
    whole, *parts = (
        math.log(Predictor._of_products(each, rounding).sigma)
        for each in (np.average(grams, 0, sizes), *grams)
    )
    return float(sizes @ (whole - np.array(parts)))


def evidence(
    image: np.ndarray,
    pair: Sequence[Predictor],
    limit: float = 1e30,
    steering: tuple[float, float] = (0.0, 0.0),
    level: float = 0.0,
) -> np.ndarray:
    """log p(pixel | pair[1]) − log p(pixel | pair[0]), clipped to ±`limit`, less `level` (float32).

    It is averaged over the four quadrants. Beside a contour, the quadrants that reach across it count
    against the pixel's true phase, which would push the contour aside. There, each phase gives its share
    in `steering` to the quadrant on its own side.
    """
    height, width = image.shape
    margin = support(image) + _HALO
    rim = margin if height > 1 else 0
    halo, stride = (_HALO if rim else 0), width + 2 * margin
    taps = np.array([np.array(p.weights) / (p.sigma * math.sqrt(2)) for p in pair], np.float32)
    offsets = _offsets(image, stride)
    bias = math.log(pair[0].sigma / pair[1].sigma)
    settings = np.array([bias, limit, _STEERED_SLOPE * limit, *steering, level], np.float32)
    out = np.empty((height, width), np.float32)

    def strip(top: int, bottom: int) -> None:
        padded = np.zeros((bottom - top + 2 * rim + 2, stride), np.float32)
        rows = np.arange(top - rim - 1, bottom + rim + 1)
        padded[:, margin:-margin] = image.take(rows, axis=0, mode="clip")
        costs = np.empty((2, 4, (bottom - top + 2 * halo) * stride), np.float32)
        start = (rim - halo + 1) * stride
        for quadrant, twin in enumerate((0, 1, 1, 0)):
            for phase in range(2):
                squared_errors(
                    padded.ravel(), start, offsets[quadrant], taps[phase, twin], costs[phase, quadrant]
                )
        guide = np.empty((bottom - top + 2 * halo, stride), np.float32)
        clipped_mean(costs, bias, limit / 2 if any(steering) else limit, guide.ravel())
        if any(steering):
            guide = correlate(guide, _BINOMIAL, 0, 1)
            if rim:
                guide = correlate(guide, _BINOMIAL, 1, 0)
            steer(costs, stride, halo, margin, guide, settings, out[top:bottom])
        else:
            np.subtract(guide[halo : len(guide) - halo, margin:-margin], level, out[top:bottom])

    for_strips(strip, image.shape, least=8 * halo)
    return out


def _offsets(image: np.ndarray, stride: int) -> np.ndarray:
    """The neighbours in each quadrant, as offsets into rows of length `stride`."""
    if len(image) == 1:
        return np.outer([1, -1, 1, -1], np.arange(1, 9))
    down, across = np.divmod(np.arange(1, 9), 3)
    return np.array([y * down * stride + x * across for y in (1, -1) for x in (1, -1)])


def _products(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    differences = _differences(image, where, _FITTED)
    return np.einsum("qin,qjn->qij", differences, differences) / differences.shape[-1]


def _differences(image: np.ndarray, where: np.ndarray, enough: int) -> np.ndarray:
    """Neighbour less pixel, (2 quadrants, 8, pixels), on about `enough` pixels of `where`."""
    pixels = some_pixels(where, enough)
    flat = image.ravel()
    return flat[_offsets(image, image.shape[1])[:2, :, None] + pixels] - flat[pixels].astype(np.float64)
