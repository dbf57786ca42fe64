import json

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

from dprox import DproxWarning, InputError, denoise_image, images
from dprox.threads import limit_threads
from tests.images.scenes import noisy, picture

BLUR = np.outer([0.15, 0.7, 0.15], [0.15, 0.7, 0.15])


def loss(result, clean):
    """In dB, against the best of the λ around the tuned one."""
    others = (
        denoise_image(result.z, lam=result.lam * factor, kernel=result.options.kernel).estimate
        for factor in np.geomspace(0.5, 2, 13)
    )
    errors = [np.mean((x - clean) ** 2) for x in (result.estimate, *others)]
    return 10 * np.log10(errors[0] / min(errors))


def test_lam_is_the_weight_of_scikit_image():
    z = noisy(picture(30, 34), 20)
    theirs = denoise_tv_chambolle(z, 12, eps=0, max_num_iter=4000)
    assert np.abs(denoise_image(z, lam=12).estimate - theirs).max() < 2e-3 * np.ptp(z)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_tuning_nears_the_best_lam_on_photographs(data, sigma):
    cleans = [np.asarray(Image.open(path), float) for path in sorted((data / "images").glob("*.png"))]
    losses = [loss(denoise_image(noisy(clean, sigma, n)), clean) for n, clean in enumerate(cleans)]
    assert np.mean(losses) < 0.1


@pytest.mark.parametrize("search", ["auto", "grid", "bfgs"])
@pytest.mark.parametrize("kernel", [None, BLUR])
def test_every_search_nears_the_best_lam(search, kernel):
    clean = picture(128, 144)
    z = noisy(clean if kernel is None else ndimage.convolve(clean, kernel, mode="wrap"), 15)
    result = denoise_image(z, noise=15, search=search, kernel=kernel)
    assert result.converged
    assert result.lam == result.tuning.best.lam
    assert loss(result, clean) < 0.3


def test_a_kernel_that_nearly_erases_is_flagged():
    kernel = np.outer([0.24, 0.52, 0.24], [0.24, 0.52, 0.24])
    with pytest.warns(DproxWarning) as caught:
        denoise_image(noisy(picture(32, 32), 5), kernel=kernel)
    assert "amplifies noise" in str(caught[0].message)


def test_a_covariance_serves_correlated_noise():
    clean, taps = picture(160, 160), np.outer([1, 2, 1], [1, 2, 1]) * 2.5
    z = clean + ndimage.convolve(noisy(0 * clean, 1), taps)
    lags = ndimage.correlate(np.pad(taps, 1), taps, mode="constant")
    assert loss(denoise_image(z, noise=lags), clean) < 0.3
    with pytest.warns(DproxWarning, match="correlated"):
        denoise_image(z, noise="white")
    assert loss(denoise_image(z), clean) < 0.7


def test_noise_is_told_from_texture_saturation_and_padding():
    texture = 150 * ndimage.gaussian_filter(noisy(np.zeros((256, 256)), 1, 5), 0.7)
    texture[:70] = 0
    z = noisy(texture + 100, 5)
    z[:, :60], z[200:] = 0, np.minimum(noisy(np.full((56, 256), 400.0), 5), 400)
    assert denoise_image(z, lam=1, noise="white").sigma == pytest.approx(5, rel=0.06)
    # Clipping at the mean leaves 0.34 of the variance, and "auto" gives the root mean square.
    assert denoise_image(z, lam=1).sigma == pytest.approx(5 * ((200 + 0.34 * 56) / 256) ** 0.5, rel=0.06)
    assert denoise_image(z, lam=1, noise="paper").sigma == pytest.approx(z.std(), rel=1e-3)


def test_colour_is_coupled_in_any_layout():
    clean = np.stack([picture(), 200 - picture(), 0.5 * picture()], axis=-1)
    z = noisy(clean, np.array([10, 20, 15]))
    result = denoise_image(z)
    assert result.sigma == pytest.approx((10, 20, 15), rel=0.06)
    assert loss(result, clean) < 0.3
    for axis, given in ((0, None), (1, 1)):
        moved = denoise_image(np.moveaxis(z, -1, axis), channel_axis=given)
        assert np.array_equal(np.moveaxis(moved.estimate, axis, -1), result.estimate)


def test_grey_saved_as_colour_is_smoothed_as_grey():
    z = noisy(picture(), 15)
    grey, colour = denoise_image(z), denoise_image(np.stack([z] * 3, axis=-1))
    assert colour.lam == pytest.approx(3**0.5 * grey.lam, rel=0.15)


