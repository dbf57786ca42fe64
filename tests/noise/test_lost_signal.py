"""Signal that looks like noise must stay, or the fit must warn. Noise that looks like signal must go."""

import json

import numpy as np
import pytest
from scipy import signal

from benchmarks.hard_signals import draw, molecules
from benchmarks.quality_signals import WORSE, ion_channel, over_raw
from dprox import DproxWarning, filter_signal
from dprox.noise import ChannelNoise, measure_noise
from dprox.signals import FilterOptions, filter_record, fit_model
from dprox.synthetic.signals import add_noise, oscillation, steps

SEEDS = range(100, 105)


def fit(z, order=1, **options):
    return filter_record(z, FilterOptions(order=order, **options))


def telegraph(size, chance, seed=0):
    return np.cumsum(np.random.default_rng(seed).random(size) < chance) % 2.0


def hum(size, period=57.3):
    phase = 2 * np.pi * np.arange(size) / period
    return np.sin(phase) + 0.4 * np.sin(3 * phase + 1)


@pytest.mark.quick
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "kind", ["fast switching", "drifting switching", "dense steps", "brief openings", "wandering"]
)
def test_the_fit_is_no_worse_than_the_data(kind, order):
    for z, truth in (draw(kind, seed) for seed in SEEDS):
        assert over_raw(fit(z, order).estimate, z, truth) < WORSE


@pytest.mark.parametrize("chance", [0.1, 0.3, 0.5])
def test_the_noise_is_read_between_fast_jumps(chance):
    result = fit(add_noise(telegraph(4000, chance), 0.2))
    assert result.sigma == pytest.approx(0.2, rel=0.1) and not result.warnings


@pytest.mark.parametrize("kind", ["low pass noise", "filtered edges", "heavy tails", "only noise"])
def test_noise_does_not_pass_for_switching_or_hum(kind):
    for z, truth in (draw(kind, seed) for seed in SEEDS):
        noise, _ = measure_noise(z)
        assert not noise.switching and not noise.hum
        assert noise.sigma == pytest.approx(np.std(z - truth), rel=0.25)


def test_switching_through_a_filter_is_kept_or_warned_of():
    for z, truth in (draw("filtered switching", seed) for seed in (1002, 1005, 1016)):
        result = fit(z)
        assert result.warnings or over_raw(result.estimate, z, truth) < WORSE


def test_a_few_openings_are_enough():
    z, truth = draw("brief openings", 1018)
    assert over_raw(fit(z).estimate, z, truth) < 1


def test_tall_steps_through_a_steep_filter_are_not_switching():
    taps = signal.butter(4, 0.2)
    for seed in range(4):
        truth = steps(1500, dwell=125, seed=seed)
        z, truth = (signal.lfilter(*taps, x - truth[0]) for x in (add_noise(truth, 0.05, seed=seed), truth))
        assert measure_noise(z)[0].sigma == pytest.approx(np.std(z - truth), rel=0.25)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["seasons", "wandering", "short stairs", "only noise"])
def test_no_noise_is_stronger_or_longer_than_its_record(kind, order):
    for z, _ in (draw(kind, seed) for seed in SEEDS):
        noise, _ = measure_noise(z, order)
        assert noise.sigma <= 1.001 * z.std(ddof=1) and noise.power < noise.sigma**2 * len(z) / 7


def test_short_stairs_get_their_own_noise():
    truth = np.repeat(10.0 * np.arange(6), 5)
    sigmas = [fit(add_noise(truth, 1.0, seed=seed)).sigma for seed in range(10)]
    assert min(sigmas) > 0.55 and max(sigmas) < 1.4


def test_a_line_is_not_drawn_through_clear_stairs():
    z, truth = draw("short stairs", 39)
    assert over_raw(fit(z, 2).estimate, z, truth) < WORSE


