"""What is learnt once for a dataset: λ and α, and what each phase looks like."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.discover import discover
from dprox.texture.frames import prepare
from dprox.texture.functional import build_objective, cap_lam, hold_given, leader_covariance
from dprox.texture.leaders import reach, regress
from dprox.texture.likelihood import Predictor
from dprox.texture.masks import population, shrink
from dprox.texture.options import SegmentOptions
from dprox.texture.refine import Contest, Phases
from dprox.texture.sample import Sample, Tile, gather, mosaic
from dprox.tuning.search import Objective, Tuning, tune
from dprox.validation import real_array

_TUNED_PIXELS = 100_000
_SAME_H = 0.04
_LARGEST_FILE = 16 << 20


@dataclass(frozen=True)
class TextureModel:
    """Everything needed to label a frame. `alpha` is None for the methods that have none."""

    options: SegmentOptions
    lam: float
    alpha: float | None
    ndim: int = 2
    divided: bool = False  # whether its frames were divided by a reference
    phases: Phases = field(default_factory=Phases, repr=False)  # empty without refinement
    tuning: Tuning = field(default_factory=Tuning, repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        data = asdict(replace(self, tuning=Tuning())) | {"tuning": self.tuning.to_dict()}
        return json.loads(json.dumps({"format": 1, "kind": "texture", **data}))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TextureModel":
        """The inverse of `to_dict`."""
        if not isinstance(data, dict) or data.get("kind") != "texture":
            raise InputError("this is not a texture model; use one written by TextureModel.save")
        if data.get("format") != 1:
            raise InputError(f"the texture model has format {data.get('format')!r}; upgrade dprox to read it")
        try:
            options = SegmentOptions(**data["options"])
            given = replace(options, **{name: float(data[name]) for name in options.parameters})  # type: ignore[arg-type]
            return cls(
                options,
                given.lam or 0.0,
                given.alpha,
                int(data["ndim"]),
                bool(data["divided"]),
                _read_phases(data["phases"]),
                Tuning.from_dict(data["tuning"]),
                tuple(map(str, data["warnings"])),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the texture model is damaged ({error!r}); fit and save it again") from error

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON."""
        try:
            Path(path).write_text(json.dumps(self.to_dict(), indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot write the model: {error.strerror}") from error

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "TextureModel":
        """Read a model written by `save`."""
        try:
            with open(path, encoding="utf-8") as file:
                return cls.from_dict(json.loads(file.read(_LARGEST_FILE)))
        except OSError as error:
            raise InputError(f"{path}: cannot read the model: {error.strerror}") from error
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is not a texture model; use one written by TextureModel.save"
            ) from error


def fit_model(samples: Sequence[Sample], options: SegmentOptions, client: Any = None) -> TextureModel:
    """Learn the phases from the samples of a dataset, and tune what `options` leave open by SURE."""
    tiles = gather(samples)
    options = replace(options, octaves=options.octave_range)
    alpha = (options.alpha or 1.0) if "alpha" in options.parameters else None
    model = TextureModel(options, options.lam or 0.0, alpha, samples[0].ndim, samples[0].divided)
    if not tiles:
        return replace(model, warnings=("the data are flat or saturated, with no texture: one phase only",))
    # The paper's covariance is that of whole frames, which the unusual tiles would inflate.
    sample = mosaic([tile for tile in tiles if options.refine or tile.typical])
    regions = [sample.trusted]
    if options.refine:
        phases, regions, warnings = _learn_phases(sample, options)
        model = replace(model, phases=phases, warnings=warnings)
    if options.lam == 0 or all(getattr(options, name) is not None for name in options.parameters):
        return model
    covariance = leader_covariance(sample.leaders, regions, options)
    if covariance.sigmas.max() < 1e-4:
        return replace(model, warnings=(*model.warnings, "the leaders hold no noise, so lam was not tuned"))
    objective, deliberate = build_objective(_tuning_pieces(tiles), covariance, options), {"alpha"}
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
    leaders, trusted = prepared.features(options)
    if truth is not None:
        truth = real_array(truth, "truth", dtype=np.float32)
        if truth.shape != prepared.shape:
            raise InputError(f"truth must be h at each pixel, of shape {prepared.shape}, not {truth.shape}")
        truth = np.atleast_2d(truth)[prepared.box]
    if not trusted.any() or np.ptp(leaders[0][trusted]) < 1e-4:
        raise InputError("image has no texture, so it has no risk to sweep")
    whole = Tile(prepared.image, leaders, trusted)
    regions = _learn_phases(whole, options)[1] if options.refine else [trusted]
    return build_objective([(leaders, trusted)], leader_covariance(leaders, regions, options), options, truth)


def _learn_phases(sample: Tile, options: SegmentOptions) -> tuple[Phases, list[np.ndarray], tuple[str, ...]]:
    """The phases by rising h, where the leaders see each one alone, and warnings."""
    cores = discover(sample, options.phases)
    warnings = []
    if len(cores) < 2:
        warnings.append(
            "the data hold only one phase, so every label is 0; if there are two, see refine=False"
        )
    elif len(cores) < options.phases:
        warnings.append(f"the data hold only {len(cores)} phases, not {options.phases}")
    if not cores:
        return Phases(), [sample.trusted], tuple(warnings)
    depth = reach(options.octave_range[1], options.wavelet) // 2
    regions = []
    for core in cores:
        # Small bubbles may have no pixel beyond the leaders' reach.
        depths = (shrink(core, depth) & sample.trusted, shrink(core, depth // 2), core)
        regions.append(next(r for r in depths if population(r) >= min(200, population(core))))
    means = np.stack([sample.leaders[:, region].mean(axis=1, dtype=np.float64) for region in regions], axis=1)
    h, v = regress(means, options.octave_range)
    # Where h is too close to call, the stronger texture comes later, as gas does.
    order = np.argsort(h + _SAME_H / 2 * np.clip(2 * (v - v.mean()), -1, 1), kind="stable")
    if (np.diff(h[order]) < _SAME_H).any():
        warnings.append("two phases have about the same regularity h; check which label is which")
    return Phases.fit(sample.image, [cores[k] for k in order]), regions, tuple(warnings)


def _tuning_pieces(tiles: Sequence[Tile]) -> list[tuple[np.ndarray, np.ndarray]]:
    """A few tiles spread over the more varied half, since a tile of one phase only asks for an endless λ."""
    count = min(len(tiles), 4 * max(1, round(_TUNED_PIXELS / 4 / tiles[0].image.size)))
    step = max(1, len(tiles) // (2 * count))
    return [(tile.leaders, tile.trusted) for tile in tiles[::step][:count]]


def _read_phases(data: dict[str, Any]) -> Phases:
    """Kernels do not check bounds, so every shape is checked here."""
    predictors = []
    for entry in data["predictors"]:
        weights = real_array(entry["weights"], "weights").reshape(2, 8)
        predictors.append(Predictor(tuple(map(tuple, weights.tolist())), float(entry["sigma"])))
    contests = []
    for entry in data["contests"]:
        first, second = real_array(entry["steering"], "steering").tolist()
        numbers = {name: real_array(entry[name], name).item() for name in entry if name != "steering"}
        contests.append(Contest(steering=(first, second), **numbers))
    scales = real_array([p.sigma for p in predictors] + [min(c.limit, c.weight) for c in contests], "scales")
    if 2 * len(contests) != len(predictors) * (len(predictors) - 1) or (scales <= 0).any():
        raise ValueError("its phases do not fit together")
    return Phases(tuple(predictors), tuple(contests))
