"""What the noise of a signal is: its level and colour, its spikes and its hum. Start at `measure_noise`."""

from dprox.noise.learn import NoiseRequest, learn_channels, measure_noise
from dprox.noise.model import ChannelNoise, Cleaned

__all__ = ["ChannelNoise", "Cleaned", "NoiseRequest", "learn_channels", "measure_noise"]
