"""Fit one model to the samples of an image or a stack."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.images.camera import Camera, Frame
from dprox.images.choose import Trial, choose_part
from dprox.images.defects import bridged
from dprox.images.model import DenoiseModel, Part
from dprox.images.noise import Noise, noise_of
from dprox.images.options import DenoiseOptions, as_fields
from dprox.images.risk import GridRisk, centred, first_guess
from dprox.images.samples import FEWEST_PIXELS, Sample, columns
from dprox.solvers.convolution import Convolution
from dprox.threads import share
from dprox.tuning.covariance import Covariance
from dprox.tuning.search import Objective, Tuning, tune

_LEAST_PIXELS = 16
_HUE_SMOOTHING = 1.5  # under correlated noise, the least ratio of a hue's λ to the brightness's
_AMPLIFICATION = 30  # of noise by A⁻¹, from which SURE's own scatter hides its minimum
_TOLERANCE = 1e-3  # an unfinished solve is too rough, so a looser one raises λ


def fit_model(samples: Sequence[Sample], options: DenoiseOptions, client: Any = None) -> DenoiseModel:
    """Unless λ is given, measure the noise, and make the choices that are left by SURE."""
    shapes = {sample.shape if options.kernel is not None else sample.shape[0] for sample in samples}
    if len(shapes) != 1:
        raise InputError(
            "an image model needs one or more frames, all with the same channels and, for a kernel, size"
        )
    shape = samples[0].shape
    blur = _blur(options, shape)
    if options.lam is not None and not any(sample.tiles for sample in samples):
        # A stack must not find out frame by frame that an option is refused.
        if not isinstance(options.noise, str):
            noise_of(samples, options)
        parts = (Part(0, shape[0], options.lam, options.orders[0]),)
        return DenoiseModel(options, options.lam, None, Tuning(), parts=parts)
    if shape[1] * shape[2] < _LEAST_PIXELS:
        raise InputError(f"an image of {shape[1]}×{shape[2]} pixels is too small to tune on; give lam")
    noise = noise_of(samples, options)
    if not noise.sigmas.any():
        parts = (Part(0, shape[0], options.lam or 0.0, options.orders[0]),)
        return DenoiseModel(options, parts[0].lam, noise.sigma, Tuning(), noise.warnings, noise.words, parts)
    if blur is None:
        return _fit_parts(columns(samples), noise, options, client)
    return _fit_blurred([sample.tiles[0][0] for sample in samples], noise, blur, options, client)


def prepare(frames: Sequence[np.ndarray], camera: Camera | None, probed: bool = False) -> list[Frame]:
    """A frame and its neighbours, each (channels, y, x), as they are denoised."""
    if camera is None:
        return [Frame(*bridged(fields)) for fields in frames]
    return [camera.prepare(frames[0], probed=probed), *(camera.prepare(f, scaled=False) for f in frames[1:])]


def _fit_parts(tiles: list[np.ndarray], noise: Noise, options: DenoiseOptions, client: Any) -> DenoiseModel:
    prepared = share(prepare, [(list(tile), noise.camera, True) for tile in tiles])
    parts: list[Part] = []
    tunings = []
    for covariance in noise.covariances:
        start = parts[-1].stop if parts else 0
        own = slice(start, start + len(covariance.lags))
        if not covariance.sigmas.any():
            parts.append(Part(own.start, own.stop, 0.0))
            tunings.append(Tuning())
            continue
        calls = [
            ([frame[own] for frame in frames], covariance, (options.seed, index, start))
            for index, frames in enumerate(prepared)
        ]
        # A camera's processing leaves blotches of colour too wide to tell from the scene on a patch.
        least = replace(parts[0], lam=_HUE_SMOOTHING * parts[0].lam) if parts and noise.blotchy else None
        part, tuning = choose_part(share(Trial, calls), start, options, client, least)
        parts.append(part)
        tunings.append(tuning)
    warnings, words = tuple(dict.fromkeys(sum((t.warnings for t in tunings), noise.warnings))), noise.words
    if hot := sum(frames[0].hot_pixels for frames in prepared):
        words += f"; hot pixels ({100 * hot / sum(tile[0].size for tile in tiles):.2g}%)"
    lam, sigma = parts[0].lam, noise.sigma
    return DenoiseModel(options, lam, sigma, tunings[0], warnings, words, tuple(parts), noise.camera)


def _fit_blurred(
    tiles: list[np.ndarray], noise: Noise, blur: Convolution, options: DenoiseOptions, client: Any
) -> DenoiseModel:
    """One λ at order 1, on a few whole frames."""
    [covariance], warnings, gains = noise.covariances, noise.warnings, np.abs(blur.spectrum)
    tiles = tiles[:: math.ceil(len(tiles) / max(1, 2 * FEWEST_PIXELS // tiles[0][0].size))]
    if (amplification := gains.max() * np.sqrt(np.mean(gains**-2))) > _AMPLIFICATION:
        warnings += (f"undoing the kernel amplifies noise {amplification:.0f} times, so λ is only rough",)
    tiles = [centred(tile, covariance, tile.mean((1, 2), np.float64, keepdims=True)) for tile in tiles]
    tuning = tune(_objective(tiles, covariance, blur, options.seed, _TOLERANCE), options.search, client)
    tuning, warnings = replace(tuning, state=None), warnings + tuning.warnings
    return DenoiseModel(options, tuning.params[0], noise.sigma, tuning, warnings, noise.words)


def risk_objective(frame: ArrayLike, options: DenoiseOptions, *, truth: ArrayLike | None = None) -> Objective:
    """SURE of plain first-order TV over λ, on the whole of `frame`, as `dprox sweep` maps it.

    With a `truth`, the error as well.
    """
    fields = as_fields(frame, options)[0]
    known = None if truth is None else as_fields(truth, options, "truth")[0]
    if known is not None and known.shape != fields.shape:
        raise InputError(f"truth is {known.shape} as (channels, y, x), but the frame is {fields.shape}")
    if np.isnan(fields).any() or (known is not None and np.isnan(known).any()):
        raise InputError("a sweep needs an image without NaN; crop it, or fill the gaps by denoising it")
    # With λ given, the noise comes as one covariance of all the channels.
    noise = noise_of([Sample.of([fields], replace(options, lam=None))], replace(options, lam=1.0))
    if not noise.sigmas.any():
        raise InputError("no noise was found in the frame, so SURE means nothing; give noise")
    blur, tolerance = _blur(options, fields.shape), min(options.tolerance * 10, _TOLERANCE)
    return _objective([fields.astype(np.float64)], noise.covariances[0], blur, options.seed, tolerance, known)


def _blur(options: DenoiseOptions, shape: tuple[int, ...]) -> Convolution | None:
    return None if options.kernel is None else Convolution(options.kernel, shape[1:])


def _objective(
    tiles: list[np.ndarray],
    covariance: Covariance,
    blur: Convolution | None,
    seed: int,
    tolerance: float,
    truth: np.ndarray | None = None,
) -> Objective:
    terms = [
        GridRisk(tile, covariance, blur=blur, seed=(seed, index), truth=truth, tolerance=tolerance)
        for index, tile in enumerate(tiles)
    ]
    (size, start), span, step = first_guess(tiles, covariance), 8.0, 1.25
    if blur is not None:
        size *= float(np.sqrt(np.square(blur.kernel).sum()))
        start, span, step = 0.6 * size, 15.0, 1.4
    bounds = [(min(size, start) / 1e3, size * 1e3)]
    return Objective(terms, ("lam",), (start,), bounds, span=span, step=step, resolution=1.035)
