"""Fit a model to the samples of a dataset: its phases, what is counted, and the λ and α of h and v."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.texture import counting
from dprox.texture.choose import choose, common_exposure
from dprox.texture.compare import Choice
from dprox.texture.frames import luma
from dprox.texture.given import Given
from dprox.texture.levels import class_means
from dprox.texture.mixture.labeller import Mixture
from dprox.texture.model import TextureModel
from dprox.texture.motion import Motion, with_outlines
from dprox.texture.options import SegmentOptions
from dprox.texture.pictures import Picture
from dprox.texture.sample import Sample, gather
from dprox.texture.score import seen
from dprox.texture.tone import Tones
from dprox.texture.tuning import tune_on_labels, tune_on_tiles


def fit_model(
    samples: Sequence[Sample], options: SegmentOptions, client: Any = None, *, fields: bool | None = None
) -> TextureModel:
    """Learn the phases from the samples of a dataset, and tune what `options` leave open by SURE.

    Args:
        samples: from `sample_frame`. If any have strokes, those decide the phases.
        options: those that the samples were taken with.
        client: a dask client to tune on.
        fields: whether to tune the λ and α of h and v now. By default they are if the phases differ in
            texture. Otherwise they are NaN, and are tuned on any frame whose h or v is asked for.

    Returns:
        The model, for `apply_model`. Its `warnings` say if the phases are doubtful; none is raised.

    Example:
        >>> from dprox.synthetic import BubbleStack
        >>> from dprox.texture import SegmentOptions, fit_model, sample_frame
        >>> stack, options = BubbleStack(2, 128, 160, radii=(12, 30)), SegmentOptions(lam=1, alpha=3)
        >>> model = fit_model([sample_frame(stack.frame(k), options, k, 2) for k in range(2)], options)
        >>> model.by, model.gas, model.warnings
        ('texture', 1, ())
    """
    if not samples:
        raise InputError("there is no frame to fit a texture model on")
    if len({(sample.ndim, sample.reference is None) for sample in samples}) > 1:
        raise InputError("one model needs all images or all signals, and a reference for all or for none")
    tiles = gather(samples)
    if tiles if options.refine else any(sample.scenes for sample in samples):
        raise InputError("the samples were taken with another refine; give sample_frame the same options")
    model = untuned(samples[0], options)
    if not options.refine:
        return tune_on_tiles(model, tiles, client) if tiles else _flat(model)
    if painted := [np.unique(sample.marks)[::-1] for sample in samples if sample.marks is not None]:
        if len(marks := set(np.concatenate(painted).tolist()) - {0}) < 2:
            raise InputError("strokes mark only one phase; mark at least two, the background included")
        model = replace(model, options=model.options.with_strokes(max(marks)))
    if (choice := choose(samples, options)) is None:
        return _flat(model)
    model = with_choice(
        replace(model, exposure=None if options.by == "labels" else common_exposure(samples)),
        choice,
        bool(painted),
    )
    if fields is False or (fields is None and model.by != "texture"):
        return model
    frame = choice.frames[0]
    return tune_on_labels(model, frame.image.astype(np.float32), frame.used, choice.labels[0], client)


def untuned(sample: Sample, options: SegmentOptions) -> TextureModel:
    """A model with no phases yet, for frames like that of `sample`."""
    lam = math.nan if options.lam is None and options.parameters else options.lam or 0.0
    alpha = (
        (options.alpha or (math.nan if options.lam != 0 else 1.0)) if "alpha" in options.parameters else None
    )
    reference = None
    if sample.reference is not None:  # a window's is not the frame's
        reference = Picture(None if sample.window else luma(np.asarray(sample.reference)).astype(np.float32))
    options = replace(options, octaves=options.octave_range)
    return TextureModel(options, lam, alpha, sample.ndim, reference is not None, None, reference=reference)


def _flat(model: TextureModel) -> TextureModel:
    warning = "the data are flat or saturated, with no texture: one phase only"
    alpha = model.alpha and (model.options.alpha or 1.0)
    return replace(model, lam=model.options.lam or 0.0, alpha=alpha, warnings=(warning,))


def with_choice(model: TextureModel, choice: Choice, taught: bool) -> TextureModel:
    """`model` with the chosen phases. Of two tones, the background becomes label 0 unless it was `taught`."""
    labeller, labels, options = choice.candidate.labeller, choice.labels, model.options
    numbers, counted = labeller.numbers, None
    by_tone = isinstance(labeller, Tones) or (isinstance(labeller, Mixture) and not labeller.bank.textured)
    if isinstance(labeller, Given):
        options = replace(options, phases=max(numbers[-1] + 1, 2))
        by_tone = numbers[0] > 0
    if by_tone and not taught and len(numbers) > 1 and counting.background(labels, numbers) == numbers[-1]:
        if isinstance(labeller, Tones) and len(numbers) == 2:
            labeller, labels = replace(labeller, labels=(1, 0)), [own ^ 1 for own in labels]
        else:
            counted = numbers[0]
    if isinstance(labeller, Motion) and len(numbers) > 1:
        labeller = with_outlines(labeller, labels)
        labels = [labeller.observe(frame).solve(1.0, None)[0] for frame in choice.frames]
    images = [frame.image + np.float32(frame.offset - choice.frames[0].offset) for frame in choice.frames]
    means = class_means(seen(images, choice.frames), seen(labels, choice.frames), numbers[-1] + 1)
    return replace(
        model,
        options=options,
        phases=labeller,
        warnings=tuple(choice.candidate.warnings),
        settled=choice.candidate.settled,
        reason=f"by {labeller.by}: {choice.reason}",
        rivals=tuple(replace(r, labeller=labeller) if r.by == labeller.by else r for r in choice.rivals),
        counted=counted,
        brightness=tuple((means[list(numbers)] + choice.frames[0].offset).tolist()),
        shapes=counting.shapes(labels, numbers) if labeller.by in ("tone", "motion") else (),
    )
