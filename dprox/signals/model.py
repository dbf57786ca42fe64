"""The tuned model of a signal: each channel's noise and λ."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.noise import ChannelNoise
from dprox.signals.diagnostics import contradictions, unshared
from dprox.signals.estimators import estimator_for
from dprox.signals.options import FilterOptions, check_record, check_times, in_steps
from dprox.signals.problem import Problem, stacked
from dprox.solvers.convolution import Convolution
from dprox.tuning.search import Objective, Tuning
from dprox.validation import real_array


@dataclass(frozen=True)
class SignalModel:
    """All that is needed to filter any stretch of a record. It is stored as JSON."""

    options: FilterOptions
    lam: tuple[float, ...]  # one per channel
    noises: tuple[ChannelNoise, ...]
    tunings: tuple[Tuning, ...]  # one per group of channels solved together
    warnings: tuple[str, ...] = ()

    @property
    def sigma(self) -> tuple[float, ...]:
        """Each channel's noise level, spikes and hum aside."""
        return tuple(noise.sigma for noise in self.noises)

    @property
    def tuning(self) -> Tuning:
        """The first search: the only one, unless channels are independent."""
        return self.tunings[0]

    @property
    def description(self) -> str:
        """The noise in plain words, a line per channel."""
        count = len(self.noises)
        return "\n".join(about([index], count, noise.describe()) for index, noise in enumerate(self.noises))

    @property
    def margin(self) -> int:
        """`clean` gives a window what it gives the whole record, this many samples from its ends."""
        return max(noise.margin for noise in self.noises)

    def clean(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """For `z` (channels, samples): the finite data to fit, and its weights (None if all are 1)."""
        order = self.options.order
        return stacked([noise.clean(row, order) for noise, row in zip(self.noises, z, strict=True)], order)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return {
            "format": 1,
            "options": self.options.to_dict(),
            "lam": list(self.lam),
            "noises": [noise.to_dict() for noise in self.noises],
            "tunings": [tuning.to_dict() for tuning in self.tunings],
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "SignalModel":
        """The inverse of `to_dict`."""
        if data.get("format") != 1:
            raise InputError(f"the signal model has format {data.get('format')!r}, not 1; upgrade dprox")
        noises, tunings = map(ChannelNoise.from_dict, data["noises"]), map(Tuning.from_dict, data["tunings"])
        options = FilterOptions(**data["options"])
        return cls(options, tuple(data["lam"]), tuple(noises), tuple(tunings), tuple(data["warnings"]))


def about(group: list[int], channels: int, text: str) -> str:
    """`text`, with the channel that it concerns where that is not plain."""
    return text if len(group) == channels else f"channel {group[0]}: {text}"


def tune_model(problem: Problem, client: Any) -> tuple[SignalModel, list[Any]]:
    """The model, and each group's warm start at its λ (or None)."""
    lams, tunings = zip(*(problem.tune(group, client) for group in problem.groups), strict=True)
    warnings = tuple(
        about(group, len(problem.noises), message)
        for group, tuning in zip(problem.groups, tunings, strict=True)
        for message in tuning.warnings
    )
    warnings += tuple(
        about([channel], len(problem.noises), message)
        for channel, noise in enumerate(problem.noises)
        for message in noise.warnings
    )
    starts = [tuning.state[0] if tuning.state and len(tuning.state) == 1 else None for tuning in tunings]
    traces = tuple(replace(tuning, state=None) for tuning in tunings)
    return SignalModel(problem.options, sum(lams, ()), tuple(problem.noises), traces, warnings), starts


def doubts_about(problem: Problem, group: list[int], fit: np.ndarray, window: int = 0) -> list[str]:
    """The warnings about the `fit` (channels, samples) of `group` in one `window`, if λ was tuned."""
    options, count = problem.options, len(problem.noises)
    if options.lam is not None:
        return []
    blur = None if options.kernel is None else Convolution(options.kernel, fit.shape[1:])
    warnings = unshared(fit, options.order) if len(group) > 1 and options.coupling == "joint" else []
    for channel, x in zip(group, fit, strict=True):
        row, noise = problem.cleaned[channel][window], problem.noises[channel]
        doubts = contradictions(row, x if blur is None else blur.apply(x), problem.times, noise, options)
        warnings += [about([channel], count, doubt) for doubt in doubts]
    return warnings


def fit_model(windows: list[np.ndarray], options: FilterOptions, client: Any = None) -> SignalModel:
    """Measure the noise and tune λ on `windows` of one record, each (channels, samples)."""
    rows = [np.atleast_2d(real_array(window, "z", allow_nan=True)) for window in windows]
    check_record(np.concatenate(rows, axis=1), options)
    problem = Problem.of(rows, options, None)
    model, doubts = tune_model(problem, client)[0], []
    for group in problem.groups if options.lam is None else ():
        doubts += _lasting_doubts(problem, group, np.array(model.lam)[group])
    return replace(model, warnings=(*model.warnings, *doubts))


def _lasting_doubts(problem: Problem, group: list[int], lam: np.ndarray) -> list[str]:
    """The doubts about a long record, if every window that is mostly observed raises some."""
    estimator, doubts = estimator_for(len(group), problem.options), []
    for window in range(len(problem.cleaned[0])):
        z, weights = stacked([problem.cleaned[channel][window] for channel in group], problem.options.order)
        if weights is None or (weights > 0).mean(axis=1).min() > 0.5:
            doubts = doubts_about(problem, group, estimator.solve(z, lam, weights, None).x, window)
            if not doubts:
                break
    return doubts


def risk_objective(
    z: ArrayLike, options: FilterOptions, *, truth: ArrayLike | None = None, times: ArrayLike | None = None
) -> Objective:
    """SURE over one λ for all channels of `z`, for sweeps. With a `truth`, the true error as well."""
    options = replace(options, lam=None, coupling=options.coupling.replace("joint", "shared"))
    rows = np.atleast_2d(check_record(z, options))
    known = None if truth is None else np.atleast_2d(real_array(truth, "truth"))
    if known is not None and known.shape != rows.shape:
        raise InputError(f"truth has shape {known.shape}, but the record has {rows.shape}")
    steps = in_steps(None if times is None else check_times(times, rows.shape[1]), options)
    problem = Problem.of([rows], options, steps)
    first, *others = (problem.objective(group, known) for group in problem.groups)
    if not others:
        return first
    terms = [term for objective in (first, *others) for term in objective.terms]
    return replace(first, terms=terms, bounds=None)
