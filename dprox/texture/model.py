"""What is learnt once for a dataset, and its file: the phases, what is counted, and λ and α."""

import json
import math
import os
from dataclasses import asdict, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.texture.compare import Rival
from dprox.texture.exposure import Exposure
from dprox.texture.given import Given
from dprox.texture.labeller import Labeller
from dprox.texture.mixture.labeller import Mixture
from dprox.texture.mixture.legacy import LegacyLabeller
from dprox.texture.motion import Motion
from dprox.texture.options import COUNTED, SegmentOptions
from dprox.texture.pictures import Picture
from dprox.texture.tone import Tones
from dprox.tuning.search import Tuning

FORMAT = 3
_LARGEST_FILE = 1 << 30
_LABELLERS: dict[str, Any] = {"texture": Mixture, "tone": Tones, "motion": Motion, "labels": Given}
_SINCE_FORMAT_3 = ("reason", "rivals", "exposure", "counted", "brightness", "shapes", "reference", "by")
_FREE = ("objects", "shape")  # options that a saved model lets the user change


@dataclass(frozen=True)
class TextureModel:
    """Everything needed to label a frame.

    `reason` says in one line which model was taken, and why. `lam` and `alpha` are NaN until they are tuned,
    and `alpha` is None for the methods that have none.
    """

    options: SegmentOptions
    lam: float
    alpha: float | None
    ndim: int = 2
    divided: bool = False  # whether its frames were divided by a reference
    # None without refinement. The default knows no phase, and labels as format 1 does.
    phases: Labeller | None = field(default_factory=LegacyLabeller, repr=False)
    tuning: Tuning = field(default_factory=Tuning, repr=False)
    warnings: tuple[str, ...] = ()
    settled: bool = True  # whether the search for the phases ended before its last round
    reason: str = "by texture"
    rivals: tuple[Rival, ...] = field(default=(), repr=False)  # the chosen one first
    exposure: Exposure | None = field(default=None, repr=False)
    counted: int | None = field(default=None, repr=False)  # by objects="auto", if that is not the last label
    brightness: tuple[float, ...] = field(default=(), repr=False)  # of each phase
    shapes: tuple[str, ...] = field(default=(), repr=False)  # of each phase, for shape="auto"
    reference: Picture | None = field(default=None, repr=False)
    format: int = field(default=FORMAT, repr=False)

    def __post_init__(self) -> None:
        _ = self.gas  # a phase that it does not have is refused at once

    @property
    def by(self) -> str:
        """What tells its phases apart: "texture", "tone", "motion" or "labels"."""
        return self.phases.by if self.phases else "texture"

    @property
    def gas(self) -> int:
        """The label of the phase that is counted. It is 1, which no pixel has, if only one was found."""
        wanted, numbers = self.options.objects, self.phases.numbers if self.phases else ()
        if isinstance(wanted, int):
            if isinstance(self.phases, Given) and wanted in self.phases.values:
                return numbers[self.phases.values.index(wanted)]
            if wanted >= self.options.phases and (self.phases or self.options.by != "labels"):
                raise InputError(
                    f"objects is {wanted}, but the labels run from 0 to {self.options.phases - 1}"
                )
            return wanted
        if wanted not in COUNTED:
            raise InputError(f"objects must be auto, dark, bright, a label or a phase's name, not {wanted!r}")
        if wanted in ("dark", "bright") and (len(numbers) > 1 or not self.options.refine):
            if not self.brightness:
                raise InputError(
                    f"this model does not know which phase is {wanted}; give `objects` its label"
                )
            return numbers[int((np.argmin if wanted == "dark" else np.argmax)(self.brightness))]
        if self.counted is not None:
            return self.counted
        return max((1, *numbers)) if self.options.refine else self.options.phases - 1

    @property
    def counted_phase(self) -> str:
        """The phase that is counted, in words."""
        numbers, word = self.phases.numbers if self.phases else (), ""
        if isinstance(self.phases, Motion) and self.gas in numbers:
            word = ("still", "moving")[self.phases.tones.labels.index(self.gas)]
        elif self.by == "tone" and len(numbers) > 1 and self.gas in numbers:
            own = self.brightness[numbers.index(self.gas)]
            word = "dark" if own == min(self.brightness) else "bright" if own == max(self.brightness) else ""
        return f"{word} (label {self.gas})" if word else f"label {self.gas}"

    @property
    def shape(self) -> str:
        """How the counted phase is cut into objects: "round" or "any"."""
        if self.options.shape != "auto":
            return self.options.shape
        return dict(zip(self.phases.numbers if self.phases else (), self.shapes, strict=False)).get(
            self.gas, "any"
        )

    @property
    def numbered(self) -> bool:
        """Whether its objects may touch, so that the labels alone do not give them."""
        return self.shape == "round" or (isinstance(self.phases, Given) and not self.phases.values)

    @property
    def scale(self) -> float | None:
        """The size of the textures' elements in pixels, given or chosen. Some models have none."""
        return self.phases.bank.scale if isinstance(self.phases, Mixture) else None

    @property
    def untuned(self) -> bool:
        """Whether λ or α is yet to be tuned."""
        return math.isnan(self.lam + (self.alpha or 0))

    @property
    def pictures(self) -> dict[str, np.ndarray | None]:
        """The "reference" and the "background", where it needs them. None for one that is kept apart."""
        background = self.phases.background if isinstance(self.phases, Motion) else None
        found = {"reference": self.reference, "background": background}
        return {name: picture.pixels for name, picture in found.items() if picture}

    def with_pictures(self, **pictures: np.ndarray | None) -> "TextureModel":
        """With others in place of those of its `pictures` that are named."""
        model = self
        if "reference" in pictures and self.reference:
            model = replace(model, reference=Picture(pictures["reference"]))
        if "background" in pictures and isinstance(self.phases, Motion):
            model = replace(model, phases=replace(self.phases, background=Picture(pictures["background"])))
        return model

    def with_options(self, options: SegmentOptions) -> "TextureModel":
        """With the `contour_weight`, `objects` and `shape` of `options`, on which no fit depends."""
        changes = {name: getattr(options, name) for name in ("contour_weight", *_FREE)}
        return replace(self, options=replace(self.options, **changes))

    def allow(self, options: SegmentOptions) -> "TextureModel":
        """The model with any `objects` or `shape` of `options`. Others must be defaults, or its own."""
        changes = {}
        for name, default in vars(SegmentOptions()).items():
            value = getattr(options, name)
            if name in _FREE and value != default:
                changes[name] = value
            elif value not in (default, getattr(self.options, name), getattr(self, name, default)):
                raise InputError(f"{name} is fixed by the model; leave it out, or leave the saved model out")
        return replace(self, options=replace(self.options, **changes))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. An earlier format stays as it was read, since stores hold its digest."""
        version = 1 if isinstance(self.phases, LegacyLabeller) else self.format
        data = (
            {"kind": "texture", "by": self.by} | _plain(replace(self, tuning=Tuning())) | {"format": version}
        )
        data["rivals"] = [asdict(replace(rival, labeller=None)) for rival in self.rivals]
        if version < FORMAT:
            for name in (*_SINCE_FORMAT_3, *["settled"] * (version == 1)):
                del data[name]
            implied = {"by": "texture", "objects": "auto", "shape": "any"} | (
                {"scale": None} if version == 1 else {}
            )
            data["options"] = {k: v for k, v in data["options"].items() if (k, v) not in implied.items()}
        return json.loads(json.dumps(data | {"tuning": self.tuning.to_dict()}))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TextureModel":
        """The inverse of `to_dict`."""
        if not isinstance(data, dict) or data.get("kind") != "texture":
            raise InputError("this is not a texture model; use one written by TextureModel.save")
        if (version := data.get("format")) not in range(1, FORMAT + 1):
            raise InputError(f"the texture model has format {version!r}; upgrade dprox to read it")
        try:
            options = SegmentOptions.of_store(dict(data["options"]))
            weights = {name: float(data[name]) for name in options.parameters if data[name] is not None}
            replace(options, **weights)  # type: ignore[arg-type]
            kind = LegacyLabeller if version == 1 else _LABELLERS[data.get("by", "texture")]
            phases = None if data["phases"] is None else kind.from_dict(data["phases"])
            return cls(
                options,
                weights.get("lam", math.nan if options.parameters else 0.0),
                weights.get("alpha", math.nan if "alpha" in options.parameters else None),
                int(data["ndim"]),
                bool(data["divided"]),
                phases,
                Tuning.from_dict(data["tuning"]),
                tuple(map(str, data["warnings"])),
                bool(data.get("settled", True)),
                format=int(data["format"]),
                **(_later_fields(data, len(phases.numbers) if phases else 0) if version == FORMAT else {}),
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


def _plain(value: Any) -> Any:
    if isinstance(value, Picture):
        return value.to_dict()
    if isinstance(value, Rival):
        return None
    if is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def _later_fields(data: dict[str, Any], phases: int) -> dict[str, Any]:
    brightness, shapes = tuple(map(float, data["brightness"])), tuple(data["shapes"])
    if len(brightness) != phases or not set(shapes) <= {"round", "any"}:
        raise ValueError("its phases do not fit together")
    rivals = (
        Rival(str(r["by"]), r["score"] and float(r["score"]), float(r["agreement"]), bool(r["close"]))
        for r in data["rivals"]
    )
    return {
        "reason": str(data["reason"]),
        "rivals": tuple(rivals),
        "exposure": data["exposure"]
        and Exposure(*(float(data["exposure"][name]) for name in ("level", "middle", "noise"))),
        "counted": None if data["counted"] is None else int(data["counted"]),
        "brightness": brightness,
        "shapes": shapes,
        "reference": None if data["reference"] is None else Picture.from_dict(data["reference"]),
    }
