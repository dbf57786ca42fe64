"""From a cleaned record to the risk that chooses λ, and the search that suits it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.noise.channel import ChannelNoise, Cleaned, learn_noise
from dprox.signals.options import FilterOptions
from dprox.signals.risk import ExactRisk, smoothed_search
from dprox.solvers.exact import lam_max
from dprox.tuning.covariance import Covariance, parse_noise
from dprox.tuning.risk import Term
from dprox.tuning.search import Objective, Tuning, tune

_FEW_KNOTS, _MANY_KNOTS = 300, 1500
_WINDOWS, _WINDOW = 16, 8192


@dataclass(frozen=True, eq=False)
class Problem:
    """Cleaned windows of one record, with their noise. A `group` is a list of channels solved together."""

    options: FilterOptions
    noises: list[ChannelNoise]
    cleaned: list[list[Cleaned]]  # by channel, then by window
    times: np.ndarray | None  # in steps, for a lone window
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
                values = np.concatenate(rows)
                variance = float(np.nanvar(values - np.nanmax(values), ddof=1))
                noise = replace(noise, autocovariance=(variance,), source="paper", error=0.0)
            noises.append(noise)
            cleaned.append(parts)
        return cls(options, noises, cleaned, times, given)

    @property
    def groups(self) -> list[list[int]]:
        channels = list(range(len(self.noises)))
        return [[channel] for channel in channels] if self.options.coupling == "independent" else [channels]

    def is_exact(self, group: list[int]) -> bool:
        """Whether an exact solver applies."""
        return len(group) == 1 and self.options.kernel is None and self.options.solver == "auto"

    def tune(self, group: list[int], client: Any) -> tuple[tuple[float, ...], Tuning]:
        """The λ of each channel of `group`, and the search that chose them."""
        options = self.options
        if options.lam is not None:
            return tuple(np.broadcast_to(options.lam, len(self.noises))[group].tolist()), Tuning()
        if not any(self.noises[channel].sigma for channel in group):
            return tuple(self._trace_of_lam(channel) for channel in group), Tuning()
        if self.is_exact(group) and options.search == "auto" and options.noise != "paper":
            tuning = self._tune_exact(group[0], client)
        else:
            tuning = tune(self.objective(group), options.search, client)
        return tuple(np.broadcast_to(tuning.params, len(group)).tolist()), tuning

    def objective(self, group: list[int], truth: np.ndarray | None = None) -> Objective:
        """What tuning `group` minimises. `truth` is (channels, samples), for a lone window."""
        terms, order = self._terms(group, truth), self.options.order
        if self.is_exact(group):
            noise = self.noises[group[0]]
            scale = max(noise.power, noise.autocovariance[0]) ** 0.5 or 1.0
            top = max(
                lam_max(w.z, order, weights=w.weights, times=self.times) for w in self.cleaned[group[0]]
            )
            typical, span, step = (4, 30.0, 2.0) if order == 1 else (50, 100.0, 2.5)
            start = min(typical * scale, max(top / 2, scale / 10))
            # Past `top` SURE is flat. Leave room there, so that "no knot" is not taken for an edge.
            bounds = [(start * 1e-5, 16 * max(top, start))]
            return Objective(terms, ("lam",), (start,), bounds, span, step, resolution=1.1)
        # The iterative solvers are far slower, so each channel's exact optimum is a cheap start.
        alone = replace(self, options=replace(self.options, kernel=None, solver="auto", search="auto"))
        starts = np.array([alone.tune([channel], None)[0][0] for channel in group])
        starts = np.where(starts > 0, starts, starts.max() or 1.0)
        names = tuple(f"lam{channel}" for channel in group)
        if len(group) == 1 or self.options.coupling == "shared":
            names, starts = ("lam",), np.exp(np.log(starts).mean(keepdims=True))
        bounds = [(start / 300, start * 300) for start in starts.tolist()]
        return Objective(terms, names, tuple(starts.tolist()), bounds, span=10, resolution=1.1)

    def _trace_of_lam(self, channel: int) -> float:
        """For noiseless data: no smoothing, but that rounding must not put a vertex at every sample."""
        if self.options.order == 1 or not self.is_exact(self.groups[0]):
            return 0.0
        z = self.cleaned[channel][0].z
        return float(min(1e6 * np.spacing(np.abs(z).max()), 1e-8 * np.ptp(z)))

    def _tune_exact(self, channel: int, client: Any) -> Tuning:
        """SURE is as precise as it has knots: with many a sample will do, with few it needs smoothing."""

        def knots(tuning: Tuning) -> int:
            return sum(len(state[0]) for state in tuning.state or ())

        whole, *others = self.cleaned[channel]
        if not others and self.times is None and len(whole.z) > 2 * _WINDOWS * _WINDOW:
            starts = np.linspace(0, len(whole.z) - _WINDOW, _WINDOWS).astype(int)
            windows = [whole.window(start, start + _WINDOW) for start in starts]
            if all(window.weights is None or window.weights.mean() > 0.5 for window in windows):
                sample = replace(self, cleaned=[windows] * len(self.noises))
                tuning = tune(sample.objective([channel]), "auto", client)
                if knots(tuning) >= _MANY_KNOTS:
                    return tuning
        objective = self.objective([channel])
        tuning = tune(objective, "auto", client)
        if knots(tuning) >= _FEW_KNOTS:
            return tuning
        return smoothed_search(objective, tuning, self.noises[channel].power, client)

    def _covariance(self, group: list[int]) -> Covariance:
        """The covariance that SURE assumes.

        A measured one is raised by 1.5 standard errors: too little noise makes λ collapse, while a
        little too much costs next to nothing.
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

    def _terms(self, group: list[int], truth: np.ndarray | None) -> list[Term]:
        """The risk of `group`, a term per window."""
        options, covariance = self.options, self._covariance(group)
        widths = np.array([[self.noises[channel].dither] for channel in group])
        terms: list[Term] = []
        for index, rows in enumerate(zip(*(self.cleaned[channel] for channel in group), strict=True)):
            z, weights = stacked(list(rows))
            if weights is not None and weights.sum(axis=1).min() <= options.order:
                continue
            if widths.any():
                stream = np.random.SeedSequence([options.seed, index], spawn_key=tuple(b"dither"))
                z = z + widths * np.random.default_rng(stream).uniform(-0.5, 0.5, z.shape)
            known = None if truth is None else truth[group]
            arguments: dict[str, Any] = {"times": self.times, "seed": (options.seed, index)}
            if self.is_exact(group):
                arguments |= {"weights": rows[0].weights, "truth": None if known is None else known[0]}
                terms.append(ExactRisk(z[0], covariance, options.order, **arguments))
            else:
                from dprox.signals.multichannel import ChannelRisk

                arguments |= {"weights": weights, "truth": known, "kernel": options.kernel}
                terms.append(ChannelRisk(z, covariance, options.order, solver=options.solver, **arguments))
        if not terms:
            raise InputError("no window holds enough samples that are not NaN to tune on; give lam")
        return terms


def stacked(rows: list[Cleaned], final_order: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
    """The data and weights of several channels, each (channels, samples): for tuning, or for a final fit."""
    z = np.stack([row.z for row in rows])
    weights = [row.weights if final_order is None else row.fitting_weights(final_order) for row in rows]
    if all(row is None for row in weights):
        return z, None
    return z, np.stack([np.ones(z.shape[1]) if row is None else row for row in weights])
