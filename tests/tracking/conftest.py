"""One small film, segmented once by the real job. Tests work on copies."""

import shutil

import pytest
from PIL import Image

import dprox
from dprox.synthetic import MergingBubbles


@pytest.fixture(scope="session")
def film():
    return MergingBubbles(frames=14, height=320, width=240, radii=(10, 30), speeds=(12, 16), seed=1)


@pytest.fixture(scope="session")
def pictures(film, tmp_path_factory):
    folder = tmp_path_factory.mktemp("film") / "foam"
    folder.mkdir()
    for index in range(film.frames):
        Image.fromarray(film.frame(index)).save(folder / f"{index}.png")
    return folder


@pytest.fixture(scope="session")
def segmented(pictures):
    path = pictures.with_name("segmented.zarr")
    dprox.run_segment(pictures, path, scale=8, fps=100, pixel_size=0.05, pixel_unit="mm", unit_frames=4)
    return path


@pytest.fixture(scope="session")
def tracked(segmented):
    path = shutil.copytree(segmented, segmented.with_name("tracked.zarr"))
    dprox.run_track(path)
    return path


@pytest.fixture
def store(segmented, tmp_path):
    return shutil.copytree(segmented, tmp_path / "store.zarr")
