"""One job over a table of conditions and a grid of settings: a dataset for each input at each setting.

A kind of job knows nothing of either. It is built once for each set of options, and the parts are joined.
"""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.conditions import ConditionTable, Row
from dprox.jobs.engine.dataset import Dataset, Job, UnopenedInput, Variant
from dprox.jobs.engine.fingerprint import stored_option
from dprox.jobs.engine.inputs import NothingOpened, as_inputs, files_of_records, labels_if_any
from dprox.jobs.engine.settings import Axis, Setting, grid
from dprox.options import Options, Values, option
from dprox.readers import ReadOptions
from dprox.readers.formats import stem
from dprox.readers.guard import listing
from dprox.store.names import unique_names

_GATHERED_ALIKE = "gathered records have the same options; leave out gather=True, or the table's flags"

# The options that may differ between inputs that share a model.
_OF_THE_INPUT = {
    "pixel_size",
    "pixel_unit",
    "slice_spacing",
    "fps",
    "mask",
    "roi",
    "reference",
    "unit_frames",
}
_OF_THE_INPUT |= ReadOptions.declared().keys()

Build = Callable[[Any, Mapping[str, Any]], Job]  # from inputs, and options that replace those given


@dataclass(frozen=True)
class CampaignOptions(Options):
    """What every job can be asked."""

    table: Any = option(
        None,
        Values(metavar="CSV"),
        "A row per input, under `name`. A column headed by a flag sets it; any other is a condition.",
    )
    vary: Any = option(
        None,
        Values(metavar="OPTION=V1,V2", many=True),
        "Run every value; repeat it for a grid. lam=0.5x,1x,2x is relative to the tuned value.",
    )


