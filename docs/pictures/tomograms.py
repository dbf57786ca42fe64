"""The picture of tomograms.md: a noisy foam in air, its outline, and its bubbles."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import dprox

rng = np.random.default_rng(0)
z, y, x = np.ogrid[:64, -64:64, -64:64]
gas, balls = np.hypot(y, x) + 0 * z > 60, np.empty((0, 4))
for radius in np.linspace(14, 5, 6000):
    centre = rng.uniform((0, -56, -56), (64, 56, 56))
    apart = np.linalg.norm(balls[:, :3] - centre, axis=1) > 0.92 * (balls[:, 3] + radius)
    if apart.all() and np.hypot(*centre[1:]) + radius < 58:
        balls = np.vstack([balls, [*centre, radius]])
        gas |= (z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2 < radius**2
volume = ndimage.gaussian_filter(1.0 * ~gas, 1) + 0.25 * rng.normal(size=gas.shape)
result = dprox.segment_texture(volume, volume=True, mask="sample", shape="round")

colours = np.searchsorted(np.unique(result.objects[32]), result.objects[32]) * 7 % 20
figure = Figure((8, 3), layout="constrained")
panels = figure.subplots(1, 3)
for panel, title in zip(panels, ("a slice", "the sample's outline and its gas", "3-D bubbles"), strict=True):
    panel.imshow(volume[32], cmap="gray")
    panel.set(title=title, xticks=[], yticks=[])
panels[1].contour(result.labels[32] == 255, [0.5], colors="#56b4e9", linewidths=1.5)
panels[1].contour(result.labels[32] == 1, [0.5], colors="#f0e442", linewidths=1)
panels[2].imshow(np.ma.masked_where(result.objects[32] == 0, colours), cmap="tab20")
figure.savefig(buffer := io.BytesIO(), dpi=90)
Image.open(buffer).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE).save(
    "docs/pictures/tomograms.png", optimize=True
)
