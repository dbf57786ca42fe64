"""A result's numbers in words, the same in a notebook and in the report."""

from typing import Any

import numpy as np

_LABELS = {
    "lam": "λ",
    "alpha": "α",
    "sigma": "noise σ",
    "gap": "duality gap",
    "velocity": "driving velocity",
    "seam": "mismatch at seams",
}


def fact_label(name: str) -> str:
    """The label of a result's field."""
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
