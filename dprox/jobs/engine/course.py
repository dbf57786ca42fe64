"""The order of a job's steps. Datasets are tuned side by side, and each goes on as soon as it can."""

import functools
import itertools
from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from dprox.jobs.engine.dataset import Dataset, UnopenedInput, cause_of
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.plan import Entry
from dprox.jobs.engine.pool import Pool, WorkerLost
from dprox.jobs.engine.steps import Finalise, Receipt, Step, Tune, Unit
from dprox.reuse import sharing
from dprox.store import Group

# A larger array in memory is tuned from the driver, which sends only the frames that tuning reads.
_HEAVIEST_TASK = 64 << 20  # bytes


@dataclass
class InputState:
    """What the driver knows of one input. It trusts this over a file system that may lag."""

    dataset: Dataset
    group: Group
    attributes: dict[str, Any]
    failed: dict[int, list[int]] = field(default_factory=dict)  # by unit, of those that are done
    cause: str | None = None  # of the first failure in this run
    travels: bool = False  # whether the whole dataset may be sent to a worker

    @property
    def settled(self) -> bool:
        """Whether its tuning is over, well or badly."""
        return bool(self.attributes["tuned"] or self.attributes.get("failure"))

    @property
    def family(self) -> Hashable:
        """The same for those settings of an input that have work in common."""
        return self.dataset.variant.family or self.group.name

    @property
    def share_left(self) -> float:
        return 1 - len(self.failed) / max(self.attributes["units"], 1)

    @property
    def finalisable(self) -> bool:
        return len(self.failed) == self.attributes["units"] and not self.attributes["finalised"]

    @property
    def complete(self) -> bool:
        return bool(self.attributes["finalised"]) and not any(self.failed.values())

    @property
    def wholly_failed(self) -> bool:
        failures = sum(map(len, self.failed.values()))
        return bool(self.attributes.get("failure")) or failures == self.attributes["items"]


@dataclass(frozen=True)
class Together:
    """The same step of a family, as one task."""

    steps: Sequence[Tune | Unit]

    def __call__(self) -> list[Receipt]:
        with sharing():
            return [step() for step in self.steps]


def _as_one(steps: Sequence[Tune | Unit]) -> Step | Together:
    return steps[0] if len(steps) == 1 else Together(steps)


def _families(inputs: Iterable[InputState]) -> list[list[InputState]]:
    families: dict[Hashable, list[InputState]] = {}
    for each in inputs:
        families.setdefault(each.family, []).append(each)
    return list(families.values())


