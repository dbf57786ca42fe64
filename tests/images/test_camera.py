"""`noise="auto"` on noises whose make-up is known, and on real cameras."""

import json
import re

import numpy as np
import pytest
from skimage import data as photographs

from dprox import DproxWarning, InputError, denoise_image, images
from dprox.threads import limit_threads
from tests.images.scenes import decibels, glow, noisy, picture, smeared

pytestmark = pytest.mark.filterwarnings("error::dprox.DproxWarning")


def gain_over_best(result, clean):
    """In dB, against plain first-order TV at the best of a range of λ."""
    z = result.z.astype(np.float32)
    lams = np.std(z - clean) * np.geomspace(0.4, 3, 7)
    others = (denoise_image(z, lam=lam, tolerance=1e-3).estimate for lam in lams)
    return min(decibels(result.estimate, other, clean) for other in others)


def photons(clean, gain=4, read=3, seed=0):
    return noisy(gain * np.random.default_rng(seed).poisson(clean / gain), read, seed + 1)


@pytest.mark.quick
@pytest.mark.parametrize("gain", [0.5, 4])
def test_photon_noise_is_measured_and_smooth_objects_get_slopes(gain):
    clean = glow()
    z = photons(clean, gain)
    result = denoise_image(z)
    [level] = result.model.camera.levels
    assert result.noise.startswith("photon noise")
    assert level.gain == pytest.approx(gain, rel=0.15)
    assert level.offset == pytest.approx(9, abs=4)
    assert (result.order, result.converged) == (2, True)
    assert result.estimate.mean() == pytest.approx(z.mean(), rel=1e-4)
    assert gain_over_best(result, clean) > 2


@pytest.mark.quick
@pytest.mark.parametrize("shape", [(96, 112), (256, 256)])
@pytest.mark.parametrize("sigma", [2, 5, 20])
def test_white_noise_on_sharp_edges_and_shading_is_white(shape, sigma):
    result = denoise_image(noisy(picture(*shape), sigma), lam=0)
    assert result.noise.startswith("white noise")
    assert result.sigma == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize("width", [0.4, 0.5, 0.8, 1.2])
def test_correlated_noise_is_measured(width):
    clean, noise = picture(200, 200), 15 * smeared((200, 200), width)
    result = denoise_image(clean + noise)
    found = float(re.search(r"correlated in space \((\S+)", result.noise)[1])
    assert found == pytest.approx(np.mean(noise[1:] * noise[:-1]) / 15**2, abs=0.08)
    assert result.sigma == pytest.approx(15, rel=0.1)
    assert gain_over_best(result, clean) > -0.7


def test_a_mixture_is_named_in_full():
    clean = glow(256)[..., None] * [1, 0.8, 0.6]
    shared = 0.8 * smeared((256, 256, 1), 0.7) + 0.6 * smeared(clean.shape, 0.7, 1)
    z = np.minimum(clean + np.sqrt(clean + 4) * shared, 180)
    z[10:100:9, 120:250:9, 2] = 179
    noise = denoise_image(z).noise
    for words in ("photon", "in space", "between colours", "clipped at 180", "hot pixels"):
        assert words in noise


@pytest.mark.filterwarnings("ignore:a fine texture")
@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "speckle"])
def test_a_fine_texture_is_not_correlated_noise(name):
    clean = (
        30 * smeared((256, 256), 1.2, 7) if name == "speckle" else getattr(photographs, name)()[:256, :256]
    )
    result = denoise_image(noisy(clean, 10), lam=0)
    assert result.noise.startswith("white noise")
    assert result.sigma == pytest.approx(10, rel=0.15)


def test_speckle_on_bare_shading_is_kept_with_a_warning():
    clean = 30 * smeared((160, 160), 1.2, 7) + np.linspace(0, 80, 160)
    with pytest.warns(DproxWarning, match="taken for a texture"):
        result = denoise_image(noisy(clean, 8))
    assert decibels(result.estimate, result.z, clean) > 0


def test_noise_that_the_scene_hides_is_left_alone():
    z = noisy(photographs.grass()[:192, :192], 0.5)
    with pytest.warns(DproxWarning, match="left as they are"):
        assert np.array_equal(denoise_image(z).estimate, z)


