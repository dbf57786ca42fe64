"""What a store accepts, refuses and keeps, run after run."""

import json

import numpy as np
import pytest
import zarr
from PIL import Image

import dprox
from dprox import InputError
from dprox.jobs.frames import denoise

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def frames(tmp_path):
    folder = tmp_path / "frames"
    folder.mkdir()
    rng = np.random.default_rng(0)
    for index in range(6):
        picture = 100 + 60 * (np.arange(40) > 10 + 3 * index) + rng.normal(0, 8, (32, 40))
        Image.fromarray(picture.astype(np.uint8)).save(folder / f"frame{index}.png")
    return folder


@pytest.fixture
def store(frames, tmp_path):
    assert dprox.run_denoise(frames, tmp_path / "out.zarr", unit_frames=2).complete
    return tmp_path / "out.zarr"


@pytest.mark.parametrize("damage", ["no mark", "no shard", "short shard", "torn mark"])
def test_a_damaged_unit_is_noticed_and_run_again_without_tuning(frames, store, damage, monkeypatch):
    before = contents(store)
    file = store / "frames" / ("status/ledger/1.npz" if "mark" in damage else "estimate/c/1/0/0")
    if damage.startswith("no"):
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:100])
    status = dprox.info(store)
    assert (status.complete, status.done, status.total) == (False, 4, 6)
    monkeypatch.setattr(denoise.Denoising, "fit", None)
    assert dprox.run_denoise(frames, store, unit_frames=2).complete
    assert contents(store) == before


def test_changes_are_named_and_nothing_is_touched(frames, store):
    before = contents(store)
    with pytest.raises(InputError, match=r"lam was not given and is now 3\.0"):
        dprox.run_denoise(frames, store, unit_frames=2, lam=3.0)
    with pytest.raises(InputError, match="it is a denoise run"):
        dprox.run_segment(frames, store)
    (frames / "frame2.png").write_bytes((frames / "frame3.png").read_bytes())
    with pytest.raises(InputError, match=r"frame2\.png has changed"):
        dprox.run_denoise(frames, store, unit_frames=2)
    assert contents(store) == before


def test_inputs_may_move(frames, store, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    moved = frames.rename(tmp_path / "elsewhere" / "frames")
    assert dprox.run_denoise(moved, store, unit_frames=2).complete


def test_overwrite_keeps_a_users_files_and_survives_bad_input(frames, store):
    (store / "notes.txt").write_text("mine")
    before = contents(store)
    with pytest.raises(InputError, match="NaN"):
        dprox.run_denoise(np.full((2, 32, 32), np.nan), store, overwrite=True)
    assert contents(store) == before
    assert dprox.run_denoise(frames / "frame0.png", store, lam=2.0, overwrite=True).complete
    assert sorted(file.name for file in store.iterdir()) == ["frame0", "notes.txt", "zarr.json"]


@pytest.mark.parametrize("kind", ["folder", "file", "zarr", "input"])
def test_what_is_no_store_is_never_overwritten(frames, tmp_path, kind):
    output = {"folder": frames, "file": frames / "frame0.png"}.get(kind, tmp_path / "theirs.zarr")
    if kind in ("zarr", "input"):
        zarr.create_array(output, data=np.ones((2, 32, 32)))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="choose another output"):
        dprox.run_denoise(output if kind == "input" else np.ones((32, 32)), output, lam=1.0, overwrite=True)
    assert contents(tmp_path) == before


def test_a_corrupt_frame_fails_alone_and_can_be_mended(frames, tmp_path):
    broken, output = frames / "frame3.png", tmp_path / "out.zarr"
    whole = broken.read_bytes()
    broken.write_bytes(whole[:200])
    status = dprox.run_denoise(frames, output, lam=5.0, unit_frames=2)
    assert (status.complete, status.done, status.failed) == (False, 5, 1)
    assert "frame3.png" in status.inputs[0].failures[0]["cause"]
    group = zarr.open_group(output)["frames"]
    assert group["status"][:].tolist() == [0, 0, 0, 2, 0, 0]
    assert np.isnan(group["estimate"][:]).all(axis=(1, 2)).tolist() == [False] * 3 + [True] + [False] * 2
    broken.write_bytes(whole)
    assert dprox.run_denoise(frames, output, lam=5.0, unit_frames=2).complete
    dprox.run_denoise(frames, tmp_path / "clean.zarr", lam=5.0, unit_frames=2)
    assert contents(output) == contents(tmp_path / "clean.zarr")


def test_a_store_from_a_later_release_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["dprox_format"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="upgrade"):
        dprox.info(store)
