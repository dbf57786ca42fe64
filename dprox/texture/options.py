"""The choices of a segmentation."""

from dataclasses import dataclass
from typing import Any

from dprox.errors import InputError
from dprox.tuning.search import SEARCHES
from dprox.validation import choice, integer, number

METHODS = ("regression", "rof-id", "rof-s", "joint", "coupled")
DEFAULT_OCTAVES = (1, 3)
_MOST_PHASES = 16
_LAST_OCTAVE = 12


@dataclass(frozen=True)
class SegmentOptions:
    """The keyword arguments of `segment_texture` that shape its model."""

    method: str = "coupled"
    phases: int = 2
    octaves: tuple[int, int] | None = None
    lam: float | None = None
    alpha: float | None = None
    refine: bool = True
    search: str = "auto"
    seed: int = 0
    wavelet: str = "db2"
    contour_weight: float = 1.0
    tolerance: float | None = None

    def __post_init__(self) -> None:
        choice(self.method, "method", METHODS)
        choice(self.search, "search", SEARCHES)
        if self.wavelet not in [f"db{moments}" for moments in range(1, 39)]:
            raise InputError(f"wavelet must be a Daubechies wavelet, 'db1' to 'db38', not {self.wavelet!r}")
        if self.refine not in (True, False):
            raise InputError(f"refine must be True or False, not {self.refine!r}")
        checked = {
            "phases": integer(self.phases, "phases", least=2),
            "octaves": None if self.octaves is None else _octave_range(self.octaves),
            "lam": None if self.lam is None else number(self.lam, "lam"),
            "alpha": None if self.alpha is None else number(self.alpha, "alpha", positive=True),
            "refine": bool(self.refine),
            "seed": integer(self.seed, "seed"),
            "contour_weight": number(self.contour_weight, "contour_weight", positive=True),
            "tolerance": None
            if self.tolerance is None
            else number(self.tolerance, "tolerance", positive=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.phases > _MOST_PHASES:
            raise InputError(f"phases must be at most {_MOST_PHASES}, not {self.phases}")
        for name in ("lam", "alpha"):
            if checked[name] is not None and name not in self.parameters:
                raise InputError(f"method {self.method!r} has no {name}; leave it out, or use 'coupled'")
        if self.contour_weight != 1 and not self.refine:
            raise InputError("contour_weight belongs to the refinement; leave it out, or leave refine on")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the method's weights."""
        return {"regression": (), "rof-id": ("lam",), "rof-s": ("lam",)}.get(self.method, ("lam", "alpha"))

    @property
    def octave_range(self) -> tuple[int, int]:
        """The first and last octaves."""
        return self.octaves or DEFAULT_OCTAVES


def _octave_range(value: Any) -> tuple[int, int]:
    """From (first, last), or from every octave in turn."""
    octaves = [integer(j, "each octave", least=1) for j in value] if hasattr(value, "__len__") else []
    listed = len(octaves) == 2 or (len(octaves) > 2 and octaves == list(range(octaves[0], octaves[-1] + 1)))
    if not listed or not octaves[0] < octaves[-1] <= _LAST_OCTAVE:
        raise InputError(
            f"octaves must be (first, last) with 1 ≤ first < last ≤ {_LAST_OCTAVE}, not {value!r}"
        )
    return octaves[0], octaves[-1]
