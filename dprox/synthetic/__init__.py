"""Seeded signals and frames with a known truth."""

from dprox.synthetic.merging import MergingBubbles
from dprox.synthetic.signals import add_noise, oscillation, steps, stick_slip, switching
from dprox.synthetic.textures import BubbleStack, fractal_texture, piecewise_texture

__all__ = [
    "BubbleStack",
    "MergingBubbles",
    "add_noise",
    "fractal_texture",
    "oscillation",
    "piecewise_texture",
    "steps",
    "stick_slip",
    "switching",
]