@dataclass(frozen=True)
class Campaign:
    """`usual` are the options of inputs that have none of their own. `sharing` is that of the `JobKind`."""

    build: Build
    usual: Mapping[str, Any]
    table: ConditionTable | None
    axes: list[Axis]
    sharing: Collection[str]
    of_signals: bool

    def job(self, inputs: Any) -> Job:
        """With the settings of each input side by side."""
        flags = self.table.flags.keys() if self.table else set()
        fixed = flags | (self.table.reserved if self.table else set())
        if both := fixed & {axis.option for axis in self.axes}:
            raise InputError(f"`{min(both)}` is both varied and set by the table; leave one out")
        by_input: dict[tuple, list[Dataset]] = {}
        jobs, used, unlisted = [], set(), []
        for setting in grid(self.axes):
            parts = list(self._parts(inputs, setting))
            pooled = any(job.options.get("tune") == "all" or job.options.get("strokes") for job, _ in parts)
            if pooled and (of_method := flags - _OF_THE_INPUT):
                raise InputError(
                    f"the inputs share one model, so the table cannot set `{min(of_method)}` for each"
                )
            opened = [dataset for _, dataset in parts if not isinstance(dataset, UnopenedInput)]
            if len(opened) > 1 and opened[0].members()[0] is not opened[0]:
                raise InputError(_GATHERED_ALIKE)
            opened[0].pool(opened)
            seen: Counter[tuple] = Counter()
            for job, dataset in parts:
                seen[key := (dataset.source, dataset.name)] += 1
                jobs.append(job)
                for name, factor in setting.factors.items():
                    dataset.rescale(name, factor)
                # A factor is applied after tuning, so it never keeps settings apart.
                apart = [repr(v) for name, v in setting.options.items() if name not in self.sharing]
                dataset.variant = Variant(job.options, setting.columns, (*key, seen[key], *apart))
                by_input.setdefault((*key, seen[key]), []).append(dataset)
            if self.table:
                names = iter(unique_names(each.title for _, dataset in parts for each in dataset.members()))
                for _, dataset in parts:
                    rows = [(self._row(each, next(names)), each.title) for each in dataset.members()]
                    dataset.variant.rows = [row.values if row else self.table.blank for row, _ in rows]
                    used |= {row for row, _ in rows}
                    unlisted += [name for row, name in rows if row is None]
        for datasets in by_input.values():
            families = len({dataset.variant.family for dataset in datasets})
            for dataset in datasets:
                dataset.repeat(families)
        own = flags | {axis.option for axis in self.axes if not axis.tuned}
        return dataclasses.replace(
            jobs[0],
            options=jobs[0].options | {n: stored_option(self.usual[n]) for n in own & jobs[0].options.keys()},
            datasets=[dataset for datasets in by_input.values() for dataset in datasets],
            then=next((job.then for job in jobs if job.then), None),
            varied={axis.column: axis.default for axis in self.axes},
            warnings=list(self._doubts(used, list(dict.fromkeys(unlisted)))),
        )

    def _row(self, dataset: Dataset, numbered: str = "") -> Row | None:
        """Arrays that have one name are told apart as their groups are: signal, signal-2."""
        assert self.table
        return self.table.row_for(dataset.title if dataset.source else numbered, dataset.source)

    def _parts(self, inputs: Any, setting: Setting) -> Iterator[tuple[Job, Dataset]]:
        """Every dataset at one setting, in the order of the inputs, with the job that it was built in."""
        if not (self.table and self.table.flags):
            job = self.build(inputs, setting.options)
            yield from ((job, dataset) for dataset in job.datasets)
            return
        sources = as_inputs(inputs)
        if self.of_signals:
            sources = [file for each in sources for file in files_of_records(each)]
        names = [self._name_of(each) for each in sources]
        runs: list[tuple[dict[str, Any], list[Any]]] = []  # neighbours with the same options
        for source, name, numbered in zip(sources, names, unique_names(names), strict=True):
            path = source if isinstance(source, str) else None
            row = self.table.likely_row(name if path else numbered, path)
            options = row.options if row else {}
            if not runs or repr(runs[-1][0]) != repr(options):
                runs.append((options, []))
            runs[-1][1].append(source)
        unopened: list[Dataset] = []
        parts: list[tuple[Job | None, Dataset]] = []
        for options, members in runs:
            try:
                job = self.build(members, setting.options | options)
            except NothingOpened as error:
                unopened += error.datasets
                parts += [(None, dataset) for dataset in error.datasets]
            else:
                parts += [self._corrected(job, dataset, options, setting) for dataset in job.datasets]
        if len(unopened) == len(parts):
            raise NothingOpened(unopened)
        first = next(job for job, _ in parts if job)
        yield from ((job or first, dataset) for job, dataset in parts)

    def _corrected(self, job: Job, dataset: Dataset, options: dict, setting: Setting) -> tuple[Job, Dataset]:
        """The records of a file are known once it is open. One whose row differs is opened again."""
        for member in dataset.members():
            row = self._row(member)
            if member.source is None or repr(own := row.options if row else {}) == repr(options):
                continue
            if member is not dataset:
                raise InputError(_GATHERED_ALIKE)
            job = self.build(member.source, setting.options | own)
            found = [each for each in job.datasets if each.name == dataset.name or len(job.datasets) == 1]
            if not found:
                raise InputError(f"with the options of its row, {member.source} has no record {member.name}")
            return job, found[0]
        return job, dataset

    def _name_of(self, source: Any) -> str:
        if isinstance(source, str | os.PathLike):
            return stem(os.fspath(source))
        labels = labels_if_any(source)
        return (labels and labels.name) or ("signal" if self.of_signals else "frames")

    def _doubts(self, used: set[Row | None], unlisted: list[str]) -> Iterator[str]:
        if self.table is None:
            return
        if unused := [name for name, row in self.table.rows.items() if row not in used]:
            yield f"{self.table.title} has rows that match no input: {listing(unused)}"
        if unlisted:
            yield f"{self.table.title} has no row for {listing(unlisted)}"
        for head in self.table.blank:
            # Single words, such as rate or order, are as likely to be meant as conditions.
            name = head.lower().replace("-", "_").replace(" ", "_")
            if name in self.usual and ("_" in name or name in ("fps", "mask", "roi")):
                flag = name.replace("_", "-")
                yield f"the column {head} is a condition; to set the option instead, head it --{flag}"
