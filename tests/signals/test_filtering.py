import json
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.ndimage import convolve1d

from dprox import DproxWarning, InputError, filter_signal
from dprox.signals import FilterOptions, SignalModel, filter_record, fit_model, risk_objective
from dprox.synthetic.signals import add_noise, steps, stick_slip

pytestmark = pytest.mark.filterwarnings("error")
ORDERS = pytest.mark.parametrize("order", [1, 2])


def record(order, samples=2000, seed=0, **noise):
    truth = steps(samples, dwell=200, seed=seed) if order == 1 else 20 * stick_slip(samples, seed=seed)
    return truth, add_noise(truth, 0.1, seed=seed, **noise)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@ORDERS
def test_a_given_lam_solves_the_plain_objective_even_with_spikes(order):
    _, z = record(order, 300, spikes=0.03)
    x = cp.Variable(len(z))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(x - z) / 2 + 0.7 * cp.norm1(cp.diff(x, order))))
    optimum.solve("CLARABEL")
    result = filter_signal(z, order=order, lam=0.7)
    assert result.objective == pytest.approx(optimum.value, rel=1e-6)
    assert np.abs(result.estimate - x.value).max() < 1e-4 * np.ptp(z)
    assert result.converged and not result.tuning and not result.spikes.any()


def test_gaps_and_uneven_times_match_a_convex_solver():
    rng = np.random.default_rng(1)
    times = 5 + np.cumsum(rng.uniform(0.002, 0.02, 200))
    z = np.abs(times - 6) + 0.02 * rng.standard_normal(200)
    z[[0, 1, 50, 199]] = z[120:135] = np.nan
    seen, x = ~np.isnan(z), cp.Variable(200)
    slopes = cp.diff(x) / (np.diff(times) / np.median(np.diff(times)))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(x[seen] - z[seen]) / 2 + 0.5 * cp.norm1(cp.diff(slopes))))
    optimum.solve("CLARABEL")
    result = filter_signal(z, lam=0.5, times=times)
    assert result.objective == pytest.approx(optimum.value, rel=1e-6)
    assert np.abs(result.estimate - x.value)[seen].max() < 1e-4
    assert np.isfinite(result.estimate).all()


def test_jitter_on_a_steep_slope_is_not_taken_for_noise():
    times = np.cumsum(np.random.default_rng(2).exponential(1e-3, 2000))
    truth = np.interp(times, [0, 0.5, 0.6, 3], [0, 10, 0, 40])
    result = filter_signal(add_noise(truth, 0.01, spikes=0.02), times=times, refit=True)
    assert result.sigma == pytest.approx(0.01, rel=0.1)
    assert rms(result.estimate - truth) < 0.002
    longest = np.argmax(result.segments["end"] - result.segments["start"])
    assert result.segments["slope"][longest] == pytest.approx(40 / 2.4, rel=0.01)


@ORDERS
def test_gaps_are_bridged_and_do_not_disturb_the_tuning(order):
    truth, z = record(order, 4000)
    holes = np.random.default_rng(3).random(4000) < 0.3
    holes[:10] = True
    result = filter_signal(np.where(holes, np.nan, z), order=order)
    assert result.sigma == pytest.approx(0.1, rel=0.07)
    assert np.median(np.abs(result.estimate - truth)[holes]) < 0.015


@ORDERS
def test_the_segments_rebuild_the_estimate(order):
    z = np.array([record(order, seed=seed)[1] for seed in (0, 1)])
    result = filter_signal(z, order=order, coupling="independent")
    table, rebuilt = result.segments, np.full(z.shape, np.nan)
    for row, (channel, start, end) in enumerate(
        zip(table["channel"], table["start"], table["end"], strict=True)
    ):
        ramp = table["slope"][row] * np.arange(end + 1 - start) if order == 2 else 0
        rebuilt[channel, start : end + order - 1] = table["level"][row] + ramp
    assert np.abs(rebuilt - result.estimate).max() < 1e-12
    alone = filter_signal(z[1], order=order)
    assert np.array_equal(alone.estimate, result.estimate[1]) and alone.lam == result.lam[1]


def test_refit_restores_the_height_of_steps():
    z = add_noise(np.tile(np.repeat([0.0, 1.0], 40), 10), 0.02)
    shrunk, refitted = (filter_signal(z, order=1, lam=4, refit=refit).estimate for refit in (False, True))
    assert np.ptp(shrunk[100:700]) < 0.65
    assert refitted[60::80].mean() - refitted[20::80].mean() == pytest.approx(1, abs=0.01)


