"""A record, measured and cleaned, and the groups of channels in which it is tuned."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.noise import ChannelNoise, Cleaned, NoiseRequest, learn_channels
from dprox.signals.estimators import choose_lam, estimator_for
from dprox.signals.group import ChannelGroup, stacked
from dprox.signals.options import FilterOptions
from dprox.tuning.covariance import Covariance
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
        request = NoiseRequest(options.order, options.noise, options.cleans, tuned=options.lam is None)
        noises, cleaned, given = learn_channels(windows, request, times)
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
