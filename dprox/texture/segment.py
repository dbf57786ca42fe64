"""Label one frame with a model, or do everything for a lone image."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.plotting.display import TextureDisplay
from dprox.texture.ahead import compile_ahead
from dprox.texture.fit import fit_model
from dprox.texture.frames import MASKED, Frame, prepare, trusted_leaders
from dprox.texture.functional import estimate_fields
from dprox.texture.leaders import reach, regress
from dprox.texture.masks import shrink, some_pixels, some_rows
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.sample import sample_frame
from dprox.texture.stopping import Verdict
from dprox.texture.threshold import classify, iterated_thresholds
from dprox.threads import share
from dprox.tuning.search import Tuning
from dprox.validation import announce

_MOSTLY_BLANK = 0.25  # of a frame; the warning below says "a quarter"


@dataclass(frozen=True, eq=False)
class Segmentation(TextureDisplay):
    """Labels (uint8), 255 where masked or blank, and the fields h and v (NaN there).

    `regions` has a row for each label present, in the columns `label`, `pixels`, `h`, `v` (the regression
    on the region's mean log-leaders, which λ does not shrink) and `variance` (of its pixels' values).
    `apply_model` leaves `h`, `v` and `regions` as None unless asked. `gap` is the largest relative
    duality gap among the solves. `converged` is false if one fell short, or if the phases never settled.
    `scale` is the size in pixels of the textures' elements, given or chosen; None with `refine=False`.
    """

    labels: np.ndarray = field(repr=False)
    h: np.ndarray | None = field(repr=False)
    v: np.ndarray | None = field(repr=False)
    regions: dict[str, np.ndarray] | None = field(repr=False)
    lam: float
    alpha: float | None
    gap: float
    converged: bool
    tuning: Tuning = field(repr=False)
    warnings: tuple[str, ...]
    options: SegmentOptions
    model: TextureModel = field(repr=False)
    scale: float | None = None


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
) -> Segmentation:
    """Split an image or a signal into phases that differ in texture, brightness or colour.

    The phases are found without examples unless there are `strokes`, and doubtful labels draw a warning.
    The regularity h and the power v are estimated too, but only with `refine=False` do labels depend on them.

    Args:
        image: a grey (y, x) or colour (y, x, 3) frame, or a signal.
        method: the estimator of h and v: "coupled", "joint", "rof-s", "rof-id" or "regression".
        phases: how many to look for, up to 16. Of two, 0 is the plainer. More are numbered by rising h.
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
        model: an earlier result's, or the path of a saved one. It is applied with its own options.
        scale: the size in pixels of a texture's elements. Patches narrower than about a third of it join
            their surroundings. It is chosen unless given.
        strokes: marks that decide the phases and their numbers. Either an array of the image's height and
            width, 0 where unmarked and k + 1 on label k; or a colour copy of the image painted in pure red,
            green, blue, yellow, magenta or cyan, of which those present are numbered in that order.

    Returns:
        A `Segmentation`: `labels`, `h`, `v`, `regions`, the `scale` used, `warnings` and the `model`.

    Example:
        >>> import dprox
        >>> from dprox.synthetic import BubbleStack
        >>> stack = BubbleStack(1, 128, 160, radii=(12, 30))
        >>> result = dprox.segment_texture(stack.frame(0))
        >>> bool((result.labels == stack.labels(0)).mean() > 0.97)
        True
    """
    options = SegmentOptions.of_call(locals(), ("image", "client", "mask", "reference", "model", "strokes"))
    if model is None:
        compile_ahead(options)
        sample = sample_frame(image, options, mask=mask, reference=reference, strokes=strokes)
        model = fit_model([sample], options, client)
    elif strokes is None:
        model = _given_model(model, options)
    else:
        raise InputError("the phases are fixed by the model; leave the strokes out, or leave the model out")
    result = apply_model(image, model, mask=mask, reference=reference, fields=True)
    announce(result.warnings)
    return result


def apply_model(
    frame: ArrayLike,
    model: TextureModel,
    *,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    fields: bool = False,
) -> Segmentation:
    """Label one frame with a fitted model.

    Args:
        frame: a grey or colour frame, or a signal.
        model: from `fit_model`, `TextureModel.load` or an earlier result.
        mask, reference: as in `segment_texture`.
        fields: whether to estimate h, v and the regions as well, which takes several times as long.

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
    options = model.options
    prepared = prepare(frame, options, mask, reference)
    if len(prepared.shape) != model.ndim:
        raise InputError("a model fitted on images cannot label a signal, nor the reverse; fit another")
    warnings = list(model.warnings)
    verdicts: list[Verdict] = []
    labels = np.zeros(prepared.image.shape, np.uint8)
    if options.refine and model.phases:
        labels, prepared, verdicts, familiar = model.phases.label(
            prepared, options.contour_weight, options.tolerance
        )
        if not prepared.textured.any():
            warnings.append("a frame is flat or saturated, so its labels mean nothing")
        elif not familiar:
            warnings.append(_misfit(model, reference is not None))
    if prepared.blank > _MOSTLY_BLANK:
        warnings.append("over a quarter of a frame is flat or saturated, and is left unlabelled (255)")
    h = v = regions = None
    if fields or not options.refine:
        leaders, trusted = trusted_leaders(prepared.image, prepared.textured, options)
        h, v, solves = estimate_fields(leaders, options, model.lam, model.alpha)
        verdicts += solves
        if not options.refine:
            rows = some_rows(trusted)
            labels = classify(h, iterated_thresholds(h[rows][trusted[rows]], options.phases))
    gap = max((solve.gap for solve in verdicts), default=0.0)
    converged = all(solve.converged for solve in verdicts)
    if not converged:
        warnings.append(f"the solve stopped at a duality gap of {gap:.1e}, short of convergence")
    if fields and h is not None and v is not None:
        regions = _regions(prepared, leaders, trusted, labels, options)
        h, v = prepared.restore(h, np.nan), prepared.restore(v, np.nan)
    else:
        h = v = None
    verdict = model.lam, model.alpha, gap, converged and model.settled, model.tuning, tuple(warnings)
    return Segmentation(
        prepared.restore(labels, MASKED), h, v, regions, *verdict, options, model, model.scale
    )


