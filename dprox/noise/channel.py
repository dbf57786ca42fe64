"""The names that `signals.problem` still imports."""

from typing import Any

from dprox.noise.learn import NoiseRequest, _learn_channel
from dprox.noise.model import ChannelNoise, Cleaned

__all__ = ["ChannelNoise", "Cleaned", "learn_noise"]


def learn_noise(windows: Any, options: Any, times: Any = None) -> tuple[ChannelNoise, list[Cleaned]]:
    """Use `learn_channels`."""
    request = NoiseRequest(options.order, options.noise, options.cleans, options.lam is None)
    return _learn_channel(windows, request, times)
