"""A kind of job, as its command and its `run_*` function see it: options in, a store out."""

import dataclasses
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.campaign import Campaign, CampaignOptions
from dprox.jobs.engine.conditions import ConditionTable, read_sheet
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.fingerprint import stored_option
from dprox.jobs.engine.run import execute
from dprox.jobs.engine.settings import read_axes
from dprox.options import Declaration, Options
from dprox.readers import ReadOptions
from dprox.store.output import usable_output
from dprox.store.status import Status, info
from dprox.validation import announce

Output = str | os.PathLike[str]


@dataclass(frozen=True)
class JobKind:
    """`build` takes the inputs, then an instance of each of `groups`, then the `ReadOptions`."""

    build: Callable[..., Job]
    groups: tuple[type[Options], ...]
    reads: str  # "signals", "frames" or "both"
    only: Mapping[type[Options], Collection[str]] = field(default_factory=dict)  # groups offered in part
    before: Mapping[str, Any] = field(default_factory=dict)  # as in `option`, for this kind alone
    # Settings that differ only in these options run in one task, where `reuse.once` spares them work.
    sharing: Collection[str] = ()

    def offered(self) -> dict[str, Declaration]:
        """The options that are flags of the command."""
        own = self._own()
        return own | {n: own.get(n, each) for n, each in CampaignOptions.declared().items()}

    def _own(self) -> dict[str, Declaration]:
        return {
            name: declaration
            for group in self.groups
            for name, declaration in group.declared().items()
            if declaration.scope != "python" and name in self.only.get(group, [name])
        } | reading_options(self.reads)

    def job(self, inputs: Any, given: Mapping[str, Any], output: Output, overwrite: bool) -> Job:
        """The job with the options `given` by name, where None stands for the default."""
        groups: list[type[Options]] = [*self.groups, ReadOptions]
        declared = {name: each for group in groups for name, each in group.declared().items()}
        if unknown := given.keys() - declared.keys() - CampaignOptions.declared().keys():
            raise TypeError(f"{min(unknown)} is declared in none of the job's groups of options")
        defaults = {name: stored_option(each.default) for name, each in declared.items()}
        before = {name: stored_option(each.before) for name, each in declared.items()} | dict(self.before)
        chosen = {name: value for name, value in given.items() if value is not None}
        if isinstance(chosen.get("table"), str) and not chosen["table"]:
            del chosen["table"]
        if stored := {} if overwrite else usable_output(output).attrs:
            # What was left to its default then, and is now, keeps the value that it had.
            former = before | stored.get("defaults", {})
            chosen |= {
                name: former[name]
                for name, default in defaults.items()
                if former[name] != default
                and stored["options"].get(name, former[name]) == former[name]
                and stored_option(chosen.get(name, default)) == default
            }

        def build(some: Any, own: Mapping[str, Any]) -> Job:
            values = {name: value for name, value in (chosen | dict(own)).items() if value is not None}
            built = [group(**{n: v for n, v in values.items() if n in group.declared()}) for group in groups]
            return self.build(some, *built)

        if "table" in chosen or chosen.get("vary"):
            job = self._campaign(build, chosen).job(inputs)
        else:
            job = build(inputs, {})
        if stored:
            store = usable_output(output)
            datasets = [each for dataset in job.datasets for each in dataset.as_stored(store)]
            job = dataclasses.replace(job, datasets=datasets)
        return dataclasses.replace(job, defaults=defaults, before=before)

    def _campaign(self, build: Callable[..., Job], chosen: Mapping[str, Any]) -> Campaign:
        offered = {name: each for name, each in self._own().items() if name != "table"}
        axes, table = read_axes(chosen.get("vary"), offered, chosen), None
        if "table" in chosen:
            sheet = read_sheet(chosen["table"])
            read = {head: name for group in self.groups for head, name in group.columns(sheet.header).items()}
            table = ConditionTable(sheet, offered, read)
        usual = {name: chosen.get(name, each.default) for name, each in offered.items()}
        return Campaign(build, usual, table, axes, self.sharing, self.reads == "signals")

    def run(
        self,
        inputs: Any,
        output: Output,
        *,
        read: Mapping[str, Any] | None,
        client: Any,
        overwrite: bool,
        **options: Any,
    ) -> Status:
        """What a `run_*` function does with its arguments."""
        job = self.job(inputs, options | read_choices(read), output, overwrite)
        announce(job.warnings, depth=2)
        status = carry_out(job, output, Execution(client=client, workers=0, overwrite=overwrite))
        doubts = [f"{each.name}: {text}" for each in status.inputs for text in each.warnings]
        if status.failed:
            doubts.append(f"{status.failed} of {status.total} failed; see the result's inputs[...].failures")
        announce(doubts, depth=2)
        return status


def carry_out(job: Job, output: Output, execution: Execution) -> Status:
    """Execute `job`, then whatever is to follow it."""
    status = execute(job, output, execution)
    if job.then is None or execution.stage not in (None, "finalise"):
        return status
    job.then(output, execution)
    return info(output)


def reading_options(reads: str) -> dict[str, Declaration]:
    """Those of `ReadOptions` that apply to "signals", to "frames" or to "both"."""
    return {
        name: each
        for name, each in ReadOptions.declared().items()
        if reads == "both" or each.scope in (None, reads)
    }


def read_choices(read: Mapping[str, Any] | None) -> dict[str, Any]:
    """The `read` argument of a `run_*` function, checked for its names."""
    choices = dict(read or {})
    if unknown := choices.keys() - ReadOptions.declared().keys():
        raise InputError(f"read has no choice named {min(unknown)!r}; see read_signal and open_frames")
    return choices
