"""Channels that are tuned and solved together, with their noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dprox.noise import ChannelNoise, Cleaned
from dprox.signals.options import FilterOptions
from dprox.tuning.covariance import Covariance

# Standard errors added to a measured noise: too little makes λ collapse, and a little too much costs
# next to nothing.
_CAUTION = 1.5


@dataclass(frozen=True, eq=False)
class ChannelGroup:
    """Cleaned windows of the channels `numbers` of a record."""

    options: FilterOptions
    numbers: list[int]
    noises: list[ChannelNoise]
    cleaned: list[list[Cleaned]]  # by channel, then by window
    times: np.ndarray | None  # in steps, for a lone window
    given: Covariance | None

    def only(self, slots: list[int]) -> "ChannelGroup":
        """The channels at these positions within the group."""
        return replace(
            self,
            numbers=[self.numbers[slot] for slot in slots],
            noises=[self.noises[slot] for slot in slots],
            cleaned=[self.cleaned[slot] for slot in slots],
            given=None if self.given is None else Covariance(self.given.lags[np.ix_(slots, slots)]),
        )

    def covariance(self) -> Covariance:
        """The covariance that SURE assumes."""
        if self.given is not None:
            return self.given
        reach = max(len(noise.autocovariance) for noise in self.noises) - 1
        lags = np.zeros((len(self.noises), len(self.noises), 2 * reach + 1))
        for slot, noise in enumerate(self.noises):
            half = np.array(noise.autocovariance) * (1 + _CAUTION * noise.error)
            half[0] += noise.dither**2 / 12
            lags[slot, slot, reach - len(half) + 1 : reach + len(half)] = np.concatenate([half[:0:-1], half])
        return Covariance(lags)

    def tuning_windows(self) -> Iterator[tuple[np.ndarray, np.ndarray | None, tuple[int, int]]]:
        """The data and weights (channels, samples) of each window that can be tuned on, and its seed."""
        widths = np.array([[noise.dither] for noise in self.noises])
        for index, rows in enumerate(zip(*self.cleaned, strict=True)):
            z, weights = stacked(list(rows))
            if weights is not None and weights.sum(axis=1).min() <= self.options.order:
                continue
            if widths.any():
                stream = np.random.SeedSequence([self.options.seed, index], spawn_key=tuple(b"dither"))
                z = z + widths * np.random.default_rng(stream).uniform(-0.5, 0.5, z.shape)
            yield z, weights, (self.options.seed, index)


def stacked(rows: list[Cleaned], final_order: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
    """The data and weights of several channels, each (channels, samples): for tuning, or for a final fit."""
    z = np.array([row.z for row in rows])
    weights = [row.weights if final_order is None else row.fitting_weights(final_order) for row in rows]
    if all(row is None for row in weights):
        return z, None
    return z, np.array([np.ones(z.shape[1]) if row is None else row for row in weights])
