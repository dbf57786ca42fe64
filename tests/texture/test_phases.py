"""What the default labeller takes for a phase, and when it doubts."""

from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as photos
from skimage.measure import perimeter_crofton

from dprox import DproxWarning, InputError
from dprox.physics.bubbles import measure
from dprox.synthetic.textures import BubbleStack, photograph
from dprox.texture import SegmentOptions, TextureModel, ahead, leaders, segment_texture
from dprox.texture.cells import energies, interpolate, pool
from dprox.texture.mixture import autoregression
from dprox.texture.mixture import search as discover

pytestmark = pytest.mark.filterwarnings("error::dprox.DproxWarning", "error::RuntimeWarning")

TRUTH = BubbleStack(1, 200, 240, 0.3, (14, 40), seed=2).labels(0)
FRAME = photograph(TRUTH, 0, 0)
NOISE = np.random.default_rng(0).normal(size=TRUTH.shape)


def segment(image, **options):
    return segment_texture(image, lam=1, alpha=3, **options)


def right(result, truth=TRUTH):
    return np.mean(result.labels == truth)


@pytest.mark.quick
@pytest.mark.parametrize(("step", "noise"), [(100, 0), (100, 30), (-60, 10)])
def test_phases_that_differ_in_brightness_alone(step, noise):
    """The steps between them are the loudest thing in the frame, and are no phase."""
    image = np.rint(120 + step * ndimage.gaussian_filter(TRUTH * 1.0, 1) + noise * NOISE)
    result = segment(image)
    assert right(result) > 0.98
    assert TextureModel.from_dict(result.model.to_dict()) == result.model


def test_three_tones_go_from_dark_to_bright():
    truth = np.where(TRUTH, 2 * (np.arange(240) > 120), 1)
    assert right(segment(50 * truth + 8 * NOISE, phases=3), truth) > 0.97


@pytest.mark.quick
def test_phases_that_differ_in_colour_alone():
    grey = 100 + 10 * NOISE
    image = np.stack([grey + 0.587 * 20 * TRUTH, grey - 0.299 * 20 * TRUTH, grey], axis=2)
    assert right(segment(image)) > 0.98


def test_a_phase_may_be_both_dark_and_white():
    image = FRAME + TRUTH * np.where(ndimage.label(TRUTH)[0] % 2, 90.0, -90.0)
    assert right(segment(image)) > 0.97


def test_uneven_lighting_moves_no_label():
    y, x = np.ogrid[-1:1:200j, -1:1:240j]
    assert right(segment(FRAME + 60 * x - 50 * (x**2 + y**2))) > 0.98


@pytest.mark.parametrize(("narrowness", "noise"), [(1, 1), (8, 1), (8, 5)])
def test_a_spot_of_light_is_no_phase(narrowness, noise):
    spot = 100 * np.exp(-narrowness * np.hypot(*np.ogrid[-1:1:200j, -1:1:240j]) ** 2)
    with pytest.warns(DproxWarning, match="one phase|doubtful"):
        segment(spot + noise * NOISE)


def test_the_black_around_a_round_field_of_view_is_no_phase():
    seen = np.hypot(*np.ogrid[-100:100, -120:120]) < 110
    labels = segment(np.where(seen, FRAME, 5 + 2 * NOISE)).labels
    assert np.mean(labels == TRUTH * seen) > 0.96


def test_a_flat_area_is_the_background():
    assert right(segment(np.where(TRUTH, FRAME, 128))) > 0.97


@pytest.mark.parametrize("share", [0.2, 0.75])
def test_the_plain_phase_is_0_however_small(share):
    truth = np.broadcast_to(np.arange(240) < 240 * share, TRUTH.shape)
    assert right(segment(photograph(truth, 0, 0)), truth) > 0.99


def test_photographed_textures_are_regions_and_not_their_elements():
    truth = np.hypot(*np.ogrid[-160:160, -160:160]) < 100
    image = np.where(truth, photos.gravel()[:320, :320], photos.brick()[:320, :320])
    assert right(segment(image), truth) > 0.98


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_one_photographed_texture_warns(name):
    with pytest.warns(DproxWarning, match="strokes"):
        segment(getattr(photos, name)()[:256, :256])


