"""Every job's stores, as each release left them, open whole and are finished by one method."""

import dataclasses
import json
import shutil
import warnings

import numpy as np
import pytest

import dprox
from dprox.jobs.engine.kind import JobKind
from dprox.store import Store
from tests.promises.stores import STORES, run
from tests.promises.surface import FROZEN
from tests.store.freeze import contents

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


@pytest.fixture(scope="module", params=sorted(FROZEN.glob("stores-*.tar.xz")), ids=lambda path: path.name)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(request.param, folder)
    return folder


@pytest.fixture(autouse=True)
def _in_release(release, monkeypatch):
    monkeypatch.chdir(release)


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resume(name, tmp_path):
    """Finish a copy of the unfinished store. Returns it, and whether the run said that it redid inputs."""
    output = shutil.copytree(f"unfinished/{name}.zarr", tmp_path / "resumed.zarr")
    finished = [group for group in Store.open(output).groups() if group.attrs["finalised"]]
    before = [files_of(group.path / "estimate") for group in finished]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert run(name, output).complete
    assert [files_of(group.path / "estimate") for group in finished] == before
    assert dprox.verify(output).intact
    return Store.open(output), any("redone whole" in str(each.message) for each in caught)


@pytest.mark.quick
@pytest.mark.parametrize("name", STORES)
def test_a_finished_store_opens_whole(release, name, tmp_path):
    store = release / f"finished/{name}.zarr"
    before = files_of(store)
    expected = json.loads((release / "contents.json").read_text())[name]
    assert expected and contents(store).items() >= expected.items()
    assert dprox.export(store, tmp_path, to="csv")
    found = dprox.verify(store)
    assert found.intact and found.unchecked == Store.open(store).attrs["inputs"]
    assert run(name, shutil.copytree(store, tmp_path / "again.zarr")).complete
    assert contents(tmp_path / "again.zarr").items() >= expected.items()
    assert files_of(store) == before


@pytest.mark.parametrize("name", STORES)
def test_an_unfinished_store_is_finished_by_one_method(name, tmp_path):
    """If this fails after a change of method, raise the `revision` of the job."""
    store, redone = resume(name, tmp_path)
    if redone:
        run(name, tmp_path / "fresh.zarr")
    found = store.groups()[-1]
    expected = Store.open(tmp_path / "fresh.zarr" if redone else f"finished/{name}.zarr").groups()[-1]
    array = next(filter(found.has, ["labels", "estimate", "constant/sure"]))
    found, expected = found.array(array)[:], expected.array(array)[:]
    # Processors with other vector widths round differently, which can move a pixel on a contour.
    assert np.mean(~np.isclose(found, expected, rtol=0, atol=1e-3 * np.ptp(expected))) < 0.001


@pytest.mark.quick
@pytest.mark.parametrize("name", ["filter", "filter-gathered", "filter-windows"])
def test_a_replaced_method_redoes_only_unfinished_inputs(name, tmp_path, monkeypatch):
    build = JobKind.job
    monkeypatch.setattr(JobKind, "job", lambda *given: dataclasses.replace(build(*given), revision=99))
    store, redone = resume(name, tmp_path)
    assert redone
    assert store.attrs.get("earlier_revisions", {}) == ({"first": 1} if name == "filter" else {})
    assert ("an earlier release" in str(dprox.info(store.path).inputs[0].warnings)) == (name == "filter")
    frozen = Store.open(f"unfinished/{name}.zarr").groups()[-1].mark_path(0)
    if frozen.exists():
        assert store.groups()[-1].mark_path(0).stat().st_mtime > frozen.stat().st_mtime


@pytest.mark.parametrize(("column", "damage"), [("segments/start", "truncated"), ("tuning/sure", "deleted")])
def test_a_lost_chunk_of_a_released_table_is_noticed_and_rebuilt(column, damage, tmp_path):
    store = shutil.copytree("finished/filter-windows.zarr", tmp_path / "damaged.zarr")
    chunk = store / f"long/{column}/c/0"
    chunk.unlink() if damage == "deleted" else chunk.write_bytes(chunk.read_bytes()[:9])
    assert [each.file.removesuffix("/c/0") for each in dprox.verify(store).damage] == [f"long/{column}"]
    with pytest.raises(dprox.InputError, match="damaged"):
        dprox.export(store, tmp_path / "tables", to="csv")
    assert run("filter-windows", store).complete
    assert dprox.verify(store).intact and len(Store.open(store).group("long").array(column)[:])
