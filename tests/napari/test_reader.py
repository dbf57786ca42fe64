"""The reader and `dprox view`, which need no napari."""

import pkgutil
import shutil
import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
import yaml

import dprox
from dprox.cli import main
from dprox.jobs.frames import tiles
from dprox.napari import window
from dprox.napari.planes import Planes
from dprox.napari.reader import get_reader, is_volume, read_store
from dprox.store import Store
from dprox.synthetic import BubbleStack
from tests.promises.surface import FROZEN

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

ARRAYS = {"labels": "labels", "objects": "objects", "fit": "estimate", "regularity h": "h", "power v": "v"}
ARCHIVES = [*sorted(FROZEN.glob("stores-*")), *sorted(FROZEN.glob("unfinished-*"))]
ARCHIVES += sorted((FROZEN.parents[1] / "store" / "frozen").glob("*.zip"))


def opened(store):
    return {
        arguments["name"]: (data, arguments, kind)
        for data, arguments, kind in get_reader(str(store))(str(store))
    }


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_every_released_store_opens_or_points_to_its_report(archive, tmp_path, monkeypatch):
    shutil.unpack_archive(archive, tmp_path)
    monkeypatch.chdir(tmp_path)
    compared = set()
    for path in tmp_path.rglob("*.zarr"):
        store = Store.open(path)
        if store.attrs["job"] not in ("segment", "denoise"):
            with pytest.raises(dprox.InputError, match="dprox report"):
                opened(path)
            continue
        group = store.groups()[0]
        for name, (data, _, _) in opened(path).items():
            if array := ARRAYS.get(name.removeprefix(f"{group.attrs['name']}: ")):
                np.testing.assert_array_equal(data, group.array(array)[:])
                compared.add(array)
    assert "labels" in compared


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """Frames 1, 3 and 5, with a scale and tracks."""
    folder, stack = tmp_path_factory.mktemp("film"), BubbleStack(6, 96, 128, radii=(12, 22))
    np.save(folder / "film.npy", frames := np.stack([stack.frame(index) for index in range(6)]))
    scale = {"fps": 50, "pixel_size": 0.25, "pixel_unit": "mm", "frames": "1::2", "unit_frames": 1}
    dprox.run_segment(folder / "film.npy", folder / "out.zarr", lam=1, alpha=2, track=True, **scale)
    return folder / "out.zarr", frames[1::2]


def test_layers_have_the_right_scale_and_tracks_lie_on_their_bubbles(film):
    layers = opened(film[0])
    np.testing.assert_array_equal(layers["frames"][0], film[1])
    for _, arguments, _ in layers.values():
        assert arguments["units"] == ("s", "mm", "mm")
        assert arguments["scale"] == pytest.approx((0.04, 0.25, 0.25))
        assert arguments["translate"] == pytest.approx((0.02, 0, 0))
    points = np.rint(layers["tracks"][0][:, 1:]).astype(int)
    assert np.mean(layers["labels"][0][tuple(points.T)] == 1) > 0.8
    assert opened(film[0] / "film").keys() == layers.keys()


def test_opening_reads_no_labels_and_an_unfinished_frame_is_never_read(film, tmp_path):
    store = Store(shutil.copytree(film[0], tmp_path / "torn.zarr"))
    (group,) = store.groups()
    group.mark_path(1).unlink()
    group.update(finalised=False, tables={}, summary={})
    store.update(complete=False)
    (group.path / "labels/c/1/0/0").write_bytes(b"torn")
    with pytest.warns(dprox.DproxWarning, match="incomplete"):
        labels = opened(store.path)["labels"][0]
    assert isinstance(labels, Planes) and not labels.edited
    assert (labels[1] == 255).all() and (labels[2] < 255).all()


@pytest.mark.parametrize("lead", [(), (2,)], ids=["a volume", "a series"])
def test_volumes_open_in_three_dimensions(tmp_path, lead):
    grey = np.random.default_rng(0).normal(100 * (np.indices((*lead, 12, 40, 50)).sum(axis=0) % 30 < 12), 5)
    np.save(tmp_path / "rock.npy", grey)
    scale = {"pixel_size": 2, "pixel_unit": "µm", "slice_spacing": 5}
    dprox.run_segment(tmp_path / "rock.npy", tmp_path / "out.zarr", volume=True, shape="any", **scale)
    layers, (group,) = opened(tmp_path / "out.zarr"), Store(tmp_path / "out.zarr").groups()
    assert is_volume(list(layers.values()))
    for name, (data, arguments, _) in layers.items():
        np.testing.assert_array_equal(data, grey if name == "frames" else group.array(name)[:])
        assert (arguments["scale"][-3:], arguments["units"][-3:]) == ((5, 2, 2), ("µm",) * 3)


def test_tiled_frames_open_as_pyramids(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "SIDE", 96)
    monkeypatch.setattr(tiles, "LARGE_FRAME", 10_000)
    frame = np.random.default_rng(0).normal(100 * np.tri(151, 173), 5)
    np.save(tmp_path / "large.npy", frame)
    dprox.run_segment(tmp_path / "large.npy", tmp_path / "out.zarr", by="tone")
    layers = opened(tmp_path / "out.zarr")
    np.testing.assert_array_equal(layers["frames"][0][1][0, 9:70, 5:], frame[::2, ::2][9:70, 5:])
    full, half = layers["labels"][0]
    np.testing.assert_array_equal(half[0], full[0, ::2, ::2])
    assert np.mean(full[0] == (frame > 50)) > 0.99


def test_painting_leaves_the_store_alone(film):
    labels = opened(film[0])["labels"][0]
    labels[0, :9, :9] = 7
    assert labels[0, 0, 0] == 7 != opened(film[0])["labels"][0][0, 0, 0]


def test_other_files_are_left_to_other_readers(film, tmp_path):
    (tmp_path / "zarr.json").write_text('{"attributes": {}}')
    others = [tmp_path, tmp_path / "none.zarr", film[0].with_name("film.npy"), film[0] / "film" / "labels"]
    assert [get_reader(str(path)) for path in others] == [None] * 4
    with pytest.raises(dprox.InputError, match="no input named"):
        read_store(film[0], ["other"])


def test_without_napari_view_says_how_to_install_it(film, monkeypatch, capsys):
    monkeypatch.setattr(window, "find_spec", lambda name: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(SystemExit, match="2"):
        main(["view", str(film[0])])
    assert "pip install '.[napari]'" in capsys.readouterr().err


def test_the_manifest_names_the_reader_which_imports_no_qt():
    manifest = yaml.safe_load((resources.files("dprox.napari") / "napari.yaml").read_text("utf-8"))
    assert pkgutil.resolve_name(manifest["contributions"]["commands"][0]["python_name"]) is get_reader
    script = "import sys, dprox.napari.reader; assert not {'napari', 'qtpy', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
