"""The choices of a segmentation."""

import re
from dataclasses import dataclass, replace
from typing import Any

from dprox.errors import InputError
from dprox.options import (
    POSITIVE,
    SWITCH,
    Options,
    Values,
    numbers,
    one_of,
    option,
    whole,
)
from dprox.tuning.search import SEARCHES
from dprox.validation import integer, number

METHODS = ("regression", "rof-id", "rof-s", "joint", "coupled")
MODELS = ("texture", "tone", "motion", "labels")
COUNTED = ("auto", "dark", "bright", "numbered")
DEFAULT_OCTAVES = (1, 3)
MOST_PHASES = 16
_LAST_OCTAVE = 12
_LARGEST_SCALE = 512


def _octave_range(value: Any, name: str) -> tuple[int, int]:
    """From (first, last), or from every octave in turn."""
    octaves = [integer(j, "each octave", least=1) for j in value] if hasattr(value, "__len__") else []
    listed = len(octaves) == 2 or (len(octaves) > 2 and octaves == list(range(octaves[0], octaves[-1] + 1)))
    if not listed or not octaves[0] < octaves[-1] <= _LAST_OCTAVE:
        raise InputError(
            f"octaves must be (first, last) with 1 ≤ first < last ≤ {_LAST_OCTAVE}, not {value!r}"
        )
    return octaves[0], octaves[-1]


def _parse_octaves(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)\s*(?:[-:, ]|\.\.)\s*(\d+)", text.strip())):
        raise ValueError(f"{text!r} is not FIRST-LAST, such as 1-3")
    return int(match[1]), int(match[2])


def _wavelet(value: Any, name: str) -> str:
    if value not in [f"db{moments}" for moments in range(1, 39)]:
        raise InputError(f"wavelet must be a Daubechies wavelet, 'db1' to 'db38', not {value!r}")
    return str(value)


def _objects(value: Any, name: str) -> str | int:
    """A label, or a word that `TextureModel.gas` or the job looks up."""
    if isinstance(value, str) and not value.strip().isdecimal():
        return " ".join(value.split())
    return integer(int(value) if isinstance(value, str) else value, name)


@dataclass(frozen=True)
class SegmentOptions(Options):
    """The keyword arguments of `segment_texture` that shape its model."""

    method: str = option("coupled", one_of(*METHODS), "How the regularity h and the power v are estimated.")
    phases: int = option(2, whole(2), "How many phases to tell apart.")
    octaves: tuple[int, int] | None = option(
        None,
        Values(_octave_range, _parse_octaves, "FIRST-LAST"),
        "The wavelet octaves that describe a texture.",
    )
    lam: float | None = option(None, numbers(number), "λ; larger makes h and v smoother. Tuned unless given.")
    alpha: float | None = option(
        None, POSITIVE, "The weight of h's variation against v's. Tuned unless given."
    )
    refine: bool = option(True, SWITCH, "--no-refine is the paper's procedure.")
    search: str = option("auto", one_of(*SEARCHES), "How SURE is minimised.")
    seed: int = option(0, whole(), "Seeds the tuning's random probe.")
    wavelet: str = option("db2", Values(_wavelet), "A Daubechies wavelet.")
    contour_weight: float = option(1.0, POSITIVE, "Above 1, refined contours are smoother.")
    tolerance: float | None = option(None, POSITIVE, "The relative duality gap at which a solve stops.")
    scale: float | None = option(
        None,
        Values(number, float, "PIXELS"),
        "The size of a texture's elements: smaller patches join their surroundings. Chosen unless given.",
    )
    by: str = option(
        "auto",
        one_of("auto", *MODELS),
        "What tells the phases apart. labels takes the input as finished labels.",
        before="texture",
    )
    objects: str | int = option(
        "auto", Values(_objects, metavar="auto|dark|bright|N|NAME"), "The phase that is counted and tracked."
    )
    shape: str = option(
        "auto",
        one_of("auto", "round", "any"),
        "round splits touching objects and fills their bright centres. any takes connected regions.",
        before="any",
    )

    def check(self) -> None:
        if self.phases > MOST_PHASES:
            raise InputError(f"phases must be at most {MOST_PHASES}, not {self.phases}")
        for name in ("lam", "alpha"):
            if getattr(self, name) is not None and name not in self.parameters:
                raise InputError(f"method {self.method!r} has no {name}; leave it out, or use 'coupled'")
        if self.contour_weight != 1 and not self.refine:
            raise InputError("contour_weight belongs to the refinement; leave it out, or leave refine on")
        if self.scale is not None and not self.refine:
            raise InputError("scale belongs to the refinement; use octaves, or leave refine on")
        if self.scale is not None and not 1 <= self.scale <= _LARGEST_SCALE:
            raise InputError(f"scale must be from 1 to {_LARGEST_SCALE} pixels, not {self.scale:g}")
        if self.by not in ("auto", "texture"):
            if not self.refine or self.scale is not None:
                name = "scale" if self.refine else "refine=False"
                raise InputError(f'{name} belongs to by="texture"; leave it out, or leave by="{self.by}" out')
            if self.by == "motion" and self.phases != 2:
                raise InputError('by="motion" has two phases, the still and the moving; leave `phases` out')

    @property
    def models(self) -> tuple[str, ...]:
        """Those to compare. The options of the texture's own methods ask for it."""
        if self.by != "auto":
            return (self.by,)
        if not self.refine or any(
            each is not None for each in (self.lam, self.alpha, self.octaves, self.scale)
        ):
            return ("texture",)
        return ("texture", "tone", "motion") if self.phases == 2 else ("texture", "tone")

    def with_strokes(self, phases: int) -> "SegmentOptions":
        """These options for strokes that mark so many `phases`, unless they are at odds."""
        if not self.refine:
            raise InputError("strokes belong to the refinement; leave them out, or leave refine on")
        if self.by == "labels":
            raise InputError('by="labels" takes the labels as they are; leave the strokes out')
        if self.phases not in (SegmentOptions().phases, phases):
            raise InputError(f"the strokes mark {phases} phases, not {self.phases}; leave phases out")
        return replace(self, phases=phases)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the method's weights."""
        return {"regression": (), "rof-id": ("lam",), "rof-s": ("lam",)}.get(self.method, ("lam", "alpha"))

    @property
    def octave_range(self) -> tuple[int, int]:
        """The first and last octaves."""
        return self.octaves or DEFAULT_OCTAVES
