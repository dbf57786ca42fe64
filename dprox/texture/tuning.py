"""Tune the λ and α of h and v by SURE."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.frames import flat_pixels, prepare, trusted_leaders
from dprox.texture.functional import build_objective, cap_lam, hold_given, leader_covariance
from dprox.texture.leaders import reach
from dprox.texture.masks import population, shrink
from dprox.texture.mixture.fit import learn
from dprox.texture.mixture.scene import view
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.sample import Tile, mosaic
from dprox.tuning.search import Objective, tune
from dprox.validation import real_array

_TUNED_PIXELS = 100_000  # for the paper's procedure, whose labels depend on λ and α
_TUNED_SIDE, _TUNED_WINDOWS = 80, 4  # for the default, where they shape h and v only
_REGION = 200  # pixels: enough for a phase's mean leaders


def tune_on_tiles(model: TextureModel, tiles: Sequence[Tile], client: Any) -> TextureModel:
    """For the paper's procedure. Unusual tiles would inflate the covariance of whole frames."""
    sample = mosaic([tile for tile in tiles if tile.typical])
    return _tuned(model, _varied_tiles(tiles), sample, [sample.trusted], client) if model.untuned else model


def tune_on_labels(
    model: TextureModel, image: np.ndarray, usable: np.ndarray, labels: np.ndarray, client: Any = None
) -> TextureModel:
    """With the covariance within each phase."""
    if not model.untuned:
        return model
    tiles, parts = _mixed_tiles(image, usable, labels, model.options)
    sample = mosaic(tiles)
    regions = _regions(np.concatenate(parts, 2 - model.ndim), sample.trusted, model.options)
    return _tuned(model, tiles, sample, regions, client)


def _tuned(
    model: TextureModel, tiles: Sequence[Tile], sample: Tile, regions: Sequence[np.ndarray], client: Any
) -> TextureModel:
    options = model.options
    alpha = 1.0 if model.alpha is not None and math.isnan(model.alpha) else model.alpha
    model = replace(model, lam=options.lam or 0.0, alpha=alpha)
    covariance = leader_covariance(sample.leaders, regions, options) if regions else None
    if covariance is None or covariance.sigmas.max() < 1e-4:
        return replace(model, warnings=(*model.warnings, "the leaders hold no noise, so lam was not tuned"))
    pieces = [(tile.leaders, tile.trusted) for tile in tiles if tile.trusted.any()]
    objective, deliberate = build_objective(pieces, covariance, options), {"alpha"}
    if options.search == "auto" and model.ndim == 2 and "alpha" in options.parameters:
        objective, deliberate = cap_lam(objective), {"lam", "alpha"}
    objective = hold_given(objective, options)
    tuning = replace(tune(objective, options.search, client), state=None)
    tuned: dict[str, Any] = dict(zip(tuning.names, tuning.params, strict=True))
    # Meeting a deliberate upper bound is recorded in the tuning, and is no cause for doubt.
    limits = zip(tuned.items(), objective.bounds or (), strict=True)
    at_top = {name for (name, value), (_, top) in limits if value > 0.999 * top}
    capped = tuple(f"the best {name} " for name in at_top & deliberate)
    doubts = tuple(text for text in tuning.warnings if not text.startswith(capped))
    return replace(model, **tuned, tuning=tuning, warnings=model.warnings + doubts)


def risk_objective(
    frame: ArrayLike,
    options: SegmentOptions,
    *,
    truth: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Objective:
    """SURE for the h of one whole frame, over (λ,) or (λ, α). `truth` is the true h at each pixel."""
    if not options.parameters:
        raise InputError(f"method {options.method!r} has no parameter to sweep")
    prepared = prepare(frame, options, mask, reference)
    leaders, trusted = trusted_leaders(prepared.image, prepared.textured, options)
    if truth is not None:
        truth = real_array(truth, "truth", dtype=np.float32)
        if truth.shape != prepared.shape:
            raise InputError(f"truth must be h at each pixel, of shape {prepared.shape}, not {truth.shape}")
        truth = np.atleast_2d(truth)[prepared.box]
    if not trusted.any() or np.ptp(leaders[0][trusted]) < 1e-4:
        raise InputError("image has no texture, so it has no risk to sweep")
    regions = [trusted]
    if options.refine:
        regions = _regions(learn(view(prepared)[0], options)[1], trusted, options)
    return build_objective([(leaders, trusted)], leader_covariance(leaders, regions, options), options, truth)


def _regions(labels: np.ndarray, trusted: np.ndarray, options: SegmentOptions) -> list[np.ndarray]:
    """For each phase, the `trusted` pixels where the leaders see it alone."""
    depth = reach(options.octave_range[1], options.wavelet) // 2
    regions = []
    for phase in (labels == label for label in np.flatnonzero(np.bincount(labels[trusted]))):
        # Small bubbles may have no pixel beyond the leaders' reach.
        inner = (shrink(phase, each) & trusted for each in (depth, depth // 2))
        regions.append(next((each for each in inner if population(each) >= _REGION), phase & trusted))
    return regions


def _mixed_tiles(
    image: np.ndarray, usable: np.ndarray, labels: np.ndarray, options: SegmentOptions
) -> tuple[list[Tile], list[np.ndarray]]:
    """The few tiles where phases mix most, and their labels. One phase alone asks for an endless λ."""
    side = max(_TUNED_SIDE, 4 << options.octave_range[1]) ** (1 + (len(labels) == 1))
    tall, wide = (min(side, size) for size in labels.shape)
    windows = [
        np.s_[y : y + tall, x : x + wide]
        for y in range(0, len(labels) - tall + 1, tall)
        for x in range(0, labels.shape[1] - wide + 1, wide)
    ]

    def minority(window: tuple[slice, slice]) -> float:
        counts = np.bincount(labels[window][usable[window]], minlength=1)
        return counts.sum() - 0.99 * counts.max()

    windows = sorted(windows, key=minority, reverse=True)[:_TUNED_WINDOWS]
    tiles = []
    for window in windows:
        part = image[window].copy()
        tiles.append(Tile(part, *trusted_leaders(part, usable[window] & ~flat_pixels(part), options)))
    return tiles, [labels[window] for window in windows]


def _varied_tiles(tiles: Sequence[Tile]) -> list[Tile]:
    """A few tiles spread over the more varied half, since a tile of one phase only asks for an endless λ."""
    count = min(len(tiles), 4 * max(1, round(_TUNED_PIXELS / 4 / tiles[0].image.size)))
    return list(tiles[:: max(1, len(tiles) // (2 * count))][:count])
