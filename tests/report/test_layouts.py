"""Every layout that a job can write, through info, verify, the report, every export and xarray."""

import contextlib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray

import dprox
from dprox import synthetic
from dprox.store import Store

FORMATS = ("csv", "parquet", "mat", "tiff", "ome-zarr", "video")
MACHINE = {"mass": 30.7, "stiffness": 168, "velocity": 450, "read": {"rate": 2000}}
WINDOWS = {"dprox.jobs.signals.long_signal.WINDOW": 1024}

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def telegraph(samples):
    return np.random.default_rng(0).normal(np.arange(samples) * 9 // samples % 2 * 9.0)


def force(samples):
    return synthetic.add_noise(synthetic.stick_slip(samples), 0.002)


# The job, what makes its input, its options, and the sizes to shrink so that a small input gets the layout.
# tests/test_smoke.py has each job's plainest.
LAYOUTS = {
    "filter-gathered": ("filter", lambda: force(300), {"gather": True}, {}),
    "filter-windows": ("filter", lambda: force(4500), {}, WINDOWS),
    "changes-gathered": ("changes", lambda: telegraph(300), {"gather": True, "states": 2}, {}),
    "changes-windows": ("changes", lambda: telegraph(4500), {"states": 2}, WINDOWS),
    "friction-windows": ("friction", lambda: force(4500), MACHINE, WINDOWS),
}


def runner(name, folder):
    """What makes, or resumes, `out.zarr` in `folder`."""
    job, make, options, sizes = LAYOUTS[name]
    np.save(folder / "input.npy", make())

    def run():
        with contextlib.ExitStack() as stack:
            for target, size in sizes.items():
                stack.enter_context(mock.patch(target, size))
            return getattr(dprox, f"run_{job}")(folder / "input.npy", folder / "out.zarr", **options)

    return run


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read_by_everything(name, tmp_path):
    store = tmp_path / "out.zarr"
    assert runner(name, tmp_path)().complete
    status = dprox.info(store)
    assert status.complete and (status.total > 1 or not LAYOUTS[name][3]) and dprox.verify(store).intact
    assert "<figure" in dprox.write_report(store).read_text(encoding="utf-8")
    for to in FORMATS:
        try:
            assert all(path.exists() for path in dprox.export(store, tmp_path / to, to=to))
        except dprox.InputError as error:
            assert to not in FORMATS[:3] and "nothing to export as" in str(error)
    (group,) = Store.open(store).groups()
    assert xarray.open_zarr(store, group=group.name, consolidated=False).load().data_vars
    for table in {path.stem for path in (tmp_path / "csv").iterdir()} & set(group.attrs["tables"]):
        stored, exported = group.table(table), pd.read_csv(tmp_path / f"csv/{table}.csv")
        for column in stored.keys() & set(exported.select_dtypes("number").dropna(axis=1)):
            np.testing.assert_allclose(exported[column], stored[column], err_msg=f"{table}: {column}")