def test_noise_that_differs_from_place_to_place_draws_a_warning():
    z = noisy(np.zeros((160, 160)), np.where(np.arange(160) < 100, 5, 15))
    with pytest.warns(DproxWarning, match="such regions apart"):
        denoise_image(z)


def test_a_model_of_another_noise_draws_a_warning():
    model = denoise_image(noisy(picture(), 20)).model
    assert images.apply_model(noisy(picture(), 20, 1), model).warnings == ()
    assert "--tune frame" in images.apply_model(noisy(picture(), 6), model).warnings[0]


def test_stripes_draw_a_warning():
    with pytest.warns(DproxWarning, match="stripes"):
        denoise_image(noisy(glow(128), 5) + noisy(np.zeros((128, 1)), 4, 1))


@pytest.mark.quick
def test_hot_pixels_go_and_points_two_pixels_wide_stay():
    clean = glow()
    for at in range(20, 180, 20):
        clean[at : at + 2, 20:22] += 150
    z = noisy(clean, 5)
    hot = np.random.default_rng(3).random(z.shape) < 1e-3
    result, spared = denoise_image(z + 150 * hot), denoise_image(z)
    assert (result.hot_pixels, spared.hot_pixels) == (hot.sum(), 0)
    assert decibels(result.estimate, spared.estimate, clean) > -0.5
    assert (result.estimate - glow())[20:180:20, 20].min() > 120


@pytest.mark.parametrize("options", [{}, {"lam": 10}, {"noise": "white"}, {"order": 2}])
def test_gaps_are_bridged(options):
    clean = glow(128)
    z = noisy(clean, 10)
    gaps = np.random.default_rng(1).random(z.shape) < 0.1
    gaps[60:68, 30:38] = gaps[5] = True
    result = denoise_image(np.where(gaps, np.nan, z), **options)
    assert result.converged
    assert result.sigma == pytest.approx(10, rel=0.1)
    assert np.sqrt(np.mean((result.estimate - clean)[gaps] ** 2)) < 5


def test_a_model_repeats_its_result_through_json_on_any_threads():
    z = photons(glow(160)[..., None] * [1, 0.7, 0.4]).astype(np.float32)
    with limit_threads(1):
        result = denoise_image(z)
    model = images.DenoiseModel.from_dict(json.loads(json.dumps(result.model.to_dict())))
    with limit_threads(3):
        assert denoise_image(z).model == model
        assert np.array_equal(images.apply_model(z, model).estimate, result.estimate)
    assert result.estimate.mean(axis=(0, 1)) == pytest.approx(z.mean(axis=(0, 1)), rel=1e-3)
    with pytest.raises(InputError, match="3 channel"):
        images.apply_model(z[..., 0], model)


@pytest.mark.parametrize(
    ("name", "least"),
    [("fmd_confocal/BPAE_G", 0), ("w2s/020_1", 0.5), ("fmd_widefield/BPAE_G", -1), ("cc/d600_iso3200_3", -1)],
)
def test_real_cameras(data, name, least):
    file = np.load(data / "noise" / f"{name}.npz")
    clean = (file["gain"] * file["reference"] + file["offset"])[:256]
    assert gain_over_best(denoise_image(file["noisy"][:256]), clean) > least


@pytest.mark.parametrize("sigma", [0.02, 0.3])
def test_a_smooth_scene_with_little_noise_is_not_correlated_noise(sigma):
    assert denoise_image(noisy(glow(96), sigma), lam=0).sigma == pytest.approx(sigma, rel=0.1)


def test_a_round_field_of_view_converges():
    z, outside = noisy(glow(96), 5), np.hypot(*(np.indices((96, 96)) - 48)) > 40
    result = denoise_image(np.where(outside, np.nan, z))
    assert result.converged and result.iterations < 2000
    assert decibels(result.estimate[~outside], z[~outside], glow(96)[~outside]) > 12


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_units_do_not_matter(unit):
    z = photons(glow(96))
    assert denoise_image(z * unit).estimate / unit == pytest.approx(denoise_image(z).estimate, abs=0.5)


def test_speckle_that_is_slightly_correlated(data):
    file = np.load(data / "noise" / "oct" / "3.npz")
    assert "correlated in space" in denoise_image(file["noisy"], lam=0).noise
