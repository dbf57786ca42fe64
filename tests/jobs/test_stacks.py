import dask.array
import numpy as np
import pytest
import xarray
import zarr

import dprox
from dprox import InputError, synthetic
from dprox.jobs.frames.stacks import reopen_frames
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

STACK = synthetic.BubbleStack(frames=6, height=128, width=160, radii=(12, 30))


@pytest.fixture(scope="module")
def frames():
    return np.stack([STACK.frame(index) for index in range(6)])


@pytest.fixture(scope="module")
def segmented(frames, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    zarr.create_array(folder / "foam.zarr", data=frames, chunks=(1, 128, 160), zarr_format=2)
    assert dprox.run_segment(folder / "foam.zarr", folder / "out", pixel_size=0.5, fps=100).complete
    return folder / "out"


def only_group(store):
    (group,) = Store.open(store).groups()
    return group


def test_labels_and_measurements_follow_the_truth(segmented, frames):
    truth = np.stack([STACK.labels(index) for index in range(6)])
    stored = xarray.open_zarr(segmented, group="foam", consolidated=False)
    assert stored.labels.dims == ("frame", "y", "x")
    assert stored.labels.dtype == np.uint8
    assert np.mean(stored.labels.values == truth) > 0.97
    np.testing.assert_allclose(stored.gas_fraction, truth.mean(axis=(1, 2)), atol=0.015)
    np.testing.assert_allclose(stored.labels.time, np.arange(6) / 100)
    assert float(stored.x[-1]) == 159 * 0.5
    bubbles = only_group(segmented).table("bubbles")
    np.testing.assert_array_equal(np.bincount(bubbles["frame"]), stored.bubble_count)
    assert bubbles["area"].sum() == pytest.approx(truth.sum() * 0.25, rel=0.05)
    np.testing.assert_array_equal(reopen_frames(only_group(segmented)).read(3), frames[3])


def test_a_dask_array_on_a_client_gives_the_same_labels(segmented, frames, client, tmp_path):
    lazy = dask.array.from_array(frames, chunks=(2, 128, 160))
    assert dprox.run_segment(lazy, tmp_path / "out", client=client, unit_frames=4).complete
    ours, theirs = only_group(tmp_path / "out"), only_group(segmented)
    np.testing.assert_array_equal(ours.array("labels")[:], theirs.array("labels")[:])
    assert ours.attrs["model"] == theirs.attrs["model"]


def test_a_stores_model_serves_other_frames(segmented, frames, tmp_path):
    dprox.run_segment(frames, tmp_path / "out", model=segmented, frames="4:")
    group = only_group(tmp_path / "out")
    np.testing.assert_array_equal(group.array("labels")[:], only_group(segmented).array("labels")[4:])
    assert group.array("frame")[:].tolist() == [4, 5]
    with pytest.raises(InputError, match="saved model"):
        dprox.run_segment(frames, tmp_path / "other", model=segmented, lam=1.0)


def test_roi_and_mask_leave_the_rest_unlabelled(segmented, frames, tmp_path):
    mask = np.ones((128, 160), bool)
    mask[:, 140:] = False
    dprox.run_segment(frames[:1], tmp_path / "out", model=segmented, roi="20:,10:", mask=mask, fields=True)
    group = only_group(tmp_path / "out")
    labels, bubbles = group.array("labels")[0], group.table("bubbles")
    inside = np.zeros_like(mask)
    inside[20:, 10:140] = True
    np.testing.assert_array_equal(labels != 255, inside)
    assert np.isfinite(group.array("h")[0][inside]).all()
    centre = np.average(bubbles["centroid_y"], weights=bubbles["area"])
    assert centre == pytest.approx(np.nonzero(labels == 1)[0].mean(), abs=0.5)


def test_the_median_reference_is_the_median(segmented, frames, tmp_path):
    dprox.run_segment(frames, tmp_path / "out", model=segmented, reference="median")
    np.testing.assert_array_equal(
        only_group(tmp_path / "out").array("reference")[:], np.median(frames, axis=0)
    )


def test_tuning_per_frame_is_tuning_each_alone(tmp_path):
    rng = np.random.default_rng(0)
    stack = np.stack([(np.arange(48) > 20) + rng.normal(0, sigma, (40, 48)) for sigma in (0.05, 0.3)])
    dprox.run_denoise(stack, tmp_path / "out", tune="frame")
    group = only_group(tmp_path / "out")
    for index, frame in enumerate(stack):
        alone = dprox.denoise_image(frame)
        assert group.table("frames")["lam"][index] == alone.lam
        np.testing.assert_allclose(group.array("estimate")[index], alone.estimate, atol=1e-6)
    assert set(group.table("tuning")["frame"]) == {0, 1}
