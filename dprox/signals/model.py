"""The tuned model of a signal: each channel's noise and λ."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.signals.noise import ChannelNoise, Cleaned, learn_noise
from dprox.signals.options import FilterOptions, check_record, check_times, in_steps
from dprox.signals.risk import ExactRisk, smoothed_search
from dprox.solvers.exact import lam_max
from dprox.tuning.covariance import Covariance, parse_noise
from dprox.tuning.search import Objective, Tuning, tune
from dprox.validation import real_array

_FEW_KNOTS = 300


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
        """`clean` gives a chunk what it gives the whole record, this many samples from the chunk's ends."""
        return max(noise.margin for noise in self.noises)

    def clean(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """For `z` (channels, samples): the finite data to fit, and weights of 0 at gaps and spikes, or None."""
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


@dataclass(frozen=True, eq=False)
class Problem:
    """Cleaned windows of one record, with their noise."""

    options: FilterOptions
    noises: list[ChannelNoise]
    cleaned: list[list[Cleaned]]  # by channel, then by window
    times: np.ndarray | None
    given: Covariance | None

    @classmethod
    def of(cls, windows: list[np.ndarray], options: FilterOptions, times: np.ndarray | None) -> "Problem":
        """Measure and clean `windows`, each (channels, samples)."""
        count = len(windows[0])
        given = None if isinstance(options.noise, str) else parse_noise(options.noise, count, 1)
        noises, cleaned = [], []
        for channel in range(count):
            rows = [window[channel] for window in windows]
            noise, parts = learn_noise(rows, options, times)
            if given is not None:
                lags = given.lags[channel, channel, given.lags.shape[-1] // 2 :]
                noise = replace(noise, autocovariance=tuple(lags.tolist()), source="given", error=0.0)
            elif options.noise == "paper":
                variance = (
                    float(np.nanvar(np.concatenate(rows), ddof=1))
                    if np.nanmax(rows[0]) > np.nanmin(rows[0])
                    else 0.0
                )
                noise = replace(noise, autocovariance=(variance,), source="paper", error=0.0)
            noises.append(noise)
            cleaned.append(parts)
        return cls(options, noises, cleaned, times, given)

    @property
    def groups(self) -> list[list[int]]:
        """The channels that are solved together."""
        channels = list(range(len(self.noises)))
        return [[channel] for channel in channels] if self.options.coupling == "independent" else [channels]

    def is_exact(self, group: list[int]) -> bool:
        """Whether an exact solver applies."""
        return len(group) == 1 and self.options.kernel is None and self.options.solver == "auto"

    def covariance(self, group: list[int]) -> Covariance:
        """The covariance that SURE assumes.

        A measured one is raised by its standard error: too little noise makes λ collapse, while too
        much costs next to nothing.
        """
        if self.given is not None:
            return Covariance(self.given.lags[np.ix_(group, group)])
        reach = max(len(self.noises[channel].autocovariance) for channel in group) - 1
        lags = np.zeros((len(group), len(group), 2 * reach + 1))
        for slot, channel in enumerate(group):
            noise = self.noises[channel]
            half = np.array(noise.autocovariance) * (1 + 1.5 * noise.error)
            half[0] += noise.dither**2 / 12
            lags[slot, slot, reach - len(half) + 1 : reach + len(half)] = np.r_[half[:0:-1], half]
        return Covariance(lags)

    def terms(self, group: list[int], truth: np.ndarray | None = None) -> list[Any]:
        """The risk of `group`, a term per window."""
        options, covariance, terms = self.options, self.covariance(group), []
        for index, rows in enumerate(zip(*(self.cleaned[channel] for channel in group), strict=True)):
            if any(row.weights is not None and row.weights.sum() <= options.order for row in rows):
                continue
            generator = np.random.default_rng([options.seed, index])
            rows = tuple(
                replace(row, z=row.z + width * generator.uniform(-0.5, 0.5, len(row.z))) if width else row
                for row, width in zip(rows, (self.noises[channel].dither for channel in group), strict=True)
            )
            shared: dict[str, Any] = {"times": self.times, "seed": options.seed + index}
            if self.is_exact(group):
                known = None if truth is None else truth[group[0]]
                terms.append(
                    ExactRisk(
                        rows[0].z, covariance, options.order, weights=rows[0].weights, truth=known, **shared
                    )
                )
            else:
                from dprox.signals.multichannel import ChannelRisk

                z, weights = stacked(list(rows))
                shared |= {"kernel": options.kernel, "solver": options.solver, "weights": weights}
                terms.append(
                    ChannelRisk(
                        z, covariance, options.order, truth=None if truth is None else truth[group], **shared
                    )
                )
        if not terms:
            raise InputError("no window holds enough samples that are not NaN to tune on; give lam")
        return terms

    def objective(self, group: list[int], truth: np.ndarray | None = None) -> Objective:
        """What tuning `group` minimises."""
        terms, order = self.terms(group, truth), self.options.order
        if self.is_exact(group):
            noise, windows = self.noises[group[0]], self.cleaned[group[0]]
            scale = max(noise.power, noise.autocovariance[0]) ** 0.5 or 1.0
            top = max(lam_max(w.z, order, weights=w.weights, times=self.times) for w in windows)
            start = min(scale * (4 if order == 1 else 50), max(top / 2, scale / 10))
            # Past `top` SURE is flat. Leave room there, so that "no knot" is not taken for an edge.
            bounds = [(min(scale, start) * 1e-3, 16 * max(top, start))]
            return Objective(
                terms,
                ("lam",),
                (start,),
                bounds,
                span=30 if order == 1 else 100,
                step=2.0 if order == 1 else 2.5,
                resolution=1.1,
            )
        # The iterative solvers are far slower, so each channel's exact optimum is a cheap start.
        alone = replace(self, options=replace(self.options, kernel=None, solver="auto", search="auto"))
        starts = np.array([alone.tune([channel], None)[0][0] for channel in group])
        starts = np.where(starts > 0, starts, starts.max() or 1.0)
        if len(group) > 1 and self.options.coupling == "joint":
            return Objective(terms, tuple(f"lam{channel}" for channel in group), tuple(starts.tolist()))
        return Objective(terms, ("lam",), (float(np.exp(np.log(starts).mean())),), resolution=1.1)

    def tune(self, group: list[int], client: Any) -> tuple[tuple[float, ...], Tuning]:
        """The λ of each channel of `group`, and the search that chose them."""
        options = self.options
        if options.lam is not None:
            return tuple(np.broadcast_to(options.lam, len(self.noises))[group].tolist()), Tuning()
        if not any(self.noises[channel].sigma for channel in group):
            return (0.0,) * len(group), Tuning()
        objective = self.objective(group)
        tuning = tune(objective, options.search, client)
        if self.is_exact(group) and options.search == "auto" and options.noise != "paper":
            if sum(len(knots) for knots, _ in tuning.state or ()) < _FEW_KNOTS:
                tuning = smoothed_search(objective, tuning, client)
        return tuple(np.broadcast_to(tuning.params, len(group)).tolist()), tuning

    def solve_for_model(self, client: Any) -> tuple[SignalModel, list[Any]]:
        """The model, and each group's warm start at its λ (or None)."""
        found = [self.tune(group, client) for group in self.groups]
        warnings = tuple(
            about(group, len(self.noises), message)
            for group, (_, tuning) in zip(self.groups, found, strict=True)
            for message in tuning.warnings
        )
        lam = tuple(value for values, _ in found for value in values)
        tunings = tuple(replace(tuning, state=None) for _, tuning in found)
        starts = [tuning.state[0] if tuning.state and len(tuning.state) == 1 else None for _, tuning in found]
        return SignalModel(self.options, lam, tuple(self.noises), tunings, warnings), starts


def about(group: list[int], channels: int, text: str) -> str:
    """`text`, with the channel that it concerns where that is not plain."""
    return text if len(group) == channels else f"channel {group[0]}: {text}"


def stacked(rows: list[Cleaned], final_order: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
    """The data and weights of several channels, each (channels, samples): for tuning, or for a final fit."""
    z = np.stack([row.z for row in rows])
    weights = [row.weights if final_order is None else row.fitting_weights(final_order) for row in rows]
    if all(row is None for row in weights):
        return z, None
    return z, np.stack([np.ones(z.shape[1]) if row is None else row for row in weights])


def fit_model(windows: list[np.ndarray], options: FilterOptions, client: Any = None) -> SignalModel:
    """Measure the noise and tune λ on `windows` of one record, each (channels, samples)."""
    rows = [np.atleast_2d(real_array(window, "z", allow_nan=True)) for window in windows]
    check_record(np.concatenate(rows, axis=1), options)
    return Problem.of(rows, options, None).solve_for_model(client)[0]


def risk_objective(
    z: ArrayLike, options: FilterOptions, *, truth: ArrayLike | None = None, times: ArrayLike | None = None
) -> Objective:
    """SURE over one λ for all channels of `z`, as `dprox sweep` maps it. With a `truth`, the error as well."""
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
