import numpy as np
import pytest
from scipy import linalg, ndimage

from dprox import InputError
from dprox.solvers.convolution import Convolution
from dprox.tuning.covariance import Covariance, parse_noise
from dprox.tuning.risk import Stein


def matrix_of(function, shape):
    return np.array([function(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


def test_estimate_recovers_a_delay_between_channels():
    rng = np.random.default_rng(0)
    first = rng.standard_normal((300, 300))
    field = np.stack([first, 2 * np.roll(first, 1, axis=1)]) + 7
    mask = rng.random(first.shape) > 0.3
    field[:, ~mask] = 1e3
    expected = np.zeros((2, 2, 3, 3))
    expected[0, 0, 1, 1], expected[1, 1, 1, 1], expected[0, 1, 1, 2], expected[1, 0, 1, 0] = 1, 4, 2, 2
    np.testing.assert_allclose(Covariance.estimate(field, 1, mask).lags, expected, atol=0.08)


def test_apply_is_the_matrix_of_the_definition():
    lags = np.random.default_rng(1).standard_normal((2, 2, 3))
    expected = np.block(
        [[sum(lags[a, b, 1 + d] * np.eye(6, k=d) for d in (-1, 0, 1)) for b in (0, 1)] for a in (0, 1)]
    )
    np.testing.assert_allclose(matrix_of(Covariance(lags).apply, (2, 6)), expected, atol=1e-12)


@pytest.mark.parametrize("noise", [[4, 2, 1], [1, 2, 4, 2, 1], linalg.toeplitz([4, 2, 1, 0, 0])])
def test_every_spelling_of_an_autocovariance_agrees(noise):
    np.testing.assert_array_equal(parse_noise(noise, 1, 1).lags, [[[1, 2, 4, 2, 1]]])


@pytest.mark.parametrize(
    ("noise", "channels"),
    [(0, 1), ([1, -1], 2), ([1, 2, 3], 2), ([[1, 2], [2, 1]], 2), ([[1, 0], [0.5, 1]], 2), ([1, 3], 1)],
)
def test_what_is_no_covariance_is_refused(noise, channels):
    with pytest.raises(InputError, match="noise"):
        parse_noise(noise, channels, 1)


def test_mean_sure_is_the_closed_form_risk_of_a_linear_deconvolution():
    size, rng = 200, np.random.default_rng(2)
    blur = Convolution([0.15, 0.7, 0.15], (size,))
    covariance = Covariance.from_autocovariance([1.25, 0.5])
    truth = 3 * np.sin(np.arange(size) / 8)

    def smooth(z):
        return ndimage.gaussian_filter1d(z, 2)

    estimator, noise = matrix_of(smooth, (size,)), linalg.toeplitz([1.25, 0.5] + [0] * (size - 2))
    risk = np.sum((smooth(blur.apply(truth)) - truth) ** 2) + np.trace(estimator @ noise @ estimator.T)
    values = []
    for seed in range(1500):
        white = rng.standard_normal(size + 1)
        stein = Stein(blur.apply(truth) + white[1:] + 0.5 * white[:-1], covariance, blur.invert, seed=seed)
        values.append(stein.monte_carlo(smooth(stein.z), smooth(stein.perturbed)))
    assert abs(np.mean(values) - risk) < 4 * np.std(values) / np.sqrt(len(values))