def _given_model(model: Any, options: SegmentOptions) -> TextureModel:
    if isinstance(model, str | os.PathLike):
        model = TextureModel.load(model)
    if not isinstance(model, TextureModel):
        raise InputError(
            f"model must be a TextureModel or the path of a saved one, not {type(model).__name__}"
        )
    model.allow(options)
    return model


def _misfit(model: TextureModel, divided: bool) -> str:
    """A model knows its textures' strength in grey levels, so another gain would mislabel in silence."""
    cause = "check the lighting and the bit depth"
    if divided != model.divided:
        cause = f"it was fitted {'with' if model.divided else 'without'} a reference frame"
    return f"a frame's texture is unlike every phase of the model, so its labels are doubtful; {cause}"


def _regions(
    frame: Frame, leaders: np.ndarray, trusted: np.ndarray, labels: np.ndarray, options: SegmentOptions
) -> dict[str, np.ndarray]:
    depth = reach(options.octave_range[1], options.wavelet) // 2

    def describe(label: int) -> tuple | None:
        region = (labels == label) & frame.labelled
        if not region.any():
            return None
        core = shrink(region, depth) & trusted
        if not core.any():
            textured = region & trusted
            core = textured if textured.any() else region
        pixels = some_pixels(core, 200_000)
        means = np.array([plane.ravel()[pixels].mean(dtype=np.float64) for plane in leaders])
        variance = frame.image.ravel()[pixels].var(dtype=np.float64)
        return label, np.count_nonzero(region), *regress(means, options.octave_range), variance

    rows = filter(None, share(describe, [(label,) for label in range(options.phases)]))
    names = "label", "pixels", "h", "v", "variance"
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}
