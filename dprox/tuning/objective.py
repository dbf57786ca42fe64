"""What a search minimises, and how its points are evaluated: here, on threads or on a dask client."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.threads import limit_threads, share, thread_count
from dprox.tuning.risk import Risk, Term
from dprox.tuning.trace import Evaluation

Params = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Objective:
    """A sum of risks over positive parameters, with hints for the searches."""

    terms: Sequence[Term]
    names: tuple[str, ...]
    start: Params
    bounds: Sequence[tuple[float, float]] | None = None  # by default, `start` times 1e-6 to 1e6
    span: float = 30.0  # a grid covers `start` divided and multiplied by this
    step: float = 2.0  # the ratio between a bracketing's first points
    resolution: float = 1.05  # parameters within this ratio are as good as equal

    def log_bounds(self) -> np.ndarray:
        """The logarithms of the lower and upper bounds, (2, parameters)."""
        return np.log(self.bounds or [(value * 1e-6, value * 1e6) for value in self.start]).T

    def log_start(self) -> np.ndarray:
        """The logarithm of `start`, within the bounds."""
        return np.clip(np.log(self.start), *self.log_bounds())


@dataclass(frozen=True, eq=False)
class Point:
    """An evaluation with what a search needs to go on from it."""

    evaluation: Evaluation
    gradient: np.ndarray
    states: tuple[Any, ...]

    @property
    def log(self) -> np.ndarray:
        return np.log(self.evaluation.params)

    @property
    def sure(self) -> float:
        """A failed solve counts as the worst possible."""
        return self.evaluation.sure if math.isfinite(self.evaluation.sure) else math.inf


def run_chain(term: Term, chain: Sequence[Params], gradient: bool, start: Any) -> list[Risk]:
    """Evaluate points in turn, each from the last one's state. Only a lone point returns its state."""
    risks = []
    for params in chain:
        risk = term(params, gradient=gradient, start=start)
        start = risk.state
        if len(chain) > 1:
            risk = Risk(risk.sure, risk.gradient, risk.gap, risk.converged, risk.error)
        risks.append(risk)
    return risks


def combine(params: Params, risks: Sequence[Risk]) -> Point:
    """Add up the terms of one point, in their own order."""
    sure, gap, converged, error, gradient = 0.0, risks[0].gap, True, None, np.zeros(len(params))
    for risk in risks:
        sure, gap, converged = sure + risk.sure, max(gap, risk.gap), converged and risk.converged
        if risk.error is not None:
            error = float((error or 0.0) + risk.error)
        if risk.gradient is not None:
            gradient += risk.gradient
    evaluation = Evaluation(params, float(sure), float(gap), bool(converged) and math.isfinite(sure), error)
    return Point(evaluation, gradient, tuple([risk.state for risk in risks]))


class Evaluator:
    """Maps batches of points over an objective's terms. No value depends on where it is computed."""

    def __init__(self, terms: Sequence[Term], client: Any = None) -> None:
        self._terms, self._client = terms, client
        self._remote: list[Any] = []

    @property
    def width(self) -> int:
        """How many points a client can evaluate at once."""
        if self._client is None:
            return 1
        return max(1, sum(self._client.nthreads().values()) // len(self._terms))

    def points(
        self, logs: Iterable[np.ndarray], near: Point | None = None, *, gradient: bool = False
    ) -> list[Point]:
        """Evaluate points given by their logarithms, all warm-started from `near`."""
        return self.chains([[tuple(np.exp(log).tolist())] for log in logs], near, gradient=gradient)

    def chains(
        self, chains: Sequence[Sequence[Params]], near: Point | None = None, *, gradient: bool = False
    ) -> list[Point]:
        """Evaluate chains side by side, with warm starts along each. The points come back flattened."""
        count = len(self._terms)
        starts = near.states if near else (None,) * count
        tasks = [(index, (chain, gradient, starts[index])) for chain in chains for index in range(count)]
        done = self._map_here(tasks) if self._client is None else self._map_on_client(tasks)
        return [
            combine(params, [risks[link] for risks in done[number * count : (number + 1) * count]])
            for number, chain in enumerate(chains)
            for link, params in enumerate(chain)
        ]

    def _map_here(self, tasks: list[tuple[int, tuple]]) -> list[list[Risk]]:
        calls: list[tuple] = [(self._terms[index], *arguments) for index, arguments in tasks]
        threads = thread_count()
        # A batch that would leave threads idle does better with each solve sharing its own sweeps.
        if len(tasks) < 2 * threads and len(tasks) % threads:
            return [run_chain(*call) for call in calls]
        return share(run_chain, calls)

    def _map_on_client(self, tasks: list[tuple[int, tuple]]) -> list[list[Risk]]:
        client = self._client
        # Left to itself, dask would queue every point on the one worker that holds the term.
        workers = sorted(client.nthreads())

        def submit(slot: int, *call: Any) -> Any:
            hint = {"workers": [workers[slot % len(workers)]], "allow_other_workers": True} if workers else {}
            return client.submit(*call, pure=False, **hint)

        with warnings.catch_warnings():
            # Terms travel once, as tasks: unlike scattered data, those outlive the worker that held them.
            warnings.filterwarnings("ignore", "Sending large graph")
            if not self._remote:
                self._remote = [submit(slot, _Sealed(term).open) for slot, term in enumerate(self._terms)]
            futures = [
                submit(slot, _Sealed(arguments).run, self._remote[index])
                for slot, (index, arguments) in enumerate(tasks)
            ]
        return client.gather(futures)


class _Sealed:
    """Keeps dask from walking through a value in search of tasks, and from rebuilding it."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value

    def run(self, term: Term) -> list[Risk]:
        with limit_threads(1):
            return run_chain(term, *self.value)
