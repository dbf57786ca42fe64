"""What noise="auto" finds, and how near the best λ it then comes."""

import numpy as np
import pytest
from scipy import signal, stats

from dprox.kernels.jump_filter import jump_deviance
from dprox.noise import ChannelNoise, measure_noise
from dprox.noise.hum import Hum
from dprox.signals import FilterOptions, filter_record
from dprox.synthetic.signals import add_noise, oscillation, steps, stick_slip
from tests.noise.records import gaussian, least_error, levels, slopes, spikes


def fit(z, order=2):
    return filter_record(z, FilterOptions(order=order))


@pytest.mark.parametrize("order", [1, 2])
def test_the_error_is_near_that_of_the_best_lam(order):
    rng, ratios = np.random.default_rng(order), []
    for colour in ("white", "pole", "filter") * 6:
        size, step = rng.integers(2000, 5000), rng.choice([1e-9, 0.7])
        truth = (levels, slopes)[order - 1](rng, size, rng.uniform(100, 300))
        z = np.round((truth + gaussian(rng, size, colour)) / step) * step
        estimate = fit(z + rng.integers(2) * np.round(spikes(rng, size) / step) * step, order).estimate
        ratios.append(np.square(estimate - truth).sum() / least_error(z, truth, order, 1.0))
    assert np.median(ratios) < 1.1 and np.mean(ratios) < 1.25


@pytest.mark.parametrize("colour", ["white", "pole", "filter"])
def test_the_noise_does_not_depend_on_units_offset_or_sign(colour):
    rng = np.random.default_rng(0)
    z = levels(rng, 3000, 200) + gaussian(rng, 3000, colour) + spikes(rng, 3000)
    (noise, cleaned), (other, moved) = measure_noise(z), measure_noise(1e-3 - 1e-6 * z)
    assert other.power == pytest.approx(1e-12 * noise.power, rel=1e-4)
    assert np.array_equal(cleaned.spikes, moved.spikes)
    assert measure_noise(z[::-1].copy())[0].power == pytest.approx(noise.power, rel=0.15)


def test_a_level_that_always_jumps_has_a_random_walks_likelihood():
    z = np.random.default_rng(0).normal(0, 2, 40).cumsum()
    covariance = (3 + 2 * 0.5) * np.eye(39) - 0.5 * (np.eye(39, k=1) + np.eye(39, k=-1))
    exact = -2 * stats.multivariate_normal(cov=covariance).logpdf(np.diff(z)) - 39 * (1 + np.log(2 * np.pi))
    assert jump_deviance(z, 0.5, 1.0, 3.0) == pytest.approx(exact)


def test_hum_is_tracked_as_by_demodulation():
    z, hum = np.random.default_rng(0).standard_normal(3000), Hum(0.1, 1.0)
    carrier, window = np.exp(0.2j * np.pi * np.arange(3000)), signal.windows.triang(999) / 500
    mean = np.convolve(np.diff(z, prepend=z[0]) / carrier, window, "same")
    wave = (2 * mean * carrier / (1 - np.exp(-0.2j * np.pi))).real
    np.testing.assert_allclose(hum.subtract(z)[500:-500], (z - wave)[500:-500], atol=1e-10)


def test_the_spike_test_of_a_released_store_opens():
    test = {"scale": 1.0, "screen": 2.4, "width": 1, "crowd": 8.0, "tallest": 30.0, "jump": 5.0, "levels": []}
    assert ChannelNoise.from_dict({"autocovariance": [1.0], "spike_test": test, "hum": None}).spike_test.sharp


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["white", "ar1", "bessel"])
@pytest.mark.parametrize("extras", [{}, {"spikes": 0.02}, {"spikes": 0.02, "quantum": 0.05}])
def test_the_finding_names_what_is_there(order, kind, extras):
    truth = steps(6000) if order == 1 else 20 * stick_slip(6000)
    result = fit(add_noise(truth, 0.1, kind, **extras), order)
    assert ("low-pass" in result.noise) == (kind != "white")
    assert ("spikes" in result.noise) == ("spikes" in extras)
    assert ("quantised in steps of 0.05" in result.noise) == ("quantum" in extras)
    assert "hum" not in result.noise and not result.warnings
    assert result.sigma == pytest.approx(0.1, rel=0.1)


def test_the_spikes_found_are_those_put_in():
    truth = stick_slip(20_000)
    z = add_noise(truth, 0.002, spikes=0.02)
    real, found = z != add_noise(truth, 0.002), fit(z).spikes
    assert found[real].mean() > 0.98 and found[~real].mean() < 0.002


def test_a_lone_glitch_goes_but_the_signals_own_pulses_stay():
    z = add_noise(steps(3000), 0.1)
    z[1234] += 50
    assert fit(z, 1).spikes[1234]
    telegraph = np.cumsum(np.random.default_rng(0).random(8000) < 0.03) % 2
    assert np.abs(fit(add_noise(telegraph, 0.05), 1).estimate - telegraph).max() < 0.3


@pytest.mark.parametrize("period", [20, 40, 130])
@pytest.mark.parametrize("sigma", [0.003, 0.05, 0.3])
def test_oscillation_does_not_pass_for_noise(period, sigma):
    truth = oscillation(3000, period=period)
    result = fit(add_noise(truth, sigma))
    assert result.noise.startswith("white") and result.estimate.std() > 0.9 * truth.std()


def test_faint_hum_is_removed_but_a_clear_sine_is_kept():
    truth, sine = stick_slip(30_000), np.sin(2 * np.pi * np.arange(30_000) / 40)

    def kept(amplitude):
        estimate = fit(add_noise(truth + amplitude * sine, 0.001)).estimate
        return 2 * np.mean((estimate - truth) * sine) / amplitude

    assert abs(kept(0.001)) < 0.1 and kept(0.004) > 0.85


def test_the_harmonics_of_a_periodic_signal_are_not_hum():
    for period in (90, 300, 1500):
        assert "hum" not in fit(add_noise(np.arange(30_000) % period / period, 0.1)).noise


def test_coarse_rounding_of_a_quiet_signal_is_smoothed():
    truth = stick_slip(4000)
    z = add_noise(truth, 0, quantum=0.005)
    assert np.std(fit(z).estimate - truth) < 0.5 * np.std(z - truth)


def test_noise_that_grows_is_reported_and_still_filtered():
    truth = stick_slip(4000)
    noise = np.random.default_rng(0).standard_normal(4000) * np.linspace(0.0005, 0.01, 4000)
    result = fit(truth + noise)
    assert "stronger in some parts" in result.warnings[0]
    assert np.std(result.estimate - truth) < 0.3 * noise.std()


@pytest.mark.parametrize("height", [-20, 20])
def test_a_spike_on_a_tall_step_goes_to_its_own_side(height):
    truth = 200.0 * (np.arange(6000) // 200 % 2)
    z = add_noise(truth, 1.0, spikes=0.02)
    z[[999, 3000]] = truth[[999, 3000]] + height
    assert np.abs(fit(z, 1).estimate - truth)[[999, 3000]].max() < 4


def test_steps_with_a_rise_of_their_own_keep_it():
    truth = 200.0 * (np.arange(6000) // 200 % 2)
    truth[200::400], truth[400::400] = 20, 180
    errors = np.abs(fit(add_noise(truth, 1.0, spikes=0.02), 1).estimate - truth)
    assert np.median(errors[200::200]) < 2
