"""Label one frame with a model, or do everything for a lone image."""

import functools
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.labelled import takes_labelled
from dprox.objects import find_objects
from dprox.texture.ahead import compile_ahead
from dprox.texture.exposure import Exposure
from dprox.texture.fit import fit_model
from dprox.texture.frames import MASKED, Frame, Window, prepare, trusted_leaders
from dprox.texture.functional import estimate_fields
from dprox.texture.labeller import Evidence
from dprox.texture.masks import some_rows
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.result import Deferred, Segmentation, described, on_demand, weights
from dprox.texture.sample import sample_frame
from dprox.texture.threshold import classify, iterated_thresholds
from dprox.validation import announce

_NO_OPTIONS = ("image", "client", "mask", "reference", "model", "strokes", "volume", "slice_spacing")
_MOSTLY_BLANK = 0.25  # of a frame; the warning below says "a quarter"


@takes_labelled("image")
def segment_texture(
    image: ArrayLike,
    *,
    method: str = "coupled",
    phases: int = 2,
    octaves: tuple[int, int] | None = None,
    lam: float | None = None,
    alpha: float | None = None,
    refine: bool = True,
    search: str = "auto",
    seed: int = 0,
    client: Any = None,
    wavelet: str = "db2",
    contour_weight: float = 1.0,
    tolerance: float | None = None,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    model: TextureModel | str | os.PathLike[str] | None = None,
    scale: float | None = None,
    strokes: ArrayLike | None = None,
    by: str = "auto",
    objects: str | int = "auto",
    shape: str = "auto",
    volume: bool = False,
    slice_spacing: float | None = None,
) -> Segmentation:
    """Split an image or a signal into phases that differ in tone or in texture, and number its objects.

    The phases are found without examples unless there are `strokes`, and doubtful labels draw a warning.
    The regularity h and the power v are estimated too, but only with `refine=False` do labels depend on them.

    Args:
        image: a grey (y, x) or colour (y, x, 3) frame, or a signal.
        method: the estimator of h and v: "coupled", "joint", "rof-s", "rof-id" or "regression".
        phases: how many to look for, up to 16. Of two, 0 is the background.
        octaves: the first and last octaves of the leaders behind h and v. The default is (1, 3).
        lam, alpha: the weights that smooth h and v. They are tuned by SURE unless given.
        refine: False is the paper's procedure, whose labels are thresholds on h.
        search: how SURE is minimised: "auto", "bfgs" or "grid".
        seed: of the random draws.
        client: a dask client to tune on.
        wavelet: of the leaders, "db1" to "db38".
        contour_weight: above 1, contours are smoother.
        tolerance: the relative duality gap at which solves stop. The default moves few labels.
        mask: true on the pixels to use. The others get the label 255.
        reference: a frame of the background alone, which the image is divided by.
        model: an earlier result's, or the path of a saved one. It keeps its own options, but for `objects`
            and `shape`.
        scale: the size in pixels of a texture's elements. Patches narrower than about a third of it join
            their surroundings. It is chosen unless given.
        strokes: marks that decide the phases and their numbers. Either an array of the image's height and
            width, 0 where unmarked and k + 1 on label k; or a colour copy of the image painted in pure red,
            green, blue, yellow, magenta or cyan, of which those present are numbered in that order.
        by: what tells the phases apart: "texture", "tone", "motion" (only with a `model`), or
            "labels" if the image is finished labels. "auto" compares them, unless `lam`, `alpha`, `octaves`,
            `scale` or `refine=False` asks for texture.
        objects: the phase that is counted: "dark", "bright" or its label. "auto" takes what the background
            surrounds. With `by="labels"`, "numbered" says that each value but 0 is an object.
        shape: "round" splits touching objects and fills their bright centres, and "any" takes connected
            regions. "auto" takes "round" where that makes most of a tone's regions ellipses.
        volume: take a (z, y, x) `image` as one 3-D sample. `mask` may then be a slice, a volume, or "sample",
            which finds its outline in air. The result also has `measures`.
        slice_spacing: the distance between a volume's slices, in pixels.

    Returns:
        A `Segmentation`: `labels`, `objects`, `by` and its `reason`, `h`, `v`, `warnings` and the `model`.

    Example:
        >>> import dprox
        >>> from dprox.synthetic import BubbleStack
        >>> stack = BubbleStack(1, 128, 160, radii=(12, 30))
        >>> result = dprox.segment_texture(stack.frame(0))
        >>> bool((result.labels == stack.labels(0)).mean() > 0.97)
        True
    """
    options = SegmentOptions.of_call(locals(), _NO_OPTIONS)
    if volume:
        from dprox.texture.volume.segment import segment_volume

        if reference is not None:
            raise InputError("`reference` is for frames, not for a volume; leave it out")
        found = segment_volume(image, options, slice_spacing, mask, model, strokes, client)
        announce(found.warnings)
        return found
    if model is None:
        compile_ahead(options, tuned=not options.refine)
        sample = sample_frame(image, options, mask=mask, reference=reference, strokes=strokes)
        model = fit_model([sample], options, client, fields=None if client else False)
    elif strokes is None:
        model = _given_model(model, options)
    else:
        raise InputError("the phases are fixed by the model; leave the strokes out, or leave the model out")
    result = apply_model(image, model, mask=mask, reference=reference, fields=True)
    announce(result.warnings)
    return result


