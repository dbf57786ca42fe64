"""The README's picture: slopes, steps and tracked bubbles."""

import tempfile

import numpy as np
from matplotlib.figure import Figure

import dprox
from dprox import synthetic

force = synthetic.add_noise(synthetic.stick_slip(2500, seed=1), 0.005, seed=1)
levels = np.repeat([0, 2, 5, 2, 0, 5, 0, 2], [400, 250, 500, 60, 350, 300, 440, 200])
current = synthetic.add_noise(levels, 0.8, "ar1", coefficient=0.4, seed=1)
stack = synthetic.MergingBubbles(frames=6, height=320, width=400, gas_fraction=0.2)
frames = np.array([stack.frame(index) for index in range(stack.frames)])

figure = Figure((9, 3.3), layout="constrained")
axes = figure.subplot_mosaic("ac;bc", width_ratios=[4, 3], subplot_kw={"xticks": [], "yticks": []})
for panel, z, method in (("a", force, dprox.filter_signal), ("b", current, dprox.find_changes)):
    axes[panel].plot(z, color="0.75", linewidth=0.5)
    axes[panel].plot(method(z).estimate, color="#0072b2")
    axes[panel].margins(x=0)
with tempfile.TemporaryDirectory() as folder:
    status = dprox.run_segment(frames, f"{folder}/foam.zarr")
    dprox.run_track(status.path)
    result = dprox.open_result(status.path)
    labels, paths = result["frames"].labels[-1].values, result.table("trajectories")
axes["c"].imshow(frames[-1], cmap="gray")
axes["c"].contour(labels, [0.5], colors="#e69f00", linewidths=1)
for _, path in paths.groupby("track_id"):
    if path.t.max() == stack.frames - 1:
        axes["c"].plot(path.x, path.y, "o-", color="#56b4e9", markevery=[-1], markersize=3, linewidth=1)
for panel, title in zip("abc", ("dprox filter", "dprox changes", "dprox segment, dprox track"), strict=True):
    axes[panel].set_title(title, loc="left", family="monospace", fontsize="medium")
figure.savefig("docs/pictures/overview.jpg", dpi=100, pil_kwargs={"quality": 85})
