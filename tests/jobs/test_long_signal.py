import numpy as np
import pytest
import zarr

from dprox import run_filter
from dprox.errors import DproxWarning
from dprox.jobs.signals import filter_windows, long_signal
from dprox.signals import filter_signal
from dprox.store import Store
from dprox.synthetic.signals import add_noise, stick_slip
from tests.solvers.signal_cases import hard_signal

SIZE = 150_001


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(long_signal, "WINDOW", 1 << 15)


def filtered(folder, z, name="out", **options):
    if not (folder / "in.zarr").exists():
        zarr.create_array(folder / "in.zarr", data=z, chunks=(*z.shape[:-1], 20_000))
    status = run_filter(folder / "in.zarr", folder / f"{name}.zarr", **options)
    return status, Store.open(folder / f"{name}.zarr").groups()[0]


@pytest.mark.parametrize(("order", "lam"), [(1, 5.0), (2, 3e10)])
@pytest.mark.quick
def test_windows_give_the_store_of_one_piece(tmp_path, order, lam):
    z = hard_signal("walk", SIZE)
    z[60_000:70_000] = np.nan
    status, group = filtered(tmp_path, z, order=order, lam=lam)
    whole = filter_signal(z, order=order, lam=lam)
    assert status.complete and not status.unconverged and group.attrs["units"] == 5
    np.testing.assert_allclose(group.array("estimate")[0], whole.estimate, atol=1e-7)
    np.testing.assert_array_equal(group.array("data")[0], z)
    assert group.attrs["summary"]["objective"] == pytest.approx(whole.objective, rel=1e-9)
    for name, column in whole.segments.items():
        np.testing.assert_allclose(group.table("segments")[name], column, atol=1e-7)
    assert group.array("segments/start").attrs["units"] == "sample"
    assert not list(group.path.glob("**/*.npy"))


def test_tuned_on_windows_with_spikes_and_the_same_on_workers(tmp_path, client):
    truth = np.array([stick_slip(80_000, seed=seed) for seed in (1, 2)])
    z = np.array([add_noise(row, 0.002, spikes=0.01, seed=seed) for seed, row in enumerate(truth)])
    status, group = filtered(tmp_path, z, coupling="independent")
    whole = filter_signal(z, coupling="independent")
    assert status.complete and not status.unconverged
    estimate = group.array("estimate")[:]
    assert np.mean((estimate - truth) ** 2) < 1.2 * np.mean((whole.estimate - truth) ** 2)
    assert set(group.table("tuning")["channel"]) == {0, 1}
    _, other = filtered(tmp_path, z, "workers", coupling="independent", client=client)
    np.testing.assert_array_equal(other.array("estimate")[:], estimate)


def test_neighbours_that_disagree_are_reported(tmp_path, monkeypatch):
    fit_window = filter_windows.fit_window

    def faulty(problem, start, stop):
        fit = fit_window(problem, start, stop)
        fit.outline.values[:] += 0.01 * (start == 0)
        return fit

    monkeypatch.setattr(filter_windows, "fit_window", faulty)
    with pytest.warns(DproxWarning, match="meet at sample 32768"):
        status, group = filtered(tmp_path, hard_signal("noisy saw", SIZE), lam=1.0)
    assert status.inputs[0].unconverged == [1]
    assert group.array("status")[0] == 1


def test_a_bad_window_fails_and_the_rest_is_kept(tmp_path):
    z = hard_signal("noisy saw", SIZE)
    z[10_000] = np.inf
    with pytest.warns(DproxWarning, match="failed"):
        status, group = filtered(tmp_path, z, lam=1.0)
    assert not status.complete and "infinite" in status.inputs[0].failures[0]["cause"]
    assert np.isfinite(group.array("estimate")[0, -40_000:]).all()
