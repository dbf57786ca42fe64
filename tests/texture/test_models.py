"""Tone, motion and given labels, and the choice among them."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import dprox
from dprox import DproxWarning, InputError
from dprox.kernels.tones import drop_specks
from dprox.store import Store
from dprox.synthetic import BubbleStack
from dprox.synthetic.discs import random_discs
from dprox.texture import SegmentOptions, TextureModel, apply_model, fit_model, sample_frame, segment_texture
from dprox.texture.canvas import Canvas
from dprox.texture.levels import otsu
from dprox.texture.lighting import blurred

Y, X = np.mgrid[:128, :160]
CENTRES = [(30, 30), (30, 90), (85, 50), (90, 120)]


def discs(centres=CENTRES, radius=14):
    return np.any([np.hypot(Y - y, X - x) < radius for y, x in centres], axis=0)


def photo(mask, contrast=-80, seed=0, behind=160):
    noise = np.random.default_rng(seed).normal(0, 4, mask.shape)
    return np.rint(behind + contrast * ndimage.gaussian_filter(mask * 1.0, 0.8) + noise).astype(np.uint8)


def film(count=8):
    """Two discs pass a still, darker rig, while the lamp fades."""
    rig = 170 - 120 * (X < 25) - 60 * (np.hypot(Y - 110, X - 130) < 10)
    masks = [discs([(30, 40 + 14 * k), (75, 145 - 14 * k)], 8) for k in range(count)]
    return np.stack([photo(mask, -70, k, rig * (1 - k / 60)) for k, mask in enumerate(masks)]), masks


def group(path):
    return Store.open(path).groups()[0]


def test_otsus_thresholds_against_every_cut():
    values = np.random.default_rng(0).integers(0, 12, 300).astype(float) ** 2

    def left(cuts):
        classes = np.searchsorted(cuts, values)
        return sum(values[classes == k].var() * np.sum(classes == k) for k in np.unique(classes))

    grid = np.unique(values) + 0.5
    assert left(otsu(values, 3)) == pytest.approx(min(left([a, b]) for a in grid for b in grid if a < b))


def test_the_kernels_against_scipy():
    smooth = blurred(image := np.random.default_rng(0).random(Y.shape, np.float32))
    taps = np.outer(*[[1, 4, 6, 4, 1]] * 2) / 256
    np.testing.assert_allclose(smooth, ndimage.correlate(image, taps, mode="nearest"), rtol=1e-5)
    mask = smooth > 0.55
    regions, count = ndimage.label(mask)
    peaks, masses = (each(smooth, regions, np.arange(count + 1)) for each in (ndimage.maximum, ndimage.sum))
    wanted = mask & ((peaks > 0.65) | (masses >= 5))[regions]
    unsure, queue = (mask & (smooth <= 0.65)).view(np.uint8), np.empty(mask.size, np.int64)
    drop_specks(mask, smooth, unsure, np.ones_like(mask), True, 5.0, queue)
    assert np.array_equal(mask, wanted)


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_obvious_discs_are_counted_and_measured():
    right = 0
    for drawn in map(random_discs, range(12)):
        found = segment_texture(drawn.image).objects
        right += abs(np.count_nonzero(found) / drawn.truth.sum() - 1) < 0.1 and found.max() == drawn.count
    assert right >= 11


@pytest.mark.parametrize("change", [lambda x: 255 - x, lambda x: x * 1e-9 - 5, lambda x: x * (1.2 - X / 400)])
def test_sign_units_and_lighting_move_no_outline(change):
    result = segment_texture(change(photo(discs())))
    assert (result.by, result.objects.max()) == ("tone", 4)
    assert np.mean(result.labels == discs()) > 0.995


def test_crowded_objects_stay_the_objects():
    crowd = np.hypot(Y % 32 - 15.5, X % 32 - 15.5) < 14.6
    assert crowd.mean() > 0.6
    assert segment_texture(photo(crowd)).objects.max() == 20
    assert segment_texture(photo(crowd), objects="bright", shape="any").objects.max() == 1


def test_round_objects_are_split_and_filled():
    centres = [(40, 40), (40, 66), (90, 110)]
    image = photo(discs(centres) & ~discs(centres, 5))
    assert segment_texture(image, shape="any").objects.max() == 2
    result = segment_texture(image)
    assert (result.model.shape, result.objects.max()) == ("round", 3)
    assert np.mean(result.labels == discs(centres)) > 0.99


@pytest.mark.parametrize("ink", [0, 255])
def test_a_scale_bar_is_no_phase(ink):
    image = photo(discs(), -40)
    image[118:122, 10:70] = ink
    result = segment_texture(image)
    assert result.objects.max() == 4
    assert np.mean(result.labels == discs()) > 0.99


def test_a_third_tone_warns():
    with pytest.warns(DproxWarning, match="phases=3"):
        segment_texture(photo(discs(CENTRES[:2]) * 1.0 - discs(CENTRES[2:])), by="tone")


def test_fields_are_there_whatever_tells_the_phases_apart():
    result = segment_texture(photo(discs()), method="rof-s")
    assert result.model.untuned
    assert np.isfinite(result.h).all()
    assert result.lam > 0
    assert result.regions["pixels"].sum() == Y.size


@pytest.mark.parametrize("by", ["tone", "texture"])
def test_one_model_serves_two_bit_depths(by):
    image = photo(discs()) if by == "tone" else BubbleStack(1, 128, 160, radii=(12, 30)).frame(0)
    frames, options = (image, image.astype(np.uint16) * 257), SegmentOptions(by=by)
    model = fit_model([sample_frame(f, options, k, 2) for k, f in enumerate(frames)], options, fields=False)
    first, second = (apply_model(frame, model) for frame in frames)
    assert 0.05 < first.labels.mean() < 0.5
    assert np.mean(first.labels == second.labels) > 0.999


def test_a_film_is_told_from_its_rig_and_its_model_carries_the_background(tmp_path):
    frames, masks = film()
    status = dprox.run_segment(frames, tmp_path / "film.zarr", track=True)
    summary, labels = status.inputs[0].summary, group(tmp_path / "film.zarr").array("labels")[:]
    assert (summary["by"], summary["tracks"]) == ("motion", 2)
    assert summary["d50"] == pytest.approx(16, abs=1)
    assert np.mean(labels == masks) > 0.997
    dprox.run_segment(frames[3], tmp_path / "one.zarr", model=tmp_path / "film.zarr")
    assert np.array_equal(group(tmp_path / "one.zarr").array("labels")[0], labels[3])
    dprox.run_segment(frames[:, :, ::-1], tmp_path / "other.zarr", model=tmp_path / "film.zarr")
    assert np.mean(group(tmp_path / "other.zarr").array("labels")[:][:, :, ::-1] == masks) > 0.997
    with pytest.raises(InputError, match="needs a film"):
        segment_texture(frames[0], by="motion")


def test_slow_objects_are_not_cut_to_crescents():
    frames = [photo(discs([(y, x + k) for y, x in CENTRES]), seed=k) for k in range(6)]
    samples = [sample_frame(frame, SegmentOptions(), k, 6) for k, frame in enumerate(frames)]
    model = fit_model(samples, SegmentOptions())
    assert (model.by, model.warnings) == ("tone", ())
    assert TextureModel.from_dict(model.to_dict()) == model


@pytest.mark.parametrize("values", [(0, 1), (0, 255), (2, 1)])
def test_given_phases_are_measured_unchanged(values):
    result = segment_texture(np.array(values, np.uint8)[discs() * 1], by="labels")
    assert np.array_equal(result.objects, ndimage.label(discs())[0])


def test_given_objects_keep_their_outlines_where_they_touch(tmp_path):
    numbers = (Y // 4 * 40 + X // 4).astype(np.uint16)
    dprox.run_segment(np.stack([numbers] * 2), tmp_path / "out.zarr", by="labels")
    assert np.array_equal(group(tmp_path / "out.zarr").array("objects")[1], numbers)
    assert (group(tmp_path / "out.zarr").table("bubbles")["area"] == 16).all()


def test_strokes_on_several_frames_and_a_named_phase(tmp_path):
    frames, strokes = np.stack([photo(discs(), seed=k) for k in range(3)]), np.zeros((3, *Y.shape), np.uint8)
    strokes[0, 30, 22:38], strokes[2, 60, 10:150] = 1, 2
    tifffile.imwrite(tmp_path / "strokes.tif", strokes, photometric="minisblack")
    options = {"strokes": tmp_path / "strokes.tif", "phase_names": "gas,liquid", "objects": "gas"}
    summary = dprox.run_segment(frames, tmp_path / "out.zarr", **options).inputs[0].summary
    assert (summary["counted"], summary["mean_bubble_count"]) == ("gas", 4)
    assert np.mean(group(tmp_path / "out.zarr").array("labels")[1] != discs()) > 0.995


def test_strokes_on_one_texture_warn():
    strokes = np.zeros(Y.shape, np.uint8)
    strokes[30:33, 20:140], strokes[90:93, 20:140] = 1, 2
    with pytest.warns(DproxWarning, match="cannot be told apart"):
        segment_texture(photo(0 * Y), strokes=strokes)


def test_a_store_with_one_model_for_all_inputs_lends_it(tmp_path):
    for seed in range(2):
        np.save(tmp_path / f"{seed}.npy", photo(discs(), seed=seed))
    dprox.run_segment([tmp_path / "0.npy", tmp_path / "1.npy"], tmp_path / "all.zarr", tune="all")
    status = dprox.run_segment(photo(discs(CENTRES[:3])), tmp_path / "new.zarr", model=tmp_path / "all.zarr")
    assert status.inputs[0].summary["mean_bubble_count"] == 3


@pytest.mark.parametrize("textured", [False, True])
def test_a_canvas_gives_the_labels_of_its_saved_model(textured):
    stack = BubbleStack(1, 128, 160, radii=(12, 30))
    image, truth = (stack.frame(0), stack.labels(0)) if textured else (photo(discs()), discs())
    canvas = Canvas(image)
    for step in (40, 15):
        result = canvas.segment((truth + 1) * (Y % step == 0))
        saved = TextureModel.from_dict(result.model.to_dict())
        assert np.array_equal(result.labels, apply_model(image, saved).labels)
    assert np.mean(result.labels == truth) > 0.96
