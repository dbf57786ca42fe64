"""Matplotlib drawings from plain arrays. Nothing here imports matplotlib until it draws."""

from dprox.plotting.frames import frame_figure
from dprox.plotting.signals import signal_figure

__all__ = ["frame_figure", "signal_figure"]
