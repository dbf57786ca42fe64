"""The model of `by="tone"` for a volume: each phase has one level, which may vary slowly with the place.

    volume = blur ∗ level[label](z, y, x) + noise

A level is a sum of parabolas in z, y and x, which follows beam hardening and a drift between slices. A
Gaussian filter takes the noise down, and thresholds between the levels give the labels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprox.errors import InputError
from dprox.kernels.voxels import close_rims, count_thresholds
from dprox.objects.blocks import Window
from dprox.texture.frames import MASKED
from dprox.texture.options import MOST_PHASES
from dprox.validation import real_array

TERMS = 7  # of a level: 1, z, z², y, y², x, x²
_TRUNCATE = 3  # deviations of the Gaussian


@dataclass(frozen=True, eq=False)
class Block:
    """The `values` in a `window` of a volume of this `shape`, and which of them to use, unless all."""

    values: np.ndarray
    used: np.ndarray | None
    window: Window
    shape: tuple[int, ...]

    def cut(self, part: Window) -> "Block":
        """A view of a `part` of its arrays."""
        window = tuple(
            slice(a.start + b.start, a.start + b.stop) for a, b in zip(self.window, part, strict=True)
        )
        return Block(self.values[part], None if self.used is None else self.used[part], window, self.shape)

    def whole_numbers(self) -> np.ndarray:
        """The values as finished labels, with 0 where they are not used."""
        values = self.values if self.used is None else np.where(self.used, self.values, 0)
        if values.min() < 0 or values.max() >= 2**32 or (values.dtype.kind == "f" and (values % 1).any()):
            raise InputError('by="labels" needs whole numbers from 0; for grey levels, use by="tone"')
        return values if values.dtype.kind in "iu" else values.astype(np.uint32)

    def terms(self) -> list[np.ndarray]:
        """For each axis, (2, place): the first two Legendre polynomials across the whole volume."""
        pairs = zip(self.window, self.shape, strict=True)
        places = [(np.arange(span.start, span.stop) + 0.5) * (2 / size) - 1 for span, size in pairs]
        return [np.array([at, 1.5 * at**2 - 0.5]) for at in places]

    def profiles(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """For each axis, (row, place): what it adds to the sum of terms with each row of `coefficients`."""
        parts = [
            coefficients[:, [2 * axis + 1]] * first + coefficients[:, [2 * axis + 2]] * second
            for axis, (first, second) in enumerate(self.terms())
        ]
        parts[0] += coefficients[:, :1]
        return [part.astype(np.float32) for part in parts]

    def blurred(self, widths: Sequence[float]) -> np.ndarray:
        """The Gaussian mean of the voxels that are used, in float32."""
        if self.used is None or self.used.all():
            return gaussian(self.values, widths)
        total = gaussian(np.where(self.used, self.values, 0), widths)
        return np.divide(total, gaussian(self.used.view(np.uint8), widths), out=total, where=self.used)

    def ranks(self, smooth: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """How many `thresholds` (threshold, term) each voxel of `smooth` exceeds; 255 if it is not used."""
        ranks = np.zeros(smooth.shape, np.uint8)
        count_thresholds(smooth, *self.profiles(thresholds), ranks)
        if self.used is not None:
            np.copyto(ranks, MASKED, where=~self.used)
        return ranks


def gaussian(values: np.ndarray, widths: float | Sequence[float]) -> np.ndarray:
    """The Gaussian filter of a volume, in float32."""
    from scipy import ndimage

    values = values.astype(np.float32, order="C")
    return ndimage.gaussian_filter(values, widths, output=values, truncate=_TRUNCATE)


def between(levels: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """The thresholds that lie those `shares` of the way from each level to the next."""
    return levels[:-1] + np.array(shares)[:, None] * np.diff(levels, axis=0)


@dataclass(frozen=True)
class VolumeTones:
    """The terms of each phase's level, rising; where the thresholds lie between them; and their labels."""

    levels: tuple[tuple[float, ...], ...]
    shares: tuple[float, ...]
    labels: tuple[int, ...]
    blur: tuple[float, ...] = (0.0, 0.0, 0.0)  # the filter's deviation along each axis, in voxels
    edge: int = 0  # voxels across which one tone turns into another
    flatness: float = 1.0  # `near_levels`, where it was fitted
    by: ClassVar[str] = "tone"

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(sorted(self.labels))

    def halo(self, stiffness: float) -> list[int]:
        """How many voxels along each axis a label depends on."""
        return [math.ceil(_TRUNCATE * width) + self.edge for width in self._widths(stiffness)]

    def label(self, block: Block, stiffness: float) -> np.ndarray:
        """Labels (uint8). A `stiffness` above 1 widens the filter."""
        smooth, levels = block.blurred(self._widths(stiffness)), np.array(self.levels)
        ranks = block.ranks(smooth, between(levels, self.shares))
        if self.edge:
            close_rims(smooth, ranks.copy(), *block.profiles(levels), self.edge, ranks)
        table = np.full(MASKED + 1, MASKED, np.uint8)
        table[: len(self.labels)] = self.labels
        return table[ranks]

    def near_levels(self, blocks: Sequence[Block]) -> float:
        """The share of the filtered voxels that lie within a quarter of a step of a level."""
        levels = np.array(self.levels)
        steps = np.diff(levels, axis=0) / 4
        bounds = np.stack(
            [levels - np.r_[steps[:1], steps], levels + np.r_[steps, steps[-1:]]], axis=1
        ).reshape(-1, TERMS)
        counts = np.sum(
            [np.bincount(b.ranks(b.blurred(self.blur), bounds).ravel(), minlength=256) for b in blocks],
            axis=0,
        )
        return float(counts[1:MASKED:2].sum() / counts[:MASKED].sum())

    def _widths(self, stiffness: float) -> list[float]:
        """A clean volume has no filter, so a stiffness above 1 counts from half a voxel."""
        return [max(stiffness * width, (stiffness - 1) / 2) for width in self.blur]

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "VolumeTones":
        """Kernels do not check bounds, so every shape is checked here."""
        labels, edge = tuple(map(int, data["labels"])), int(data["edge"])
        levels = real_array(data["levels"], "levels").reshape(len(labels), TERMS)
        shares, blur = tuple(map(float, data["shares"])), real_array(data["blur"], "blur").reshape(3)
        distinct = set(labels) & set(range(MOST_PHASES))
        if not len(labels) == len(distinct) == len(shares) + 1 or min(edge, *blur) < 0:
            raise ValueError("its phases do not fit together")
        return cls(
            tuple(map(tuple, levels.tolist())),
            shares,
            labels,
            tuple(blur.tolist()),
            edge,
            float(data["flatness"]),
        )
