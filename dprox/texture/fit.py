"""Fit a texture model: learn the phases, then tune the λ and α of h and v by SURE."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.frames import flat_pixels, prepare, trusted_leaders
from dprox.texture.functional import build_objective, cap_lam, hold_given, leader_covariance
from dprox.texture.leaders import reach
from dprox.texture.learn import SCALES, learn
from dprox.texture.looks import cell_side
from dprox.texture.masks import population, shrink
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.sample import Sample, Tile, gather, mosaic
from dprox.texture.scene import Scene, join, view
from dprox.tuning.search import Objective, tune
from dprox.validation import real_array

_TUNED_PIXELS = 100_000  # for the paper's procedure, whose labels depend on λ and α
_TUNED_SIDE, _TUNED_WINDOWS = 80, 4  # for the default, where they shape h and v only
_REGION = 200  # pixels: enough for a phase's mean leaders


def fit_model(samples: Sequence[Sample], options: SegmentOptions, client: Any = None) -> TextureModel:
    """Learn the phases from the samples of a dataset, and tune what `options` leave open by SURE.

    Args:
        samples: from `sample_frame`. If one has strokes, they decide the phases.
        options: those that the samples were taken with.
        client: a dask client to tune on.

    Returns:
        The model, for `apply_model`. Its `warnings` say if the phases are doubtful; none is raised.

    Example:
        >>> from dprox.synthetic import BubbleStack
        >>> from dprox.texture import SegmentOptions, fit_model, sample_frame
        >>> stack, options = BubbleStack(2, 128, 160, radii=(12, 30)), SegmentOptions(lam=1, alpha=3)
        >>> model = fit_model([sample_frame(stack.frame(k), options, k, 2) for k in range(2)], options)
        >>> model.gas, model.warnings
        (1, ())
    """
    if not samples:
        raise InputError("there is no frame to fit a texture model on")
    if len({(sample.ndim, sample.divided) for sample in samples}) > 1:
        raise InputError("one model needs all images or all signals, and a reference for all or for none")
    options = replace(options, octaves=options.octave_range)
    alpha = (options.alpha or 1.0) if "alpha" in options.parameters else None
    model = TextureModel(options, options.lam or 0.0, alpha, samples[0].ndim, samples[0].divided, None)
    tiles, scenes = gather(samples), [scene for sample in samples for scene in sample.scenes]
    if tiles if options.refine else scenes:
        raise InputError("the samples were taken with another refine; give sample_frame the same options")
    if not (tiles or scenes):
        return replace(model, warnings=("the data are flat or saturated, with no texture: one phase only",))
    if options.refine:
        scene = join(scenes, cell_side(2 * (options.scale or SCALES[-1])))
        learnt = learn(scene, options)
        if scene.marks is not None:
            options = options.with_strokes(learnt.labeller.numbers[-1] + 1)
        warnings = tuple(learnt.warnings)
        model = replace(
            model, options=options, phases=learnt.labeller, warnings=warnings, settled=learnt.settled
        )
    if options.lam == 0 or all(getattr(options, name) is not None for name in options.parameters):
        return model
    if options.refine:
        tiles, labels = _mixed_tiles(scene, learnt.labels, options)
        sample = mosaic(tiles)
        regions = _regions(np.concatenate(labels, 2 - model.ndim), sample.trusted, options)
    else:
        # The paper's covariance is that of whole frames, which the unusual tiles would inflate.
        sample = mosaic([tile for tile in tiles if tile.typical])
        regions, tiles = [sample.trusted], _varied_tiles(tiles)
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
        regions = _regions(learn(view(prepared)[0], options).labels, trusted, options)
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
    scene: Scene, labels: np.ndarray, options: SegmentOptions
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
        counts = np.bincount(labels[window][scene.usable[window]], minlength=1)
        return counts.sum() - 0.99 * counts.max()

    windows = sorted(windows, key=minority, reverse=True)[:_TUNED_WINDOWS]
    tiles = []
    for window in windows:
        image, usable = scene.image[window].copy(), scene.usable[window]
        tiles.append(Tile(image, *trusted_leaders(image, usable & ~flat_pixels(image), options)))
    return tiles, [labels[window] for window in windows]


def _varied_tiles(tiles: Sequence[Tile]) -> list[Tile]:
    """A few tiles spread over the more varied half, since a tile of one phase only asks for an endless λ."""
    count = min(len(tiles), 4 * max(1, round(_TUNED_PIXELS / 4 / tiles[0].image.size)))
    return list(tiles[:: max(1, len(tiles) // (2 * count))][:count])
