"""Label one frame with a model, or do everything for a lone image."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.plotting.display import TextureDisplay
from dprox.texture.frames import MASKED, Frame, prepare
from dprox.texture.functional import estimate_fields
from dprox.texture.leaders import reach, regress
from dprox.texture.masks import shrink, some_pixels, some_rows
from dprox.texture.model import TextureModel, fit_model
from dprox.texture.options import SegmentOptions
from dprox.texture.refine import predictable
from dprox.texture.sample import sample_frame
from dprox.texture.stopping import Verdict
from dprox.texture.threshold import classify, iterated_thresholds
from dprox.threads import share
from dprox.tuning.search import Tuning
from dprox.validation import announce


@dataclass(frozen=True, eq=False)
class Segmentation(TextureDisplay):
    """Labels (uint8) by rising mean h, 255 where masked or blank, and the fields h and v (NaN there).

    `regions` has a row for each label present, in the columns `label`, `pixels`, `h`, `v` (the regression
    on the region's mean log-leaders, which λ does not shrink) and `variance` (of its pixels' values).
    `apply_model` leaves `h`, `v` and `regions` as None unless asked. `gap` is the largest relative
    duality gap among the solves.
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
) -> Segmentation:
    """Split an image (y, x) or a signal into `phases` textures, and estimate its regularity h and power v.

    `method` ("coupled", "joint", "rof-s", "rof-id" or "regression") estimates h and v from the leaders of
    the Daubechies `wavelet` over `octaves` (first, last). Its weights `lam` and `alpha` are tuned by SURE
    unless given, on a dask `client` if there is one.

    With `refine=False`, the paper's procedure, labels are thresholds on h. Otherwise they follow the
    likelihood of each phase's texture, and `contour_weight`, not `lam`, multiplies their smoothness.
    `tolerance` is the duality gap to stop at; by default, one that leaves labels within 0.3% of their limit.

    `mask` is true on the pixels to use. The image is divided by `reference`, a frame of liquid alone.
    `model`, an earlier result's or the path of a saved one, is applied as it is, with its own options.
    """
    options = SegmentOptions.of_call(locals(), besides=("image", "client", "mask", "reference", "model"))
    if model is None:
        model = fit_model([sample_frame(image, options, mask=mask, reference=reference)], options, client)
    else:
        model = _given_model(model, options)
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
    """Label one frame. `fields` asks for h, v and the regions as well."""
    options = model.options
    prepared = prepare(frame, options, mask, reference)
    if len(prepared.shape) != model.ndim:
        raise InputError("a model fitted on images cannot label a signal, nor the reverse; fit another")
    warnings = list(model.warnings)
    if prepared.blank > 0.25:
        warnings.append("over a quarter of a frame is flat or saturated, and is left unlabelled (255)")
    verdicts: list[Verdict] = []
    h = v = regions = None
    if fields or not options.refine:
        leaders, trusted = prepared.features(options)
        h, v, verdicts = estimate_fields(leaders, options, model.lam, model.alpha)
        if not options.refine:
            rows = some_rows(trusted)
            labels = classify(h, iterated_thresholds(h[rows][trusted[rows]], options.phases))
    if options.refine:
        usable = predictable(prepared.image, prepared.textured)
        labels, contests = model.phases.label(
            prepared.image, usable, options.contour_weight, options.tolerance
        )
        verdicts += contests
        warnings += _misfits(prepared, usable, labels, model, reference is not None)
    gap, converged = (
        max((solve.gap for solve in verdicts), default=0.0),
        all(solve.converged for solve in verdicts),
    )
    if not converged:
        warnings.append(f"the solve stopped at a duality gap of {gap:.1e}, short of convergence")
    if fields and h is not None and v is not None:
        regions = _regions(prepared, leaders, trusted, labels, options)
        h, v = prepared.restore(h, np.nan), prepared.restore(v, np.nan)
    else:
        h = v = None
    verdict = model.lam, model.alpha, gap, converged, model.tuning, tuple(warnings), options, model
    return Segmentation(prepared.restore(labels, MASKED), h, v, regions, *verdict)


def _given_model(model: Any, options: SegmentOptions) -> TextureModel:
    if isinstance(model, str | os.PathLike):
        model = TextureModel.load(model)
    if not isinstance(model, TextureModel):
        raise InputError(
            f"model must be a TextureModel or the path of a saved one, not {type(model).__name__}"
        )
    for name, default in vars(SegmentOptions()).items():
        if getattr(options, name) not in (default, getattr(model.options, name)):
            raise InputError(f"{name} is fixed by the model; leave it out, or leave the model out")
    return model


def _misfits(
    frame: Frame, usable: np.ndarray, labels: np.ndarray, model: TextureModel, divided: bool
) -> list[str]:
    """A model knows its textures' strength in grey levels, so another gain would mislabel in silence."""
    if not model.phases.predictors:
        return []
    if not usable.any():
        return ["a frame is flat or saturated, so its labels mean nothing"]
    commonest = int(np.bincount(labels.ravel()[::101]).argmax())
    where = usable & (labels == commonest)
    if not where.any() or 1 / 2.5 < model.phases.predictors[commonest].surprise(frame.image, where) < 2.5:
        return []
    cause = "check the lighting and the bit depth"
    if divided != model.divided:
        cause = f"it was fitted {'with' if model.divided else 'without'} a reference frame"
    return [f"a frame's texture is unlike every phase of the model, so its labels are doubtful; {cause}"]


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
