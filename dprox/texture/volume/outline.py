"""The outline of a convex sample in each slice of a tomogram, for `mask="sample"`.

What surrounds a sample is a few layers of one tone each: the padding of the reconstruction, air, a tube.
Pores may have the tone of the air, so a layer is peeled by taking the convex hull of all that differs from
it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dprox.texture.levels import otsu

_SIDE = 256  # larger slices are binned to about this many pixels a side
_BLURS = (1.0, 1.5, 2.0, 3.0, 4.0)
_DEVIATIONS = 6  # of the noise, between a layer's tone and its cut: one pixel in 10⁹ strays past it
_UNIFORM = 0.9  # of a layer's rim must have its tone
_RARE = 0.8  # of a tube's contents must differ from it: more than balls can fill of a matrix
_LEAST = 0.03  # of a slice: a layer that covers less is a gap in the sample's own edge

Layer = tuple[
    float, float, float
]  # its tone; how far from that a pixel is something else; the blur to judge at


@dataclass(frozen=True)
class Outline:
    """The `layers` around a sample, from the outside in. It is `upright` if its sections are much alike."""

    layers: tuple[Layer, ...] = ()
    upright: bool = False

    def inside(self, plane: np.ndarray) -> np.ndarray:
        """The pixels of a slice that lie in the sample, a pixel clear of its surface."""
        small, factor = _binned(plane)
        region, sides = np.ones(small.shape, bool), np.empty((0, 3))
        for layer in self.layers:
            sides = _hull(_differs(small, layer) & region)
            region = _within(sides, small.shape, 1, _clearance(layer))
        return _within(sides, plane.shape, factor, 1.0)


def fit_outline(planes: Sequence[np.ndarray]) -> Outline:
    """From slices spread over a volume. It has no layer if the sample fills them."""
    from scipy import ndimage

    stack = np.array([_binned(plane)[0] for plane in planes])
    region, rim, corner = (
        np.ones(stack.shape, bool),
        np.zeros(stack.shape, bool),
        max(min(stack.shape[1:]) // 16, 1),
    )
    for rows in (slice(corner), slice(-corner, None)):
        rim[:, rows, :corner] = rim[:, rows, -corner:] = True
    layers: list[Layer] = []
    hulls = region
    while rim.any() and (layer := _layer(stack, region, rim)):
        differs = _differs(stack, layer) & region
        sides = [_hull(each) for each in differs]
        inner = np.array([_within(each, stack.shape[1:], 1, 0.0) for each in sides])
        # Within a first layer, a rim of one tone may be the sample's own matrix, around its pores. So it must
        # be darker than most of what it surrounds, as air is, or have a tone that is rare there, as a tube.
        around = (_blurred(stack, layer[2]) > layer[0] + layer[1])[inner].sum() > inner.sum() / 2
        foreign = around or differs.sum() > _RARE * inner.sum()
        if (region & ~inner).mean() < _LEAST or (layers and not foreign):
            break
        layers.append(layer)
        hulls, region = (
            inner,
            np.array([_within(each, stack.shape[1:], 1, _clearance(layer)) for each in sides]),
        )
        rim = region & ~ndimage.minimum_filter(region, (1, 3, 3), mode="constant")
    votes = hulls.mean(axis=0)
    always, ever = np.mean(votes > 0.75), np.mean(votes > 0.25)
    return Outline(
        tuple(layers), bool(layers and always > 0.75 * ever and always > 0.1 and ever < 1 - _LEAST)
    )


def _layer(stack: np.ndarray, region: np.ndarray, rim: np.ndarray) -> Layer | None:
    """The layer that the `rim` of the `region` lies in, if it has one tone."""
    for blur in _BLURS:
        smooth = _blurred(stack, blur)
        tone = float(np.median(smooth[rim]))
        distances = abs(smooth - tone)
        values = distances[region]
        cuts = otsu(np.minimum(values, np.quantile(values, 0.98)), 2)  # dense inclusions must not decide
        if not len(cuts):
            return None
        if cuts[0] >= _DEVIATIONS * 1.4826 * np.median(distances[rim]):
            return (tone, float(cuts[0]), blur) if np.mean(distances[rim] < cuts[0]) >= _UNIFORM else None
    return None


def _clearance(layer: Layer) -> float:
    """How far the blur carries a layer's tone into the next."""
    return 2 * layer[2] + 1


def _differs(planes: np.ndarray, layer: Layer) -> np.ndarray:
    tone, cut, blur = layer
    return abs(_blurred(planes, blur) - tone) > cut


def _blurred(planes: np.ndarray, blur: float) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(planes, blur, axes=(-2, -1), truncate=3)


def _binned(plane: np.ndarray) -> tuple[np.ndarray, int]:
    """Means of squares of pixels, and their side. A missing value is padding."""
    factor = max(min(plane.shape) // _SIDE, 1)
    rows, columns = (size // factor for size in plane.shape)
    values = (
        plane[: rows * factor, : columns * factor].reshape(rows, factor, -1).sum(axis=1, dtype=np.float32)
    )
    values = sum(values[:, first::factor] for first in range(factor)) / np.float32(factor**2)
    return np.nan_to_num(np.asarray(values), nan=0.0, posinf=0.0, neginf=0.0), factor


def _hull(mask: np.ndarray) -> np.ndarray:
    """The sides (a, b, c) of the convex hull of a mask's pixels: a·y + b·x + c is the distance outside one.

    A hull cuts across the pores that open at the surface. So if its corners lie on a circle, that is taken.
    """
    from scipy.spatial import ConvexHull

    rows = np.flatnonzero(mask.any(axis=1))
    if not len(rows):
        return np.array([[0.0, 0.0, 1.0]])
    ends = mask[rows].argmax(axis=1) - 0.5, mask.shape[1] - 0.5 - mask[rows, ::-1].argmax(axis=1)
    hull = ConvexHull(np.concatenate([np.c_[rows + half, x] for x in ends for half in (-0.5, 0.5)]))
    corners = hull.points[hull.vertices]
    centre = np.linalg.lstsq(np.c_[2 * corners, np.ones(len(corners))], np.sum(corners**2, axis=1))[0][:2]
    distances = np.hypot(*(corners - centre).T)
    radius = np.median(distances)
    if np.mean(abs(distances - radius) < 1.5) < _UNIFORM or hull.volume < _UNIFORM * np.pi * radius**2:
        return hull.equations
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    return np.c_[normals, 0.5 - radius - normals @ centre]  # the corners of pixels stand out by half of one


def _within(sides: np.ndarray, shape: tuple[int, ...], factor: int, margin: float) -> np.ndarray:
    """The pixels that are `margin` inside the `sides`, which were found in a slice binned by `factor`."""
    y, x = ((np.arange(size) + 0.5) / factor - 0.5 for size in shape)
    a, b, c = sides.T
    room = -margin - c - np.outer(y, a)  # b·x may be this at most
    limits = room / np.where(abs(b) < 1e-9, 1e-9, b)
    low = np.where(b <= -1e-9, limits, -np.inf).max(axis=1, initial=-np.inf)
    high = np.where(b > -1e-9, limits, np.inf).min(axis=1, initial=np.inf)
    return (low[:, None] <= x) & (x <= high[:, None])
