"""Checks at the public boundary. Below it, arrays are C-contiguous floats and options are valid."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from dprox.errors import DproxWarning, InputError

_PACKAGE = os.path.dirname(__file__) + os.sep


def real_array(
    data: ArrayLike, name: str, *, dtype: DTypeLike = np.float64, allow_nan: bool = False
) -> np.ndarray:
    """Return `data` as a writable C-contiguous array of `dtype`, in its own units.

    The result may be `data` itself, so callers must not write to it. Masked entries count as NaN.
    """
    try:
        array = np.asanyarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex; pass its real part, imaginary part or modulus")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    is_float = array.dtype.kind == "f"
    if isinstance(array, np.ma.MaskedArray):
        array, is_float = np.ma.filled(array.astype(np.float64), np.nan), True
    with np.errstate(over="ignore"):
        # numba compiles a second version of every kernel for read-only arrays.
        result = np.require(array, dtype, ["C", "W", "A", "E"])
    if is_float and not np.isfinite(result).all():
        bad = np.isinf(result) if allow_nan else ~np.isfinite(result)
        if bad.any():
            first = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
            kind = "NaN" if np.isnan(result[first]) else "infinite or too large"
            where = first[0] if len(first) == 1 else first
            raise InputError(
                f"{name} is {kind} at index {where} ({int(bad.sum())} such values); remove or replace them"
            )
    return result


def nested_tuples(data: ArrayLike, name: str) -> Any:
    """Return `data` as a float or tuples of them, which frozen options can hash and compare."""

    def nest(value: Any) -> Any:
        return tuple(map(nest, value)) if isinstance(value, list) else value

    return nest(real_array(data, name).tolist())


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is at least zero, or above zero if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    result = float(value)
    if not math.isfinite(result) or result < 0 or (positive and result == 0):
        raise InputError(f"{name} must be finite and {'above' if positive else 'at least'} 0, not {result:g}")
    return result


def integer(value: Any, name: str, *, least: int = 0) -> int:
    """Return `value` as an int that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def choice(value: Any, name: str, allowed: Collection[Any]) -> None:
    """Refuse a `value` that is not one of `allowed`."""
    if not isinstance(value, str | numbers.Integral) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")


def announce(messages: Iterable[str], depth: int = 1) -> None:
    """Raise a result's warnings at the line that called the public function, which is `depth` calls up."""
    for message in messages:
        level = 1 + depth
        while (frame := _frame_at(level)) and frame.f_code.co_filename.startswith(_PACKAGE):  # a decorator
            level += 1
        warnings.warn(message, DproxWarning, stacklevel=1 + level)


def _frame_at(level: int) -> Any:
    """So many calls above the caller, or None beyond the first."""
    try:
        return sys._getframe(level + 1)
    except ValueError:
        return None
