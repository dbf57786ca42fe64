"""FRET's efficiency from a donor's and an acceptor's intensities, up to where either dye bleaches."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from dprox.kernels.chains import viterbi

_DARK = 1 / 2  # of the total intensity. Unequal yields of the dyes change it by less
_LEAK = 0.05  # the efficiency that a lone donor may show, by leaking into the acceptor's channel
_LOWEST = 0.2  # the least efficiency that is told apart from that
_BACKGROUND = 0.1  # of the total. More of it shifts an efficiency by over a few hundredths
_SURE = float(special.ndtri(1 - 1e-3))  # standard errors
_QUARTILE = float(special.ndtri(0.75))


@dataclass(frozen=True, eq=False)
class Fret:
    """One trace."""

    efficiency: np.ndarray  # NaN where the donor blinks, and from `cut` on
    cut: int  # the first sample after bleaching, or else the trace's length
    dye: str  # which bleached first: "donor", "acceptor" or "none"
    warnings: tuple[str, ...] = ()


def fret(donor: np.ndarray, acceptor: np.ndarray, bleaching: str = "either") -> Fret:
    """A / (A + D). Background, leakage and the dyes' yields are taken to be corrected already.

    `bleaching` is the dye whose loss ends the trace: "either", "donor" or "none".
    """
    total, efficiency = donor + acceptor, np.full(len(donor), np.nan)
    seen = np.flatnonzero(np.isfinite(total))
    dark = np.zeros(len(seen), bool) if bleaching == "none" else _dark(donor[seen], acceptor[seen])
    lit = seen[~dark & (total[seen] > 0)]
    efficiency[lit] = acceptor[lit] / total[lit]
    if not len(lit):
        return Fret(efficiency, 0, "donor")
    cut, dye, warnings = len(donor), "none", []
    floors, bright = np.zeros(2), np.median(total[lit])
    if dark[-1]:
        cut, dye, floors = (
            int(lit[-1]) + 1,
            "donor",
            np.array([donor[seen[dark]].mean(), acceptor[seen[dark]].mean()]),
        )
        if floors.sum() > _BACKGROUND * bright + _SURE * _noise(total[lit]) / np.sqrt(dark.sum()):
            warnings.append("the intensity stays well above 0 after bleaching; subtract the background first")
        else:
            floors[:] = 0
    # Over the trace's usual total rather than each frame's, the noise stays Gaussian.
    alone = _lone_donor((acceptor[lit] - floors[1]) / (bright - floors.sum()))
    if alone < len(lit) and bleaching == "either":
        cut, dye = int(lit[alone]), "acceptor"
    efficiency[cut:] = np.nan
    return Fret(efficiency, cut, dye, tuple(warnings))


def _noise(z: np.ndarray) -> float:
    moves = np.abs(np.diff(z)) if len(z) > 1 else np.zeros(1)
    return float(max(np.median(moves) / _QUARTILE / np.sqrt(2), 1e-3 * np.abs(z).max(), 1e-100))


def _dark(donor: np.ndarray, acceptor: np.ndarray) -> np.ndarray:
    """Where both dyes are off: the likeliest path of the total between its bright level and a dark one."""
    total, size = donor + acceptor, len(donor)
    dark = np.zeros(size, bool)
    if size < 4:
        return dark
    bright = ndimage.median_filter(total, 9 if size > 18 else 3, mode="mirror").max()
    # The best single change starts the two levels, or else the samples far below the brightest stretch do.
    sums, counts = np.cumsum(total - total.mean())[:-1], np.arange(1, size)
    split = int(np.argmax(sums / np.sqrt(counts * (size - counts)))) + 1
    for dark in (np.arange(size) >= split, total < _DARK * _DARK * bright):
        for _ in range(2):
            if dark.all() or not dark.any():
                break
            levels = np.array([np.median(total[~dark]), np.median(total[dark])])
            if not levels[1] < _DARK * levels[0]:
                break
            sigma = max(_noise(total[~dark]), 1.25 * np.abs(total[~dark] - levels[0]).mean())
            costs = np.minimum(((total[:, None] - levels) / sigma) ** 2 / 2, 2 * np.log(size))
            steps = -costs[:, None, :] - 1.5 * np.log(size) * (1 - np.eye(2))  # BIC for a change
            dark = viterbi(np.arange(size), np.ascontiguousarray(steps))[1:] == 1
        else:
            # A change of state moves light from one dye to the other. Going dark adds to neither.
            if dark.any() and not dark.all() and not any(_rises(each, dark) for each in (donor, acceptor)):
                return dark
    return np.zeros(size, bool)


def _rises(z: np.ndarray, dark: np.ndarray) -> bool:
    return bool(
        z[dark].mean() - z[~dark].mean() > _SURE * _noise(z) * np.sqrt(1 / dark.sum() + 1 / (~dark).sum())
    )


def _lone_donor(share: np.ndarray) -> int:
    """From where the acceptor's `share` of the light is gone for good, by Page's CUSUM; else its length.

    Bleaching cannot be undone. So a trace that was as low before, and came back, is in a state of low FRET.
    """
    size, sigma = len(share), _noise(share)
    odds = ((_LEAK + _LOWEST) / 2 - share) * (_LOWEST - _LEAK) / sigma**2  # logarithmic, of bleached to not
    tails = np.cumsum(odds[::-1])[::-1]
    start = int(tails.argmax())
    if start == 0 or tails[start] < np.log(size) + _SURE:
        return size
    level, before = share[start:].mean(), share[:start]
    # The tail must be near 0, and what comes before it clearly not.
    if level > _LEAK + 2 * sigma / np.sqrt(
        size - start
    ) or before.mean() - level < _LOWEST / 2 + _SURE * sigma / np.sqrt(start):
        return size
    # The same test finds an earlier stretch that was as low, or a later one that is high again.
    middle = (level + max(level + _LOWEST, before.mean() / 2)) / 2
    for stretch in (middle - before, share[start:] - level - _LOWEST):
        sums = np.cumsum(np.append(0, stretch * 2 * (middle - level) / sigma**2))
        if (sums - np.minimum.accumulate(sums)).max() > np.log(size) + _SURE:
            return size
    return start