def test_a_larger_scale_drops_small_patches_and_is_reported():
    y, x = np.ogrid[:256, :384]
    frame = photograph((np.hypot(y - 128, x - 120) < 90) | (np.hypot(y - 128, x - 310) < 6), 0, 0)
    chosen, coarse = segment(frame), segment(frame, scale=64)
    assert (measure(chosen).bubble_count, measure(coarse).bubble_count) == (2, 1)
    assert chosen.scale <= 16 < coarse.scale == 64


def test_outlines_are_as_long_as_the_discs():
    y, x = np.ogrid[:300, :300]
    labels = segment(photograph(np.hypot(y % 100 - 49.7, x % 100 - 50.4) < 30, 0, 0)).labels
    assert perimeter_crofton(labels) == pytest.approx(9 * 2 * np.pi * 30, rel=0.04)


def test_gas_is_the_last_phase_found():
    with pytest.warns(DproxWarning, match="only 2 phases"):
        result = segment(FRAME, phases=3)
    assert result.model.gas == 1
    assert measure(result).gas_fraction == pytest.approx(TRUTH.mean(), abs=0.01)


def test_a_search_that_runs_out_of_rounds_has_not_converged(monkeypatch):
    monkeypatch.setattr(discover, "_SETTLED", -1.0)
    with pytest.warns(DproxWarning, match="did not settle"):
        assert not segment(FRAME).converged


@pytest.mark.parametrize("refine", [True, False])
def test_a_result_keeps_nothing_of_the_callers_buffers(refine):
    image, mask = FRAME.astype(np.float32), np.ones(FRAME.shape, bool)
    result = segment(image, mask=mask, refine=refine)
    before = np.stack([result.labels, result.h, result.v]), result.model.to_dict()
    image[:], mask[:] = 0, False
    np.testing.assert_array_equal([result.labels, result.h, result.v], before[0])
    assert result.model.to_dict() == before[1]


def test_bad_scales_are_refused():
    for options in ({"scale": 0}, {"scale": 1e4}, {"scale": 8, "refine": False}):
        with pytest.raises(InputError, match="scale"):
            segment(FRAME, **options)


@pytest.mark.quick
def test_the_cells_kernels_against_numpy():
    image = NOISE[:32, :48].astype(np.float32)
    np.testing.assert_allclose(pool(image, 8), image.reshape(4, 8, 6, 8).mean(axis=(1, 3)), atol=1e-6)
    padded = np.pad(image, ((0, 0), (1, 1)), "reflect")
    slopes, bends = np.diff(padded) ** 2, np.diff(padded, 2) ** 2
    found = energies(image, 4, 1)
    np.testing.assert_allclose(found[:, 0], pool((slopes[:, 1:] + slopes[:, :-1]) / 2, 4), rtol=1e-5)
    np.testing.assert_allclose(found[:, 4], pool(bends / 3, 4), rtol=1e-5)
    zoomed = ndimage.zoom(image, 2, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(interpolate(image, 2, zoomed.shape), zoomed, atol=1e-6)


def test_the_compiling_helpers_programs_run(monkeypatch):
    """Their errors would go unseen, and so would a program that no longer reaches its kernel."""
    monkeypatch.delattr("os.nice", raising=False)
    helpers = []
    monkeypatch.setattr(ahead, "start_helper", lambda *helper: helpers.append(helper))
    ahead.compile_ahead(SegmentOptions())
    assert len(helpers) == 2
    for (kernel, program), user in zip(helpers, (leaders, autoregression), strict=True):
        monkeypatch.setattr(user, kernel.__name__, spy := Mock(wraps=kernel))
        program()
        assert spy.called


def read(path):
    return np.array(Image.open(path))


@pytest.mark.parametrize(
    ("name", "label", "least"),
    [
        ("livecell/A172_Phase_C7_1_00d20h00m_4", 1, 0.9),
        ("nist/img_004828", 1, 0.96),
        ("uhcs/uhcs0006", 2, 0.88),
    ],
)
def test_real_images(data, name, label, least):
    image, truth = (read(data / f"labelled/{name}{end}.png") for end in ("", ".mask"))
    assert right(segment(image), truth == label) > least


def test_a_confluent_layer_is_not_called_background(data):
    (path,) = (data / "labelled/livecell").glob("SKOV3_Phase_E4*[0-9].png")
    with pytest.warns(DproxWarning, match="fill the frame"):
        assert segment(read(path)).labels.mean() > 0.9


def test_real_images_of_one_texture_warn(data):
    for path in (data / "labelled/one_phase").glob("*.png"):
        with pytest.warns(DproxWarning):
            segment(read(path))
