"""What every model of the phases offers: `mixture` (texture), `tone`, `motion` and `given` (labels)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from dprox.texture.frames import Frame


class Verdict(NamedTuple):
    """One solve's relative duality gap, and whether it met its tolerance."""

    gap: float
    converged: bool


# Gives labels (uint8) and their solves, from a factor on the weight of contours and a tolerance.
Solver = Callable[[float, float | None], tuple[np.ndarray, list[Verdict]]]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a model reads from a frame, whatever the weight of contours."""

    frame: Frame  # with the pixels that get a label
    solve: Solver
    familiar: bool = True  # whether the frame is like those that the model was fitted to
    objects: np.ndarray | None = None  # if the frame came with its objects numbered


class Labeller(Protocol):
    """A fitted model: a frozen dataclass of plain numbers and `Picture`s, with a `from_dict`."""

    @property
    def by(self) -> str:
        """What tells its phases apart."""

    @property
    def numbers(self) -> tuple[int, ...]:
        """The labels that it gives, rising."""

    def observe(self, frame: Frame) -> Evidence: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model as its fit returns it, with the warnings that hold if it is chosen."""

    labeller: Labeller
    warnings: Sequence[str] = field(default_factory=tuple)
    settled: bool = True


def default_tolerance(enough: float, pixels: int) -> float:
    """`enough` is a gap leaving labels within 0.3% of their limit. Small frames can afford less."""
    return max(enough * min(pixels / 1e6, 1.0), 3e-4)
