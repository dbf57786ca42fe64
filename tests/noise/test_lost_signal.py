"""Signal that looks like noise must stay, or the fit must warn. Noise that looks like signal must go."""

import json

import numpy as np
import pytest
from scipy import signal

from dprox import DproxWarning, filter_signal
from dprox.noise import ChannelNoise, measure_noise
from dprox.signals import FilterOptions, fit_model
from dprox.synthetic.signals import add_noise, oscillation, steps
from tests.noise.records import fit, gaussian, levels, over_raw, restless, segments


def telegraph(size, chance, seed=0):
    return np.cumsum(np.random.default_rng(seed).random(size) < chance) % 2.0


def hum(size, period=57.3):
    phase = 2 * np.pi * np.arange(size) / period
    return np.sin(phase) + 0.4 * np.sin(3 * phase + 1)


@pytest.mark.quick
@pytest.mark.parametrize("order", [1, 2])
def test_a_fit_is_seldom_worse_than_the_data_in_silence(order):
    rng, lost = np.random.default_rng(order), 0
    for kind in ("switching", "drifting", "dense", "walk", "openings") * 8:
        truth = restless(rng, kind)
        z = truth + rng.standard_normal(len(truth))
        result = fit(z, order)
        lost += over_raw(result.estimate, z, truth) > 1.1 and not result.warnings
    assert lost <= 1


@pytest.mark.parametrize("chance", [0.1, 0.3, 0.5])
def test_the_noise_is_read_between_fast_jumps(chance):
    result = fit(add_noise(telegraph(4000, chance), 0.2))
    assert result.sigma == pytest.approx(0.2, rel=0.1) and not result.warnings


@pytest.mark.parametrize("colour", ["white", "pole", "filter"])
def test_noise_does_not_pass_for_switching_or_hum(colour):
    rng = np.random.default_rng(0)
    for dwell in (np.inf, 500, 200) * 3:
        size = rng.integers(1000, 5000)
        noise, _ = measure_noise(levels(rng, size, dwell) + gaussian(rng, size, colour))
        assert not noise.switching and not noise.hum and noise.sigma == pytest.approx(1, rel=0.15)


def test_switching_through_a_filter_is_kept_or_warned_of():
    rng, lost = np.random.default_rng(0), 0
    for _ in range(20):
        truth, taps = restless(rng, "switching"), signal.bessel(4, rng.uniform(0.3, 0.7), norm="mag")
        z, truth = (signal.lfilter(*taps, x) for x in (truth + rng.standard_normal(len(truth)), truth))
        result = fit(z)
        lost += over_raw(result.estimate, z, truth) > 1.1 and not result.warnings
    assert lost <= 2


def test_tall_steps_through_a_steep_filter_are_not_switching():
    taps = signal.butter(4, 0.2)
    for seed in range(4):
        truth = steps(1500, dwell=125, seed=seed)
        z, truth = (signal.lfilter(*taps, x - truth[0]) for x in (add_noise(truth, 0.05, seed=seed), truth))
        assert measure_noise(z)[0].sigma == pytest.approx(np.std(z - truth), rel=0.25)


@pytest.mark.parametrize("order", [1, 2])
def test_no_noise_is_stronger_or_longer_than_its_record(order):
    rng = np.random.default_rng(0)
    for size in rng.integers(10, 300, 20):
        for z in (gaussian(rng, size, "pole"), np.cumsum(gaussian(rng, size, "white"))):
            noise, _ = measure_noise(z, order)
            assert noise.sigma <= 1.001 * z.std(ddof=1) and noise.power < noise.sigma**2 * size / 7


def test_short_stairs_get_their_own_noise():
    truth = np.repeat(10.0 * np.arange(6), 5)
    sigmas = [fit(add_noise(truth, 1.0, seed=seed)).sigma for seed in range(10)]
    assert min(sigmas) > 0.55 and max(sigmas) < 1.4


def test_a_line_is_seldom_drawn_through_clear_stairs():
    rng, lost = np.random.default_rng(0), 0
    for _ in range(20):
        truth = np.repeat(np.cumsum(rng.uniform(8, 16, rng.integers(4, 10))), rng.integers(5, 10))
        z = truth + rng.standard_normal(len(truth))
        lost += over_raw(fit(z, 2).estimate, z, truth) > 1.1
    assert lost <= 1


@pytest.mark.parametrize("spiky", [False, True])
def test_the_fit_reaches_sharp_troughs(spiky):
    """Each fall ends in a plunge, and the recovery is steepest at first."""
    rng = np.random.default_rng(0)
    cycles = [
        np.r_[20 * np.arange(n) + 100 * (1 - 0.5 ** np.arange(n)), np.linspace(20 * n, 150, 10)]
        for n in rng.integers(50, 100, 30)
    ]
    truth, troughs = np.concatenate(cycles), np.cumsum([len(cycle) for cycle in cycles[:-1]])
    z = truth + rng.standard_normal(len(truth))
    z[troughs + 25] += 30 * spiky * rng.choice([-1, 1], len(troughs))
    result = fit(z, 2)
    assert np.abs(result.estimate - truth)[troughs].max() < 5 and result.spikes[troughs + 25].all() == spiky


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
    rng = np.random.default_rng(0)
    pieces = [segments(np.random.default_rng(0 if shared else row), 600, 100) for row in range(4)]
    truth = np.array([np.cumsum(rng.uniform(5, 10, 600) * (-1) ** np.arange(600))[at] for at in pieces])
    z = (truth if order == 1 else truth.cumsum(axis=1) / 20) + rng.standard_normal(truth.shape)
    assert any("--coupling independent" in warning for warning in fit(z, order).warnings) != shared
    assert not fit(z, order, coupling="independent").warnings


@pytest.mark.parametrize(
    ("name", "limit"),
    [("fast_gating", 0.95), ("brief_openings", 0.6), ("seasonal_steps", 0.2), ("strong_hum", 0.15)],
)
def test_the_known_faults(data, name, limit):
    z, truth = np.loadtxt(data / "faults/signals" / f"{name}.csv", delimiter=",", skiprows=1, unpack=True)
    assert over_raw(fit(z).estimate, z, truth) < limit


def test_the_known_troughs(data):
    path = data / "faults/signals/sharp_corners.csv"
    z, truth = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    assert np.abs(fit(z, 2).estimate - truth)[signal.argrelmin(truth)].max() < 5 * np.std(z - truth)


@pytest.mark.parametrize(("name", "limit"), [("328", 1.0), ("78", 0.3)])
def test_recorded_ion_channels(data, name, limit):
    z, state = np.loadtxt(data / f"changes/channel_{name}.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    assert over_raw(fit(z).estimate, z, np.polyval(np.polyfit(state, z, 1), state)) < limit
