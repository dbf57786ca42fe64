"""A record, measured and cleaned, and the groups of channels in which it is tuned."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.noise.channel import ChannelNoise, Cleaned, learn_noise
from dprox.signals.estimators import choose_lam, estimator_for
from dprox.signals.group import ChannelGroup, stacked
from dprox.signals.options import FilterOptions
from dprox.tuning.covariance import Covariance, parse_noise
from dprox.tuning.search import Objective, Tuning

__all__ = ["Problem", "stacked"]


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

    def channels(self, group: list[int]) -> ChannelGroup:
        """The windows and noise of `group`."""
        numbers = list(range(len(self.noises)))
        every = ChannelGroup(self.options, numbers, self.noises, self.cleaned, self.times, self.given)
        return every if group == numbers else every.only(group)

    def tune(self, group: list[int], client: Any) -> tuple[tuple[float, ...], Tuning]:
        """The λ of each channel of `group`, and the search that chose them."""
        return choose_lam(self.channels(group), client)

    def objective(self, group: list[int], truth: np.ndarray | None = None) -> Objective:
        """What tuning `group` minimises. `truth` is (channels, samples), for a lone window."""
        known = None if truth is None else truth[group]
        return estimator_for(len(group), self.options).objective(self.channels(group), known)
