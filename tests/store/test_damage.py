"""Damage is named, never exported, and repaired by the same run."""

import functools

import numpy as np
import pytest
import xarray
import zarr

import dprox
from dprox.jobs.engine.steps import Tune, Unit
from dprox.store import Store
from tests.store.damage import files_of, trial

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


@pytest.fixture
def film(tmp_path):
    """The run that made `out.zarr`, in three units."""
    np.save(tmp_path / "film.npy", np.random.default_rng(0).normal(8 * np.tri(16), 1, (6, 16, 16)))
    run = functools.partial(
        dprox.run_denoise, tmp_path / "film.npy", tmp_path / "out.zarr", noise=1, unit_frames=2, fps=10
    )
    assert run().complete
    return run


def flip(path, at):
    content = bytearray(path.read_bytes())
    content[content.index(at) + len(at) - 1 if isinstance(at, bytes) else at] ^= 1
    path.write_bytes(content)


def test_random_damage_to_frames(film, tmp_path):
    assert trial(film, tmp_path / "out.zarr", ["csv", "tiff"], np.random.default_rng(1), 15)["repaired"]


@pytest.mark.parametrize("layout", ["whole", "gathered", "windows"])
def test_random_damage_to_records(layout, tmp_path, monkeypatch):
    rng = np.random.default_rng(2)
    np.save(tmp_path / "z.npy", rng.normal(np.repeat([0, 9, 3], 1400 if layout == "windows" else 50)))
    monkeypatch.setattr("dprox.jobs.signals.long_signal.WINDOW", 1024)
    options = {"order": 1, "lam": 30, "noise": 1, "gather": layout == "gathered", "read": {"rate": 10}}
    run = functools.partial(dprox.run_filter, tmp_path / "z.npy", tmp_path / "out.zarr", **options)
    assert run().complete
    assert trial(run, tmp_path / "out.zarr", ["csv"], rng, 8)["repaired"]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("file", "redone"),
    [("estimate/c/1/0/0", [1]), ("estimate/zarr.json", []), ("gap/c/0", []), ("y/c/0", [])],
)
def test_a_repair_redoes_no_more_than_it_must(film, tmp_path, file, redone, monkeypatch):
    before, units, run_unit = files_of(tmp_path / "out.zarr"), [], Unit.__call__
    flip(tmp_path / "out.zarr/film" / file, 20)
    monkeypatch.setattr(Tune, "__call__", None)
    monkeypatch.setattr(Unit, "__call__", lambda unit: units.append(unit.number) or run_unit(unit))
    with pytest.warns(dprox.DproxWarning, match=f"being repaired: film/{file}"):
        assert film().complete
    assert units == redone and files_of(tmp_path / "out.zarr") == before


def test_other_readers_open_a_store_and_notice_a_flipped_bit(film, tmp_path):
    def load():
        return xarray.open_zarr(tmp_path / "out.zarr", group="film", consolidated=False).load()

    assert load().estimate.notnull().all()
    flip(tmp_path / "out.zarr/film/estimate/c/2/0/0", 100)
    with pytest.raises(ValueError, match="checksum"):
        load()
    with pytest.raises(dprox.InputError, match="estimate has a chunk that fails its checksum"):
        Store(tmp_path / "out.zarr").group("film").array("estimate")[:]


@pytest.mark.parametrize("at", [b'"dprox_checksums', b'"dprox_checksum_type', b'"attributes', b'"fps": 1'])
def test_damaged_attributes_never_pass_for_a_released_store(film, tmp_path, at):
    flip(tmp_path / "out.zarr/film/zarr.json", at)
    assert [each.file for each in dprox.verify(tmp_path / "out.zarr").damage] == ["film/zarr.json"]
    status = dprox.info(tmp_path / "out.zarr")
    assert not status.complete and "damaged" in status.inputs[0].damage


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_users_notes_and_consolidating_are_no_damage(film, tmp_path):
    zarr.open_group(tmp_path / "out.zarr")["film"].attrs["note"] = "the lamp flickered"
    zarr.consolidate_metadata(tmp_path / "out.zarr")
    assert dprox.verify(tmp_path / "out.zarr").intact


@pytest.mark.parametrize("lost", [True, False])
def test_a_store_without_its_root_can_be_overwritten_and_survives_bad_input(film, tmp_path, lost):
    store = tmp_path / "out.zarr"
    (store / "zarr.json").unlink() if lost else flip(store / "zarr.json", 0)
    before = files_of(store)
    with pytest.raises(dprox.InputError, match="must be overwritten"):
        film()
    with pytest.raises(dprox.InputError, match="NaN"):
        dprox.run_denoise(np.full((2, 16, 16), np.nan), store, overwrite=True)
    assert files_of(store) == before
    assert film(overwrite=True).complete and dprox.verify(store).intact


def test_another_run_repairs_nothing(film, tmp_path):
    flip(tmp_path / "out.zarr/film/estimate/c/0/0/0", 20)
    before = files_of(tmp_path / "out.zarr")
    with pytest.raises(dprox.InputError, match="another run"):
        film(lam=3.0)
    assert files_of(tmp_path / "out.zarr") == before


def test_a_repair_deletes_nothing_outside_the_store(film, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    group = Store(tmp_path / "out.zarr").group("film")
    group.update(manifest=group.attrs["manifest"] | {"finalise": {"../../notes.txt": 1}})
    assert film().complete and dprox.verify(tmp_path / "out.zarr").intact
    assert (tmp_path / "notes.txt").exists()
