"""The real panel in a real window. `make napari` runs these; without napari they are skipped."""

import shlex
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import dprox
from dprox.napari.teacher import Teacher
from dprox.napari.window import open_window
from dprox.store import Store
from dprox.synthetic import BubbleStack

napari = pytest.importorskip("napari", reason="`make napari` installs it")
pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

STACK = BubbleStack(6, 192, 256, radii=(16, 34))
FRAMES = np.stack([STACK.frame(index) for index in range(6)])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder, mask = tmp_path_factory.mktemp("a film"), np.ones(FRAMES.shape[1:], bool)
    tifffile.imwrite(folder / "film.tif", FRAMES, photometric="minisblack")
    mask[-20:, -30:] = False
    scene = {
        "roi": "4:,:",
        "mask": mask,
        "reference": np.full(mask.shape, 200.0),
        "fps": 50,
        "pixel_size": 0.25,
        "pixel_unit": "mm",
    }
    dprox.run_segment(folder / "film.tif", folder / "out.zarr", track=True, **scene)
    return folder / "out.zarr"


class User:
    """Works a window by its buttons and its mouse. Only the file dialog is stood in for."""

    def __init__(self, qtbot, viewer, panel):
        self.qtbot, self.viewer, self.panel = qtbot, viewer, panel
        viewer.window.resize(1300, 850)
        qtbot.wait(300)
        viewer.reset_view()

    def wait(self):
        self.qtbot.waitUntil(lambda: not self.panel.busy, timeout=300_000)

    def press(self, text, path=None):
        self.panel._ask_path = lambda title, name: path
        self.panel.buttons[text].click()
        self.wait()

    def go_to(self, frame):
        self.viewer.dims.set_current_step(0, frame)
        self.wait()

    def drag(self, region):
        """A short stroke across the deepest point of a boolean `region`, which it returns."""
        from qtpy.QtCore import QPoint, Qt

        depth = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1]
        y, x = np.unravel_index(depth.argmax(), depth.shape)
        canvas, camera = self.viewer.window._qt_viewer.canvas.native, self.viewer.scene.camera
        layer, points = self.viewer.layers.selection.active, []
        for shift in np.linspace(-0.5, 0.5, 4) * depth.max():
            world = layer.data_to_world((0, y, x + shift)[-layer.ndim :])[-2:]
            down, right = (np.array(world) - camera.center[-2:]) * camera.zoom
            points.append(QPoint(round(canvas.width() / 2 + right), round(canvas.height() / 2 + down)))
        self.qtbot.mousePress(canvas, Qt.LeftButton, pos=points[0])
        for point in points[1:]:
            self.qtbot.wait(20)
            self.qtbot.mouseMove(canvas, point)
        self.qtbot.mouseRelease(canvas, Qt.LeftButton, pos=points[-1])
        self.wait()
        return y, x

    def run_command(self):
        """Run the command shown, and return the group that it wrote."""
        program, *words = shlex.split(self.panel.command.toPlainText())
        subprocess.run([Path(sys.executable).with_name(program), *words], check=True)
        return Store.open(words[-1]).groups()[0]


@pytest.fixture
def start(qtbot):
    viewers = []

    def opened(path):
        viewer, panel = open_window(str(path))
        viewers.append(viewer)
        return User(qtbot, viewer, panel)

    yield opened
    for viewer in viewers:
        viewer.close()


def agreement(labels, truth):
    return np.mean((labels == truth)[labels != 255])


def test_strokes_change_the_labels_and_the_command_gives_the_same(start, store, tmp_path, monkeypatch):
    threads, learn = set(), Teacher.learn
    monkeypatch.setattr(
        Teacher, "learn", lambda *given: (threads.add(threading.current_thread()), learn(*given))[1]
    )
    user, gas = start(store), STACK.labels(2) == 1
    user.go_to(2)
    user.press("Segment this frame")
    labels = user.viewer.layers["new labels"]
    assert agreement(labels.data[2], gas) > 0.95

    # The bubbles are taught to be the background, which no default would give.
    user.press("background")
    user.drag(gas)
    assert "one phase" in user.panel.warnings.text()
    user.press("phase 1")
    y, x = user.drag(~gas)
    assert agreement(labels.data[2], ~gas) > 0.9
    assert labels.get_value(labels.data_to_world((2, y, x)), world=True) == 1
    assert threads and threading.main_thread() not in threads

    seen = {2: labels.data[2]}
    user.go_to(5)
    seen[5] = labels.data[5]
    user.press("Save model…", tmp_path / "my model.json")
    group = user.run_command()
    for frame, expected in seen.items():
        np.testing.assert_array_equal(group.array("labels")[frame], expected)
    assert (group.attrs["pixel_size"], group.attrs["fps"]) == (0.25, 50)
    user.panel.place.setCurrentText("on a cluster")
    assert user.panel.command.toPlainText().startswith("dprox submit cluster.yaml -- segment ")


