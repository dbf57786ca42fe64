"""The picture of denoising.md: smooth objects under photon noise, and bubbles over a still pattern."""

import tempfile

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import dprox
from dprox import synthetic

SIDE = 128
rng = np.random.default_rng(0)
bubbles = synthetic.BubbleStack(frames=15, height=SIDE, width=SIDE, radii=(7, 16), seed=2)

light = 2 + 30 * ndimage.gaussian_filter(bubbles.labels(0).astype(float), 4)
counts = rng.poisson(light) + 100 * (rng.random(light.shape) < 2e-3)
spots = {
    "photon noise, hot pixels": counts,
    "--order 1": dprox.denoise_image(counts, order=1).estimate,
    "default: order 2 is chosen": dprox.denoise_image(counts).estimate,
}

rings = 0.7 * np.cos(np.square(np.indices((SIDE, SIDE))).sum(axis=0) / 250)
clip = np.array([np.where(bubbles.labels(at), 3, rings) for at in range(0, 15, 3)])
clip += rng.normal(0, 1, clip.shape)
frames = {"a frame of a clip": clip[2]}
for title, neighbours in (("default: frames alone", 0), ("--neighbours 2", 2)):
    with tempfile.TemporaryDirectory() as folder:
        status = dprox.run_denoise(clip, f"{folder}/out.zarr", neighbours=neighbours)
        frames[title] = dprox.open_result(status.path)[status.inputs[0].name].estimate[2].values

figure = Figure((7.5, 5.4), layout="constrained")
for row, panels, limits in zip(figure.subplots(2, 3), (spots, frames), ((0, 36), (-2, 3.5)), strict=True):
    for axes, (title, image) in zip(row, panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1], interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
figure.savefig(path := "docs/pictures/denoising.png", dpi=90)
Image.open(path).convert("L").quantize(32).save(path, optimize=True)
