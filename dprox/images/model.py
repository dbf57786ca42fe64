"""The model of an image or a stack: how its frames are split, and how each part is smoothed."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dprox.errors import InputError
from dprox.images.blend import blend
from dprox.images.camera import Camera, Frame
from dprox.images.defects import shallow
from dprox.images.options import DenoiseOptions
from dprox.tuning.search import Tuning

_FORMAT = 2
_PART_KEYS = "start", "stop", "lam", "order", "sigma", "leniency", "blurred_variance"  # as they are stored


class Problem(NamedTuple):
    """The arguments of `solve_grid`."""

    data: np.ndarray
    weights: np.ndarray | None
    gaps: np.ndarray | None


@dataclass(frozen=True)
class Part:
    """Components `start:stop` of a frame, which share one norm and one solve."""

    start: int
    stop: int
    lam: float
    order: int = 1
    sigma: float = 0.0  # of its noise
    bandwidth: float = 0.0  # see `images.blend`, as for the next
    blurred_variance: float = 1.0

    def problem(self, frame: Frame, neighbours: Sequence[Frame]) -> Problem:
        """What is solved, given this part of a frame and of its neighbours."""
        # Bright places are noisier but also hold more detail, so λ follows the noise only half way.
        data, weights = frame.fields, None if frame.scale is None else np.sqrt(frame.scale.mean(axis=0))
        if self.bandwidth and neighbours:
            data, left = blend(frame, neighbours, self.sigma, self.blurred_variance, self.bandwidth)
            weights = np.sqrt(left) * (1 if weights is None else weights)
        return Problem(data, weights, None if frame.gaps is None else shallow(frame.gaps))


@dataclass(frozen=True)
class DenoiseModel:
    """All that is needed to denoise any frame of a stack. It is stored as JSON."""

    options: DenoiseOptions
    lam: float  # of the first part, as `tuning` is
    sigma: Any  # a number, or a tuple with one per channel; None if λ was given
    tuning: Tuning
    warnings: tuple[str, ...] = ()
    noise: str | None = None  # in words; None if λ was given
    parts: tuple[Part, ...] = ()  # none stands for one of all the channels, at order 1
    camera: Camera | None = None

    @property
    def order(self) -> int:
        """Of the first part."""
        return self.parts[0].order if self.parts else 1

    def scaled(self, factor: float) -> "DenoiseModel":
        """With `factor` times every λ, and all else as it was tuned."""
        parts = tuple(replace(part, lam=factor * part.lam) for part in self.parts)
        return replace(self, lam=factor * self.lam, parts=parts)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return {
            "format": _FORMAT,
            "options": self.options.to_dict(),
            "lam": self.lam,
            "sigma": np.array(self.sigma).tolist(),
            "tuning": self.tuning.to_dict(),
            "warnings": list(self.warnings),
            "noise": self.noise,
            "parts": [dict(zip(_PART_KEYS, astuple(part), strict=True)) for part in self.parts],
            "camera": self.camera and asdict(self.camera),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "DenoiseModel":
        """The inverse of `to_dict`. Format 1 has no `noise`, `parts` or `camera`."""
        if data.get("format") not in (1, _FORMAT):
            raise InputError(f"the image model has format {data.get('format')!r}, not 1 or 2; upgrade dprox")
        return cls(
            DenoiseOptions.of_store(data["options"]),
            data["lam"],
            tuple(data["sigma"]) if isinstance(data["sigma"], list) else data["sigma"],
            Tuning.from_dict(data["tuning"]),
            tuple(data["warnings"]),
            data.get("noise"),
            tuple(Part(*(part[key] for key in _PART_KEYS)) for part in data.get("parts", ())),
            Camera.from_dict(data["camera"]) if data.get("camera") else None,
        )
