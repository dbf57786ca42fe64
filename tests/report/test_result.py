"""`open_result` on the stores that each release left, finished or not."""

import shutil
import zipfile

import numpy as np
import pytest
import zarr

import dprox
from tests.promises.stores import STORES
from tests.promises.surface import FROZEN


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(FROZEN / "stores-b2793ff.tar.xz", folder)
    return folder


def check_whole(path):
    result = dprox.open_result(path)
    assert result.summary["input"].tolist() == [each.name for each in dprox.info(path).inputs]
    for name in result.tables:
        assert set(result.table(name)["input"]) <= set(result)
    group = zarr.open_group(path, mode="r")
    group, found = group[group.attrs["inputs"][0]], result[result.inputs[0]]
    name = next(name for name in ("labels", "estimate", "constant/sure", "linear/sure") if name in group)
    stored = group[name][0] if "gathered" in group.attrs else group[name][:]
    np.testing.assert_array_equal(found[name.replace("/", "_")], stored)
    assert name.endswith("sure") or found[name].chunks
    return result


@pytest.mark.parametrize("name", STORES)
def test_a_finished_store_opens(release, name):
    result = check_whole(release / f"finished/{name}.zarr")
    if name in ("friction", "denoise", "segment", "sweep"):
        assert "<img" in result._repr_html_()


def test_the_first_release_s_stores_open(tmp_path):
    with zipfile.ZipFile(FROZEN.parents[1] / "store/frozen/format-1.zip") as archive:
        archive.extractall(tmp_path)
    stores = [each.parent for each in tmp_path.glob("*/zarr.json")]
    assert len([check_whole(each) for each in stores if dprox.info(each).job != "convert"]) >= 3


@pytest.mark.quick
def test_what_no_mark_vouches_for_reads_as_missing(release, tmp_path):
    store = shutil.copytree(release / "finished/denoise.zarr", tmp_path / "torn.zarr")
    (store / "noisy/status/ledger/2.npz").unlink()
    (store / "noisy/estimate/c/2/0/0").write_bytes(b"torn")
    with pytest.warns(dprox.DproxWarning, match="3 of 4 frames"):
        estimate = dprox.open_result(store)["noisy"].estimate
    assert np.isnan(estimate).any(["y", "x"]).values.tolist() == [False, False, True, False]
    assert np.isnan(estimate[2, 3, 4]) and np.isfinite(estimate[1, 3, 4])


@pytest.mark.quick
def test_unknown_names_list_the_known(release):
    result = dprox.open_result(release / "finished/friction.zarr")
    assert result.table("events").attrs["units"]["start"] == "s"
    with pytest.raises(KeyError, match="slow, fast"):
        result["medium"]
    with pytest.raises(dprox.InputError, match="events"):
        result.table("bubbles")
