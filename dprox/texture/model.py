"""What is learnt once for a dataset, and its file: λ and α, and what each phase looks like."""

import json
import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.texture.labeller import Labeller
from dprox.texture.legacy import LegacyLabeller
from dprox.texture.options import SegmentOptions
from dprox.tuning.search import Tuning

_LARGEST_FILE = 16 << 20
_LABELLERS: dict[int, Any] = {1: LegacyLabeller, 2: Labeller}  # by format


@dataclass(frozen=True)
class TextureModel:
    """Everything needed to label a frame. `alpha` is None for the methods that have none."""

    options: SegmentOptions
    lam: float
    alpha: float | None
    ndim: int = 2
    divided: bool = False  # whether its frames were divided by a reference
    # None without refinement. The default knows no phase, and labels as format 1 does.
    phases: Labeller | LegacyLabeller | None = field(default_factory=LegacyLabeller, repr=False)
    tuning: Tuning = field(default_factory=Tuning, repr=False)
    warnings: tuple[str, ...] = ()
    settled: bool = True  # whether the search for the phases ended before its last round

    @property
    def gas(self) -> int:
        """The label that counts as gas: the last of the phases found, and 1 if there is only one."""
        numbers = self.phases.numbers if self.phases else ()
        return max((1, *numbers)) if self.options.refine else self.options.phases - 1

    @property
    def scale(self) -> float | None:
        """The size of the textures' elements in pixels, given or chosen. Some models have none."""
        return self.phases.bank.scale if isinstance(self.phases, Labeller) else None

    def allow(self, options: SegmentOptions) -> None:
        """Refuse `options` that are neither the defaults nor this model's own."""
        for name, default in vars(SegmentOptions()).items():
            if getattr(options, name) not in (
                default,
                getattr(self.options, name),
                getattr(self, name, default),
            ):
                raise InputError(f"{name} is fixed by the model; leave it out, or leave the saved model out")

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        data: dict[str, Any] = {"format": 2, "kind": "texture"} | asdict(replace(self, tuning=Tuning()))
        if isinstance(self.phases, LegacyLabeller):  # just as it was read, since stores hold its digest
            data["format"] = 1
            del data["settled"], data["options"]["scale"]
        return json.loads(json.dumps(data | {"tuning": self.tuning.to_dict()}))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TextureModel":
        """The inverse of `to_dict`."""
        if not isinstance(data, dict) or data.get("kind") != "texture":
            raise InputError("this is not a texture model; use one written by TextureModel.save")
        if data.get("format") not in tuple(_LABELLERS):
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
                None if data["phases"] is None else _LABELLERS[data["format"]].from_dict(data["phases"]),
                Tuning.from_dict(data["tuning"]),
                tuple(map(str, data["warnings"])),
                bool(data.get("settled", True)),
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
