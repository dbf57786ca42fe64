"""Each phase as a Gaussian autoregressive texture, and the evidence for one phase against another.

A leader looks several pixels away, so a strong texture spreads over a weak one. Here a pixel is predicted
from the eight others of a 3 × 3 square of which it is a corner (on a signal, from the eight samples before
or after it), and what counts is how surprising its own value is. The weights of a prediction add up to one,
so brightness plays no part.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.kernels.evidence import clipped_mean, squared_errors, steer
from dprox.kernels.leaders import correlate
from dprox.texture.strips import for_strips

_FITTED = 30_000  # pixels; more would not change eight weights
_BINOMIAL = np.array([math.comb(7, k) / 128 for k in range(8)], np.float32)
_HALO = len(_BINOMIAL) // 2


@dataclass(frozen=True)
class Predictor:
    """The weights of the quadrants (+y, +x) and (+y, −x), and the deviation of the prediction's error.

    A stationary Gaussian texture looks the same after a half turn, which gives the other two quadrants.
    """

    weights: tuple[tuple[float, ...], ...]
    sigma: float

    @classmethod
    def fit(cls, image: np.ndarray, where: np.ndarray) -> "Predictor":
        """Least squares on the pixels of `where`, which keeps `support(image)` from the border."""
        differences = _differences(image, where, _FITTED)
        grams = np.einsum("qin,qjn->qij", differences, differences) / differences.shape[-1]
        ridge = 1e-7 * np.einsum("qii->", grams) + 1e-300
        weights = np.linalg.solve(grams + ridge * np.eye(8), np.ones((2, 8, 1)))[..., 0]
        variances = 1 / weights.sum(axis=1)
        rows = (weights * variances[:, None]).tolist()
        return cls(tuple(map(tuple, rows)), float(np.exp(np.log(variances).mean() / 2)))

    def surprise(self, image: np.ndarray, where: np.ndarray) -> float:
        """The typical error on some pixels of `where`, in units of `sigma`: about 1 on this texture."""
        errors = np.einsum("qi,qin->qn", np.array(self.weights), _differences(image, where, 2000))
        return float(np.quantile(np.abs(errors), 0.6827) / self.sigma)


def support(image: np.ndarray) -> int:
    """How far a prediction looks along each axis."""
    return 8 if len(image) == 1 else 2


def evidence(
    image: np.ndarray,
    first: Predictor,
    second: Predictor,
    limit: float = 1e30,
    steering: float = 0.0,
    level: float = 0.0,
) -> np.ndarray:
    """log p(pixel | `second`) − log p(pixel | `first`), clipped to ±`limit`, less `level` (float32).

    It is averaged over the four quadrants. Beside a contour, those that reach into the stronger texture
    make the weaker one look strong, which would push the contour outward. There, a share `steering` goes
    to the quadrant that faces the weaker texture.
    """
    height, width = image.shape
    margin = support(image) + _HALO
    rim = margin if height > 1 else 0
    halo, stride = (_HALO if rim else 0), width + 2 * margin
    taps = np.stack([np.array(p.weights) / (p.sigma * math.sqrt(2)) for p in (first, second)], axis=1)
    taps = taps.astype(np.float32)
    offsets = _offsets(image, stride)
    bias = math.log(first.sigma / second.sigma)
    settings = np.array([bias, limit, 0.06 * limit, steering, level], np.float32)
    towards_weaker = _BINOMIAL if first.sigma > second.sigma else -_BINOMIAL
    out = np.empty((height, width), np.float32)

    def strip(top: int, bottom: int) -> None:
        rows = np.clip(np.arange(top - rim - 1, bottom + rim + 1), 0, height - 1)
        padded = np.pad(image[rows], ((0, 0), (margin, margin)), "edge").ravel()
        ratios = np.empty((4, (bottom - top + 2 * halo) * stride), np.float32)
        for quadrant, weights in enumerate((0, 1, 1, 0)):
            start = (rim - halo + 1) * stride
            squared_errors(padded, start, offsets[quadrant], taps[weights], ratios[quadrant])
        guide = np.empty(ratios.shape[1], np.float32)
        clipped_mean(ratios, bias, limit / 2 if steering else limit, guide)
        if not steering:
            np.subtract(
                guide.reshape(-1, stride)[halo:, margin:-margin][: bottom - top], level, out[top:bottom]
            )
            return
        smooth = correlate(guide.reshape(-1, stride), towards_weaker, 0, 1)
        if rim:
            smooth = correlate(smooth, _BINOMIAL, 1, 0)
        steer(ratios, stride, halo, margin, smooth, settings, out[top:bottom])

    for_strips(strip, image.shape, least=8 * halo)
    return out


def _offsets(image: np.ndarray, stride: int) -> np.ndarray:
    """The neighbours in each quadrant, as offsets into rows of length `stride`."""
    if len(image) == 1:
        return np.outer([1, -1, 1, -1], np.arange(1, 9))
    down, across = np.divmod(np.arange(1, 9), 3)
    return np.array([y * down * stride + x * across for y in (1, -1) for x in (1, -1)])


def _differences(image: np.ndarray, where: np.ndarray, most: int) -> np.ndarray:
    """Neighbour less pixel, (2 quadrants, 8, pixels), on at most `most` pixels of `where`."""
    stride = max(1, np.count_nonzero(where) // most) | 1
    pixels = stride * np.flatnonzero(where.ravel()[::stride])
    if len(pixels) < min(most / 4, 100):
        pixels = np.flatnonzero(where)[:most]
    flat = image.ravel()
    return flat[_offsets(image, image.shape[1])[:2, :, None] + pixels] - flat[pixels].astype(np.float64)
