"""A file's measured times reach the store, and the tracks."""

import numpy as np
import pytest
import tifffile

import dprox
from dprox.store import Store
from dprox.synthetic import MergingBubbles

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
PAUSED = np.arange(10) / 10 + 60 * (np.arange(10) >= 5)


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    path = tmp_path_factory.mktemp("paused") / "film.ome.tif"
    bubbles = MergingBubbles(frames=10, height=160, width=160, radii=(14, 24), speeds=(3, 4))
    metadata = {"axes": "TYX", "Plane": {"DeltaT": list(PAUSED), "DeltaTUnit": ["s"] * 10}}
    tifffile.imwrite(path, np.array([bubbles.frame(at) for at in range(10)]), ome=True, metadata=metadata)
    return path


@pytest.mark.parametrize(
    ("options", "times"),
    [({}, PAUSED), ({"frames": "3::2"}, PAUSED[3::2]), ({"fps": 4}, np.arange(10) / 4)],
)
def test_each_frame_keeps_its_time_unless_a_rate_is_given(film, tmp_path, options, times):
    path = dprox.run_denoise(film, tmp_path / "out.zarr", lam=1, **options).path
    np.testing.assert_allclose(Store.open(path).groups()[0].array("time")[:], times)


def test_tracks_end_at_a_pause_in_the_file(film, tmp_path):
    path = dprox.run_segment(film, tmp_path / "out.zarr", scale=8).path
    dprox.run_track(path)
    tracks = Store.open(path).groups()[0].table("tracks")
    assert 4 in tracks["last_frame"] and 5 in tracks["first_frame"]
    assert not ((tracks["first_frame"] <= 4) & (tracks["last_frame"] >= 5)).any()
