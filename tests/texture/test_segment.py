import dataclasses
import json
import pickle

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from dprox import DproxWarning, InputError
from dprox.physics.bubbles import measure
from dprox.synthetic.textures import BubbleStack, fractal_texture, piecewise_texture
from dprox.texture import SegmentOptions, TextureModel, apply_model, fit_model, sample_frame, segment_texture
from dprox.threads import limit_threads

pytestmark = pytest.mark.filterwarnings("error::dprox.DproxWarning", "error::RuntimeWarning")

# Refined labels do not depend on λ and α, so most tests save the time of tuning them.
GIVEN = {"lam": 1.0, "alpha": 3.0}
SMALL = BubbleStack(1, 200, 240, 0.3, (10, 40), seed=1)
FRAME, TRUTH = SMALL.frame(0), SMALL.labels(0)


def fit(frames, **options):
    options = SegmentOptions(**GIVEN, **options)
    return fit_model([sample_frame(f, options, k, len(frames)) for k, f in enumerate(frames)], options)


@pytest.fixture(scope="module")
def plain():
    return segment_texture(FRAME, **GIVEN)


@pytest.mark.parametrize(
    ("kind", "options", "least"),
    [("easy", GIVEN, 0.98), ("hard", GIVEN, 0.97), ("easy", {"refine": False}, 0.97)],
)
def test_the_authors_textures(data, kind, options, least):
    truth = np.array(Image.open(data / "textures/mask.png")) > 0
    results = [segment_texture(np.load(data / f"textures/{kind}_{k}.npy"), **options) for k in range(3)]
    assert np.mean([result.labels == truth for result in results]) >= least
    assert all(result.converged and len(result.tuning) <= 25 for result in results)


def test_the_foam(data):
    image, published = (np.array(Image.open(data / f"foam/{n}.png")) for n in ("crop", "crop_published_mask"))
    refined, paper = segment_texture(image, **GIVEN), segment_texture(image, refine=False, octaves=(1, 2))
    assert np.mean(refined.labels == (published > 0)) >= 0.96
    assert np.count_nonzero(measure(refined).bubbles["area"] > 100) == 4
    assert np.mean(paper.labels == (published > 0)) >= 0.95


def test_dark_and_white_gas_are_one_phase_and_margins_none(data):
    image = np.array(Image.open(data / "foam/full_frame.png"))
    labels = apply_model(image, fit([image])).labels
    assert not (labels[:8] == 1).any()
    for name, boxes in json.loads((data / "foam/full_frame_boxes.json").read_text()).items():
        gas = np.concatenate([labels[y0:y1, x0:x1].ravel() == 1 for y0, y1, x0, x1 in boxes]).mean()
        assert gas < 0.03 if name == "liquid" else gas > 0.9


@pytest.mark.quick
def test_one_model_measures_a_stack_from_empty_to_half_gas():
    stacks = [BubbleStack(1, 500, 600, gas, (8, 70), seed=k) for k, gas in enumerate((0, 0.03, 0.2, 0.5))]
    model = fit([stack.frame(0) for stack in stacks])
    for stack in stacks:
        result = apply_model(stack.frame(0), model)
        found, truth = measure(result), measure(stack.labels(0))
        assert found.gas_fraction == pytest.approx(
            truth.gas_fraction, abs=0.005 if truth.bubble_count else 1e-4
        )
        assert found.interface_length == pytest.approx(stack.interface_length(0), rel=0.05)
        assert found.bubble_count == pytest.approx(truth.bubble_count, rel=0.1)
        assert result.h is None
        assert not result.warnings


@pytest.mark.parametrize(("blur", "gain"), [(0.6, 3), (0.6, 20), (1.0, 5), (1.5, 5)])
def test_contours_stay_in_place_on_textures_that_are_not_fractal(blur, gain):
    liquid, gas = np.random.default_rng(0).normal(size=(2, *TRUTH.shape))
    gas = ndimage.gaussian_filter(gas, blur)
    image = np.where(TRUTH, gain * gas / gas.std(), liquid)
    labels = apply_model(image, fit([image])).labels
    assert abs(np.sum(labels, dtype=int) - np.sum(TRUTH, dtype=int)) / SMALL.interface_length(0) < 0.5


def test_one_small_bubble_in_a_whole_stack_is_a_phase():
    bubble = np.hypot(*np.ogrid[-200:280, -390:90]) < 12
    frames = [piecewise_texture(bubble * (k == 2), (0.3, 1.0), (7, 32), k) for k in range(4)]
    model = fit(frames)
    assert [measure(apply_model(frame, model)).bubble_count for frame in frames] == [0, 0, 1, 0]


