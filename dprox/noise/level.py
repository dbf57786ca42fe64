"""The Gaussian part of the noise, and what the record says against it. Samples `z` are finite."""

import math
from dataclasses import replace

import numpy as np

from dprox.noise.autoregression import Colour
from dprox.noise.colour import find_colour
from dprox.noise.model import ChannelNoise
from dprox.noise.pieces import fit_pieces
from dprox.noise.rounding import converter_error, resolution
from dprox.noise.switching import variance_between_jumps
from dprox.noise.whiteness import (
    JUMP,
    WIDTH,
    UpperBand,
    clipped_variance,
    local_variances,
    neighbour_correlation,
    upper_band,
)

_CROWDED = 1 / (2 * WIDTH)  # jumps per sample, at which 40% of the upper band's windows hold one
_TILTING = _CROWDED / 4  # where so many are seen, smaller ones tilt the band as low-pass noise would
_FEWEST, _SHORT = 12, 100  # samples. Between these, a few steps are too few to be seen as a crowd
_TRIED = 0.5 ** np.arange(5)  # of the upper band's variance: steps every 4 samples raise it up to 16 times
_PRICE = 0.75  # of the pieces' penalty, which is meant for long records. With less, noise alone is cut up
_SMALLER = 0.7  # of the variance: about its standard error in 30 samples
_UNEVEN = 3.5  # between the variances of two blocks: six standard errors of the shortest blocks' ratio
# The same, for a warning. In low-pass noise the upper band is so faint that the signal's steps move it.
_CLEARLY_UNEVEN_WHITE, _CLEARLY_UNEVEN = 2.2**2, 4.0**2
_CLEAR_TILT, _CLEAR_SIGNIFICANCE = 1.3, 4  # taking an AR(1) of 0.25 for white misses 40% of its power
_SPREAD = 0.15  # the correlation of neighbouring changes: 0 or less where a jump takes one sample
_MISMATCH = 2  # between a given variance and the measured one: λ is then off by 1.4


class Level:
    """What the upper band says of the noise in a sample of one channel, overall and along it."""

    def __init__(self, z: np.ndarray, t: np.ndarray, *, thorough: bool) -> None:
        """Unless `thorough`, the noise is only reported, and a rough reading will do."""
        self.z, self.t, self.thorough = z, t, thorough
        self.band: UpperBand = upper_band(z, t)
        self.local = local_variances(z, t) if thorough else [self.band.variance]

    def measure(self, noise: ChannelNoise, order: int, *, coloured: bool) -> ChannelNoise:
        """`noise` with its autocovariance, which is white unless `coloured`."""
        z, band, least = self.z, self.band, resolution(self.z) ** 2
        if rounding := converter_error(z, band.variance, noise.quantum, order):
            return _with(noise, rounding)
        if band.variance <= least:
            return _with(noise, Colour(np.zeros(1), 0.0))
        colour = Colour.white(band.variance, len(z))
        if coloured and (self.thorough or not band.is_white):
            colour, doubts = find_colour(z, self.t, band)
            noise = replace(noise, warnings=(*noise.warnings, *doubts))
        if colour.is_white and band.is_white and max(self.local) > _UNEVEN * min(self.local):
            # One λ serves the whole record. Where the level varies, the noisiest parts make most error.
            weighted = float(np.average(self.local, weights=np.divide(self.local, max(self.local))))
            colour = Colour.white(max(weighted, band.variance), len(z))
        # No noise is stronger than the record that it is part of.
        colour = replace(colour, autocovariance=colour.autocovariance * _share_allowed(z, colour))
        if self.thorough:
            still = clipped_variance(np.diff(z) ** 2) / 2
            variance = variance_between_jumps(z, colour.autocovariance, still, noise.quantum)
            if variance is not None:
                colour, noise = Colour.white(variance, len(z)), replace(noise, switching=True)
            elif colour.is_white and noise.quantum**2 < still < colour.power and _jump_rate(z) > _CROWDED:
                colour = Colour.white(still, len(z))
            if colour.is_white and _FEWEST <= len(z) < _SHORT:
                colour = Colour.white(_between_levels(z, self.t, colour.power), len(z))
        return _with(noise, colour if colour.autocovariance[0] > least else Colour(np.zeros(1), 0.0))

    def misfits(self, noise: ChannelNoise) -> tuple[str, ...]:
        """What the residuals of a fit would show, had too small a λ not let it absorb that."""
        if noise.switching:  # the jumps are in the upper band too
            spread = neighbour_correlation(np.diff(self.z)) > _SPREAD
            doubt = "the signal switches faster than its filter settles, so the noise may be overstated"
            return (doubt,) if spread else ()
        band, found, white = self.band, [], len(noise.autocovariance) == 1
        ratio = band.variance / (noise.autocovariance[0] or 1.0)
        tilted = band.tilt > _CLEAR_TILT and band.significance > _CLEAR_SIGNIFICANCE
        if white and tilted and _jump_rate(self.z) < _TILTING:
            found.append("the noise is low-pass rather than white")
        elif white and noise.source == "given" and not 1 / _MISMATCH < ratio < _MISMATCH:
            found.append(f"the noise measures {band.variance**0.5:.3g}, not {noise.sigma:.3g}")
        quietest = max(min(self.local), noise.quantum**2 / 4)
        if max(self.local) > (_CLEARLY_UNEVEN_WHITE if white else _CLEARLY_UNEVEN) * quietest:
            found.append("the noise is much stronger in some parts of the record than in others")
        return tuple(found)


def _with(noise: ChannelNoise, colour: Colour) -> ChannelNoise:
    return replace(noise, autocovariance=tuple(colour.autocovariance.tolist()), error=colour.error)


def _share_allowed(z: np.ndarray, colour: Colour) -> float:
    return min(float(z.var(ddof=1)) / colour.autocovariance.item(0), 1.0)


def _between_levels(z: np.ndarray, t: np.ndarray, variance: float) -> float:
    """`variance`, or a smaller one if pieces in that noise describe the samples more briefly."""
    least = math.inf
    for assumed in variance * _TRIED:
        pieces = fit_pieces(z, t, assumed)
        squares, freedom = (
            np.square(pieces.residual).sum(),
            len(z) - pieces.terms.sum() - len(pieces.terms) + 1,
        )
        if freedom < len(z) / 2 or not squares:
            break
        length = len(z) * math.log(squares / freedom) + _PRICE * pieces.penalty
        if length < least:
            least, found = length, squares / freedom
    return float(found) if least < math.inf and found < _SMALLER * variance else variance


def _jump_rate(z: np.ndarray) -> float:
    """Jumps per sample. Loud noise makes large changes too, but mostly two in a row or more: that gives 0."""
    squares = np.diff(z) ** 2
    large = squares > JUMP**2 * clipped_variance(squares)
    lone = np.count_nonzero(large[1:-1] & ~large[:-2] & ~large[2:])
    return lone / len(large) if lone > np.count_nonzero(large) / 2 else 0.0
