import numpy as np
import pytest
import xarray

import dprox
from dprox import InputError, synthetic
from dprox.jobs.signals import gather
from dprox.report import export, write_report
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


@pytest.fixture(autouse=True)
def small_units(monkeypatch):
    monkeypatch.setattr(gather, "_FEWEST_RECORDS", 2)


def trace(seed, samples=300):
    return synthetic.add_noise(synthetic.steps(samples, dwell=60, seed=seed), 0.2, seed=seed)


@pytest.fixture
def folder(tmp_path):
    """Records of unequal length: one with two channels, one with uneven times, and one with a rate."""
    (folder := tmp_path / "traces").mkdir()
    for seed in range(3):
        np.save(folder / f"t{seed}.npy", trace(seed, 200 + 50 * seed))
    np.save(folder / "t3.npy", np.array([trace(3), trace(4)]))
    uneven = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 300))
    for name, times in (("t4", uneven), ("t5", 2 + np.arange(300) / 100)):
        table = np.c_[times, trace(5)]
        np.savetxt(folder / f"{name}.csv", table, delimiter=",", header="time,I (pA)", comments="")
    return folder


@pytest.mark.quick
def test_gathered_records_are_known_as_if_each_had_a_group(folder, tmp_path):
    apart = dprox.run_filter(folder, tmp_path / "apart")
    together = dprox.run_filter(folder, tmp_path / "together", gather=True)
    assert together.complete and together.inputs == apart.inputs
    files = [export(tmp_path / name, tmp_path / f"{name}-csv", to="csv") for name in ("apart", "together")]
    for first, second in zip(*files, strict=True):
        assert (first.name, first.read_text()) == (second.name, second.read_text())
    assert export(tmp_path / "together", tmp_path / "one.mat", inputs="t3")
    assert "t4" in write_report(tmp_path / "together", inputs="t4").read_text()

    stored = xarray.open_zarr(tmp_path / "together", group="records", consolidated=False).sel(record="t1")
    np.testing.assert_array_equal(stored.estimate[0, :250], dprox.filter_signal(trace(1, 250)).estimate)
    assert stored.samples == 250 and stored.estimate[:, 250:].isnull().all()
    segments = xarray.open_zarr(tmp_path / "together", group="records/segments", consolidated=False)
    assert np.bincount(segments.record).tolist() == [each.summary["segments"] for each in apart.inputs]


@pytest.mark.parametrize("gathered", [False, True])
@pytest.mark.parametrize("mended_length", [300, 900])
def test_bad_files_of_a_folder_fail_alone_until_mended(folder, gathered, mended_length):
    (folder / "t0.npy").write_bytes(b"\x93NUMPY")
    np.save(folder / "t2.npy", [1, np.inf, 2, 3])
    given = {"inputs": folder, "output": folder / "out.zarr", "order": 1, "lam": 1.0, "gather": gathered}
    status = dprox.run_filter(**given)
    assert [each.name for each in status.inputs if each.failures] == ["t0", "t2"]
    assert (status.done, status.complete) == (4, False)
    np.save(folder / "t0.npy", trace(0))
    np.save(folder / "t2.npy", trace(2, mended_length))
    assert dprox.run_filter(**given).complete
    np.save(folder / "t1.npy", trace(9))
    with pytest.raises(InputError, match=r"t1\.npy has changed"):
        dprox.run_filter(**given)


def test_only_unfinished_units_run_again(tmp_path, client):
    traces = [trace(seed) for seed in range(5)]
    whole = dprox.run_filter(traces, tmp_path / "out", order=1, gather=True)
    (group,) = Store.open(tmp_path / "out").groups()
    kept = group.mark_path(0).stat().st_mtime_ns
    group.mark_path(1).unlink()
    assert [each.done for each in dprox.info(tmp_path / "out").inputs] == [1, 1, 0, 0, 1]
    assert dprox.run_filter(traces, tmp_path / "out", order=1, gather=True, client=client) == whole
    assert group.mark_path(0).stat().st_mtime_ns == kept
    with pytest.raises(InputError, match="another run"):
        dprox.run_filter(traces[::-1], tmp_path / "out", order=1, gather=True)


def test_one_long_record_is_not_gathered_with_many_short_ones(tmp_path):
    with pytest.raises(InputError, match="too large to gather"):
        dprox.run_filter([np.zeros(10)] * 50 + [np.zeros(10**6)], tmp_path / "out", gather=True)
