"""The noise that SURE assumes on an image or a stack: found, measured as white, or given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.images.camera import Camera, measure_camera
from dprox.images.options import DenoiseOptions
from dprox.images.samples import Sample
from dprox.images.white import measure_noise
from dprox.tuning.covariance import Covariance, parse_noise

_COLOURED = 2.5  # low over high frequencies' power, from which the noise cannot pass for white
NO_NOISE = "no noise was found, so nothing is smoothed; give noise or lam if there is some"
_TEXTURE = (
    "even the calmest areas are not white noise: either texture is everywhere, or the noise is "
    "correlated (by compression or resampling) and λ is too small; in that case give noise or lam"
)
_STRIPES = (
    "the noise has stripes along the rows or columns, which smoothing removes only in part; "
    "subtract a dark frame, or each line's median, first"
)


@dataclass(frozen=True, eq=False)
class Noise:
    """`covariances` has one entry for each part of a frame, in order."""

    covariances: list[Covariance]
    sigmas: np.ndarray  # of each channel
    words: str
    doubts: tuple[str, ...] = ()
    camera: Camera | None = None
    blotchy: bool = False  # correlated in space and split into colour components

    @property
    def sigma(self) -> Any:
        """A number, or a tuple with one per channel."""
        return float(self.sigmas[0]) if len(self.sigmas) == 1 else tuple(self.sigmas.tolist())


def noise_of(samples: Sequence[Sample], options: DenoiseOptions) -> Noise:
    """The noise of `samples`, by the recipe that `options.noise` names."""
    if not isinstance(options.noise, str):
        covariance = parse_noise(options.noise, samples[0].shape[0], 2)
        return _stationary(covariance, f"as given: {_understood(options.noise, covariance)}")
    if options.noise == "paper":
        variances = [sample.variances for sample in samples if sample.variances is not None]
        sigmas = np.sqrt(np.nan_to_num(np.mean(variances, axis=0)))
        return _stationary(Covariance.white(sigmas, 2), "white noise with the spread of the whole image")
    if patches := [sample.patches for sample in samples if sample.patches is not None]:
        return _found(patches, options)
    variance, colour = measure_noise([sample.blocks for sample in samples if sample.blocks is not None])
    if options.noise == "white":
        variance = np.diag(variance.diagonal())
    covariance = Covariance(variance[:, :, None, None])
    if not variance.any():
        return _stationary(covariance, "none", NO_NOISE)
    return _stationary(covariance, "white noise", *[_TEXTURE] * (colour > _COLOURED))


def _stationary(covariance: Covariance, words: str, *doubts: str) -> Noise:
    return Noise([covariance], covariance.sigmas, words, doubts)


def _understood(given: Any, covariance: Covariance) -> str:
    if np.ndim(given) < 2:
        return "a standard deviation" + " for each channel" * (np.size(given) > 1)
    if covariance.lags[0, 0].size > 1:
        return "an autocovariance over {}×{} lags".format(*covariance.lags.shape[2:])
    return "a covariance between channels" if len(covariance.lags) > 1 else "a variance"


def _found(patches: list[np.ndarray], options: DenoiseOptions) -> Noise:
    found = measure_camera(patches, mixed=options.lam is None)
    covariances = [Covariance(each.lags[None, None]) for each in found.spectra]
    if options.lam is not None:
        # A given λ is that of one norm over all the channels.
        side = max(len(each.lags) for each in found.spectra)
        lags = np.array([np.pad(each.lags, (side - len(each.lags)) // 2) for each in found.spectra])
        covariances = [Covariance(np.einsum("ab,a...->ab...", np.eye(len(lags)), lags))]
    sigmas = np.sqrt(found.camera.variances)
    doubts = {
        NO_NOISE: not sigmas.any(),
        _TEXTURE: found.spectra[0].textured,
        _STRIPES: any(each.striped for each in found.spectra),
    }
    words = "; ".join(found.words)
    return Noise(
        covariances,
        sigmas,
        words,
        tuple(text for text in doubts if doubts[text]),
        found.camera,
        found.correlated and found.camera.basis is not None,
    )
