"""The `sweep` job: SURE over a grid of λ, or of (λ, α), beside the optimum that BFGS finds.

A unit is one row of the grid along λ, with warm starts, or one BFGS run.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprox import images, signals, texture
from dprox.errors import InputError
from dprox.jobs.engine.dataset import Dataset, Job, Outcome, Task, status_of
from dprox.jobs.engine.fingerprint import digest, stamp_files
from dprox.jobs.engine.inputs import as_inputs, open_all, stored_options, token_of
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.engine.pool import Pool
from dprox.jobs.engine.tables import labelled, one_row, stack_tables, tuning_table
from dprox.jobs.frames.stacks import stack_fields
from dprox.jobs.signals.single import record_fields
from dprox.jobs.sweeps.surfaces import FIELDS, grid_optima, named, optimum_row, write_surfaces
from dprox.options import (
    SWITCH,
    Options,
    Values,
    like,
    option,
    parse_numbers,
    whole,
)
from dprox.readers import FrameSource, ReadOptions, RecordSource, frame_source, list_records
from dprox.readers.summary import holds_frames
from dprox.store import Group, Mark, Store
from dprox.store.status import Status
from dprox.tuning.grid import GRID_SIZE, grid_axes, grid_chains
from dprox.tuning.objective import Evaluator, Objective
from dprox.tuning.search import tune
from dprox.validation import choice, real_array

SIGNAL_METHODS = {"constant": 1, "linear": 2}  # with their orders
FRAME_METHODS = ("tv", "rof-id", "rof-s", "joint", "coupled")
_WITH_ALPHA = ("joint", "coupled")


def _methods(value: Any, name: str) -> tuple[str, ...] | None:
    methods = (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))
    for method in methods:
        choice(method, name, (*SIGNAL_METHODS, *FRAME_METHODS))
    if len({method in SIGNAL_METHODS for method in methods}) > 1:
        raise InputError("a sweep is over methods for signals or for frames, not both")
    return methods or None


def _axis(value: Any, name: str) -> tuple[float, ...]:
    values = np.unique(real_array(value, name))
    if not values.size or values[0] <= 0:
        raise InputError(f"the values of {name} must be above 0")
    return tuple(values.tolist())


def _parse_axis(text: str) -> np.ndarray:
    """Listed values, or LOW:HIGH:COUNT spaced logarithmically."""
    if ":" not in text:
        return np.atleast_1d(parse_numbers(text))
    with suppress(ValueError):
        low, high, count = text.split(":")
        if min(float(low), float(high)) > 0 and 0 < int(count) <= 1000:
            return np.geomspace(float(low), float(high), int(count))
    raise ValueError(f"{text!r} is not LOW:HIGH:COUNT with positive ends, such as 0.1:10:15")


_AXIS = Values(_axis, _parse_axis, "LOW:HIGH:COUNT")


@dataclass(frozen=True)
class Truth(Options):
    """Apart from the other options, which travel to workers."""

    truth: Any = option(
        None, Values(metavar="FILE"), "The clean data (for textures, h), to store the true error."
    )


@dataclass(frozen=True)
class SweepOptions(Options):
    """The methods and the grid. Axes that are not given are centred on each method's first guess."""

    method: Any = option(
        None,
        Values(_methods, choices=(*SIGNAL_METHODS, *FRAME_METHODS), many=True),
        "Repeat it to compare. The first two are for signals. By default linear, or coupled on frames.",
    )
    lam: Sequence[float] | None = option(None, _AXIS, "The grid of λ, or its values.")
    alpha: Sequence[float] | None = option(None, _AXIS, "The grid of α, or its values.")
    points: int = option(GRID_SIZE, whole(2), "The size of an axis that is not given.")
    bfgs: bool = option(True, SWITCH, "Also run BFGS, to compare with the grid.")
    noise: Any = like(signals.FilterOptions, "noise")
    octaves: Any = like(texture.SegmentOptions, "octaves")
    refine: bool = like(texture.SegmentOptions, "refine")
    seed: int = like(signals.FilterOptions, "seed")

    def check(self) -> None:
        for method in self.method or ():
            self.of(method)

    def of(self, method: str) -> Any:
        """The options of the model behind `method`."""
        if method in SIGNAL_METHODS:
            order = SIGNAL_METHODS[method]
            return signals.FilterOptions(order=order, noise=self.noise, seed=self.seed, coupling="shared")
        if method == "tv":
            return images.DenoiseOptions(noise=self.noise, seed=self.seed)
        return texture.SegmentOptions(method=method, octaves=self.octaves, refine=self.refine, seed=self.seed)


