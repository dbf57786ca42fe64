"""The picture of phases.md: the phases found in a frame, and others taught by strokes."""

import io

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

import dprox
from dprox import synthetic

stack = synthetic.BubbleStack(1, 180, 220, radii=(12, 34), seed=2)
gas = stack.labels(0) == 1
y, x = np.indices(gas.shape)
wall = y > 135 + 8 * np.sin(x / 25)
frame = np.where(wall, 128 + 25 * np.sin(x + y), stack.frame(0)) + np.random.default_rng(0).normal(
    size=gas.shape
)
truth = np.where(wall, 2, gas)
strokes = (truth + 1) * (np.isin(y // 3, (12, 30, 54)) & (x > 20) & (x < 200))

colours = ListedColormap(["#d55e00", "#009e73", "#0072b2"])
figure = Figure((8, 2.5), layout="constrained")
panels = figure.subplots(1, 3)
for panel, title in zip(panels, ("two phases, found", "strokes", "three phases, taught"), strict=True):
    panel.imshow(frame, cmap="gray")
    panel.set(title=title, xticks=[], yticks=[])
panels[0].contour(dprox.segment_texture(frame).labels, [0.5], colors="#f0e442", linewidths=1.2)
panels[1].imshow(np.ma.masked_equal(strokes, 0), cmap=colours, interpolation="nearest")
panels[2].imshow(dprox.segment_texture(frame, strokes=strokes).labels, cmap=colours, alpha=0.5)
figure.savefig(buffer := io.BytesIO(), dpi=90)
Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
    "docs/pictures/phases.png", optimize=True
)