def test_a_record_that_is_mostly_taken_for_correlated_noise_warns():
    z = add_noise(np.zeros(3000), 1.0, "ar1")
    with pytest.warns(DproxWarning, match="taken for correlated noise"):
        filter_signal(z)
    assert "taken for correlated noise" in fit_model(np.split(z, 2), FilterOptions()).warnings[0]


@pytest.mark.quick
def test_brief_openings_stay_while_spikes_beside_them_go():
    truth = np.zeros(6000)
    truth[3000:3200] = truth[50::100] = 1
    z, glitches = add_noise(truth, 0.05), np.arange(20, 6000, 300)
    z[glitches] += np.linspace(2, 4, 20) * (-1) ** np.arange(20)
    result = fit(z)
    assert result.spikes[glitches].all() and result.estimate[50::100].min() > 0.7
    noise, cleaned = measure_noise(z)
    stored = ChannelNoise.from_dict(json.loads(json.dumps(noise.to_dict())))
    assert stored == noise and np.array_equal(stored.clean(z, 1).spikes, cleaned.spikes)


@pytest.mark.parametrize("spread", [0, 1])
def test_pulses_that_all_point_one_way_are_not_deleted_in_silence(spread):
    truth = np.zeros(3000)
    truth[50::100] = 1 + spread * np.linspace(0, 2, 30)
    assert "clean=False" in fit(add_noise(truth, 0.05)).warnings[0]


@pytest.mark.quick
@pytest.mark.parametrize("gaps", [False, True])
def test_strong_hum_goes_with_its_harmonics(gaps):
    truth = steps(8000, dwell=600)
    z = add_noise(truth + hum(8000), 0.2)
    if gaps:
        z[3000:3300] = z[::17] = np.nan
    result = fit(z)
    assert np.std((result.estimate - truth)[~np.isnan(z)]) < 0.06
    assert "period 57.3" in result.noise and "subtracted as hum" in result.warnings[0]


def test_a_strong_wave_is_kept_at_order_2_with_a_warning():
    truth = hum(4000)
    result = fit(add_noise(truth, 0.1), 2)
    assert np.std(result.estimate - truth) < 0.07 and "kept as signal" in result.warnings[0]


def test_a_window_loses_the_hum_that_the_whole_record_does():
    z = add_noise(steps(30_000) + hum(30_000), 0.2)
    noise, whole = measure_noise(z)
    part = noise.clean(z[14_000 - noise.margin : 16_000 + noise.margin], 1)
    np.testing.assert_allclose(part.z[noise.margin : -noise.margin], whole.z[14_000:16_000], atol=1e-8)


@pytest.mark.parametrize(
    "truth",
    [
        np.arange(150) // 10,
        np.abs(np.arange(600) // 10 % 30 - 15),
        np.arange(2000) // 20 % 2,
        np.arange(2000) % 50 / 25,
        oscillation(3000, period=100),
    ],
    ids=["stairs", "sweep", "square", "saw tooth", "resonance"],
)
def test_a_periodic_signal_is_not_hum(truth):
    assert not any(measure_noise(add_noise(truth, 0.3, seed=seed))[0].hum for seed in range(5))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shared", [False, True])
def test_coupled_channels_that_share_no_changes_warn(shared, order):
    z = molecules(np.random.default_rng(2), order, shared=shared)
    assert any("--coupling independent" in warning for warning in fit(z, order).warnings) != shared
    assert not fit(z, order, coupling="independent").warnings


@pytest.mark.parametrize(
    ("name", "limit"),
    [("fast_gating", 0.95), ("brief_openings", 0.6), ("seasonal_steps", 0.2), ("strong_hum", 0.15)],
)
def test_the_known_faults(data, name, limit):
    z, truth = np.loadtxt(data / "faults/signals" / f"{name}.csv", delimiter=",", skiprows=1, unpack=True)
    assert over_raw(fit(z).estimate, z, truth) < limit


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(("name", "limit"), [("328", 1.0), ("78", 0.3)])
def test_recorded_ion_channels(name, limit):
    z, truth = ion_channel(name)
    assert over_raw(fit(z).estimate, z, truth) < limit
