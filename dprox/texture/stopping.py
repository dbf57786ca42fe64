"""When a frame's solves stop."""

from typing import NamedTuple


class Verdict(NamedTuple):
    """One solve's relative duality gap, and whether it met its tolerance."""

    gap: float
    converged: bool


def default_tolerance(enough: float, pixels: int) -> float:
    """`enough` is a gap leaving labels within 0.3% of their limit. Small frames can afford less."""
    return max(enough * min(pixels / 1e6, 1.0), 3e-4)
