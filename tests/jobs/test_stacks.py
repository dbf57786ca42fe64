import dask.array
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from PIL import Image

import dprox
from dprox import InputError, synthetic
from dprox.cli.summary import summarise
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


GIVEN = {"lam": 1.0, "alpha": 3.0}


@pytest.mark.quick
def test_painted_strokes_and_names_reach_the_store_and_the_summary(frames, tmp_path):
    truth, picture = STACK.labels(2), np.dstack([frames[2]] * 3)
    rows = np.arange(128)[:, None] % 16 < 3
    picture[rows & (truth == 1)], picture[rows & (truth == 0)] = (255, 0, 0), (0, 0, 255)
    Image.fromarray(picture).save(tmp_path / "strokes.png")
    options = {"strokes": tmp_path / "strokes.png", "strokes_frame": 2, "phase_names": "air,soap {film}"}
    status = dprox.run_segment(frames, tmp_path / "out", frames="3:", **options, **GIVEN)
    table = only_group(tmp_path / "out").table("frames")
    air = [STACK.labels(index).mean() for index in range(3, 6)]
    np.testing.assert_allclose(table["fraction_air"], air, atol=0.02)
    np.testing.assert_allclose(table["fraction_air"] + table["fraction_soap_film"], 1)
    line = list(summarise(status))[1]
    assert "mean fraction air" in line
    assert "scale" in line
    assert not {"lam", "alpha", "gas"} & set(line.split())
    dprox.write_report(tmp_path / "out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "% soap {film}" in page
    assert "λ" not in page


def test_one_model_for_all_inputs_keeps_an_empty_one_empty(frames, tmp_path):
    empty = synthetic.BubbleStack(1, 128, 160, 0).frame(0)[None]
    status = dprox.run_segment([empty, frames[:2]], tmp_path / "out", tune="all", **GIVEN)
    first, second = Store.open(tmp_path / "out").groups()
    assert first.attrs["model"] == second.attrs["model"]
    assert [each.summary["mean_gas_fraction"] > 0 for each in status.inputs] == [False, True]
    assert not status.inputs[0].warnings


@pytest.mark.parametrize("tune", ["dataset", "frame"])
def test_gas_is_a_phase_that_was_found(frames, tmp_path, tune):
    dprox.run_segment(frames[:2], tmp_path / "out", phases=3, tune=tune, track=True, **GIVEN)
    group = only_group(tmp_path / "out")
    assert group.attrs["gas_label"] == 1
    assert group.table("frames")["gas_fraction"][0] == pytest.approx(STACK.labels(0).mean(), abs=0.02)
    assert "track" in group.table("bubbles")


def test_oblong_pixels_are_refused_unless_a_size_is_given(frames, tmp_path):
    sizes = {"axes": "TYX", "PhysicalSizeX": 1.0, "PhysicalSizeY": 2.0}
    tifffile.imwrite(tmp_path / "tall.ome.tif", frames[:2], ome=True, metadata=sizes)
    with pytest.raises(InputError, match="not square"):
        dprox.run_segment(tmp_path / "tall.ome.tif", tmp_path / "out", **GIVEN)
    assert dprox.run_segment(tmp_path / "tall.ome.tif", tmp_path / "out", pixel_size=1, **GIVEN).complete


@pytest.mark.parametrize(
    ("names", "cause"), [("a,b,c", "3 names for 2"), ("a b,a-b", "differ"), (3, "a name")]
)
def test_bad_phase_names_are_refused(frames, tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        dprox.run_segment(frames, tmp_path / "out", phase_names=names)
