"""The picture of tracks.md: the paths of a foam's bubbles, and their velocities against their sizes."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import dprox
from dprox.synthetic import MergingBubbles

PICTURE = "docs/pictures/tracks.png"
film = MergingBubbles(frames=80, height=448, width=448, gas_fraction=0.2, speeds=(6, 12), seed=1)
frames = np.stack([film.frame(index) for index in range(film.frames)])
with tempfile.TemporaryDirectory() as folder:
    store = Path(folder) / "foam.zarr"
    dprox.run_segment(frames, store, fps=100, pixel_size=0.05, pixel_unit="mm", track=True)
    result = dprox.open_result(store)
    paths, tracks = result.table("trajectories"), result.table("tracks")
    labels = result["frames"].labels[-1].values

figure = Figure((8.4, 3.9), layout="constrained")
left, right = figure.subplots(1, 2)
left.imshow(labels, cmap="gray", vmin=-0.4, vmax=2)
for _, path in paths.query(f"t >= {film.frames - 20}").groupby("track_id"):
    if path.t.max() == film.frames - 1:
        left.plot(path.x, path.y, "o-", markevery=[-1], markersize=3)
left.set(title="The last 20 frames of each track", xlabel="x (px)", ylabel="y (px)")
right.plot("mean_diameter", "speed", ".", data=tracks.query("frames_whole >= 5"), color="#0072b2")
right.set(xlabel="diameter (mm)", ylabel="speed (mm/s)")
figure.savefig(PICTURE, dpi=95)
Image.open(PICTURE).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