def test_labels_corrected_by_hand_are_measured_and_tracked(start, store, tmp_path):
    user, before = start(store), Store(store).groups()[0]
    user.go_to(1)
    labels = user.viewer.layers.selection.active = user.viewer.layers["labels"]
    labels.mode, labels.selected_label = "paint", 1
    user.drag(labels.data[1] == 0)
    corrected = np.asarray(labels.data)
    user.press("Save labels…", tmp_path / "labels.tif")
    after = user.run_command()
    np.testing.assert_array_equal(after.array("labels")[:], corrected)
    added = after.table("frames")["bubble_count"] - before.table("frames")["bubble_count"]
    assert added.tolist() == [0, 1, 0, 0, 0, 0]
    assert after.attrs["summary"]["tracks"] > before.attrs["summary"]["tracks"]
    assert after.array("tracks/speed").attrs["units"] == "mm/s"
    labels.undo()
    np.testing.assert_array_equal(labels.data, before.array("labels")[:])


def test_the_menus_apply_and_corrections_outlast_the_model(start, store, tmp_path):
    user = start(store.with_name("film.tif"))
    user.press("Segment this frame")
    objects = user.viewer.layers.selection.active = user.viewer.layers["new objects"]
    objects.mode, objects.selected_label = "paint", 99
    gas = objects.data[0] > 0
    y, x = user.drag(~gas)
    user.go_to(1)
    first = objects.data[1] > 0
    user.panel.menus["objects"].setCurrentText("0")
    user.wait()
    assert agreement(objects.data[1] > 0, ~first) > 0.95
    user.press("Save labels…", tmp_path / "objects.tif")
    saved = tifffile.imread(tmp_path / "objects.tif")
    assert saved[0, y, x] == 99
    np.testing.assert_array_equal(saved[1], objects.data[1])
    assert user.run_command().table("frames")["bubble_count"][0] == len(np.unique(saved[0])) - 1


def test_a_dropped_store_opens_and_the_panel_works_on_any_picture(qtbot, store, tmp_path):
    tifffile.imwrite(tmp_path / "saturated.tif", np.full((96, 96), 255, np.uint8))
    viewer = napari.Viewer()
    viewer.open(store, plugin="dprox-piecewise")
    assert {"frames", "labels", "tracks"} <= {layer.name for layer in viewer.layers}
    assert [str(unit) for unit in viewer.layers["labels"].units] == ["second", "millimeter", "millimeter"]
    viewer.layers.clear()
    user = User(qtbot, viewer, viewer.window.add_plugin_dock_widget("dprox-piecewise")[1])
    user.press("Segment this frame")
    assert "no frames" in user.panel.warnings.text()
    viewer.open(tmp_path / "saturated.tif", plugin="napari")
    user.press("Segment this frame")
    assert user.panel.warnings.text() == "\n\n".join(user.panel.bench.shown.warnings) != ""
    user.press("Save model…", tmp_path / "model.json")
    np.testing.assert_array_equal(user.run_command().array("labels")[:], viewer.layers["new labels"].data)
    viewer.close()


def test_a_dropped_volume_opens_in_three_dimensions_and_can_be_corrected(qtbot, tmp_path):
    z, y, x = np.ogrid[-12:12, -24:24, -30:30]
    np.save(tmp_path / "ball.npy", np.random.default_rng(0).normal(100 * (4 * z**2 + y**2 + x**2 < 200), 5))
    scale = {"pixel_size": 2, "pixel_unit": "µm", "slice_spacing": 4}
    dprox.run_segment(tmp_path / "ball.npy", tmp_path / "out.zarr", volume=True, **scale)
    viewer = napari.Viewer()
    viewer.open(tmp_path / "out.zarr", plugin="dprox-piecewise")
    assert viewer.dims.ndisplay == 3
    user = User(qtbot, viewer, viewer.window.add_plugin_dock_widget("dprox-piecewise")[1])
    viewer.dims.ndisplay = 2
    labels = viewer.layers.selection.active = viewer.layers["labels"]
    labels.brush_size = 4
    labels.paint((3, 6, 6), 1)
    user.press("Save labels…", tmp_path / "labels.tif")
    volumes = user.run_command().table("bubbles")["volume"]
    assert len(volumes) == 2 and volumes.sum() == 16 * np.asarray(labels.data).sum()
    viewer.close()
