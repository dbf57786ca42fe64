"""The picture of tracks.md: the paths of a foam's bubbles, and their velocities against their sizes."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import dprox
from dprox.plotting.tracks import draw_tracks, draw_velocities
from dprox.store import Store
from dprox.synthetic import MergingBubbles

PICTURE = "docs/pictures/tracks.png"
film = MergingBubbles(frames=80, height=448, width=448, gas_fraction=0.2, speeds=(6, 12), seed=1)
frames = np.stack([film.frame(index) for index in range(film.frames)])
with tempfile.TemporaryDirectory() as folder:
    store = Path(folder) / "foam.zarr"
    dprox.run_segment(frames, store, fps=100, pixel_size=0.05, pixel_unit="mm", track=True)
    (group,) = Store.open(store).groups()
    paths, tracks, labels = group.table("trajectories"), group.table("tracks"), group.array("labels")[-1]

figure = Figure((8.4, 3.9), layout="constrained")
left, right = figure.subplots(1, 2)
last = film.frames - 1
shown = np.isin(paths["track_id"], paths["track_id"][paths["t"] == last]) & (paths["t"] > last - 20)
paths = {name: column[shown] for name, column in paths.items()}
draw_tracks(left, 40 + 110 * labels, labels.shape, paths, "The last 20 frames of each track")
steady = {name: column[tracks["frames_whole"] >= 5] for name, column in tracks.items()}
draw_velocities(right, steady, "mm", "mm/s")
figure.savefig(PICTURE, dpi=95)
Image.open(PICTURE).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
