"""Cosine spectra of the patches of one plane, and the calmest among them.

The cosine coefficients of stationary Gaussian noise are nearly independent. So patches are chosen as calm by
half of their modes and measured on the other half, and the choice does not bias the measure.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from dprox.images.white import cosines

SIDE, FEWEST_PATCHES = 16, 30  # on fewer, only white noise can be measured
# A ring is the modes at one rounded distance from the mean. Ring k has a period of 32/k pixels.
_LAST_RING = 18
RING = np.minimum(np.rint(np.hypot(*np.indices((SIDE, SIDE)))), _LAST_RING).astype(int).ravel()
_HALF = np.indices((SIDE, SIDE)).sum(axis=0).ravel() % 2
_GROUP = _HALF * (_LAST_RING + 1) + RING
_MODES = np.bincount(_GROUP).reshape(2, -1)  # how many each half has in each ring
_SIZES = _MODES.sum(axis=0)
_ORDER = np.argsort(_GROUP, kind="stable")
LOW, MIDDLE, UPPER, HIGH = slice(2, 5), slice(5, 10), slice(10, 14), slice(14, None)
_TELLING = slice(1, 9)  # the rings in which a scene shows first

_CALM_SHARE = 0.35  # of the patches: in fewer, a camera's own smoothing hides noise that the rest show
_SHARES, _FEWEST_CALM = (0.04, 0.08, 0.16, 0.32, 0.64), 5  # tried when looking for the very calmest
# Slow over fast power, without ring 1, which shading fills. 19 in 20 patches of white noise stay under it.
_SLOW, _WHITE_PATCH = slice(2, 7), 1.4
_LEAST_BIN = 20  # patches of like brightness, of which the calm share measures a variance within 7%


@dataclass(frozen=True, eq=False)
class Spectra:
    """Patches of one plane: their `modes` (n, 256), and `rings` (n, 2, rings), the power by half and ring."""

    modes: np.ndarray
    rings: np.ndarray
    variances: np.ndarray  # (n,), by which each patch's power is divided

    @classmethod
    def of(cls, modes: np.ndarray, variances: np.ndarray | None = None) -> "Spectra":
        sizes = _MODES.ravel()
        sums = np.add.reduceat(np.square(modes.take(_ORDER, axis=1)), np.cumsum(sizes) - sizes, axis=1)
        rings = np.multiply(sums, sizes > 0, dtype=np.float64).reshape(-1, *_MODES.shape)
        spectra = cls(modes, rings, np.ones(len(modes)))
        return spectra if variances is None else spectra.over(variances)

    def over(self, variances: np.ndarray) -> "Spectra":
        """In units of each patch's `variances`."""
        return Spectra(self.modes, self.rings / variances[:, None, None], self.variances * variances)

    @cached_property
    def _scenery(self) -> np.ndarray:
        """How much of a scene each patch shows to the other half than the one it is measured on, (n, 2)."""
        rings = self.rings[:, ::-1, _TELLING]
        typical = np.median(rings[:: 1 + len(rings) // 300].sum(axis=1), axis=0) / _SIZES[_TELLING]
        return np.einsum("nhr,r->nh", rings, 1 / np.maximum(typical, 1e-30))

    @cached_property
    def _ranked(self) -> np.ndarray:
        return np.argsort(self._scenery, 0, kind="stable")

    @cached_property
    def _white(self) -> np.ndarray:
        rings = (self.rings[:, 0] + self.rings[:, 1]) / _SIZES
        return band(rings, _SLOW) < _WHITE_PATCH * band(rings, slice(_SLOW.stop, None))

    def calm(
        self, stop: float = _CALM_SHARE, start: float = 0, among: np.ndarray | None = None
    ) -> np.ndarray:
        """The patches, (count, 2) for the two halves, whose rank in calm is between two shares."""
        ranked = self._ranked if among is None else among[np.argsort(self._scenery[among], 0, kind="stable")]
        return ranked[int(start * len(ranked)) : int(stop * len(ranked)) + 1]

    def calmest(self, part: slice, among: np.ndarray | None = None) -> np.ndarray:
        """As many calm patches as give the lowest upper bound on the power in the rings `part`."""
        ranked = self.calm(_SHARES[-1], among=among)
        sums = np.cumsum(self.rings[ranked, [0, 1], part].sum(axis=(1, 2)))
        counts = np.clip(
            np.multiply(_SHARES, len(ranked) / _SHARES[-1]).astype(int), _FEWEST_CALM, len(ranked)
        )
        # Three standard errors, so that chance alone seldom prefers the few to the many.
        bounds = sums[counts - 1] / counts * (1 + 3 * np.sqrt(2 / (counts * _MODES[:, part].sum())))
        return ranked[: counts[np.argmin(bounds)]]

    def whitest(self, part: slice, among: np.ndarray | None = None) -> np.ndarray:
        """The patches that look like white noise, however loud; if few do, the `calmest`.

        Photon counts and speckle are not Gaussian, so their calmest patches are too quiet in every mode.
        """
        among = np.arange(len(self.rings)) if among is None else among
        white = among[self._white[among]]
        enough = len(white) >= max(_FEWEST_CALM, _SHARES[1] * len(among))
        return np.column_stack([white, white]) if enough else self.calmest(part, among)

    def by_ring(self, chosen: np.ndarray) -> np.ndarray:
        """The mean power of a mode in each ring."""
        return self.rings[chosen, [0, 1]].mean(axis=0).sum(axis=0) / _SIZES

    def by_mode(self, chosen: np.ndarray) -> np.ndarray:
        """The mean power of each mode, (256,)."""
        halves = [np.einsum("nm,n->m", self.modes[each] ** 2, 1 / self.variances[each]) for each in chosen.T]
        return np.where(_HALF, halves[1], halves[0]) / len(chosen)

    def quarters(self) -> np.ndarray:
        """The pixels of the patches' quarters, (4n, 8, 8), at one variance."""
        basis, half = cosines(SIDE), SIDE // 2
        pixels = basis.T @ (self.modes / np.sqrt(self.variances)[:, None]).reshape(-1, SIDE, SIDE) @ basis
        return pixels.reshape(-1, 2, half, 2, half).swapaxes(2, 3).reshape(-1, half, half)


def band(rings: np.ndarray, part: slice) -> np.ndarray:
    """The mean power of a mode in some of `rings` (..., rings)."""
    return np.einsum("...r,r", rings[..., part], _SIZES[part]) / _SIZES[part].sum()


def brightness_bins(levels: np.ndarray) -> list[np.ndarray]:
    """The patches in bins of brightness: cut by count, and by value so that rare bright ones get theirs."""
    order = np.argsort(levels, kind="stable")
    ranked, count = levels[order], len(levels)
    by_value = np.searchsorted(ranked, np.linspace(ranked[0], ranked[-1], 9)[1:-1])
    ends = [0]
    for end in sorted([*by_value, *(count * np.arange(1, 5) // 5), count - _LEAST_BIN]):
        if min(end - ends[-1], count - end) >= _LEAST_BIN:
            ends.append(end)
    return [order[start:stop] for start, stop in pairwise([*ends, count])]
