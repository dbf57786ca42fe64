"""The picture of napari.md: the panel after two strokes on synthetic bubbles. `make napari` runs this."""

import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from dprox.napari.window import open_window
from dprox.synthetic import BubbleStack

PICTURE = Path("docs/pictures/napari.png").absolute()
stack = BubbleStack(12, 400, 420, radii=(16, 44), seed=2)


def wait() -> None:
    for _ in range(10):
        time.sleep(0.03)
        QApplication.processEvents()
    if panel.busy:
        wait()


with tempfile.TemporaryDirectory() as folder, chdir(folder):
    np.save("film.npy", [stack.frame(index) for index in range(12)])
    viewer, panel = open_window("film.npy")
    viewer.window.resize(1200, 720)
    for label, brush in enumerate(["background", "phase 1"]):
        panel.buttons[brush].click()
        depth = ndimage.distance_transform_edt(np.pad(stack.labels(0) == label, 1))[1:-1, 1:-1]
        centre = np.unravel_index(depth.argmax(), depth.shape)
        for along in np.linspace(-0.6, 0.6, 40) * depth.max():
            viewer.layers["strokes"].paint((0, centre[0] + along**2 / 80, centre[1] + along), label + 1)
    wait()
    panel._ask_path = lambda title, name: Path(name)
    panel.buttons["Save model…"].click()
    panel.command.setPlainText(panel.command.toPlainText().replace(f"{Path.cwd()}/", ""))
    viewer.reset_view()
    wait()
    shot = viewer.screenshot(canvas_only=False, flash=False)
    viewer.close()
Image.fromarray(shot).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
