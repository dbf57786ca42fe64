"""The record of a search: every point evaluated, and the one chosen."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Evaluation:
    """SURE at one point, in squared units of the estimate, summed over samples or pixels."""

    params: tuple[float, ...]
    sure: float
    gap: float  # the largest relative duality gap among its solves
    converged: bool
    error: float | None = None  # the true squared error, where a truth was given

    @property
    def lam(self) -> float:
        """The first parameter."""
        return self.params[0]


@dataclass(frozen=True)
class Tuning(Sequence[Evaluation]):
    """The evaluations of a search, in order. Empty when nothing was tuned."""

    names: tuple[str, ...] = ()
    evaluations: tuple[Evaluation, ...] = ()
    chosen: int = 0
    search: str = "none"
    warnings: tuple[str, ...] = ()
    # Each term's warm start at the chosen point, where the search kept it. It is never stored.
    state: tuple[Any, ...] | None = field(default=None, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.evaluations)

    def __getitem__(self, index: Any) -> Any:
        return self.evaluations[index]

    @property
    def best(self) -> Evaluation:
        """The chosen evaluation."""
        return self.evaluations[self.chosen]

    @property
    def params(self) -> tuple[float, ...]:
        """The chosen parameters, in the order of `names`."""
        return self.best.params

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return {
            "names": list(self.names),
            "evaluations": [asdict(point) | {"params": list(point.params)} for point in self.evaluations],
            "chosen": self.chosen,
            "search": self.search,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Tuning":
        """The inverse of `to_dict`."""
        points = (Evaluation(**point | {"params": tuple(point["params"])}) for point in data["evaluations"])
        return cls(
            tuple(data["names"]), tuple(points), data["chosen"], data["search"], tuple(data["warnings"])
        )
