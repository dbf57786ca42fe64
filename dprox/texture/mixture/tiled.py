"""Texture in the tiles of a large frame.

What `view` learns from a whole frame comes from an overview of it.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial

from dprox.texture.cells import covered, pool
from dprox.texture.frames import Frame
from dprox.texture.labeller import Evidence
from dprox.texture.masks import population
from dprox.texture.mixture.labeller import Mixture
from dprox.texture.mixture.scene import _HIGHLIGHTS, TONE_SIDE, Scene
from dprox.texture.mixture.shading import _DEGREE, modes, without_lighting

CELL = 4 * TONE_SIDE  # pixels along the side of an overview's cell


@dataclass(frozen=True, eq=False)
class Glance:
    """Part of an overview: (channel, y, x) means, NaN where masked; and how many pixels are flat extremes."""

    means: np.ndarray
    used: int
    extremes: dict[float, int]

    @classmethod
    def of(cls, frame: Frame) -> "Glance":
        def uncut(plane: np.ndarray, fill: float) -> np.ndarray:
            return replace(frame, labelled=frame.used).restore(plane, fill)

        flat, extremes = frame.used & ~frame.textured, {}
        for value in {frame.image[frame.used].min(), frame.image[frame.used].max()}:
            extremes[float(value + frame.offset)] = population(flat & (frame.image == value))
        means = np.stack([pool(uncut(plane, 0), CELL) for plane in (frame.image, *frame.chroma)])
        means[0] += frame.offset
        return cls(
            np.where(covered(uncut(frame.used, 0), CELL), means, np.nan), population(frame.used), extremes
        )


@dataclass(frozen=True)
class Overview:
    """For each channel, the polynomial of the lighting and the usual tones. `clipped` values are no phase."""

    lighting: Sequence[Sequence[Sequence[float]]]
    levels: Sequence[Sequence[float]]
    clipped: Sequence[float]

    @classmethod
    def of(cls, shape: Sequence[int], glances: Iterable[tuple[Sequence[int], Glance]]) -> "Overview":
        """From the parts of a frame of `shape`, each with its first pixel."""
        means = np.full((3, *(-(-size // CELL) for size in shape)), np.nan, np.float32)
        used, channels, extremes = 0, 1, Counter[float]()
        for (y, x), glance in glances:
            count, rows, columns = glance.means.shape
            part = means[:, y // CELL :, x // CELL :][:, :rows, :columns]
            part[:count], part[count:] = glance.means, 0
            used, channels = used + glance.used, max(channels, count)
            extremes.update(glance.extremes)
        ends = {min(extremes, default=0.0), max(extremes, default=0.0)}
        clipped = sorted(value for value in ends if 0 < extremes[value] < _HIGHLIGHTS * used)
        kept = np.isfinite(means[0]) & ~np.isin(means[0], clipped)
        down, across = (np.linalg.pinv(_powers((np.arange(n) + 0.5) * (2 / n) - 1)) for n in kept.shape)
        lighting, levels = [], []
        for plane in np.nan_to_num(means[:channels]):
            even = without_lighting(plane, kept)
            lighting.append(
                np.einsum("iy,yj->ij", down, np.einsum("yx,jx->yj", plane - even, across)).tolist()
            )
            levels.append(modes(even[kept]) if kept.any() else (0.0,))
        return cls(lighting, levels, clipped)


@dataclass(frozen=True)
class TiledMixture:
    """A `Labeller` for windows of the frame that has this `overview`. It looks for no margins."""

    mixture: Mixture
    overview: Overview
    by: ClassVar[str] = "texture"

    @property
    def numbers(self) -> tuple[int, ...]:
        return self.mixture.numbers

    def observe(self, frame: Frame) -> Evidence:
        usable = frame.used.copy()
        for value in self.overview.clipped:
            usable &= frame.textured | (frame.image != np.float32(value - frame.offset))
        down, across = (
            _powers(pool(each[:, None].repeat(2, 1), TONE_SIDE)[:, 0]) for each in frame.coordinates()
        )
        planes = (frame.image, *(frame.chroma or [np.zeros_like(frame.image)] * 2))
        tones: list[np.ndarray] = []
        for plane, table, levels in zip(planes, self.overview.lighting, self.overview.levels, strict=False):
            rows = np.einsum("yi,ij->yj", down, table)
            rows[:, 0] += levels[0] - (0 if tones else frame.offset)
            tones.append(
                pool(plane, TONE_SIDE)
                - np.einsum("yj,xj->yx", *(a.astype(np.float32) for a in (rows, across)))
            )
        scene = Scene(frame.image, usable, np.stack(tones), tuple(map(tuple, self.overview.levels)))
        scene, bank = scene.matched(self.mixture.bank.levels), self.mixture.bank
        labelled = usable if not frame.textured.any() else frame.labelled | usable
        frame = replace(frame, labelled=labelled, blank=0.0)
        return self.mixture.observe_cells(frame, scene, np.zeros_like(usable), bank.describe(scene))


def _powers(places: np.ndarray) -> np.ndarray:
    return polynomial.polyvander(places.astype(float), _DEGREE)