@ORDERS
def test_a_tuned_fit_repeats_from_its_lam(order):
    _, z = record(order, spikes=0.02)
    tuned = filter_signal(z, order=order)
    again = filter_signal(z, order=order, lam=tuned.lam, clean=True)
    assert np.abs(again.estimate - tuned.estimate).max() < 1e-9
    assert tuned.lam == min(tuned.tuning, key=lambda point: point.sure).lam


@ORDERS
def test_units_and_offsets_do_not_matter(order):
    _, z = record(order, kind="ar1", spikes=0.01)
    plain, moved = filter_signal(z, order=order), filter_signal(1e-9 * (z + 1e4), order=order)
    assert moved.lam == pytest.approx(1e-9 * plain.lam, rel=1e-4)
    assert np.abs(1e9 * moved.estimate - 1e4 - plain.estimate).max() < 1e-4


@ORDERS
@pytest.mark.parametrize("search", ["grid", "bfgs"])
@pytest.mark.parametrize("noise", ["auto", "white", 0.1, [[0.01]]])
def test_every_search_and_noise_agrees_with_the_default(order, search, noise):
    truth, z = record(order, 6000)
    default, other = filter_signal(z, order=order), filter_signal(z, order=order, search=search, noise=noise)
    assert rms(other.estimate - truth) < 1.12 * rms(default.estimate - truth)


def test_a_given_autocovariance_is_used():
    truth, z = record(1, 5000, kind="ar1")
    result = filter_signal(z, order=1, noise=0.01 * 0.7 ** np.arange(20))
    assert rms(result.estimate - truth) < 0.04 and "as given" in result.noise


def test_a_client_changes_nothing(client):
    _, z = record(2, spikes=0.02)
    assert np.array_equal(filter_signal(z, client=client).estimate, filter_signal(z).estimate)


@pytest.mark.parametrize("coupling", ["joint", "shared"])
def test_channels_with_common_knots_gain_from_coupling(coupling):
    truth = np.outer([1, -1, 0.8], steps(800, dwell=100))
    z = add_noise(truth, 0.3)
    coupled, apart = (filter_signal(z, order=1, coupling=how) for how in (coupling, "independent"))
    assert coupled.converged and coupled.lam.shape == (3,)
    assert rms(coupled.estimate - truth) < rms(apart.estimate - truth)


def test_a_known_kernel_is_undone():
    truth, kernel = steps(600, dwell=60), [0.3, 0.5, 0.15, 0.05]
    z = add_noise(convolve1d(truth, kernel, mode="wrap"), 0.02)
    undone, blurred = filter_signal(z, order=1, kernel=kernel), filter_signal(z, order=1, lam=0.1)
    assert rms(undone.estimate - truth) < rms(blurred.estimate - truth) / 4


@ORDERS
@pytest.mark.parametrize(
    "z", [np.zeros(50, np.int16), np.full(500, 3.3), np.repeat([0, 4, 1, 4], 100), stick_slip(2000)[::-2]]
)
def test_noiseless_data_comes_back(order, z):
    z.flags.writeable = False
    result = filter_signal(z, order=order)
    assert np.abs(result.estimate - z).max() < 1e-7 and result.converged and result.sigma == 0


@ORDERS
def test_any_short_record_gives_a_certified_fit(order):
    rng = np.random.default_rng(4)
    for size in [*range(order + 1, 40), 47, 48, 59, 60, 61, 99, 100, 101]:
        for z in (rng.standard_normal(size), rng.integers(0, 3, size), np.cumsum(rng.standard_cauchy(size))):
            result = filter_record(z, FilterOptions(order=order))
            assert result.converged and np.isfinite(result.estimate).all()


def test_a_stored_model_cleans_a_chunk_as_it_does_the_whole():
    hum = 0.05 * np.sin(np.arange(60_000) / 6.3)
    z = (record(2, 60_000, spikes=0.02)[1] + hum)[None]
    z[0, 30_000:30_020] = np.nan
    fitted = fit_model([z[:, :20_000], z[:, 40_000:]], FilterOptions())
    model = SignalModel.from_dict(json.loads(json.dumps(fitted.to_dict())))
    assert model == fitted and "hum" in model.description
    whole, chunk = model.clean(z), model.clean(z[:, 25_000 - model.margin : 35_000 + model.margin])
    for all_of_it, part in zip(whole, chunk, strict=True):
        assert np.abs(all_of_it[:, 25_000:35_000] - part[:, model.margin : -model.margin]).max() < 1e-9


