"""The noise models, on noises drawn at random."""

import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data

from dprox.images import DenoiseOptions, sample_frame
from dprox.images.noise import noise_of
from dprox.images.spectra import SIDE, Blurred, leakage
from tests.images.scenes import glow, noisy, picture


def measured(z):
    return noise_of([sample_frame(z, DenoiseOptions())], DenoiseOptions())


def test_a_spectrum_gives_the_powers_and_lags_of_noise_that_has_it():
    width, model = 0.8, Blurred()
    parameters = np.log([0.5 / width**2 - 0.5 / model._WIDEST**2] * 2 + [1e-9])
    field = ndimage.gaussian_filter(noisy(np.zeros((1024, 1024)), 1), width, mode="wrap")
    patches = field.reshape(-1, SIDE, 1024 // SIDE, SIDE)
    powers = np.mean(fft.dctn(patches, axes=(1, 3), norm="ortho") ** 2, axis=(0, 2))
    np.testing.assert_allclose(leakage() @ model.spectra(parameters[None])[0], powers.ravel(), rtol=0.1)
    lags = [np.mean(field * np.roll(field, lag)) for lag in range(3)]
    np.testing.assert_allclose(model.autocovariance(parameters)[7, 7:10], lags, rtol=0.03)


def test_gain_correlation_and_hot_pixels_in_any_mixture():
    errors = []
    for rng in map(np.random.default_rng, range(20)):
        clean = picture(192, 192) if rng.random() < 0.5 else glow()
        gain, width = rng.choice([0, rng.uniform(0.3, 3)]), rng.choice([0, rng.uniform(0.5, 1.2)])
        field = ndimage.gaussian_filter(rng.normal(size=clean.shape), width)
        noise = field / field.std() * np.sqrt(gain * clean + rng.uniform(3, 12) ** 2)
        hot = 300 * (rng.random(clean.shape) < rng.choice([0, 2e-3]))
        errors.append(measured(clean + noise + hot).sigma / noise.std() - 1)
    assert np.sum(np.abs(errors) < 0.1) >= 18


def test_a_transposed_image_has_the_transposed_noise():
    z = picture(160, 160) + ndimage.gaussian_filter1d(noisy(np.zeros((160, 160)), 20), 0.9)
    lags, turned = (measured(each).covariances[0].lags[0, 0] for each in (z, z.T))
    assert lags[7, 8] > 0.6 * lags.max() > 6 * lags[8, 7]
    assert turned == pytest.approx(lags.T, abs=0.02 * lags.max())


def test_thin_lines_everywhere_are_not_taken_for_noise_in_silence():
    silent = 0
    for rng in map(np.random.default_rng, range(6)):
        field = ndimage.gaussian_filter(rng.normal(size=data.page().shape), rng.uniform(0.9, 1.3))
        noise = measured(data.page() + 3 * field / field.std())
        silent += noise.sigma > 6 and not noise.warnings
    assert not silent
