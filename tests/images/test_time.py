"""Stacks: noise from the differences of frames, and `neighbours`."""

import numpy as np
import pytest
from skimage import data as photographs

import dprox
from dprox import images
from dprox.cli.summary import summarise
from dprox.store import Store
from tests.images.scenes import decibels, glow, noisy, picture, smeared

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def middle(stack, blend):
    """The result for the third of five frames."""
    options, near = images.DenoiseOptions(), list(stack[[1, 3, 0, 4]])
    model = images.fit_model([images.sample_frame(stack[2], options, neighbours=near, blend=blend)], options)
    return images.apply_model(stack[2], model, neighbours=near)


def estimate(path):
    return Store.open(path).groups()[0].array("estimate")[:]


def test_differences_show_correlated_noise_on_a_still_texture():
    noise = np.moveaxis(15 * smeared((160, 160, 5), 0.8), 2, 0)
    result = middle(photographs.grass()[:160, :160] + noise, blend=False)
    assert "correlated in space" in result.noise and "frame differences" in result.noise
    assert result.sigma == pytest.approx(15, rel=0.05)


@pytest.mark.parametrize("speed", [1, 3, 40])
def test_a_moving_texture_is_not_taken_for_noise(speed):
    clean = np.array([photographs.gravel()[speed * at :][:160, :160] for at in range(5)]) + np.arange(160) / 2
    assert middle(noisy(clean, 8), blend=False).sigma == pytest.approx(8, rel=0.1)


@pytest.mark.quick
def test_still_frames_are_averaged_and_keep_their_own_brightness():
    clean = photographs.grass()[:128, :128] + np.reshape([0.0, 3, -3, 2, 1], (5, 1, 1))
    z = noisy(clean, 15)
    blended = middle(z, blend=True).estimate
    assert decibels(blended, middle(z, blend=False).estimate, clean[2]) > 4
    assert blended.mean() == pytest.approx(z[2].mean(), abs=0.01)


@pytest.mark.parametrize(("contrast", "speed"), [(80, 12), (15, 5)])
def test_fast_bubbles_do_not_smear(contrast, speed):
    rng, places = np.random.default_rng(0), np.indices((160, 160))[..., None]
    paths = rng.uniform(0, 160, (2, 1, 1, 12)) + np.multiply.outer(
        range(5), rng.normal(0, speed, (2, 1, 1, 12))
    )
    clean = np.array([100.0 + contrast * (np.hypot(*(places - at)) < 10).any(axis=2) for at in paths])
    z = noisy(clean, 15)
    assert decibels(middle(z, blend=True).estimate, middle(z, blend=False).estimate, clean[2]) >= 0


def test_the_still_phantom_clip(data):
    clip = dprox.open_frames(data / "cameras" / "cine_legacy.cine").compute(scheduler="synchronous")
    clean = np.delete(clip[50:], range(20, 25), axis=0).mean(axis=0)
    error = middle(clip[70:75], blend=True).estimate - clean
    assert 20 * np.log10(np.ptp(clean) / np.sqrt(np.mean(error**2))) > 35


def test_results_depend_on_neither_units_nor_workers_nor_a_restart(tmp_path, client):
    z, first, second = noisy(np.array([picture(64, 64)] * 7), 15), tmp_path / "1.zarr", tmp_path / "2.zarr"
    dprox.run_denoise(z, first, neighbours=2, unit_frames=7)
    dprox.run_denoise(z, second, neighbours=2, unit_frames=2, client=client)
    assert np.array_equal(estimate(first), estimate(second))
    store = Store.open(second)
    store.update(complete=False)
    [group] = store.groups()
    for file in group.mark(1).files:
        (group.path / file).unlink()
    group.mark_path(1).unlink()
    assert dprox.run_denoise(z, second, neighbours=2, unit_frames=2).complete
    assert np.array_equal(estimate(first), estimate(second))


def test_the_summary_and_the_report_name_the_noise(tmp_path):
    z, path = np.random.default_rng(0).poisson([glow(96)] * 3), tmp_path / "out.zarr"
    status = dprox.run_denoise(z, path)
    assert "photon noise" in "".join(summarise(status))
    assert "photon noise" in dprox.write_report(path).read_text(encoding="utf-8")
    # Without neighbours, a frame needs only the model.
    model = images.DenoiseModel.from_dict(Store.open(path).groups()[0].attrs["model"])
    assert np.array_equal(estimate(path)[1], images.apply_model(z[1], model).estimate)


def test_one_model_serves_all_inputs(tmp_path):
    stacks = [noisy(np.array([picture(*shape)] * 2), 10) for shape in ((64, 64), (48, 80))]
    first, second = dprox.run_denoise(stacks, tmp_path / "out.zarr", tune="all").inputs
    assert first.parameters == second.parameters
    assert first.parameters["sigma"] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("frames", [1, 3])
def test_a_given_lam_is_kept_with_neighbours(tmp_path, frames):
    z = noisy(np.array([picture(48, 48)] * frames), 10)
    status = dprox.run_denoise(z, tmp_path / "out.zarr", lam=3, noise="white", neighbours=1)
    assert status.complete and status.inputs[0].parameters["lam"] == 3


def test_a_kernel_takes_no_neighbours(tmp_path):
    with pytest.raises(dprox.InputError, match="leave out neighbours"):
        dprox.run_denoise(np.zeros((3, 9, 9)), tmp_path / "out.zarr", kernel=[[1.0]], neighbours=1)


@pytest.mark.parametrize("dtype", [np.float64, np.int32])
def test_the_store_keeps_the_detail_of_data_far_from_zero(tmp_path, dtype):
    clean = picture(64, 64)
    z = (1e9 + noisy(np.array([clean] * 2), 10)).astype(dtype)
    dprox.run_denoise(z, tmp_path / "out.zarr")
    assert decibels(estimate(tmp_path / "out.zarr") - 1e9, z - 1e9, clean) > 8
