"""A result's numbers in words, the same in a notebook and in the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_LABELS = {
    "lam": "λ",
    "alpha": "α",
    "sigma": "noise σ",
    "scale": "scale (px)",
    "gap": "duality gap",
    "velocity": "driving velocity",
    "seam": "mismatch at seams",
    "exact": "exact search",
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
    return _LABELS.get(name, name.replace("_", " "))


def fact_value(value: Any) -> str:
    """A number to four digits, a list of them, or anything else as text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ", ".join(map(fact_value, value[:8])) + (", …" if len(value) > 8 else "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and 1e4 <= abs(value) < 1e9):
        return f"{value:,.0f}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