@takes_labelled("image")
def apply_model(
    frame: ArrayLike,
    model: TextureModel,
    *,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    fields: bool = False,
    window: Window | None = None,
) -> Segmentation:
    """Label one frame with a fitted model.

    Args:
        frame: a grey or colour frame, or a signal.
        model: from `fit_model`, `TextureModel.load` or an earlier result.
        mask, reference: as in `segment_texture`.
        fields: whether to estimate h, v and the regions as well, when they are first read.
        window: `((y, x), (height, width))` if `frame` is the part from that pixel on of a larger frame.
            Lighting and gain are then the model's, so that neighbouring parts agree.

    Returns:
        A `Segmentation`. Its `warnings` include the model's; none is raised.

    Example:
        >>> import dprox
        >>> from dprox.synthetic import BubbleStack
        >>> from dprox.texture import apply_model
        >>> stack = BubbleStack(2, 128, 160, radii=(12, 30))
        >>> model = dprox.segment_texture(stack.frame(0), lam=1, alpha=3).model
        >>> apply_model(stack.frame(1), model).labels.shape
        (128, 160)
    """
    return observe(frame, model, mask, reference, window)(model, fields)


def observe(
    frame: ArrayLike,
    model: TextureModel,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    window: Window | None = None,
) -> Callable[[TextureModel, bool], Segmentation]:
    """The part of `apply_model` that `model.with_options` leaves alone. Returns the rest of it."""
    warnings = []
    if reference is None and (carried := model.pictures.get("reference")) is not None:
        origin, whole = window or ((0, 0), np.shape(frame)[: model.ndim])
        if carried.shape != tuple(whole):
            raise InputError(f"the model's reference is {carried.shape}, and the frame {whole}; give another")
        reference = carried[
            *(slice(at, at + n) for at, n in zip(origin[-model.ndim :], np.shape(frame), strict=False))
        ]
    elif (reference is not None) != model.divided:
        warnings.append(
            f"the model was fitted {'with' if model.divided else 'without'} a reference frame, so labels "
            f"are doubtful; {'give the same' if model.divided else 'leave out'} `reference`"
        )
    prepared = prepare(frame, model.options, mask, reference, model.by, window)
    if len(prepared.shape) != model.ndim:
        raise InputError("a model fitted on images cannot label a signal, nor the reverse; fit another")
    evidence = Evidence(prepared, lambda *_: (np.zeros(prepared.image.shape, np.uint8), []))
    if model.options.refine and model.phases:
        gain = model.exposure.gain_from(Exposure.of(prepared)) if model.exposure and not window else 1.0
        evidence = model.phases.observe(prepared.scaled(gain))
        prepared = replace(prepared, labelled=evidence.frame.labelled, blank=evidence.frame.blank)
        if not prepared.textured.any():
            warnings.append("a frame is flat or saturated, so its labels mean nothing")
        elif not (evidence.familiar or warnings):
            warnings.append(
                f"a frame's {model.by} is unlike every phase of the model, so its labels are doubtful; "
                "check the lighting, the gain and the bit depth, or give it a model of its own"
            )
    if prepared.blank > _MOSTLY_BLANK:
        warnings.append("over a quarter of a frame is flat or saturated, and is left unlabelled (255)")
    return functools.partial(finish, replace(evidence, frame=prepared), warnings)


def finish(evidence: Evidence, doubts: list[str], model: TextureModel, fields: bool) -> Segmentation:
    """Solve for the labels, and number the objects."""
    frame, options = evidence.frame, model.options
    found: dict[str, Any] = weights(model) | dict.fromkeys(("h", "v", "regions"))
    if options.refine:
        labels, verdicts = evidence.solve(options.contour_weight, options.tolerance)
    else:
        leaders, trusted = trusted_leaders(frame.image, frame.textured, options)
        h, v, verdicts = estimate_fields(leaders, options, model.lam, model.alpha)
        rows = some_rows(trusted)
        labels = classify(h, iterated_thresholds(h[rows][trusted[rows]], options.phases))
        found |= described(frame, leaders, trusted, labels, options, h, v) if fields else {}
    objects: Any = evidence.objects
    solved = labels
    if model.shape == "round" and model.ndim == 2 and objects is None:
        labels, objects = _round_objects(labels, frame, model)
    if fields and options.refine:
        found |= on_demand(frame, solved.copy(), labels.copy(), model)
    labels = frame.restore(labels, MASKED)
    objects = (
        Deferred(functools.partial(_connected, labels, model.gas))
        if objects is None
        else frame.restore(objects, 0)
    )

    gap = max((solve.gap for solve in verdicts), default=0.0)
    converged = all(solve.converged for solve in verdicts)
    short = [f"the solve stopped at a duality gap of {gap:.1e}, short of convergence"] * (not converged)
    return Segmentation(
        labels,
        **found,
        gap=gap,
        converged=converged and model.settled,
        warnings=(*model.warnings, *doubts, *short),
        options=options,
        scale=model.scale,
        objects=objects,
        by=model.by,
        reason=model.reason,
    )


def _round_objects(labels: np.ndarray, frame: Frame, model: TextureModel) -> tuple[np.ndarray, np.ndarray]:
    """Filled centres join the counted phase. Of two phases, the scraps that are no object join the other."""
    unseen = None if frame.labelled.all() else ~frame.labelled
    objects = find_objects(labels == model.gas, "round", unseen=unseen).numbers
    if model.by == "labels":
        return labels, objects
    if model.options.phases == 2:
        return (objects > 0 if model.gas else objects == 0).view(np.uint8), objects
    return np.where(objects > 0, np.uint8(model.gas), labels), objects


def _connected(labels: np.ndarray, gas: int) -> dict[str, np.ndarray]:
    return {"objects": find_objects(labels == gas, "any").numbers}


def _given_model(model: Any, options: SegmentOptions) -> TextureModel:
    if isinstance(model, str | os.PathLike):
        model = TextureModel.load(model)
    if not isinstance(model, TextureModel):
        raise InputError(
            f"model must be a TextureModel or the path of a saved one, not {type(model).__name__}"
        )
    return model.allow(options)
