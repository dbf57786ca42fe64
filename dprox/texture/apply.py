"""Label one frame with a model."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.labelled import takes_labelled
from dprox.objects import find_objects
from dprox.texture.exposure import Exposure
from dprox.texture.frames import MASKED, Frame, Window, prepare, trusted_leaders
from dprox.texture.functional import estimate_fields
from dprox.texture.labeller import Evidence
from dprox.texture.masks import some_rows
from dprox.texture.model import TextureModel
from dprox.texture.result import Deferred, Segmentation, described, on_demand, weights
from dprox.texture.threshold import classify, iterated_thresholds

_MOSTLY_BLANK = 0.25  # of a frame; the warning below says "a quarter"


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
