"""One noise level and one λ for an image or a stack, fitted on tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.images.noise import Blocks, measure_noise
from dprox.images.options import DenoiseOptions, as_fields
from dprox.images.risk import GridRisk
from dprox.solvers.convolution import Convolution
from dprox.tuning.covariance import Covariance, parse_noise
from dprox.tuning.search import Objective, Tuning, tune

# Pixels tuned on: all of a small image; then an eighth, within these bounds.
_FEWEST_PIXELS, _MOST_PIXELS = 2**17, 2**19
_TILE = 64, 512  # long rows suit the kernels, and cross more of a scene than a square would
_LEAST_PIXELS = 16
_BLOCKS = 5000  # on which the noise is measured
_COLOURED = 2.5  # low over high frequencies' power, from which the noise cannot pass for white
_AMPLIFICATION = 30  # of noise by A⁻¹, from which SURE's own scatter hides its minimum
_SEARCH_TOLERANCE = 1e-3  # an unfinished solve is too rough, so a looser one raises λ


@dataclass(frozen=True)
class DenoiseModel:
    """All that is needed to denoise any frame of a stack. It is stored as JSON."""

    options: DenoiseOptions
    lam: float
    sigma: Any  # a number, or a tuple with one per channel; None if λ was given
    tuning: Tuning
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return {
            "format": 1,
            "options": self.options.to_dict(),
            "lam": self.lam,
            "sigma": np.array(self.sigma).tolist(),
            "tuning": self.tuning.to_dict(),
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "DenoiseModel":
        """The inverse of `to_dict`."""
        if data.get("format") != 1:
            raise InputError(f"the image model has format {data.get('format')!r}, not 1; upgrade dprox")
        sigma = tuple(data["sigma"]) if isinstance(data["sigma"], list) else data["sigma"]
        tuning = Tuning.from_dict(data["tuning"])
        return cls(DenoiseOptions(**data["options"]), data["lam"], sigma, tuning, tuple(data["warnings"]))


@dataclass(frozen=True, eq=False)
class Sample:
    """What one frame contributes to a model."""

    shape: tuple[int, ...]  # (channels, y, x)
    tiles: tuple[np.ndarray, ...]
    blocks: Blocks | None  # where the noise is to be measured
    variances: np.ndarray | None  # of each whole channel, for the paper's recipe

    @classmethod
    def of(cls, fields: np.ndarray, options: DenoiseOptions, index: int = 0, count: int = 1) -> "Sample":
        """Sample `fields` (channels, y, x), which is number `index` of `count` frames."""
        blocks, variances = None, None
        if options.lam is not None:
            return cls(fields.shape, (), blocks, variances)
        if options.noise in ("auto", "white"):
            blocks = Blocks.of(fields, math.ceil(_BLOCKS / count))
        elif options.noise == "paper":
            variances = fields.var(axis=(1, 2), ddof=1, dtype=np.float64)
        return cls(fields.shape, _tiles(fields, options, index, count), blocks, variances)


def sample_frame(frame: ArrayLike, options: DenoiseOptions, index: int = 0, count: int = 1) -> Sample:
    """Sample frame number `index`, one of `count` frames that `fit_model` will get."""
    return Sample.of(as_fields(frame, options)[0], options, index, count)


def fit_model(samples: Sequence[Sample], options: DenoiseOptions, client: Any = None) -> DenoiseModel:
    """Unless λ is given, measure the noise and tune λ by SURE."""
    if len({sample.shape for sample in samples}) != 1:
        raise InputError("an image model needs one or more frames, all of one shape")
    shape = samples[0].shape
    blur = _blur(options, shape)
    if options.lam is not None:
        # A stack must not find out frame by frame that an option is refused.
        if not isinstance(options.noise, str):
            _noise(samples, options)
        return DenoiseModel(options, options.lam, None, Tuning())
    if shape[1] * shape[2] < _LEAST_PIXELS:
        raise InputError(f"an image of {shape[1]}×{shape[2]} pixels is too small to tune on; give lam")
    covariance, warnings = _noise(samples, options)
    sigma = _sigma(covariance)
    if not covariance.sigmas.any():
        return DenoiseModel(options, 0.0, sigma, Tuning(), warnings)
    tiles = [tile for sample in samples for tile in sample.tiles]
    if blur is None:
        # A solve has a fixed cost, so tiles are joined into a few columns. A seam is just one more edge.
        count = min(len(tiles), 2 if len(tiles) <= 12 else 4)
        ends = pairwise(len(tiles) * column // count for column in range(count + 1))
        tiles = [np.concatenate(tiles[start:stop], axis=1) for start, stop in ends]
    else:
        tiles = tiles[:: math.ceil(len(tiles) / max(1, 2 * _FEWEST_PIXELS // tiles[0][0].size))]
        gains = np.abs(blur.spectrum)
        if (amplification := gains.max() * np.sqrt(np.mean(gains**-2))) > _AMPLIFICATION:
            warnings += (f"undoing the kernel amplifies noise {amplification:.0f} times, so λ is only rough",)
    tiles = [_light(tile, covariance) for tile in tiles]
    objective = _objective(tiles, covariance, blur, options.seed, _SEARCH_TOLERANCE)
    tuning = replace(tune(objective, options.search, client), state=None)
    return DenoiseModel(options, tuning.params[0], sigma, tuning, (*warnings, *tuning.warnings))


def risk_objective(frame: ArrayLike, options: DenoiseOptions, *, truth: ArrayLike | None = None) -> Objective:
    """SURE over λ on the whole of `frame`, as `dprox sweep` maps it. With a `truth`, the error as well."""
    fields = as_fields(frame, options)[0]
    known = None if truth is None else as_fields(truth, options, "truth")[0]
    if known is not None and known.shape != fields.shape:
        raise InputError(f"truth is {known.shape} as (channels, y, x), but the frame is {fields.shape}")
    covariance = _own_noise(fields, options)
    if not covariance.sigmas.any():
        raise InputError("no noise was found in the frame, so SURE means nothing; give noise")
    blur, tolerance = _blur(options, fields.shape), min(options.tolerance * 10, _SEARCH_TOLERANCE)
    return _objective([fields.astype(np.float64)], covariance, blur, options.seed, tolerance, known)


def noise_level(frame: ArrayLike, options: DenoiseOptions) -> Any:
    """The `sigma` that tuning on `frame` would assume."""
    return _sigma(_own_noise(as_fields(frame, options)[0], options))


def _own_noise(fields: np.ndarray, options: DenoiseOptions) -> Covariance:
    return _noise([Sample.of(fields, replace(options, lam=None))], options)[0]


def _sigma(covariance: Covariance) -> Any:
    sigmas = covariance.sigmas.tolist()
    return sigmas[0] if len(sigmas) == 1 else tuple(sigmas)


def _tiles(fields: np.ndarray, options: DenoiseOptions, index: int, count: int) -> tuple[np.ndarray, ...]:
    """A small image whole. Else a seeded stratified sample of its tiles."""
    pixels = fields[0].size * count
    # A periodic convolution cannot be cut.
    if options.kernel is not None or pixels <= _FEWEST_PIXELS:
        return (fields,)
    rows, columns = map(_cuts, fields.shape[1:], _TILE)
    tiles = [fields[:, y, x] for x in columns for y in rows]
    share = min(max(pixels / 8, _FEWEST_PIXELS), _MOST_PIXELS) / count
    wanted = min(len(tiles), math.ceil(share / tiles[0][0].size))
    strata = np.arange(wanted + 1) * len(tiles) // wanted
    picks = np.random.default_rng([options.seed, index]).integers(strata[:-1], strata[1:])
    return tuple(tiles[pick].copy() for pick in picks)


def _light(tile: np.ndarray, covariance: Covariance) -> np.ndarray:
    """`tile` centred, which changes no risk, and in float32 if that can hold the noise and its square."""
    centred, sigma = tile - tile.mean(axis=(1, 2), keepdims=True, dtype=np.float64), covariance.sigmas.max()
    return centred.astype(np.float32) if 1e-9 < sigma < 1e9 and np.ptp(centred) < 2e3 * sigma else centred


def _cuts(size: int, longest: int) -> list[slice]:
    length = size // math.ceil(size / longest)
    return [slice(start, start + length) for start in range(0, size - length + 1, length)]


def _noise(samples: Sequence[Sample], options: DenoiseOptions) -> tuple[Covariance, tuple[str, ...]]:
    """The covariance that SURE assumes, and any doubts about it."""
    if not isinstance(options.noise, str):
        return parse_noise(options.noise, samples[0].shape[0], 2), ()
    if options.noise == "paper":
        variances = [sample.variances for sample in samples if sample.variances is not None]
        return Covariance.white(np.sqrt(np.mean(variances, axis=0)), 2), ()
    variance, colour = measure_noise([sample.blocks for sample in samples if sample.blocks is not None])
    if options.noise == "white":
        variance = np.diag(variance.diagonal())
    doubts = []
    if not variance.any():
        doubts.append("no noise was found, so nothing is smoothed; give noise or lam if there is some")
    elif colour > _COLOURED:
        doubts.append(
            "even the calmest areas are not white noise: either texture is everywhere, or the noise is "
            "correlated (by compression or resampling) and λ is too small; in that case give noise or lam"
        )
    return Covariance(variance[:, :, None, None]), tuple(doubts)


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
    # The dual must reach the size of the noise, and correlated noise is stronger over a patch.
    variance = np.trace(covariance.variance)
    size = float(variance * max(np.trace(covariance.lags).sum(), variance)) ** 0.25
    if blur is None:
        start, span, step = 0.9 * size / _roughness(tiles, variance) ** 0.75, 8.0, 1.25
    else:
        size *= float(np.sqrt(np.square(blur.kernel).sum()))
        start, span, step = 0.6 * size, 15.0, 1.4
    bounds = [(min(size, start) / 1e3, size * 1e3)]
    return Objective(terms, ("lam",), (start,), bounds, span=span, step=step, resolution=1.035)


def _roughness(tiles: list[np.ndarray], variance: float) -> float:
    """The mean step between pixels over that of the noise alone. Detail lowers the best λ."""
    noise = math.sqrt(4 / math.pi * variance)
    steps = (np.linalg.norm(np.diff(tile[:, ::8].astype(np.float64)), axis=0) / noise for tile in tiles)
    # A few tall edges say little about λ.
    return max(float(np.mean([np.minimum(step, 30).mean() for step in steps])), 1.0)
