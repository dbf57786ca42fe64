import numpy as np
import pytest
import xarray

import dprox
from dprox import synthetic
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def test_a_signals_curve_follows_its_true_error(tmp_path):
    truth = synthetic.steps(5000, seed=0)
    z, lams = synthetic.add_noise(truth, 0.3, seed=0), np.geomspace(0.05, 50, 9)
    status = dprox.run_sweep(z, tmp_path / "out", method="constant", lam=lams, noise=0.3, truth=truth)
    curve = xarray.open_zarr(tmp_path / "out", group=f"{status.inputs[0].name}/constant", consolidated=False)
    errors = [np.sum((dprox.filter_signal(z, order=1, lam=lam).estimate - truth) ** 2) for lam in lams]
    np.testing.assert_allclose(curve.error[0], errors, rtol=1e-6)
    assert abs(np.argmin(curve.sure[0].values) - np.argmin(errors)) <= 1


def test_surfaces_are_labelled_and_the_same_on_a_client(tmp_path, client):
    frame = synthetic.BubbleStack(frames=1, height=64, width=64, radii=(10, 20)).frame(0)
    grid = {"method": ["coupled", "rof-s"], "lam": [0.3, 1, 3], "alpha": [1, 2], "refine": False}
    dprox.run_sweep(frame, tmp_path / "here", **grid)
    dprox.run_sweep(frame, tmp_path / "there", **grid, client=client)
    (here,), (there,) = (Store.open(tmp_path / name).groups() for name in ("here", "there"))
    np.testing.assert_array_equal(here.array("coupled/sure")[:], there.array("coupled/sure")[:])
    assert here.array("rof-s/sure").shape == (1, 3)
    surface = xarray.open_zarr(here.path / "coupled", consolidated=False).sure
    assert surface.dims == ("frame", "alpha", "lam")
    optima = here.table("optima")
    (row,) = np.flatnonzero((optima["method"] == "coupled") & (optima["search"] == "grid"))
    assert surface.sel(frame=0, lam=optima["lam"][row], alpha=optima["alpha"][row]) == surface.min()
    assert dprox.info(tmp_path / "here").inputs[0].parameters["coupled alpha"] == optima["alpha"][row]
    assert sorted(optima["search"]) == ["bfgs", "bfgs", "grid", "grid"]


@pytest.mark.quick
def test_uneven_time_stamps_count_as_they_do_in_filter(tmp_path):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0.1, 4.0], 1500, p=[0.8, 0.2]))
    z = np.abs(times % 300 - 150) / 10 + rng.normal(0, 0.1, len(times))
    np.savetxt(tmp_path / "z.csv", np.c_[times, z], delimiter=",", header="time,z", comments="")
    lam = dprox.filter_signal(z, times=times).lam
    status = dprox.run_sweep(
        tmp_path / "z.csv", tmp_path / "out", lam=lam * 4.0 ** np.arange(-4, 3), bfgs=False
    )
    assert lam / 5 < status.inputs[0].parameters["linear lam"] < 5 * lam