class Course:
    """The backlog of one run, or of one stage of it."""

    def __init__(self, entries: Sequence[Entry], signature: str, execution: Execution) -> None:
        self.inputs = {e.group.name: InputState(e.dataset, e.group, e.group.attrs) for e in entries}
        self.unexpected = False  # whether anything but bad input has failed
        self._signature, self._progress, self._share = signature, execution.progress, execution.share
        self._stages = [execution.stage] if execution.stage else ["tune", "run", "finalise"]
        self._untuned: deque[list[InputState]] = deque()  # by family
        self._due: dict[str, Sequence[int]] = {}  # units by input, until its family's are lined up together
        self._ready: deque[Iterator[Step | Together]] = deque()
        self._left = self._tuning = 0  # steps in `_ready`; tunings in flight

    def run(self, pool: Pool) -> Iterator[Step]:
        """Take every step that is missing. Yields those that stored a model or a result."""
        inputs = list(self.inputs.values())
        for each in inputs:
            each.dataset.follow(each.group)
            each.travels = len(inputs) > 1 and _can_travel(each.dataset, pool)
        if "tune" in self._stages:
            yield from self._begin_tuning([each for each in inputs if not each.settled], pool)
        if self._stages != ["tune"]:
            self._begin_units(inputs)
            pool.foresee(sum(each.dataset.python_seconds() * each.share_left for each in inputs))
        for step, result in self._results(pool):
            if isinstance(result, WorkerLost):
                if isinstance(step, Finalise):  # it is done below instead
                    continue
                result = step.fail(cause_of(result))
            if self._receive(step, result):
                yield step
        if "finalise" in self._stages:
            self._progress.start("finalising")
            for each in inputs:
                if each.finalisable:
                    self._note(each, self._finalising(each)(pool))
        for each in inputs:  # whoever reads the store next, on this node, must find all of it
            stated = each.attributes.keys() & {"tuned", "failure", "finalised"}
            each.group.await_attributes(**{name: each.attributes[name] for name in stated})
            each.group.await_marks(each.failed)

    def _results(self, pool: Pool) -> Iterator[tuple[Tune | Unit | Finalise, Any]]:
        self._line_up()
        for task, result in pool.drain(self):
            steps = task.steps if isinstance(task, Together) else [task]
            self._tuning -= isinstance(steps[0], Tune)
            yield from zip(
                steps, result if isinstance(result, list) else itertools.repeat(result), strict=False
            )
            self._line_up()

    def take(self, room: int, workers: int) -> list[Step | Together]:
        """Units come first. No tuning queues at a worker, where it would hold up the units that follow."""
        steps: list[Step | Together] = []
        while self._ready and len(steps) < room:
            steps += itertools.islice(self._ready[0], room - len(steps))
            if len(steps) < room:
                self._ready.popleft()
        self._left -= len(steps)
        while self._untuned and len(steps) < room and self._tuning < max(workers, 1):
            family = self._untuned.popleft()
            steps.append(_as_one([Tune(each.group, self._signature, each.dataset) for each in family]))
            self._tuning += 1
        return steps

    def left(self) -> int:
        """Steps that are ready, and at least as many as the untuned datasets will bring."""
        return self._left + 2 * len(self._untuned)

    def _begin_tuning(self, untuned: list[InputState], pool: Pool) -> Iterator[Step]:
        """Several datasets are a task each. A lone one's search is spread over the pool instead."""
        families = _families(untuned)
        travelling = [all(each.travels and each.dataset.needs_tuning for each in f) for f in families]
        several = sum(travelling) > 1
        for family, travels in zip(families, travelling, strict=True):
            if several and travels:
                self._untuned.append(family)
                continue
            with sharing() if len(family) > 1 else nullcontext():
                tuned = list(self._tune_here(family, pool))
            yield from tuned

    def _tune_here(self, family: list[InputState], pool: Pool) -> Iterator[Step]:
        for each in family:
            dataset = each.dataset
            if dataset.item == "frame":
                self._progress.start(f"tuning {each.group.name}")
            following = type(dataset).__module__ if "run" in self._stages else None
            helpers = pool.for_tuning(following) if dataset.needs_tuning else None
            step = Tune(each.group, self._signature, dataset)
            self._note(each, step(helpers))
            if each.attributes["tuned"]:
                yield step

    def _begin_units(self, inputs: list[InputState]) -> None:
        first, every = self._share
        total, done = sum(each.dataset.items for family in self._untuned for each in family), 0
        firsts: dict[Hashable, int] = {}  # a family's units go to the same task of a job array
        for each in inputs:
            if not each.attributes["tuned"]:
                continue
            spans = each.dataset.spans()
            if each.family not in firsts:
                firsts[each.family], first = first, (first - len(spans)) % every
            mine = range(firsts[each.family], len(spans), every)
            for unit in mine:
                # A unit with a failure is tried again.
                if (mark := each.group.mark(unit)) and not (mark.failures and "run" in self._stages):
                    each.failed[unit] = mark.failed
            total += sum(len(spans[unit]) for unit in mine)
            done += sum(len(spans[unit]) for unit in each.failed)
            missing = [unit for unit in mine if unit not in each.failed]
            if missing and each.attributes["finalised"]:
                each.group.update(finalised=False)
                each.attributes["finalised"] = False
            self._queue(each, missing)
        if "run" in self._stages:
            readable = (each.dataset for each in inputs if not isinstance(each.dataset, UnopenedInput))
            self._progress.start(f"{next(readable).item}s", total, done)

    def _queue(self, each: InputState, units: Sequence[int]) -> None:
        """Line up these units of a tuned input, or its finalising if it needs no more."""
        if units and "run" in self._stages:
            self._due[each.group.name] = units
        elif each.finalisable and each.travels and "finalise" in self._stages:
            self._ready.appendleft(iter([self._finalising(each)]))
            self._left += 1

    def _line_up(self) -> None:
        for family in _families(self.inputs[name] for name in self._due):
            due = [(each, each.dataset.spans(), set(self._due.pop(each.group.name))) for each in family]
            numbers = sorted({unit for *_, units in due for unit in units})
            self._ready.append(map(functools.partial(self._units, due), numbers))
            self._left += len(numbers)

    def _units(self, due: list[tuple[InputState, list[range], set[int]]], unit: int) -> Step | Together:
        return _as_one(
            [
                Unit(
                    each.group,
                    self._signature,
                    unit,
                    spans[unit],
                    each.dataset.task(spans[unit], each.attributes),
                )
                for each, spans, units in due
                if unit in units
            ]
        )

    def _finalising(self, each: InputState) -> Finalise:
        return Finalise(each.group, self._signature, each.dataset, each.failed)

    def _note(self, each: InputState, receipt: Receipt) -> None:
        each.attributes = receipt.attributes or each.attributes
        each.cause = each.cause or receipt.cause
        self.unexpected |= receipt.unexpected

    def _receive(self, step: Step, receipt: Receipt) -> bool:
        """Line up what may follow `step`. Returns whether it stored a model or a result."""
        each = self.inputs[step.group.name]
        self._note(each, receipt)
        if isinstance(step, Unit):
            each.failed[step.number] = receipt.failed
            self._progress.advance(len(step.span))
            self._queue(each, [])
            return len(receipt.failed) < len(step.span)
        if isinstance(step, Tune):
            if receipt.cause is None:
                self._queue(each, range(each.attributes["units"]))
                return True
            if "run" in self._stages:
                self._progress.advance(each.dataset.items)
        return False


def _can_travel(dataset: Dataset, pool: Pool) -> bool:
    if dataset.stays_in_driver():
        return False
    if dataset.source is not None or pool.client is None:
        return True
    import cloudpickle

    arrays: list[Any] = []  # they are listed here, and not copied
    rest = cloudpickle.dumps(dataset, protocol=5, buffer_callback=arrays.append)
    return len(rest) + sum(array.raw().nbytes for array in arrays) <= _HEAVIEST_TASK
