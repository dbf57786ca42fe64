"""A smooth lighting, as two polynomials over the frame, and the points on which it is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.kernels.lighting import flatten
from dprox.kernels.tones import binomial_blur
from dprox.texture.frames import Frame
from dprox.texture.levels import class_means
from dprox.texture.masks import shrink, some_pixels
from dprox.validation import real_array

SHADING_DEGREE, CONTRAST_DEGREE = 8, 2  # enough for a band of light, too little to follow a phase's outline
_RIDGE = 0.01  # keeps the contrast even where there is no object to measure it on
_FAINTEST = 0.3  # the contrast stays between this and its inverse
# The exponents of y and x, by rising degree: a polynomial of lower degree has the first of these terms.
_EXPONENTS = np.array([(i, degree - i) for degree in range(SHADING_DEGREE + 1) for i in range(degree + 1)])
_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16


def term_count(degree: int) -> int:
    """Of a polynomial in y and x."""
    return (degree + 1) * (degree + 2) // 2


def blurred(image: np.ndarray) -> np.ndarray:
    """Under a binomial filter, whose deviation is 1 pixel."""
    out = np.empty(image.shape, np.float32)
    binomial_blur(np.ascontiguousarray(image, np.float32), out)
    return out


def gradients(field: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Central differences (across and down, pixel) at flat indices, mirrored at the borders."""
    (y, x), (height, width) = np.divmod(pixels, field.shape[1]), field.shape
    ahead = field[y, np.minimum(x + 1, width - 1)], field[np.minimum(y + 1, height - 1), x]
    behind = field[y, np.maximum(x - 1, 0)], field[np.maximum(y - 1, 0), x]
    return np.subtract(ahead, behind, dtype=np.float64) / 2


