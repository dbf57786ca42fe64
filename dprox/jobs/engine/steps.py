"""The three steps on one input, as tasks that can run on any node: tune, run a unit, finalise.

Each begins by waiting for what the steps before it wrote, perhaps on another node.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Dataset, Outcome, Task, UnexpectedCause, cause_of
from dprox.jobs.engine.pool import NoWorkers, Pool, WorkerLost, noticing_lost_workers
from dprox.store import Group, Mark, Store, StoreError, manifest
from dprox.store.files import remove_scratch
from dprox.store.visibility import watch


@dataclass(frozen=True)
class Receipt:
    """What the driver hears of a step that has been stored."""

    failed: list[int]  # a unit's items
    cause: str | None = None  # of the first failure
    unexpected: bool = False  # whether anything but bad input was among the causes
    attributes: dict[str, Any] | None = None  # the group's, if the step changed them


@dataclass(frozen=True)
class Step:
    """Work on one group of the run that has this `signature`."""

    group: Group
    signature: str

    def _await_run(self) -> None:
        watch(self._is_own_store, [self.group.path.parent])
        self._check_store()

    def _is_own_store(self) -> bool:
        return Store(self.group.path.parent).attrs.get("signature") == self.signature

    def _check_store(self) -> None:
        """A worker can outlive its driver, and by now the store may belong to another run."""
        if not self._is_own_store():
            raise StoreError(
                f"{self.group.path.parent} is not this run's store; do all nodes share its folder?"
            )

    def _update(self, **attributes: Any) -> dict[str, Any]:
        self._check_store()
        self.group.update(**attributes)
        return self.group.attrs


@dataclass(frozen=True)
class Tune(Step):
    """Fits what a dataset's units share, spread over `pool` if there is one."""

    dataset: Dataset

    def __call__(self, pool: Pool | None = None) -> Receipt:
        self._await_run()
        self.group.await_attributes()
        try:
            with noticing_lost_workers():
                fitted = self.dataset.tune(self.group, pool or Pool())
        except NoWorkers:
            raise
        except (InputError, WorkerLost) as error:
            return self.fail(cause_of(error))
        self._check_store()
        self.group.seal(manifest.TUNE, **fitted, tuned=True)
        return Receipt([], attributes=self.group.attrs)

    def fail(self, cause: str) -> Receipt:
        """Record that nothing of the input can be computed."""
        return Receipt([], cause, isinstance(cause, UnexpectedCause), self._update(failure=cause))


@dataclass(frozen=True)
class Unit(Step):
    """Computes the items in `span`, writes them, and marks the unit done."""

    number: int
    span: range
    task: Task

    def __call__(self) -> Receipt:
        self._await_run()
        self.group.await_attributes(tuned=True)
        try:
            outcome = self.task(self.group)
        except StoreError:
            raise
        except Exception as error:
            return self.fail(cause_of(error))
        return self._commit(outcome)

    def fail(self, cause: str) -> Receipt:
        """Record that no item of the unit could be computed."""
        return self._commit(Outcome(failures=dict.fromkeys(self.span, cause)))

    def _commit(self, outcome: Outcome) -> Receipt:
        self._check_store()
        files: dict[str, int] = {}
        for name, (origin, values) in outcome.blocks.items():
            files |= self.group.write_block(name, origin, values)
        failures = [{"item": item, "cause": cause} for item, cause in outcome.failures.items()]
        warnings = list(dict.fromkeys(outcome.warnings))
        mark = Mark(len(self.span), failures, outcome.unconverged, warnings, outcome.summary, files)
        self.group.write_mark(self.number, mark, outcome.tables)
        causes = outcome.failures.values()
        unexpected = any(isinstance(cause, UnexpectedCause) for cause in causes)
        return Receipt(mark.failed, next(iter(causes), None), unexpected)


@dataclass(frozen=True)
class Finalise(Step):
    """Gathers a dataset's marks into its tables."""

    dataset: Dataset
    failed: Mapping[int, list[int]]  # the failed items of every unit

    def __call__(self, pool: Pool | None = None) -> Receipt:
        self._await_run()
        self.group.await_attributes(tuned=True)
        marks = self.group.await_marks(self.failed)
        with self.group.updating() as group:
            summary = self.dataset.finalise_on(pool or Pool(), group, marks)
            remove_scratch(group.path, recursive=True)
            owned = {file for mark in marks for file in mark.files}
            group.seal(manifest.FINALISE, owned=owned, summary=summary, finalised=True)
            self._check_store()
        return Receipt([], attributes=group.attrs)