def test_a_long_record_tuned_on_a_sample_is_near_the_best():
    truth, z = record(2, 300_000)
    result = filter_signal(z)
    nearby = [rms(filter_signal(z, lam=result.lam * factor).estimate - truth) for factor in (0.6, 1.6)]
    assert rms(result.estimate - truth) < 1.02 * min(nearby)


def test_the_sweep_objective_reports_the_true_error():
    truth, z = record(1)
    risk = risk_objective(z, FilterOptions(order=1), truth=truth).terms[0]((0.5,), gradient=False, start=None)
    assert risk.error == pytest.approx(np.square(filter_signal(z, order=1, lam=0.5).estimate - truth).sum())


@pytest.mark.parametrize(
    ("made", "told", "match"),
    [
        ({"kind": "ar1"}, "white", "low-pass"),
        ({"spikes": 0.02}, "white", "spikes"),
        ({}, 0.5, "measures 0.1|measures 0.09"),
        ({}, 0.02, "not 0.02"),
    ],
)
def test_a_wrong_noise_model_is_reported(made, told, match):
    with pytest.warns(DproxWarning, match=match):
        filter_signal(record(1, **made)[1], order=1, noise=told)


@pytest.mark.parametrize(
    ("z", "options", "match"),
    [
        ([], {}, "shaped"),
        (3.0, {}, "shaped"),
        (np.ones((2, 3, 9)), {}, "shaped"),
        (np.ones((500, 2)), {}, r"z\.T"),
        ([1.0, 2.0], {}, "too short"),
        (np.full(9, np.nan), {}, "not NaN"),
        (np.r_[np.ones(9), np.inf], {}, "infinite"),
        (np.ones(9, complex), {}, "complex"),
        (["a"] * 9, {}, "numbers"),
        (np.full(9, 1e200), {}, "rescale"),
        (np.ones(9), {"lam": -1}, "lam"),
        (np.ones(9), {"lam": [1, 2]}, "2 values"),
        (np.ones(9), {"order": 3}, "order"),
        (np.ones(9), {"noise": "pink"}, "noise"),
        (np.ones(9), {"noise": 0}, "noise"),
        (np.ones(9), {"refit": "yes"}, "refit"),
        (np.ones(9), {"times": np.arange(8)}, "one stamp"),
        (np.ones(9), {"times": np.arange(9) // 2}, "index 1"),
        (np.ones(8), {"kernel": [0.5, 0.5]}, "injective"),
        (np.ones(9), {"kernel": [1.0], "times": np.arange(9) ** 2}, "evenly"),
    ],
)
def test_bad_input_is_refused(z, options, match):
    with pytest.raises(InputError, match=match):
        filter_signal(z, **options)


def test_the_default_path_imports_nothing_heavy():
    code = (
        "import sys, numpy, dprox; dprox.filter_signal(numpy.random.default_rng(0).normal(size=999)); "
        "print({'pandas', 'matplotlib', 'scipy.signal', 'scipy.stats', 'scipy.optimize'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_result_outlives_the_callers_buffers():
    z, times = np.random.default_rng(0).normal(size=(2, 200))
    times = np.cumsum(np.abs(times) + 0.1)
    fit, before = filter_signal(z, lam=0.0, times=times), (z.copy(), times.copy())
    z[:], times[:] = 0, 0
    for kept, original in ((fit.z, before[0]), (fit.estimate, before[0]), (fit.times, before[1])):
        np.testing.assert_array_equal(kept, original)


@pytest.mark.parametrize(
    ("noise", "sigma", "words"),
    [([0.01], 0.01, "a standard deviation"), ([0.01, 0], 0.1, "an autocovariance")],
)
def test_the_result_says_how_a_given_noise_was_understood(noise, sigma, words):
    result = filter_record(add_noise(steps(500), 0.1), FilterOptions(order=1, noise=noise))
    assert result.sigma == pytest.approx(sigma) and f"understood as {words}" in result.noise
