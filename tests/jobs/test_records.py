import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import dprox
from dprox import InputError, synthetic
from dprox.signals import FilterResult

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def record(seed, samples=3000):
    return synthetic.add_noise(synthetic.stick_slip(samples, seed=seed), 0.002, seed=seed)


def save_table(path, *channels, names="force (N)"):
    path.parent.mkdir(exist_ok=True)
    times = 5 + np.arange(len(channels[0])) / 2000
    np.savetxt(
        path, np.column_stack([times, *channels]), "%.17g", ",", header=f"time (s),{names}", comments=""
    )
    return path


def test_records_match_the_function_here_and_on_a_client(tmp_path, client):
    files = [save_table(tmp_path / folder / "run.csv", record(seed)) for seed, folder in enumerate("ab")]
    for name, where in [("here", None), ("there", client)]:
        status = dprox.run_filter(files, tmp_path / name, client=where)
        assert [each.name for each in status.inputs] == ["run", "run-2"]
        for seed, each in enumerate(status.inputs):
            expected = dprox.filter_signal(record(seed))
            stored = xarray.open_zarr(tmp_path / name, group=each.name, consolidated=False)
            np.testing.assert_array_equal(stored.estimate.sel(channel="force (N)"), expected.estimate)
            np.testing.assert_allclose(stored.estimate.time[:2], [5, 5.0005])
            assert float(stored.lam[0]) == each.parameters["lam"] == expected.lam
            trace = xarray.open_zarr(tmp_path / name, group=f"{each.name}/tuning", consolidated=False)
            assert trace.sure.values.tolist() == [point.sure for point in expected.tuning]


@pytest.mark.parametrize("coupling", ["joint", "shared", "independent"])
def test_channels_keep_their_own_numbers(tmp_path, coupling):
    z = np.stack([record(0, 600), 10 * record(1, 600)])
    dprox.run_filter(save_table(tmp_path / "two.csv", *z, names="a,b"), tmp_path / "out", coupling=coupling)
    expected, group = dprox.filter_signal(z, coupling=coupling), zarr.open_group(tmp_path / "out")["two"]
    np.testing.assert_array_equal(group["estimate"][:], expected.estimate)
    np.testing.assert_array_equal(group["lam"][:], expected.lam)


@pytest.mark.quick
def test_an_unreadable_record_fails_alone_until_it_is_mended(tmp_path):
    good, bad = save_table(tmp_path / "good.csv", record(0)), tmp_path / "bad.npy"
    bad.write_bytes(b"\x93NUMPY")
    status = dprox.run_filter([good, bad], tmp_path / "out", lam=0.1)
    assert (status.complete, status.done, status.failed) == (False, 1, 1)
    np.save(bad, record(1))
    assert dprox.run_filter([good, bad], tmp_path / "out", lam=0.1).complete


@pytest.mark.parametrize("z", [np.array([1.0]), np.array([1, np.inf, 2, 3]), np.ones(9, complex)])
def test_bad_data_leaves_no_store(tmp_path, z):
    np.save(tmp_path / "bad.npy", z)
    with pytest.raises(InputError, match=r"bad\.npy"):
        dprox.run_filter(tmp_path / "bad.npy", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_friction_records_reach_the_known_optimum(data, tmp_path):
    expected = json.loads((data / "friction/expected.json").read_text())
    dprox.run_filter([data / "friction" / name for name in expected], tmp_path / "out", lam=0.2)
    for name, known in expected.items():
        group = zarr.open_group(tmp_path / "out")[name.removesuffix(".mat")]
        x, z = group["estimate"][0], group["data"][0]
        objective = np.sum((x - z) ** 2) / 2 + 0.2 * np.abs(np.diff(x, 2)).sum()
        assert objective == pytest.approx(known["objective_at_lam_0_2"], rel=1e-8)
        assert group.attrs["rate"] == pytest.approx(2000)


def test_the_guide_runs_as_it_is_written(tmp_path, monkeypatch, capsys):
    guide = (Path(__file__).parents[2] / "docs" / "slopes.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(FilterResult, "plot", lambda self: None)
    exec("".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)), {})
    printed = capsys.readouterr().out
    assert "white noise" in printed and "stick-slip" in printed and "(1, 1000)" in printed
