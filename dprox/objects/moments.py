"""The size and shape of numbered regions, from their moments. Those of a region's parts add up exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprox.kernels.moments import add_moments

_PRODUCTS = np.array([[4, 7, 8], [7, 5, 9], [8, 9, 6]])  # where the sums hold z², zy, zx and so on


def solid(array: np.ndarray) -> np.ndarray:
    """A frame as a volume of one slice, and a volume as it is."""
    return array if array.ndim == 3 else array[None]


def unit_ball(dimensions: int) -> float:
    """The area of the unit disc, or the volume of the unit ball."""
    return math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)


def moment_sums(numbers: np.ndarray, count: int, origin: Sequence[int] = ()) -> np.ndarray:
    """The sums of `Moments` for regions 0 to `count`, in an array whose first voxel lies at `origin`."""
    sums = np.zeros((count + 1, 10), np.int64)
    add_moments(solid(numbers), np.array([0, 0, 0, *origin][-3:], np.int64), sums)
    return sums


@dataclass(frozen=True)
class Moments:
    """Row n describes region n. Row 0 is no region. `spacing` has a voxel's sides, for 2 or 3 axes."""

    sums: np.ndarray
    spacing: tuple[float, ...]

    @property
    def voxels(self) -> np.ndarray:
        return self.sums[:, 0]

    @cached_property
    def _means(self) -> np.ndarray:
        return self.sums / np.maximum(self.sums[:, :1], 1)

    @property
    def centroids(self) -> np.ndarray:
        """(region, axis), from the centre of the first voxel."""
        return self._means[:, 4 - len(self.spacing) : 4] * self.spacing

    @cached_property
    def _variances(self) -> np.ndarray:
        """Along each region's principal axes, ascending. A voxel is a filled box, not a point."""
        axes, centre = len(self.spacing), self.centroids
        products = self._means[:, _PRODUCTS[-axes:, -axes:]] + np.eye(axes) / 12
        products *= np.outer(self.spacing, self.spacing)
        return np.linalg.eigvalsh(products - centre[:, :, None] * centre[:, None])

    @property
    def elongation(self) -> np.ndarray:
        """The longest axis over the shortest."""
        return np.sqrt(self._variances[:, -1] / self._variances[:, 0])

    @property
    def ellipticity(self) -> np.ndarray:
        """Each region's size over that of the ellipse or ellipsoid with its moments. Only those reach 1."""
        return self.voxels * math.prod(self.spacing) / self._ellipsoid(self._variances.prod(axis=1))

    @property
    def elliptical(self) -> np.ndarray:
        """Whether each is closer to an ellipse than a rectangle is, or to an ellipsoid than a box."""
        return self.ellipticity > self._box * (1 + 1e-9)

    @property
    def ragged(self) -> np.ndarray:
        """Whether each is concave, or closer to a triangle than to a rectangle (a tetrahedron, a box)."""
        axes = len(self.spacing)
        simplex = 1 / math.factorial(axes) / self._ellipsoid((axes + 1) ** -(axes + 1) * (axes + 2) ** -axes)
        return self.ellipticity < (simplex + self._box) / 2

    @property
    def _box(self) -> float:
        return float(1 / self._ellipsoid(12.0 ** -len(self.spacing)))

    def _ellipsoid(self, determinant: np.ndarray | float) -> np.ndarray:
        axes = len(self.spacing)
        return unit_ball(axes) * (axes + 2) ** (axes / 2) * np.sqrt(determinant)


def on_border(numbers: np.ndarray, count: int) -> np.ndarray:
    """Whether each of the regions 0 to `count` reaches the edge of the array."""
    reached = np.zeros(count + 1, bool)
    for axis in range(numbers.ndim):
        reached[numbers.take([0, -1], axis)] = True
    return reached
