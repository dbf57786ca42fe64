"""What the panel computes and saves, without its window."""

import shlex

import numpy as np
import pytest

import dprox
from dprox.cli import dprox as command
from dprox.napari.layers import SCENE
from dprox.napari.reader import read_store
from dprox.napari.scene import Scene
from dprox.napari.teacher import Teacher
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

Y, X = np.ogrid[:64, :80]
DISCS = np.stack([np.hypot(Y - 30, X - 25 - 8 * at) < 14 for at in range(3)])


@pytest.fixture(scope="module")
def layers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("it's denoised")
    np.save(folder / "film.npy", np.random.default_rng(0).normal(80 + 60 * DISCS, 10))
    scale = {"pixel_size": 0.5, "pixel_unit": "mm", "fps": 20, "frames": "::2"}
    dprox.run_denoise(folder / "film.npy", folder / "out.zarr", lam=15, noise=10, **scale)
    return {arguments["name"]: (data, arguments) for data, arguments, _ in read_store(folder / "out.zarr")}


@pytest.mark.parametrize("name", ["frames", "fit"])
@pytest.mark.parametrize("painted", [(1, 1), (0, 1)], ids=["one frame", "two frames"])
def test_the_command_gives_the_labels_that_were_shown(layers, name, painted, tmp_path):
    data, arguments = layers[name]
    teacher, strokes = (
        Teacher(data, arguments["metadata"][SCENE]),
        {at: np.zeros((64, 80), "u1") for at in painted},
    )
    strokes[painted[0]][55:60, 10:70], strokes[painted[1]][26:34, 35:47] = 2, 1
    found = teacher.learn(1, strokes, {"by": "tone", "shape": "any"})
    assert np.mean(found.labels == ~DISCS[2]) > 0.98
    here, _ = teacher.scene.save_model(found.model, tmp_path / "my model.json", teacher.shape)
    command.main(shlex.split(here)[1:], standalone_mode=False, obj=[])
    (group,) = Store(tmp_path / "my model.zarr").groups()
    np.testing.assert_array_equal(
        group.array("labels")[:], [teacher.apply(0, found.model).labels, found.labels]
    )
    assert (group.attrs["pixel_size"], *np.diff(group.array("time")[:])) == (0.5, 0.1)


def test_labels_are_never_saved_over_their_frames_or_among_them(tmp_path):
    for source in (tmp_path / "film.tif", tmp_path):
        with pytest.raises(dprox.InputError, match="save it elsewhere"):
            Scene(str(source)).save_labels(DISCS, DISCS.shape, bool, tmp_path / "film.tif", {})
