"""Fit `VolumeTones` to blocks of a volume, and check it against them.

A blurred voxel near an interface has no phase's level, so levels and noise are read deep inside the phases.
Blurring keeps the mean grey level, so each threshold is put where the labels keep it too. A threshold
half-way, or Otsu's, would let small pores shrink or swell.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.texture.levels import otsu
from dprox.texture.volume.tones import TERMS, Block, VolumeTones, between, gaussian

INDISTINCT = 'the phases hardly differ in tone, so labels are doubtful; try fewer `phases`, or by="texture"'
_BLURS = (0.0, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.77, 0.85, 0.92, 1.0, 1.15, 1.3, 1.5, 2.0, 3.0)  # voxels
_CLEAN = 12  # a step over the noise that the filter leaves: one voxel in 10⁹ then strays past the middle
_DISTINCT = 5  # a step over the spread within phases, under which one voxel in 160 takes the other's label
_ROUGH, _DEPTH = 1.2, 2.0  # voxels: the blur of the first labels, and the one that says how deep a voxel lies
_DEEPEST = 0.05  # the share of a phase that stands for it, unless more is wholly clear of the others
_THICK = 0.87  # the depth in the middle of a sheet 6 voxels thick, which a blurred edge does not reach
_POINTS = 100_000  # of a phase, at most, to fit its level on
_LAG = 3  # voxels: past the correlation of a reconstruction's noise
_RIDGE = 0.01  # a term that varies by less than its root among a phase's voxels is shrunk, not extrapolated
_SHIFT = 0.15  # of a step: the most that a threshold leaves the middle. A sharp picture's would wander.
_WIDEST_EDGE = 12  # voxels


@dataclass(frozen=True)
class _Cores:
    """Voxels deep in each phase: for each phase, their flat places in each block."""

    places: list[list[np.ndarray]]
    depths: Sequence[float] = ()  # the share of their neighbourhood that is in the phase too, at least

    @classmethod
    def of(cls, ranks: Sequence[np.ndarray], count: int) -> "_Cores":
        places, reached = [], []
        for phase in range(count):
            inside = [np.flatnonzero(each == phase) for each in ranks]
            depths = [
                gaussian(each == phase, _DEPTH).ravel()[at] for each, at in zip(ranks, inside, strict=True)
            ]
            if not (every := np.concatenate(depths)).size:
                continue
            least = min(np.quantile(every[:: 1 + every.size // _POINTS], 1 - _DEEPEST), 0.99)
            step = 1 + int(np.count_nonzero(every >= least)) // _POINTS
            places.append([at[depth >= least][::step] for at, depth in zip(inside, depths, strict=True)])
            reached.append(float(least))
        return cls(places, reached)

    def read(self, fields: Sequence[np.ndarray], phase: int, shift: int = 0) -> np.ndarray:
        pairs = zip(fields, self.places[phase], strict=True)
        return np.concatenate([field.take(at + shift, mode="clip") for field, at in pairs]).astype(float)

    def levels(
        self, blocks: Sequence[Block], smooth: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each phase's terms, by ridge regression without the outliers; and what that leaves."""
        levels, residuals = [], []
        for phase, places in enumerate(self.places):
            values = self.read(smooth, phase)
            terms = np.concatenate(
                [_terms_at(block, at) for block, at in zip(blocks, places, strict=True)], axis=1
            )
            residual = values - np.median(values)
            for _ in range(3):
                kept = abs(residual) <= 3 * _spread(residual)
                centre, mean = terms[:, kept].mean(axis=1), values[kept].mean()
                design = terms[:, kept] - centre[:, None]
                normal = np.einsum("in,jn->ij", design, design) + _RIDGE * kept.sum() * np.eye(TERMS - 1)
                slopes = np.linalg.solve(normal, np.einsum("in,n->i", design, values[kept] - mean))
                residual = values - mean - np.einsum("i,in->n", slopes, terms - centre[:, None])
            levels.append([mean - slopes @ centre, *slopes])
            residuals.append(residual)
        return np.array(levels), residuals

    def noise(self, smooth: Sequence[np.ndarray]) -> float:
        """From differences, which a phase's slow changes do not reach.

        Thin phases add edges: the least counts.
        """
        phases = range(len(self.places))
        return (
            min(_spread(self.read(smooth, k, -1) - self.read(smooth, k, _LAG - 1)) for k in phases) / 2**0.5
        )


def fit_tones(
    blocks: Sequence[Block], phases: int, spacing: Sequence[float]
) -> tuple[VolumeTones, list[str]]:
    """The model, with labels that rise with the tone, and what its check has found."""
    aspect = min(spacing) / np.array(spacing)
    smooth = [block.blurred(_ROUGH * aspect) for block in blocks]
    starts = [otsu(_some(blocks, smooth), phases)]
    if phases == 2:  # Otsu's method splits the larger phase if the other is very rare
        starts.append(_on_edges(blocks, smooth))
    fits = []
    for start in starts:
        fits.append(_settle(blocks, smooth, start))
        if _separation(*fits[-1][1:]) >= _DISTINCT:
            break
    cores, levels, _ = max(fits, key=lambda fit: _separation(*fit[1:]))
    if len(levels) == 1:
        return VolumeTones((tuple(levels[0].tolist()),), (), (0,)), [
            "the volume has one tone, so it is one phase"
        ]
    warnings = _check(cores, *cores.levels(blocks, smooth), phases)
    most = np.diff(levels[:, 0]).min() / _CLEAN

    def enough(blur: float) -> bool:
        return cores.noise([block.blurred(blur * aspect) for block in blocks]) <= most

    blur = _BLURS[bisect.bisect_left(_BLURS, True, hi=len(_BLURS) - 1, key=enough)]
    smooth = [block.blurred(blur * aspect) for block in blocks]
    levels = cores.levels(blocks, smooth)[0]
    shares, edge = _interfaces(blocks, smooth, levels)
    terms, labels = tuple(map(tuple, levels.tolist())), tuple(range(len(levels)))
    tones = VolumeTones(terms, shares, labels, tuple((blur * aspect).tolist()), edge)
    return replace(tones, flatness=tones.near_levels(blocks)), warnings


