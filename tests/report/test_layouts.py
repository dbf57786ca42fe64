"""Every layout that a job can write, through info, verify, the report, every export and xarray."""

import contextlib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray
import zarr

import dprox
from dprox import synthetic
from dprox.readers import frame_source
from dprox.store import Store

FORMATS = ("csv", "parquet", "mat", "tiff", "ome-zarr", "video")
MACHINE = {"mass": 30.7, "stiffness": 168, "velocity": 450, "read": {"rate": 2000}}
WINDOWS = {"dprox.jobs.signals.long_signal.WINDOW": 1024}
TILES = {
    f"dprox.jobs.frames.tiles.{name}": size
    for name, size in {"LARGE_FRAME": 0, "SIDE": 96, "_OVERVIEW": 40}.items()
}
TONE = {"by": "tone", "shape": "any"}

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def telegraph(samples):
    return np.random.default_rng(0).normal(np.arange(samples) * 9 // samples % 2 * 9.0)


def force(samples):
    return synthetic.add_noise(synthetic.stick_slip(samples), 0.002)


def spots(*shape):
    _, y, x = np.indices(shape)
    return np.random.default_rng(0).normal(1.0 * (np.hypot(y % 20 - 10, x % 25 - 12) < 6), 0.1).astype("f4")


# The job, what makes its input, its options, and the sizes to shrink so that a small input gets the layout.
# tests/test_smoke.py has each job's plainest.
LAYOUTS = {
    "filter-gathered": ("filter", lambda: force(300), {"gather": True}, {}),
    "filter-windows": ("filter", lambda: force(4500), {}, WINDOWS),
    "changes-gathered": ("changes", lambda: telegraph(300), {"gather": True, "states": 2}, {}),
    "changes-windows": ("changes", lambda: telegraph(4500), {"states": 2}, WINDOWS),
    "friction-windows": ("friction", lambda: force(4500), MACHINE, WINDOWS),
    "drops-gathered": ("drops", lambda: force(3000), {"gather": True}, {}),
    "drops-windows": ("drops", lambda: force(4500), {}, WINDOWS),
    "changes-shared": ("changes", lambda: telegraph(300), {"states": 2, "tune": "all"}, {}),
    "denoise-tiles": ("denoise", lambda: spots(2, 100, 120), {"lam": 0.2}, TILES),
    "segment-tiles": ("segment", lambda: spots(2, 100, 120), TONE, TILES),
    "segment-tracked": ("segment", lambda: spots(3, 40, 50), TONE | {"track": True}, {}),
    "segment-volume": ("segment", lambda: spots(12, 40, 50), TONE | {"volume": True, "unit_frames": 5}, {}),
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
    for name in filter(group.has, ("labels", "objects", "estimate") if (tmp_path / "tiff").exists() else ()):
        stored = group.array(name)[:]
        np.testing.assert_array_equal(tifffile.imread(tmp_path / f"tiff/input-{name}.tif"), stored)
        np.testing.assert_array_equal(
            zarr.open_array(tmp_path / f"ome-zarr/input-{name}.ome.zarr/0")[:], stored
        )
    assert (tmp_path / "tiff").exists() == (status.job in ("denoise", "segment"))
    for table in {path.stem for path in (tmp_path / "csv").iterdir()} & set(group.attrs["tables"]):
        stored, exported = group.table(table), pd.read_csv(tmp_path / f"csv/{table}.csv")
        for column in stored.keys() & set(exported.select_dtypes("number").dropna(axis=1)):
            np.testing.assert_allclose(exported[column], stored[column], err_msg=f"{table}: {column}")


def test_an_unfinished_volume_is_exported_with_its_voxels_and_a_gap(tmp_path):
    sizes = {"pixel_size": 2, "slice_spacing": 5, "pixel_unit": "µm"}
    store = tmp_path / "out.zarr"
    dprox.run_segment(spots(12, 40, 50), store, volume=True, unit_frames=4, **TONE, **sizes)
    (group,) = Store.open(store).groups()
    expected = group.array("labels")[:]
    expected[4:8] = 255
    group.mark_path(1).unlink()
    for name in ("labels.tif", "labels.ome.zarr"):
        frames = frame_source(*dprox.export(store, tmp_path / name, partial=True))
        assert (frames.pixel_size, frames.slice_spacing, frames.pixel_unit) == (2, 5, "µm")
        np.testing.assert_array_equal([frames.read(at) for at in range(12)], expected)
