"""The choice among models of the noise on one plane, by the one score of `likelihood`."""

from dataclasses import dataclass, replace

import numpy as np

from dprox.images.likelihood import NoiseFit, fit_noise
from dprox.images.spectra import COARSE, Blurred, Processed, White
from dprox.images.variance import NO_VARIANCE, VarianceFunction, hat_functions

_SPECTRA = White(), Blurred(), Processed()
_KNOTS = 2, 1, 7  # of the variance function: photon noise, even noise, and any curve
# Light smoothing does harm once the noise's power is overstated by this factor, whatever the image.
HARMFUL = 2.0
# An image is taken to have a subject. Its relief, over the noise's power, is under the first of these if it
# has none, and was under the second for photographs of one texture.
_NO_SUBJECT, _ONE_TEXTURE = 2.0, 30.0
_BARE = 0.8  # a patch is bare if the noise has this share of its coarse power


@dataclass(frozen=True, eq=False)
class PlaneNoise:
    """If `ambiguous`, a fit that disagrees was about as good. `level` is the variance of a pixel."""

    fit: NoiseFit
    ambiguous: bool = False
    level: VarianceFunction = NO_VARIANCE

    @property
    def bare(self) -> bool:
        """Whether most patches hold noise alone."""
        return bool(np.median(self.fit.shares[:, COARSE].mean(axis=1)) > _BARE)

    @property
    def hidden(self) -> bool:
        """Whether the scene outweighs white noise even in the finest band of the flattest patches.

        The fit is then only an upper bound, and "no noise" is a rival that is as good.
        """
        return self.fit.textured and bool(np.quantile(self.fit.shares[:, -1], _BARE) < 1 / HARMFUL)


def select_spectrum(
    powers: np.ndarray, design: np.ndarray, count: float, relief: float | None, white: bool = False
) -> PlaneNoise:
    """The best spectrum, with the arguments of `fit_noise`, or with `white` the best white one.

    Correlated noise has a rival: white noise on a texture. `relief` is the power of the patches' means,
    or None where no texture is expected.
    """
    best = plain = fit_noise(powers, design, count, _SPECTRA[0])
    for model in _SPECTRA[1:]:
        if (richer := fit_noise(powers, design, count, model)).score <= best.score:
            break
        best = richer
    if relief is None or best.powers[COARSE].mean() < HARMFUL * plain.powers[COARSE].mean():
        return PlaneNoise(plain if white else best)
    texture = fit_noise(powers, design, count, _SPECTRA[0], textured=True)
    contrast, bare = relief / best.powers[0], PlaneNoise(best).bare
    lead = texture.score - best.score - Processed.penalty  # its spectrum is as free
    if white or contrast < _NO_SUBJECT or (lead > 0 and contrast < _ONE_TEXTURE and not bare):
        return PlaneNoise(texture, True)
    return PlaneNoise(best, lead > -Processed.penalty / 2 and not bare)


def select_noise(
    powers: np.ndarray, brightness: np.ndarray, unclipped: np.ndarray, count: float, relief: float
) -> PlaneNoise:
    """The best spectrum under a straight variance function, and then the best such function."""
    layouts = [hat_functions(brightness, unclipped, knots) for knots in _KNOTS]
    found = select_spectrum(powers, layouts[0][1], count, relief)
    first = found.fit
    fits = [first] + [
        fit_noise(powers, design, count, first.model, textured=first.textured, start=first)
        for _, design in layouts[1:]
    ]
    best = max(fits, key=lambda fit: fit.score)
    variances = best.values * best.lags.max() / best.variances.mean()
    return replace(found, fit=best, level=VarianceFunction.through(layouts[fits.index(best)][0], variances))
