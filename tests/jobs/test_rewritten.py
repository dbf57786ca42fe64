"""No result mixes two versions of an input."""

import os

import numpy as np
import pytest
import zarr

import dprox
from dprox.jobs.engine.steps import Unit
from dprox.threads import limit_threads

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def film(seed):
    return np.random.default_rng(seed).normal(size=(4, 12, 12))


def denoise(inputs, output):
    with limit_threads(1):
        return dprox.run_denoise(inputs, output, lam=1.0, unit_frames=2)


def before_unit(monkeypatch, name, number, action):
    run, actions = Unit.__call__, [action]

    def hooked(unit):
        if (unit.group.name, unit.number) == (name, number) and actions:
            actions.pop()()
        return run(unit)

    monkeypatch.setattr(Unit, "__call__", hooked)


@pytest.mark.parametrize("keep_time", [False, True])
def test_a_file_rewritten_during_a_run_fails_alone_and_is_redone(tmp_path, monkeypatch, keep_time):
    files = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for file in files:
        np.save(file, film(0))

    def rewrite():
        stat = files[0].stat()
        np.save(files[0], film(1))
        if keep_time:
            os.utime(files[0], ns=(stat.st_atime_ns, stat.st_mtime_ns))

    before_unit(monkeypatch, "a", 1, rewrite)
    status = denoise(files, tmp_path / "out.zarr")
    assert [each.complete for each in status.inputs] == [False, True]
    assert "a.npy was rewritten during the run" in status.inputs[0].failures[0]["cause"]
    assert np.isnan(zarr.open_array(tmp_path / "out.zarr/a/estimate")[:]).all()
    assert denoise(files, tmp_path / "out.zarr").complete
    denoise(files[0], tmp_path / "clean.zarr")
    found, expected = (zarr.open_array(tmp_path / f"{name}.zarr/a/estimate")[:] for name in ("out", "clean"))
    np.testing.assert_array_equal(found, expected)


def test_a_change_of_permissions_is_no_rewriting(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", film(0))
    before_unit(monkeypatch, "a", 1, lambda: (tmp_path / "a.npy").chmod(0o400))
    assert denoise(tmp_path / "a.npy", tmp_path / "out.zarr").complete


@pytest.mark.parametrize("small", [True, False])
def test_a_url_is_known_by_what_is_there(tmp_path, monkeypatch, small):
    if not small:
        monkeypatch.setattr("dprox.jobs.engine.remote.READ_UP_TO", 0)
    array = zarr.create_array(tmp_path / "a.zarr", data=film(0), chunks=(1, 12, 12), compressors=None)
    url = (tmp_path / "a.zarr").as_uri()
    assert denoise(url, tmp_path / "out.zarr").complete and denoise(url, tmp_path / "out.zarr").complete
    array[3] = film(1)[3]
    with pytest.raises(dprox.InputError, match=r"a\.zarr has changed"):
        denoise(url, tmp_path / "out.zarr")
    before_unit(monkeypatch, "a", 1, lambda: array.__setitem__(0, 0.0))
    with pytest.raises(dprox.InputError, match="rewritten during the run"):
        denoise(url, tmp_path / "other.zarr")
    assert not (tmp_path / "other.zarr").exists()
