"""The result of a segmentation. What costs time and does not shape the labels is computed when it is read."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dprox.plotting.display import TextureDisplay
from dprox.texture.frames import Frame, flat_pixels, trusted_leaders
from dprox.texture.functional import estimate_fields
from dprox.texture.leaders import reach, regress
from dprox.texture.masks import shrink, some_pixels
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.tuning import tune_on_labels
from dprox.threads import share
from dprox.tuning.search import Tuning


@dataclass(frozen=True, eq=False)
class Segmentation(TextureDisplay):
    """Labels (uint8), 255 where masked or blank, and the objects of the counted phase.

    `by` is what told the phases apart, and `reason` says why. `objects` (uint32) numbers the objects from 1,
    with 0 elsewhere. The fields `h` and `v` (NaN where the label is 255) and `regions` are computed when
    read; `apply_model` leaves them as None unless asked. `regions` has a row for each label present, in the
    columns `label`, `pixels`, `h`, `v` (the regression on the region's mean log-leaders, which λ does not
    shrink) and `variance` (of its pixels' values). `gap` is the largest relative duality gap among the solves
    behind the labels. `converged` is false if one fell short, or if the phases never settled. `scale` is the
    size in pixels of the textures' elements, where they were told apart by those.
    """

    labels: np.ndarray = field(repr=False)
    h: np.ndarray | None = field(repr=False)
    v: np.ndarray | None = field(repr=False)
    regions: dict[str, np.ndarray] | None = field(repr=False)
    lam: float = field(repr=False)
    alpha: float | None = field(repr=False)
    gap: float
    converged: bool
    tuning: Tuning = field(repr=False)
    warnings: tuple[str, ...]
    options: SegmentOptions
    model: TextureModel = field(repr=False)
    scale: float | None = None
    objects: np.ndarray = field(default=None, repr=False)  # type: ignore[arg-type]
    by: str = "texture"
    reason: str = "by texture"

    @property
    def _facts(self) -> tuple[str, ...]:  # type: ignore[override]
        """λ and α shape only the labels of the paper's procedure."""
        return ("reason", *(("scale",) if self.options.refine else ("lam", "alpha")), "gap", "converged")


class Deferred:
    """Stands for fields of a `Segmentation`, which `compute` returns by name."""

    def __init__(self, compute: Callable[[], dict[str, Any]]) -> None:
        self._compute: Any = compute

    def __getitem__(self, name: str) -> Any:
        if callable(compute := self._compute):
            self._compute = compute()
        return self._compute[name]


class _Field:
    """A field that may hold a `Deferred`."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, result: Segmentation | None, kind: type) -> Any:
        value = None if result is None else vars(result)[self.name]
        return value[self.name] if isinstance(value, Deferred) else value

    def __set__(self, result: Segmentation, value: Any) -> None:
        vars(result)[self.name] = value


for _name in ("h", "v", "regions", "lam", "alpha", "tuning", "model", "objects"):
    setattr(Segmentation, _name, _Field(_name))


def weights(model: TextureModel) -> dict[str, Any]:
    """The fields of a result that come with its model."""
    return {"model": model, "lam": model.lam, "alpha": model.alpha, "tuning": model.tuning}


def on_demand(
    frame: Frame, solved: np.ndarray, labels: np.ndarray, model: TextureModel
) -> dict[str, Deferred]:
    """h, v and the regions; and their weights, which are tuned on this frame if the model has none.

    `solved` is the `labels` before objects were filled, on which `fit_model` would tune them.
    """
    if min(frame.shape) < 2 ** (model.options.octave_range[1] + 1):  # finished labels may be that small
        return {}
    tuned = Deferred(functools.partial(_tuned, frame, solved, model))
    found = dict.fromkeys(("h", "v", "regions"), Deferred(functools.partial(_fields, frame, labels, tuned)))
    if model.untuned:  # a model of texture is handed out with its weights
        found |= dict.fromkeys(("lam", "alpha", "tuning", *["model"] * (model.by == "texture")), tuned)
    return found


def _tuned(frame: Frame, labels: np.ndarray, model: TextureModel) -> dict[str, Any]:
    return weights(tune_on_labels(model, frame.image.astype(np.float32, copy=False), frame.used, labels))


def _fields(frame: Frame, labels: np.ndarray, tuned: Deferred) -> dict[str, Any]:
    image, model = frame.image.astype(np.float32, copy=False), tuned["model"]
    textured = frame.textured if model.by == "texture" else frame.textured & ~flat_pixels(image)
    leaders, trusted = trusted_leaders(image, textured, model.options)
    h, v, _ = estimate_fields(leaders, model.options, model.lam, model.alpha)
    return described(frame, leaders, trusted, labels, model.options, h, v)


def described(
    frame: Frame,
    leaders: np.ndarray,
    trusted: np.ndarray,
    labels: np.ndarray,
    options: SegmentOptions,
    h: np.ndarray,
    v: np.ndarray,
) -> dict[str, Any]:
    """The result's h, v and regions."""
    regions = _regions(frame, leaders, trusted, labels, options)
    return {"h": frame.restore(h, np.nan), "v": frame.restore(v, np.nan), "regions": regions}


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
