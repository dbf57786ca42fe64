"""The picture of phases.md: a kind of picture for each model, with the outlines that it gives."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from dprox import synthetic
from dprox.texture import SegmentOptions, apply_model, fit_model, sample_frame

rng, (y, x) = np.random.default_rng(0), np.mgrid[:180, :200]


def discs(circles: list[tuple[int, int, int]], inner: float = 0.0) -> np.ndarray:
    radii = [np.hypot(y - row, x - column) / radius for row, column, radius in circles]
    return ndimage.gaussian_filter(np.any([(r < 1) & (r >= inner) for r in radii], axis=0) * 1.0, 1)


grains = ndimage.gaussian_filter(rng.normal(size=y.shape), 7) > 0.02
bubbles = [(45, 45, 24), (50, 88, 21), (125, 60, 30), (120, 150, 18), (148, 166, 16), (45, 160, 14)]
rig = 1 - 0.7 * (abs(y - 90) > 62) - 0.5 * discs([(55, 60, 11), (125, 140, 11)])
films = {
    "A. tones": [(1 + 0.8 * grains) * (1.2 - x / 400) / 2],
    "B. touching bubbles": [1 - 0.7 * discs(bubbles, 0.45)],
    "C. textures": [synthetic.BubbleStack(1, 180, 200, radii=(14, 36), seed=2).frame(0) / 100],
    "D. a film with a rig": [
        rig - 0.4 * discs([(90, 15 + 24 * k, 10), (58, 190 - 12 * k, 7)]) for k in range(8)
    ],
}

figure, options = Figure((8, 2.4), layout="constrained"), SegmentOptions()
for panel, (title, clean) in zip(figure.subplots(1, 4), films.items(), strict=True):
    frames = [frame + rng.normal(0, 0.04, frame.shape) for frame in clean]
    samples = [sample_frame(frame, options, k, len(frames)) for k, frame in enumerate(frames)]
    result = apply_model(frames[len(frames) // 2], fit_model(samples, options, fields=False))
    panel.imshow(frames[len(frames) // 2], cmap="gray")
    panel.set(title=title, xticks=[], yticks=[], xlabel=f"taken as {result.by}")
    for number in range(1, result.objects.max() + 1):
        panel.contour(result.objects == number, [0.5], colors="#f0e442", linewidths=1)
figure.savefig(buffer := io.BytesIO(), dpi=100)
Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
    "docs/pictures/phases.png", optimize=True
)