@dataclass(frozen=True, eq=False)
class Points:
    """Evenly spread pixels of some frames: their blurred values, gradients, and monomials (term, point)."""

    values: np.ndarray
    slopes: np.ndarray
    monomials: np.ndarray

    @classmethod
    def of(cls, frames: Sequence[Frame], count: int) -> "Points":
        """About `count` of them."""
        parts, taps, shifts = [], _BINOMIAL, np.arange(-2, 3)
        slope = taps * shifts
        for frame in frames:
            inner = shrink(frame.used, 2, rim=True)
            pixels, width = some_pixels(inner, count // len(frames)), frame.image.shape[1]
            patches = frame.image.ravel()[pixels + (shifts[:, None] * width + shifts)[..., None]]
            level, down = (np.einsum("y,yxn->xn", each, patches) for each in (taps, slope))
            slopes = np.hypot(np.einsum("x,xn->n", taps, down), np.einsum("x,xn->n", slope, level))
            y, x = (
                _powers(axis)[:, at]
                for axis, at in zip(frame.coordinates(), np.divmod(pixels, width), strict=True)
            )
            monomials = y[_EXPONENTS[:, 0]] * x[_EXPONENTS[:, 1]]
            parts.append((np.einsum("x,xn->n", taps, level) + frame.offset, slopes, monomials))
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def terms(self, degree: int) -> np.ndarray:
        """The monomials up to that degree."""
        return self.monomials[: term_count(degree)]


@dataclass(frozen=True)
class Lighting:
    """The coefficients of what is added to the levels, and of what multiplies them."""

    shading: tuple[float, ...] = (0.0,)
    contrast: tuple[float, ...] = (1.0,)

    @property
    def degree(self) -> int:
        """Of the shading."""
        return int(_EXPONENTS[len(self.shading) - 1].sum())

    def contrast_at(self, points: Points) -> np.ndarray:
        return np.clip(_evaluate(self.contrast, points), _FAINTEST, 1 / _FAINTEST)

    def contrast_in(self, frame: Frame, pixels: np.ndarray) -> np.ndarray:
        """At flat indices into a frame."""
        y, x = np.divmod(pixels, frame.image.shape[1])
        down, across = (axis[at] for axis, at in zip(frame.coordinates(), (y, x), strict=True))
        table = _table(self.contrast)[: self.degree + 1, : self.degree + 1]
        return np.clip(np.polynomial.polynomial.polyval2d(down, across, table), _FAINTEST, 1 / _FAINTEST)

    def at(self, points: Points) -> np.ndarray:
        """The points' values with this lighting taken out."""
        return (points.values - _evaluate(self.shading, points)) / self.contrast_at(points)

    def raised(self, degree: int) -> "Lighting":
        """The same, as a polynomial of a higher degree."""
        return replace(self, shading=self.shading + (0.0,) * (term_count(degree) - len(self.shading)))

    @classmethod
    def nearest(cls, shading: np.ndarray, points: Points, degree: int) -> "Lighting":
        """With that `shading` at the points, but for a constant that takes their median to 0."""
        none = np.zeros_like(shading)
        lighting = cls(tuple(weighted_fit(points.terms(degree), shading, none, misfit=none).tolist()))
        return lighting.brightened(np.array([np.median(lighting.at(points))]))

    def brightened(self, change: np.ndarray) -> "Lighting":
        """With `change` added to the first coefficients of the shading."""
        change = np.pad(change, (0, len(self.shading) - len(change)))
        return replace(self, shading=tuple((self.shading + change).tolist()))

    def flatten(self, frame: Frame) -> np.ndarray:
        """The frame with this lighting taken out (float32)."""
        down, across = frame.coordinates()
        rows = []
        for coefficients in (self.brightened(np.array([-frame.offset])).shading, self.contrast):
            table = _table(coefficients)
            rows.append(
                np.ascontiguousarray(
                    np.einsum("iy,ij->yj", _powers(down), table[:, : self.degree + 1]), np.float32
                )
            )
        return flatten(np.ascontiguousarray(frame.image), *rows, across.astype(np.float32), _FAINTEST)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Lighting":
        shading, contrast = (
            real_array(data[name], name).ravel().tolist() for name in ("shading", "contrast")
        )
        counts = [term_count(degree) for degree in range(SHADING_DEGREE + 1)]
        if len(shading) not in counts or len(contrast) > len(shading):
            raise ValueError("its lighting is no polynomial")
        return cls(tuple(shading), tuple(contrast))


def relit(points: Points, lighting: Lighting, thresholds: np.ndarray) -> tuple[Lighting, np.ndarray]:
    """One round of regression on the labels that `thresholds` give. The commonest phase moves to the level 0.

    The contrast is a polynomial of its own, plus a share of the shading: all of it, if light multiplies.
    """
    tones, count = lighting.at(points), len(thresholds) + 1
    labels = np.searchsorted(thresholds, tones)
    levels, commonest = class_means(tones, labels, count), np.bincount(labels).argmax()
    misfit = (tones - levels[labels]) * lighting.contrast_at(points)
    own, light = (levels - levels[commonest])[labels], np.array([0, *lighting.shading[1:]])
    light /= 2 * np.sqrt(np.mean(_evaluate(tuple(light), points) ** 2)) + 1e-300
    varying = np.vstack([_evaluate(tuple(light), points), points.terms(CONTRAST_DEGREE)[1:]])
    others = [labels == k for k in range(count) if k != commonest]
    terms = np.vstack([varying * own, points.terms(lighting.degree), *others])
    ridge = _RIDGE * np.mean(own**2) * (np.arange(len(terms)) < len(varying))
    target = misfit + own * (lighting.contrast_at(points) - 1)  # afresh, so that the ridge pulls it to 1
    shares, change = np.split(weighted_fit(terms, target, points.slopes, ridge, misfit), [len(varying)])
    contrast = shares[0] * light
    contrast[: len(shares)] += [1, *shares[1:]]
    moved = lighting.brightened(change[: len(light)]).brightened(
        np.array(lighting.contrast) * levels[commonest]
    )
    return replace(moved, contrast=tuple(contrast.tolist())), thresholds - levels[commonest]


def weighted_fit(
    terms: np.ndarray,
    target: np.ndarray,
    slopes: np.ndarray,
    ridge: np.ndarray | float = 0.0,
    misfit: np.ndarray | None = None,
) -> np.ndarray:
    """One step of reweighted least squares of `target` on `terms` (term, point), with Cauchy's weights.

    Points on steep `slopes` lie on an outline, and count less. `ridge` is
    added to each term's mean square.
    `misfit` is what the step before left, if that is not the target.
    """
    weights = _cauchy(np.abs(target if misfit is None else misfit), 3) * _cauchy(slopes, 2)
    weighted = terms * weights
    normal = np.einsum("in,jn->ij", weighted, terms)
    normal += np.diag(1e-7 * np.diag(normal) + ridge * weights.sum() + 1e-300)
    return np.linalg.solve(normal, np.einsum("in,n->i", weighted, target))


def _cauchy(sizes: np.ndarray, medians: float) -> np.ndarray:
    return 1 / (1 + np.square(sizes / (medians * np.median(sizes) + 1e-6 * sizes.max() + 1e-150)))


def _table(coefficients: tuple[float, ...]) -> np.ndarray:
    """By the exponents of y and x."""
    table = np.zeros((SHADING_DEGREE + 1,) * 2)
    table[*_EXPONENTS[: len(coefficients)].T] = coefficients
    return table


def _evaluate(coefficients: tuple[float, ...], points: Points) -> np.ndarray:
    return np.einsum("k,kn->n", np.array(coefficients), points.monomials[: len(coefficients)])


def _powers(positions: np.ndarray) -> np.ndarray:
    return np.vander(positions, SHADING_DEGREE + 1, increasing=True).T
