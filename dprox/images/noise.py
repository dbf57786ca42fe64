"""The noise that SURE assumes on an image or a stack: found, measured as white, or given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.images.blend import WHITE_SHARE, blurred_share
from dprox.images.camera import Camera
from dprox.images.measure import Patches, measure_camera
from dprox.images.options import DenoiseOptions
from dprox.images.residual import SHARE
from dprox.images.samples import Sample
from dprox.images.selection import HARMFUL
from dprox.images.spectra import SIDE
from dprox.tuning.covariance import Covariance, parse_noise

_NO_NOISE = "no noise was found, so nothing is smoothed; give `noise` or `lam` if there is some"
_HIDDEN = (
    "the scene outweighs the noise everywhere and at every scale, so smoothing might do harm and the data "
    "are left as they are; give `noise` or `lam` to smooth them"
)
_AMBIGUOUS = (
    "a fine texture and correlated noise (from compression or resampling) fit the data about as well. It was "
    "taken for {}; if that is wrong, give {}`noise` or `lam`"
)
_MISFIT = (
    "no model of the noise fits much of the image, so detail may have been taken for noise; look at the "
    "residual, and give noise='white', `noise` or `lam` if it shows the scene"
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
    warnings: tuple[str, ...] = ()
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
    if patches := [sample.patches for sample in samples if sample.patches is not None]:
        frames = min(map(len, patches))
        joined = np.concatenate([each[:frames] for each in patches], axis=2)
        pixels = sum(sample.shape[1] * sample.shape[2] for sample in samples)
        relief = np.mean([sample.relief for sample in samples if sample.relief is not None], axis=0)
        return _measured(Patches(joined, relief, min(joined.shape[2], pixels / SIDE**2)), options)
    sigmas = np.sqrt(np.mean([each.variances for each in samples if each.variances is not None], axis=0))
    if not sigmas.any():
        return _stationary(Covariance.white(sigmas, 2), "none", _NO_NOISE)
    words = "white noise" + " with the spread of the whole image" * (options.noise == "paper")
    return _stationary(Covariance.white(sigmas, 2), words)


def _stationary(covariance: Covariance, words: str, *warnings: str) -> Noise:
    return Noise([covariance], covariance.sigmas, words, warnings)


def _understood(given: Any, covariance: Covariance) -> str:
    if np.ndim(given) < 2:
        return "a standard deviation" + " for each channel" * (np.size(given) > 1)
    if covariance.lags[0, 0].size > 1:
        return "an autocovariance over {}×{} lags".format(*covariance.lags.shape[2:])
    return "a covariance between channels" if len(covariance.lags) > 1 else "a variance"


def _measured(patches: Patches, options: DenoiseOptions) -> Noise:
    white = not options.finds_noise
    found = measure_camera(patches, white=white, mixed=options.lam is None and not white)
    sigmas, planes = np.sqrt(found.camera.variances), [plane for plane in found.planes if plane]
    warnings = [_NO_NOISE] * (not planes) + [_STRIPES] * found.striped
    warnings += [_MISFIT for plane in planes[:1] if not white and plane.fit.misfits > SHARE]
    for plane in planes:
        if plane.hidden and not white and options.lam is None:
            warnings.append(_HIDDEN)
        elif plane.ambiguous:
            taken = ("a texture and kept", "") if plane.fit.textured else ("noise", "noise='white', ")
            warnings.append(_AMBIGUOUS.format(*taken))
    warnings = list(dict.fromkeys(warnings))
    if white:
        correlations = np.eye(len(sigmas)) if options.noise == "white" else found.correlations
        covariance = Covariance((correlations * np.outer(sigmas, sigmas))[..., None, None])
        return _stationary(covariance, "white noise", *warnings)
    seen = [plane if plane and not (plane.hidden and options.lam is None) else None for plane in found.planes]
    lags = [plane.fit.lags * found.unit**2 if plane else np.zeros((1, 1)) for plane in seen]
    covariances = [Covariance(each[None, None]) for each in lags]
    if options.lam is not None:
        # A given λ is that of one norm over all the channels.
        side = max(map(len, lags))
        padded = np.array([np.pad(each, (side - len(each)) // 2) for each in lags])
        covariances = [Covariance(np.einsum("ab,a...->ab...", np.eye(len(lags)), padded))]
    blotchy = found.camera.basis is not None and blurred_share(covariances[0].lags) > HARMFUL * WHITE_SHARE
    return Noise(covariances, sigmas, "; ".join(found.words), tuple(warnings), found.camera, blotchy)