@pytest.mark.parametrize("vignetting", [0, 0.3])
def test_one_phase_warns_and_is_not_split(vignetting):
    y, x = np.ogrid[-1:1:256j, -1:1:256j]
    with pytest.warns(DproxWarning, match="only one phase"):
        result = segment_texture(fractal_texture((256, 256), 0.5) * (1 - vignetting * (x**2 + y**2)), **GIVEN)
    assert not result.labels.any()


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(
    "image", [np.full((40, 50), 7), np.zeros(300), np.add.outer(np.arange(40), np.arange(50))]
)
def test_data_without_texture_give_one_phase(image, refine):
    with pytest.warns(DproxWarning):
        result = segment_texture(image, refine=refine)
    assert not result.labels.any()
    assert np.isfinite([result.h, result.v]).all()


@pytest.mark.parametrize(("refine", "least"), [(True, 0.98), (False, 0.85)])
def test_three_phases_are_numbered_by_rising_h(refine, least):
    truth = np.array([1, 0, 2])[np.indices((160, 300))[1] // 100]
    image = piecewise_texture(truth, (0.2, 0.9, 1.6), (1, 3, 3))
    result = segment_texture(image, phases=3, refine=refine, lam=3, alpha=3)
    assert np.mean(result.labels == truth) > least
    assert np.all(np.diff(result.regions["h"]) > 0.2)


def test_asking_for_too_many_phases_warns():
    with pytest.warns(DproxWarning, match="only 2 phases"):
        assert np.mean(segment_texture(FRAME, phases=3, **GIVEN).labels == TRUTH) > 0.97


@pytest.mark.parametrize(("options", "least"), [({}, 0.98), ({"refine": False}, 0.9)])
def test_a_signal(options, least):
    truth = np.arange(12_000) // 2000 % 2
    result = segment_texture(piecewise_texture(truth, (0.3, 0.9), (1, 1)), **options)
    assert result.h.shape == result.v.shape == truth.shape
    assert np.mean(result.labels == truth) > least


def test_regions_give_each_phases_regularity_and_variance(plain):
    alone = [
        segment_texture(fractal_texture((200, 200), h), method="regression", refine=False).h.mean()
        for h in (0.3, 1)
    ]
    np.testing.assert_allclose(plain.regions["h"], alone, atol=0.08)
    np.testing.assert_allclose(plain.regions["variance"], [7**2, 32**2], rtol=0.25)
    assert list(plain.regions["pixels"]) == list(np.bincount(plain.labels.ravel()))


@pytest.mark.parametrize("refine", [True, False])
def test_masked_values_have_no_effect(refine):
    mask = np.hypot(*np.ogrid[-100:100, -130:110]) < 95
    first, second = (
        segment_texture(np.where(mask, FRAME, junk), mask=mask, refine=refine, lam=5, alpha=2)
        for junk in (np.nan, 1e9)
    )
    np.testing.assert_array_equal(first.labels, second.labels)
    np.testing.assert_array_equal([first.labels == 255, np.isnan(first.h)], [~mask, ~mask])
    assert np.mean((first.labels == TRUTH)[mask]) > (0.97 if refine else 0.85)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_margins_and_highlights_steer_nothing(noise):
    image = np.pad(FRAME, ((40, 0), (0, 0))) + noise * np.random.default_rng(0).normal(size=(240, 240))
    y, x = np.unravel_index(ndimage.distance_transform_edt(np.pad(TRUTH, 1)).argmax(), (202, 242))
    image[y + 35 : y + 43, x - 5 : x + 3] = 255
    labels = segment_texture(image, **GIVEN).labels
    assert np.mean(labels[44:] == TRUTH[4:]) > 0.97
    assert labels[y + 39, x - 1] == 1
    assert (labels[:36] == (0 if noise else 255)).all()


def test_a_mostly_blank_frame_warns(plain):
    with pytest.warns(DproxWarning, match="left unlabelled"):
        labels = segment_texture(np.pad(FRAME, ((0, 200), (0, 0))), model=plain.model).labels
    assert (labels[200:] == 255).all()


def test_a_reference_removes_the_lighting(plain):
    lighting = np.random.default_rng(0).uniform(0.3, 1, FRAME.shape) * np.linspace(1, 4, 240)
    result = segment_texture(FRAME * lighting, reference=128 * lighting, **GIVEN)
    assert np.mean(result.labels == plain.labels) > 0.999
    carried = TextureModel.from_dict(result.model.to_dict())
    assert np.array_equal(segment_texture(FRAME * lighting, model=carried).labels, result.labels)
    with pytest.warns(DproxWarning, match="with a reference"):  # as a released model, which carries none
        segment_texture(FRAME, model=dataclasses.replace(carried, reference=None))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 1e9,
        lambda x: x * 1e-12,
        lambda x: x.astype(np.uint16) * 257,
        np.asfortranarray,
        np.ndarray.tolist,
    ],
)
def test_units_and_layout_do_not_matter(plain, change):
    assert np.mean(segment_texture(change(FRAME), **GIVEN).labels == plain.labels) > 0.998