@dataclass(frozen=True, eq=False)
class Case:
    """One method on one record or frame, with its truth if there is one."""

    method: str
    frame: int
    options: Any
    data: RecordSource | FrameSource
    truth: RecordSource | FrameSource | None

    def objective(self) -> Objective:
        data, truth = _values(self.data), None if self.truth is None else _values(self.truth)
        if isinstance(self.data, RecordSource):
            times = self.data.read_times(0, self.data.shape[1])
            return signals.risk_objective(data, self.options, truth=truth, times=times)
        model: Any = images if self.method == "tv" else texture
        return model.risk_objective(data, self.options, truth=truth)


def _values(source: RecordSource | FrameSource) -> np.ndarray:
    return source.read(0) if isinstance(source, FrameSource) else source.read().values


@dataclass(kw_only=True)
class Sweep(Dataset):
    """Every case of one input."""

    cases: list[Case]
    options: SweepOptions

    item: ClassVar[str] = "line"
    main_table: ClassVar[tuple[str, str]] = ("lines", "line")

    def __post_init__(self) -> None:
        rows = len(self.options.alpha or range(self.options.points))
        # BFGS runs (None) are the longest, and rows get slower with α: both go first, to even out the load.
        self._lines: list[tuple[Case, int | None]] = [
            (case, None) for case in self.cases if self.options.bfgs
        ]
        for case in self.cases:
            self._lines += [(case, row) for row in reversed(range(rows if case.method in _WITH_ALPHA else 1))]
        self.items = len(self._lines)

    def attributes(self) -> dict[str, Any]:
        data = self.cases[0].data
        return (
            {"channel_names": data.names, "channel_units": data.units}
            if isinstance(data, RecordSource)
            else {}
        )

    def memory(self) -> int:
        return 600 * int(np.prod(self.cases[0].data.shape))

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        """Fix each method's axes on its first case, so that all its frames share one grid."""
        firsts = {case.method: case for case in reversed(self.cases)}
        methods = self.options.method
        axes = pool.map(functools.partial(_axes, firsts[method], self.options) for method in methods)
        return {"axes": dict(zip(methods, axes, strict=True))}

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        case, row = self._lines[span.start]
        work: Callable[[Objective], Outcome] = _descend
        if row is not None:
            lam, *alpha = attributes["axes"][case.method]
            work = functools.partial(_scan, [lam, *([values[row]] for values in alpha)])
        return functools.partial(_run_line, case, span.start, work)

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        parts = [
            {name: group.mark_table(unit, name) for name in mark.rows} for unit, mark in enumerate(marks)
        ]
        tables = stack_tables(parts)
        super().finalise(group, [_without(mark, "grid", "optima") for mark in marks])
        frames = sorted({case.frame for case in self.cases})
        write_surfaces(group, tables, frames)
        return {"parameters": grid_optima(group.table("optima"))} if len(frames) == 1 else {}


def _without(mark: Mark, *tables: str) -> Mark:
    return dataclasses.replace(mark, rows={name: n for name, n in mark.rows.items() if name not in tables})


def _job(inputs: Any, options: SweepOptions, clean: Truth, read: ReadOptions) -> Job:
    """A truth is laid out as the one input is."""
    truth = clean.truth
    method = options.method or ("coupled" if holds_frames(as_inputs(inputs)[0], read) else "linear")
    options = dataclasses.replace(options, method=method)
    on_signals = options.method[0] in SIGNAL_METHODS
    if not on_signals and set(options.method) != {"tv"}:
        read = dataclasses.replace(read, colour=read.colour or "grey")

    def opened(source: Any, how: ReadOptions) -> list[Any]:
        return list(list_records(source, how)) if on_signals else [frame_source(source, how)]

    known = None
    if truth is not None:
        known = opened(truth, ReadOptions(frames=read.frames, colour=read.colour))[0]

    def datasets(source: Any) -> Iterator[Sweep]:
        for data in opened(source, read):
            if known is not None and known.shape != data.shape:
                raise InputError(f"the truth has the shape {known.shape}, and {data.name} has {data.shape}")
            pieces = [(0, data, known)]
            if not on_signals:
                pieces = [
                    (n, data[i : i + 1], known and known[i : i + 1]) for i, n in enumerate(data.numbers)
                ]
            cases = [Case(m, n, options.of(m), z, x) for m in options.method for n, z, x in pieces]
            yield Sweep(**(record_fields if on_signals else stack_fields)(data), cases=cases, options=options)

    all_datasets = open_all(inputs, datasets)
    if known is not None and len(all_datasets) > 1:
        raise InputError("a truth belongs to one record or stack; sweep them one at a time")
    stamp = known and digest(stamp_files(known.files, token_of(truth)))
    return Job("sweep", stored_options(options, read, truth=stamp), all_datasets, revision=2)


