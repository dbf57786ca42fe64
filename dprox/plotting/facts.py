"""A result's numbers in words, the same in a notebook and in the report."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_ROUNDING = 8 * np.finfo(float).eps  # differences below this share of the values mean nothing
_NEGLIGIBLE = 1e-9  # nor do those below this share of the largest, as between durations taken from times
_LABELS = {
    "lam": "λ",
    "alpha": "α",
    "sigma": "noise σ",
    "scale": "scale (px)",
    "gap": "duality gap",
    "velocity": "driving velocity",
    "seam": "mismatch at seams",
    "exact": "exact search",
    "d10": "diameter D10",
    "d50": "diameter D50",
    "d90": "diameter D90",
    "sauter_diameter": "Sauter diameter",
    "euler_number": "Euler number",
}


def telling(numbers: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a result's `numbers` that say how it came about, and what it is.

    Labels that have a scale owe nothing to λ and α. Phases with names need not be called gas.
    """
    idle = {"lam", "alpha"} if numbers.get("scale") else set()
    fractions = {name for name in numbers if name.startswith("mean_fraction_")}
    unnamed = fractions == {"mean_fraction_0", "mean_fraction_1"}
    idle |= fractions if unnamed else {"mean_gas_fraction"} if fractions else set()
    return {name: value for name, value in numbers.items() if name not in idle}


def fact_label(name: str) -> str:
    """The label of a result's field."""
    if name.startswith("mean_fraction_"):
        phase = name.removeprefix("mean_fraction_").replace("_", " ")
        return f"mean {'phase ' * phase.isdigit()}{phase} fraction"
    if (method := name.rpartition(" "))[0]:  # of a sweep
        return f"best {_LABELS.get(method[2], method[2])} on the grid, {method[0]}"
    return _LABELS.get(name, name.replace("_", " "))


def fact_value(value: Any) -> str:
    """A number to four digits, a list of them, or anything else as text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        floats = all(isinstance(each, float) for each in value)
        return ", ".join(distinct(value[:8]) if floats else map(fact_value, value[:8])) + ", …" * (
            len(value) > 8
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and 1e4 <= abs(value) < 1e9):
        return f"{value:,.0f}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def distinct(values: ArrayLike) -> list[str]:
    """Numbers with four digits, and as many more as tell them apart. NaN is left blank.

    That is three beyond those that they all share. Neighbours differ if the values are in order, as
    times are, and otherwise most of them do.
    """
    array = np.asarray(values)
    if array.dtype.kind != "f":
        return [fact_value(value) for value in array]
    known, digits = array[np.isfinite(array)].astype(float), 4
    size, steps = np.abs(known).max(initial=0), np.diff(known)
    steps = steps[np.abs(steps) > max(_ROUNDING * size, _NEGLIGIBLE * np.abs(steps).max(initial=0))]
    if steps.size:
        ordered = (steps > 0).all() or (steps < 0).all()
        step = np.quantile(np.abs(steps), 0 if ordered else 0.25, method="lower")
        digits = _decade(size) - min(_decade(np.ptp(known)) - 3, _decade(step) - 2)
    if digits <= 4 or not 1e-4 <= size < 1e15:
        return ["" if math.isnan(value) else _rounded(value, max(digits, 4)) for value in array.tolist()]
    # All with the same decimals, without those that are zero throughout.
    decimals = max(min(digits, 16) - 1 - _decade(size), 0)
    spare = min(len(text) - len(text.rstrip("0")) for text in (f"{each:.{decimals}f}" for each in known))
    return [
        "" if math.isnan(value) else f"{value:z,.{max(decimals - spare, 0)}f}" for value in array.tolist()
    ]


def with_error(value: float, error: float) -> str:
    """'1,000,000.5012 ± 0.0014': the error to two digits, and the value down to the same place."""
    last = max(_decade(float(f"{error:.1e}")) - 1, _decade(value) - 14 if value else -400)
    size = max(abs(value), error)
    if 1e-4 <= size < 1e15 and last <= 3:
        return " ± ".join(f"{round(float(each), -last):z,.{max(-last, 0)}f}" for each in (value, error))
    return f"{value:.{max(_decade(value or error) - last, 0)}e} ± {error:.1e}"


def _decade(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _rounded(value: float, digits: int) -> str:
    """Whole numbers below a billion are written out."""
    return f"{value:z,.{max(digits, _decade(value) + 1) if 1 <= abs(value) < 1e9 else digits}g}"