def test_a_heavier_contour_is_shorter(plain):
    heavy = segment_texture(FRAME, contour_weight=4, **GIVEN)
    assert measure(heavy).interface_length < measure(plain).interface_length


def test_threads_and_workers_change_nothing(client):
    image = BubbleStack(1, 330, 330, radii=(10, 50)).frame(0)
    with limit_threads(1):
        alone = segment_texture(image, method="rof-s")
    with limit_threads(3):
        shared = segment_texture(image, method="rof-s", client=client)
    assert alone.model == shared.model
    np.testing.assert_array_equal([alone.labels, alone.h], [shared.labels, shared.h])


def test_a_saved_model_labels_other_data(tmp_path):
    model = segment_texture(FRAME, method="rof-s").model
    model.save(tmp_path / "model.json")
    assert TextureModel.load(tmp_path / "model.json") == pickle.loads(pickle.dumps(model)) == model
    other = BubbleStack(1, 150, 130, 0.4, (10, 30), seed=8)
    assert (
        np.mean(segment_texture(other.frame(0), model=tmp_path / "model.json").labels == other.labels(0))
        > 0.97
    )
    assert np.mean(segment_texture(other.frame(0) * 256.0, model=model).labels == other.labels(0)) > 0.97
    with pytest.warns(DproxWarning, match="bit depth"):
        segment_texture(other.frame(0) * 256.0 - 32_000, model=model)
    with pytest.raises(InputError, match="fixed by the model"):
        segment_texture(FRAME, model=model, phases=3)
    with pytest.raises(InputError, match="signal"):
        segment_texture(FRAME[0], model=model)


@pytest.mark.parametrize(
    "damage",
    [
        lambda model: model.update(format=4),
        lambda model: model.update(lam=-1),
        lambda model: model.pop("options"),
        lambda model: model["phases"]["borders"].clear(),
        lambda model: model["phases"]["grains"][0]["predictor"]["weights"][0].pop(),
        lambda model: model["phases"]["grains"][0]["predictor"].update(sigma=float("nan")),
        lambda model: model["phases"]["looks"][0]["mean"].pop(),
        lambda model: model["phases"]["looks"][1]["covariance"].reverse(),
        lambda model: model["phases"]["bank"].update(context=True),
        lambda model: model["phases"].update(numbers=[1, 0]),
    ],
)
def test_a_damaged_model_is_refused(plain, tmp_path, damage):
    model = plain.model.to_dict()
    damage(model)
    (tmp_path / "model.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match=r"model\.json"):
        TextureModel.load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"image": np.zeros((3, 40, 40))}, "one grey frame"),
        ({"image": np.zeros((5, 40))}, "too small"),
        ({"image": np.full((40, 40), np.nan)}, "NaN"),
        ({"image": np.zeros((40, 40), complex)}, "complex"),
        ({"mask": np.ones((3, 3))}, "mask"),
        ({"mask": np.zeros_like(FRAME)}, "no pixel"),
        ({"mask": np.zeros_like(FRAME), "reference": FRAME}, "no pixel"),
        ({"reference": FRAME - 128.0}, "positive"),
        ({"octaves": (2, 2)}, "octaves"),
        ({"octaves": 3}, "octaves"),
        ({"lam": -1}, "lam"),
        ({"method": "rof-s", "alpha": 2}, "no alpha"),
        ({"wavelet": "morl"}, "Daubechies"),
        ({"phases": 1}, "phases"),
        ({"model": "missing.json"}, "cannot read"),
        ({"model": __file__}, "not a texture model"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        segment_texture(**{"image": FRAME} | arguments)