SWEEP = JobKind(_job, (SweepOptions, Truth), "both")


def run_sweep(
    inputs: Any,
    output: Output,
    *,
    method: str | Sequence[str] | None = None,
    lam: Sequence[float] | None = None,
    alpha: Sequence[float] | None = None,
    points: int = 15,
    bfgs: bool = True,
    truth: Any = None,
    noise: Any = "auto",
    octaves: tuple[int, int] | None = None,
    refine: bool = True,
    seed: int = 0,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
    table: Any = None,
    vary: Any = None,
) -> Status:
    """`dprox sweep`: SURE over a grid of `lam` (and `alpha`), for each method and each record or frame.

    Args:
        inputs, output, read, client, overwrite, table, vary: as in `run_filter`; inputs may also be frames.
        method: one or several of "constant" and "linear" for signals, or of "tv", "rof-id", "rof-s",
            "joint" and "coupled" for frames. By default "linear" or "coupled".
        lam, alpha: the grid's values. By default they are centred on each method's first guess.
        points: the length of an axis that is not given.
        bfgs: also find the optimum by BFGS, to compare with the grid's.
        truth: the noiseless record or frames, or the true regularity, to map the true error beside SURE.
        noise: as in `filter_signal` or `denoise_image`.
        octaves, refine: as in `segment_texture`.
        seed: of the probe in a Monte Carlo SURE.

    Returns:
        The store's status, with the grid's optimum among each input's `parameters`. A line of the grid that
        fails does not raise, so check `complete`. `sweep_figure` draws the result.

    Example:
        >>> from dprox import run_sweep, synthetic
        >>> z = synthetic.add_noise(synthetic.steps(2000, seed=0), 0.3, seed=0)
        >>> status = run_sweep(z, "sweep.zarr", method="constant", lam=[0.01, 1, 100], bfgs=False)
        >>> status.inputs[0].parameters
        {'constant lam': 1.0}
    """
    return SWEEP.run(**locals())


def _axes(case: Case, options: SweepOptions) -> list[list[float]]:
    guessed = grid_axes(case.objective(), options.points)
    return [list(given or guess) for given, guess in zip((options.lam, options.alpha), guessed, strict=False)]


# A worker's consecutive units are mostly rows of one case, whose leaders and noise model are costly.
_last_objective: dict[tuple, Objective] = {}


def _run_line(case: Case, line: int, work: Callable[[Objective], Outcome], group: Group) -> Outcome:
    key = (Store(group.path.parent).attrs["signature"], group.name, case.method, case.frame)
    objective = _last_objective.get(key)
    if objective is None:
        _last_objective.clear()
        objective = _last_objective[key] = case.objective()
    outcome = work(objective)
    converged = all(table["converged"].all() for table in outcome.tables.values() if "converged" in table)
    outcome.tables = {
        name: labelled(t, method=case.method, frame=case.frame) for name, t in outcome.tables.items()
    }
    outcome.tables["lines"] = {"status": status_of([converged])}
    outcome.unconverged = [] if converged else [line]
    return outcome


def _scan(axes: list[list[float]], objective: Objective) -> Outcome:
    points = [point.evaluation for point in Evaluator(objective.terms).chains(grid_chains(axes))]
    rows = [named(point.params) | {name: getattr(point, name) for name in FIELDS} for point in points]
    return Outcome(tables=stack_tables([{"grid": one_row(row)} for row in rows]))


def _descend(objective: Objective) -> Outcome:
    tuning = tune(objective, "bfgs")
    trace = tuning_table(tuning)
    path = {name: trace.pop(name, np.full(len(tuning), np.nan)) for name in ("lam", "alpha")} | trace
    optimum = optimum_row("bfgs", tuning.params, tuning.best.sure)
    return Outcome(tables={"tuning": path, "optima": optimum}, warnings=list(tuning.warnings))
