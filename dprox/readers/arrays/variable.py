"""One named array, wherever it is kept, and the choice of one among several."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.labelled.labels import AXIS_LETTERS
from dprox.readers.guard import dimensions, listing
from dprox.readers.names import fold
from dprox.readers.options import Key, ReadOptions

Index = tuple[int | slice, ...]
SAVE_AS_NUMBERS = "save it as a numeric array (with table2array, seconds or double)"


@dataclass(frozen=True, eq=False)
class Variable:
    """An array and what its file says about it.

    `fetch(index)` reads a part. If `lazy`, it reads no more than that and is cheap to pickle.
    `attrs` has lower-case keys, and includes the attributes of the groups above the array.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[Index], np.ndarray]
    lazy: bool = False
    axes: tuple[str, ...] | None = None
    chunks: tuple[int, ...] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    matlab: bool = False
    coordinates: Mapping[str, tuple[np.ndarray, str]] = field(default_factory=dict)
    """The positions along an axis and their unit, by the axis' letter."""
    audit: Callable[[], tuple[str, ...]] = tuple
    """Checks too slow to run on every array of a file; gives warnings."""

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def extents(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    @property
    def object_class(self) -> str:
        """The class of a MATLAB object, whose contents only MATLAB can read, else ''."""
        return self.attrs.get("matlab_class", "") if self.matlab and self.dtype.hasobject else ""

    def __str__(self) -> str:
        what = f"MATLAB {self.object_class}" if self.object_class else dimensions(self.shape)
        return f"{self.name.replace('/', '.') if self.matlab else self.name} ({what})"

    def check_numbers(self) -> None:
        """Refuse an array that is empty or does not hold real numbers."""
        name = self.name or "the array"
        if self.object_class:
            raise InputError(f"{self} is an object, which only MATLAB reads; {SAVE_AS_NUMBERS}")
        if self.dtype.kind == "c" or self.dtype.names == ("real", "imag"):
            raise InputError(f"{name} is complex; save its real part, imaginary part or modulus")
        if self.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {self.dtype}, not numbers; save a plain numeric array")
        if not self.shape or not math.prod(self.shape):
            raise InputError(f"{name} has shape {self.shape}, so it holds no data; check how it was saved")

    def axis_letters(self, options: ReadOptions) -> list[str] | None:
        """The axes' names, from the user or else the file, with the usual ones as t, c, s, y and x."""
        if options.axes:
            if len(options.axes) != len(self.shape):
                raise InputError(
                    f"has shape {dimensions(self.shape)}, so --axes needs {len(self.shape)} letters"
                )
            return list(options.axes)
        if self.axes and len(self.axes) == len(self.shape) and all(self.axes):
            return list(map(axis_letter, self.axes))
        return None

    def number(self, *keys: str) -> float | None:
        """The first of these attributes that is one finite number."""
        for key in keys:
            value = self.attrs.get(key)
            if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
                return float(value)
        return None


def axis_letter(name: str) -> str:
    """The usual axes are t, c, s, y and x. Others keep their names."""
    return AXIS_LETTERS.get(name.lower(), name.lower())


def matlab_object(name: str, kind: str) -> Variable:
    """A string, table, datetime or the like. It is listed so that messages can name it."""
    return Variable(name, (), np.dtype(object), np.asarray, attrs={"matlab_class": kind}, matlab=True)


class Whole:
    """Fetches from an array that can only be loaded whole. It is loaded once, and pickles unloaded."""

    def __init__(self, load: Callable[[], np.ndarray]) -> None:
        self.load = load
        self.array: np.ndarray | None = None

    def __call__(self, index: Index) -> np.ndarray:
        if self.array is None:
            self.array = self.load()
        return np.asarray(self.array[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return Whole, (self.load,)


def plain_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a file's attributes that are numbers, text or short lists of them, with lower-case keys."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.item() if value.size == 1 else value.tolist()
        if isinstance(value, list | tuple):
            return [plain(item) for item in value[:4096]]
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return value if isinstance(value, str | int | float) else None

    return {str(key).lower(): plain(value) for key, value in attrs.items()}


def named(variables: Sequence[Variable], key: Key) -> list[Variable]:
    """The variables called `key`: by full path (with / or .), else by its end, else as `key`/data."""
    wanted = str(key).strip("/").replace(".", "/")
    for spell in (str, fold):
        paths = [spell(variable.name.replace(".", "/")) for variable in variables]
        exact = [v for v, path in zip(variables, paths, strict=True) if path == spell(wanted)]
        ends = [v for v, path in zip(variables, paths, strict=True) if path.endswith(f"/{spell(wanted)}")]
        within = [v for v, path in zip(variables, paths, strict=True) if path == spell(f"{wanted}/data")]
        if exact or ends or within:
            return exact or ends or within
    return []


def choose(variables: Sequence[Variable], key: Key) -> list[Variable]:
    """As `named`, but at least one."""
    if found := named(variables, key):
        return found
    raise InputError(f"has no variable {key!r}; give --variable one of: {listing(variables, 30)}")


def fixed_positions(letters: Sequence[str], shape: Sequence[int], options: ReadOptions) -> dict[int, int]:
    """`--select`, as axis number → position."""
    fixed: dict[int, int] = {}
    for name, position in options.positions().items():
        letter = axis_letter(name)
        if letter not in letters:
            raise InputError(f"has no axis {name!r} to --select; its axes are {', '.join(letters)}")
        axis = letters.index(letter)
        if position >= shape[axis]:
            raise InputError(f"has no {name}={position}; --select it from 0 to {shape[axis] - 1}")
        if fixed.setdefault(axis, position) != position:
            raise InputError(f"--select gives its axis {letter} two positions; give one")
    return fixed
