"""A frame denoised in tiles, against the same frame denoised whole."""

import numpy as np
import pytest

import dprox
from dprox import images
from dprox.store import Store
from tests.images.scenes import glow, noisy, picture

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
SIDE = 128
GAP = 1e-4 * 1536 / SIDE  # seams hold so much more of these small tiles


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr("dprox.jobs.frames.tiles.SIDE", SIDE)
    monkeypatch.setattr("dprox.jobs.frames.tiles.LARGE_FRAME", 1000)


def denoised(z, path, **options):
    assert dprox.run_denoise(z, path, **options).complete
    [group] = Store.open(path).groups()
    assert group.attrs["item"] == "tile"
    return group


def photons(clean):
    return noisy(4.0 * np.random.default_rng(0).poisson(clean / 4), 3)


CASES = {
    "flat pieces": (lambda: noisy(picture(257, 200)[None], 10), {}),
    "photons": (lambda: photons(glow(200)[None]), {}),
    "colour": (lambda: noisy(picture(150, 140)[None, ..., None] * [1, 0.7, 0.4], 10), {}),
    "neighbours": (lambda: noisy(np.array([picture(150, 140)] * 2), 10), {"neighbours": 1}),
    "gaps": (lambda: np.where(np.eye(140)[None], np.nan, noisy(picture(140, 140), 10)), {"lam": 30}),
}


@pytest.mark.parametrize("name", CASES)
def test_tiles_agree_with_the_whole_frame(tmp_path, name):
    z, options = CASES[name][0](), CASES[name][1]
    group = denoised(z, tmp_path / "out.zarr", **options)
    model = images.DenoiseModel.from_dict(group.attrs["model"])
    whole = images.apply_model(z[0], model, neighbours=z[1:])
    assert np.abs(group.array("estimate")[0] - whole.estimate).max() < 0.05 * np.mean(whole.sigma)
    assert (group.table("frames")["gap"] <= GAP).all()
    assert group.array("pyramid/1/estimate")[0].mean() == pytest.approx(whole.estimate.mean(), rel=0.01)


@pytest.mark.parametrize("order", [1, 2])
def test_the_gap_bounds_the_whole_frames_excess_and_a_seam_is_reported(tmp_path, monkeypatch, order):
    for module in ("denoise", "denoise_tiles"):
        monkeypatch.setattr(f"dprox.jobs.frames.{module}.HALOS", (1, 1))
    z = noisy(picture(140, 150), 10)
    group = denoised(z[None], tmp_path / "out.zarr", lam=12, order=order)
    x = group.array("estimate")[0]
    if order == 1:
        terms = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in (0, 1)]
    else:
        terms = [np.pad(np.diff(x, 2, 0), [(1, 1), (0, 0)]), np.pad(np.diff(x, 2, 1), [(0, 0), (1, 1)])]
        terms.append(2**0.5 * np.pad(np.diff(np.diff(x, 1, 0), 1, 1), [(1, 0), (1, 0)]))
    objective = np.sum((x - z) ** 2) / 2 + 12 * np.linalg.norm(terms, axis=0).sum()
    excess = 1 - dprox.denoise_image(z, lam=12, order=order, tolerance=1e-6).objective / objective
    assert 1e-4 < excess <= group.table("frames")["gap"][0] < 20 * excess
    assert any("seams may show" in text for text in group.attrs["warnings"])


def test_tiles_depend_on_neither_workers_nor_a_restart(tmp_path, client):
    z, path = noisy(picture(140, 150)[None], 10), tmp_path / "second.zarr"
    first, second = denoised(z, tmp_path / "first.zarr"), denoised(z, path, client=client)
    Store.open(path).update(complete=False)
    kept = second.mark_path(0).stat().st_mtime_ns
    for file in second.mark(2).files:
        (second.path / file).unlink()
    second.mark_path(2).unlink()
    second = denoised(z, path)
    assert second.mark_path(0).stat().st_mtime_ns == kept
    assert np.array_equal(first.array("estimate")[:], second.array("estimate")[:])
    assert first.table("frames")["gap"] == second.table("frames")["gap"]


def test_each_frame_may_have_its_own_model_and_a_mosaic_a_hole(tmp_path):
    z = noisy(np.array([picture(260, 140)] * 2), np.reshape([4, 16], (2, 1, 1)))
    z[0, 220:] = np.nan
    group = denoised(z, tmp_path / "out.zarr", tune="frame", noise="white")
    table, estimate = group.table("frames"), group.array("estimate")[:]
    assert table["lam"][1] / table["lam"][0] == pytest.approx(4, rel=0.4)
    assert (table["gap"] <= GAP).all()
    assert np.isfinite(estimate[np.isfinite(z)]).all() and np.isnan(estimate[0, 256:]).all()