def _settle(
    blocks: Sequence[Block], smooth: Sequence[np.ndarray], start: np.ndarray
) -> tuple[_Cores, np.ndarray, list[np.ndarray]]:
    """Label, fit the levels, and do so again under the thresholds that they give."""
    thresholds = np.pad(start[:, None], ((0, 0), (0, TERMS - 1)))
    for _ in range(2):
        ranks = [block.ranks(field, thresholds) for block, field in zip(blocks, smooth, strict=True)]
        cores = _Cores.of(ranks, len(thresholds) + 1)
        levels, residuals = cores.levels(blocks, smooth)
        thresholds = between(levels, [0.5] * (len(levels) - 1))
    return cores, levels, residuals


def _separation(levels: np.ndarray, residuals: Sequence[np.ndarray]) -> float:
    """The smallest step between two levels, over the spread within them. A lone level has none."""
    spreads = np.array([_spread(each) for each in residuals])
    steps = np.diff(levels[:, 0])
    return float(
        min(steps / np.maximum((spreads[1:] + spreads[:-1]) / 2, 1e-6 * abs(steps) + 1e-30), default=0)
    )


def _check(cores: _Cores, levels: np.ndarray, residuals: Sequence[np.ndarray], phases: int) -> list[str]:
    if _separation(levels, residuals) < _DISTINCT:
        return [INDISTINCT]
    if len(levels) < phases:
        return [f"the volume has {len(levels)} tones, not {phases}"]
    if min(cores.depths[1:-1], default=1) < _THICK:
        return [f"a middle phase is as thin as the blurred edge between the others; try phases={phases - 1}"]
    step = np.diff(levels[:, 0]).mean()
    if any(np.mean(abs(each) > max(step / 3, _DISTINCT * _spread(each))) > 0.05 for each in residuals):
        return [f"a phase holds two distinct tones; if they are two materials, try phases={phases + 1}"]
    return []


def _interfaces(
    blocks: Sequence[Block], smooth: Sequence[np.ndarray], levels: np.ndarray
) -> tuple[tuple[float, ...], int]:
    """Where each threshold keeps the mean tone around its interface; and the edges' width, if needed."""
    from scipy import ndimage

    count = len(levels)
    bands: list[list[np.ndarray]] = [[] for _ in range(count - 1)]
    jumps = []
    for block, field in zip(blocks, smooth, strict=True):
        ranks = block.ranks(field, between(levels, [0.5] * (count - 1)))
        low, high = (
            each(ranks, round(4 * _DEPTH) + 1) for each in (ndimage.minimum_filter, ndimage.maximum_filter)
        )
        z, y, x = block.profiles(levels)
        for phase, band in enumerate(bands):
            k, j, i = np.nonzero((low == phase) & (high == phase + 1))
            below, above = (z[n, k] + y[n, j] + x[n, i] for n in (phase, phase + 1))
            band.append((field[k, j, i] - below) / (above - below))
            crossing = ranks[..., 1:].astype(int) + ranks[..., :-1] == 2 * phase + 1 if count > 2 else None
            if crossing is not None:
                jumps.append(abs(np.diff(field)[crossing]) / (levels[phase + 1, 0] - levels[phase, 0]))
    shares = []
    for places in map(np.concatenate, bands):
        brighter = np.clip(places, -0.25, 1.25).mean(dtype=float) if places.size else math.nan
        share = np.quantile(places, 1 - brighter) if 0 < brighter < 1 else 0.5
        # Blurring shrinks the thinner phase. A shift against it comes from fringes, which the model lacks.
        shares.append(
            float(np.clip(share, *((0.5, 0.5 + _SHIFT) if brighter > 0.5 else (0.5 - _SHIFT, 0.5))))
        )
    steepness = np.concatenate([[0.0], *jumps])
    # An axis crosses an edge at two thirds of its full slope, in the median.
    edge = min(round(2 / 3 / max(np.median(steepness), 1e-9)), _WIDEST_EDGE) if len(steepness) > 1 else 0
    return tuple(shares), edge + 1 if edge > 1 else 0


def _on_edges(blocks: Sequence[Block], smooth: Sequence[np.ndarray]) -> np.ndarray:
    """The tone of the steepest edges, as a threshold."""
    slopes = _some(blocks, [abs(np.roll(field, 1, axis=2) - np.roll(field, -1, axis=2)) for field in smooth])
    return np.median(_some(blocks, smooth)[slopes >= np.quantile(slopes, 0.999)], keepdims=True)


def _some(blocks: Sequence[Block], fields: Sequence[np.ndarray]) -> np.ndarray:
    """An eighth of the voxels that are used."""
    part = np.s_[::2, ::2, ::2]
    pairs = zip(blocks, fields, strict=True)
    return np.concatenate([f[part].ravel() if b.used is None else f[part][b.used[part]] for b, f in pairs])


def _terms_at(block: Block, places: np.ndarray) -> np.ndarray:
    indices = np.unravel_index(places, block.values.shape)
    return np.concatenate([terms[:, at] for terms, at in zip(block.terms(), indices, strict=True)])


def _spread(deviations: np.ndarray) -> float:
    """The standard deviation of normal values about zero, by their median."""
    return 1.4826 * float(np.median(abs(deviations)))