def test_integers_views_offsets_and_scales_just_work():
    z = noisy(picture(), 10).round()
    expected = denoise_image(z)
    awkward = np.asfortranarray(np.repeat(z, 2, axis=1).astype(">i2"))[:, ::2]
    awkward.flags.writeable = False
    assert np.array_equal(denoise_image(awkward).estimate, expected.estimate)
    assert denoise_image(z.astype(np.float32)).estimate.dtype == np.float32
    assert denoise_image(z + 1e10).lam == pytest.approx(expected.lam, rel=0.02)
    for scale in (1e-30, 1e30):
        scaled = denoise_image((z * scale).astype(np.float32))
        assert scaled.lam / scale == pytest.approx(expected.lam, rel=0.02)
        assert scaled.estimate.dtype == np.float32


@pytest.mark.parametrize("z", [np.full((20, 20), 7), np.kron(np.eye(3), np.ones((12, 12)))])
def test_an_image_without_noise_is_left_alone(z):
    with pytest.warns(DproxWarning, match="no noise"):
        result = denoise_image(z)
    assert np.array_equal(result.estimate, z)


def test_an_unmet_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr("dprox.solvers.grid._ITERATIONS", (5, 5))
    with pytest.warns(DproxWarning, match="stopped after 5 iterations"):
        assert not denoise_image(noisy(picture(), 20), lam=30).converged


@pytest.mark.parametrize(
    ("z", "options", "words"),
    [
        (np.zeros(9), {}, "must be an image"),
        (np.zeros((1, 90)), {}, "too small"),
        (np.eye(3), {}, "too small to tune"),
        (np.zeros((9, 9, 9)), {}, "channel_axis"),
        (np.zeros((9, 9, 99)), {"channel_axis": 2}, "99 channels"),
        (np.eye(9), {"channel_axis": 0}, "no channels"),
        (np.full((9, 9), np.nan), {}, "NaN"),
        (np.eye(9) * 1j, {}, "complex"),
        (np.eye(9), {"lam": -1}, "lam"),
        (np.eye(9), {"noise": 0}, "noise"),
        (np.eye(9), {"noise": [1, 2], "lam": 1}, "noise"),
        (np.eye(9), {"kernel": [1, 2]}, "2-D"),
        (np.eye(8), {"kernel": [[1, 1]]}, "not injective"),
        (np.eye(8), {"kernel": [[1, 1]], "lam": 1}, "not injective"),
    ],
)
def test_bad_input_is_refused(z, options, words):
    with pytest.raises(InputError, match=words):
        denoise_image(z, **options)


def test_a_stack_is_tuned_once_and_alike_everywhere(client):
    clean, options = picture(400, 450), images.DenoiseOptions()
    frames = [noisy(clean, 20, seed) for seed in range(4)]
    samples = [images.sample_frame(frame, options, index, 4) for index, frame in enumerate(frames)]
    with limit_threads(1):
        model = images.fit_model(samples, options)
    with limit_threads(3):
        assert images.fit_model(samples, options) == model
    assert images.fit_model(samples, options, client) == model
    assert images.DenoiseModel.from_dict(json.loads(json.dumps(model.to_dict()))) == model
    assert loss(images.apply_model(frames[0], model), clean) < 0.3


def test_a_sweep_sees_the_true_error():
    clean = picture()
    z = noisy(clean, 15)
    [term] = images.risk_objective(z, images.DenoiseOptions(), truth=clean).terms
    error = np.sum((denoise_image(z, lam=9).estimate - clean) ** 2)
    assert term((9.0,), gradient=False, start=None).error == pytest.approx(error, rel=0.02)


@pytest.mark.quick
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_result_does_not_change_with_the_callers_buffer(dtype):
    z = noisy(picture(), 5).astype(dtype)
    before, result = z.copy(), denoise_image(z, lam=1)
    z[:] = 0
    assert np.array_equal(result.z, before)
    assert result.sigma == denoise_image(before, lam=1).sigma == pytest.approx(5, rel=0.06)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("noise", "sigma", "words"),
    [
        (4, 4, "a standard deviation"),
        ([4], 4, "a standard deviation"),
        ([[4]], 2, "a variance"),
        (np.pad([[4]], 1), 2, "an autocovariance over 3×3 lags"),
    ],
)
def test_a_given_noise_is_said_as_it_was_understood(noise, sigma, words):
    result = denoise_image(noisy(picture(24, 24), 3), noise=noise)
    assert (result.sigma, result.noise) == (sigma, f"as given: {words}")
