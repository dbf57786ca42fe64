"""What each format offers to write."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Product:
    """One file. `write` makes it at the path given, and may return warnings."""

    kind: str  # the table or array that it holds
    group: str | None  # the input that it belongs to, or None for all
    write: Callable[[Path], list[str] | None]
