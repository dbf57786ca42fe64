"""`find_changes` on signals whose changes are known."""

import numpy as np
import pytest
from scipy import signal

from dprox import DproxWarning, InputError, find_changes
from dprox.synthetic.signals import add_noise, steps
from tests.changes.scoring import f1, find

LEVELS, AT = np.array([0, 1, 0.4, 2, 1, 1.7]), np.array([200, 450, 600, 900, 1050])
TRUTH = np.repeat(LEVELS, np.diff([0, *AT, 1200]))
RAMP = np.linspace(0, 1, 1200)
NOISES = ["white", "ar1", "bessel"]


def draw(order, count, seed):
    """A signal with `count` clear changes about 200 samples apart, those changes, and their sizes."""
    rng = np.random.default_rng([seed, order])
    at = 200 * np.arange(1, count + 1) + rng.integers(-40, 40, count)
    sizes = rng.uniform(1, 2, count) * rng.choice([-1, 1], count) / 40 ** (order - 1)
    ages = np.arange(200 * (count + 1))[:, None] - at
    return ((ages >= 0) * ages ** (order - 1)) @ sizes, at, sizes


def assert_found(result, at=AT, margin=2):
    assert result.count == len(at), result.changes
    assert np.abs(result.changes - at).max() <= margin


@pytest.mark.quick
def test_the_tables_hold_plain_means_in_the_units_of_the_times():
    z = add_noise(TRUTH, 0.05)
    result = find_changes(z, times=3 + np.arange(1200) / 100)
    means, lengths = [part.mean() for part in np.split(z, AT)], np.diff([0, *AT, 1200])
    assert result.exact and result.changes.tolist() == AT.tolist()
    np.testing.assert_allclose(result.estimate, np.repeat(means, lengths))
    np.testing.assert_allclose(result.table["time"], 3 + AT / 100)
    np.testing.assert_allclose(result.table["size"], np.diff(means))
    np.testing.assert_allclose(result.segments["duration"], lengths / 100)
    np.testing.assert_allclose(result.segments["level_error"], 0.05 / np.sqrt(lengths), rtol=0.1)
    assert len(result.plot().axes) == 3


@pytest.mark.parametrize("rises", [[1, 1], [1, -1]])
def test_short_stairs_and_square_waves_are_not_taken_for_noise(rises):
    truth = np.repeat(np.cumsum(rises * 8), 12)
    found = [find(add_noise(truth, 0.3, seed=seed)).changes for seed in range(12)]
    assert np.mean([f1(each, np.arange(12, 192, 12), 2) for each in found]) > 0.9


@pytest.mark.parametrize("kind", NOISES)
def test_pure_noise_seldom_gives_a_change(kind):
    assert sum(find(add_noise(np.zeros(300), 1, kind, seed=seed)).count > 0 for seed in range(20)) <= 1


@pytest.mark.parametrize("order", [1, 2])
def test_counts_are_right_and_intervals_hold_the_truth(order):
    covered = []
    for seed in range(30):
        truth, at, sizes = draw(order, 9, seed)
        table = find(add_noise(truth, 1, seed=seed), order=order).table
        if len(table["size"]) == 9:
            place = (table["time_low"] <= at) & (at <= table["time_high"])
            covered.append([place, np.abs(table["size"] - sizes) <= 1.96 * table["size_error"]])
    assert len(covered) >= 27
    assert all(0.9 <= share <= 0.99 for share in np.mean(covered, axis=(0, 2)))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("baseline", "kind"), [(6 * RAMP, "white"), (6 * RAMP, "ar1"), (np.sin(9 * RAMP), "bessel")]
)
def test_a_drift_is_no_staircase(baseline, kind):
    result = find(add_noise(TRUTH + baseline, 0.1, kind))
    assert_found(result)
    np.testing.assert_allclose(result.table["size"], np.diff(LEVELS), atol=0.25)
    assert np.corrcoef(result.baseline, baseline)[0, 1] > 0.9


@pytest.mark.quick
@pytest.mark.parametrize("design", [signal.bessel(4, 0.2, norm="mag"), signal.butter(4, 0.2)])
def test_a_filtered_edge_is_one_step(design):
    result = find(signal.lfilter(*design, add_noise(TRUTH, 0.1)))
    assert_found(result, AT + 4)
    np.testing.assert_allclose(result.table["size"], np.diff(LEVELS), atol=0.05)
    assert "edges spread" in result.noise


def test_a_short_ramp_is_seldom_taken_for_stairs():
    assert sum(find(add_noise(np.linspace(0, 15, 150), 0.3, seed=seed)).count > 0 for seed in range(10)) <= 1


def test_a_decaying_baseline_gives_no_steps_where_it_is_steep():
    truth = np.repeat(TRUTH, 8) + 8 * np.exp(-np.linspace(0, 4, 9600))
    assert_found(find(add_noise(truth, 0.15)), 8 * AT)


def test_noise_that_grows_with_the_level():
    sigma = 0.02 + 0.12 * TRUTH
    result = find(TRUTH + sigma * add_noise(np.zeros(1200), 1))
    assert_found(result)
    assert result.segments["sigma"][3] > 5 * result.segments["sigma"][0]


@pytest.mark.parametrize("seed", range(3))
def test_the_tail_of_few_photons_is_no_step(seed):
    counts = np.random.default_rng(seed).poisson(np.repeat([0.3, 3, 0.3, 8], 2000))
    assert_found(find(counts), [2000, 4000, 6000], margin=5)


@pytest.mark.parametrize(("length", "sigma"), [(200, 0.2), (2500, 0.3)])
def test_whole_numbers_whose_noise_is_under_one_count(length, sigma):
    for seed in range(4):
        z = add_noise(np.repeat([10, 11, 12, 13], length), sigma, seed=seed).round()
        assert_found(find(z), length * np.arange(1, 4))


def test_changes_of_the_noise_alone_are_listed_on_request():
    z = add_noise(np.zeros(1800), 1) * np.repeat([1, 0.3, 1], 600) + 3 * (np.arange(1800) >= 1500)
    assert_found(find(z), [1500])
    assert_found(result := find(z, variance=True), [600, 1200, 1500], margin=8)
    np.testing.assert_allclose(result.table["to_sigma"], [0.3, 1, 1], rtol=0.12)


def test_a_fit_that_misses_its_data_says_so():
    with pytest.warns(DproxWarning, match="misses the data"):
        find_changes(add_noise(np.zeros(600), 1), noise=0.4, clean=False, order=2)


@pytest.mark.parametrize("seed", range(3))
def test_a_running_total_has_one_bend(seed):
    increments = add_noise(np.repeat([1.5, -1], [120, 80]), 1, seed=seed)
    assert_found(find(increments.cumsum(), order=2), [119], margin=4)


@pytest.mark.parametrize("seed", range(3))
def test_runs_of_outliers_are_no_steps_but_blockades_are(seed):
    rng, z = np.random.default_rng(seed), add_noise(np.repeat([0.0, 1.0], 1000), 0.1, seed=seed)
    runs = np.arange(60, 2000, 170)[:, None] + np.arange(4)
    depths = rng.uniform(1.5, 4, (len(runs), 1))
    both, down = z.copy(), z.copy()
    both[runs] += depths * (-1) ** np.arange(len(runs))[:, None]
    down[runs] -= depths
    assert_found(result := find(both), [1000])
    assert result.outliers[runs].all() and result.outliers.sum() <= runs.size + 1
    assert find(down).count == 1 + 2 * len(runs)


def test_spikes_are_no_steps():
    assert_found(find(add_noise(TRUTH, 0.1, spikes=0.01)))


@pytest.mark.parametrize("kind", ["white", "bessel"])
def test_a_step_in_a_gap_lies_anywhere_in_it(kind):
    z = add_noise(TRUTH, 0.05, kind)
    z[:5] = z[300:330] = z[440:470] = np.nan
    result = find(z)
    assert result.changes.tolist() == [200, 470, 600, 900, 1050]
    assert (result.table["time_low"][1], result.table["time_high"][1]) == (440, 470)
    assert np.isfinite(result.estimate).all()


def test_bends_at_uneven_times():
    times = np.random.default_rng(0).uniform(0.002, 0.02, 900).cumsum()
    result = find_changes(add_noise(np.interp(times, [0, 3, 7, 11], [0, 6, 2, 4]), 0.1), order=2, times=times)
    np.testing.assert_allclose(result.table["time"], [3, 7], atol=0.08)
    np.testing.assert_allclose(result.segments["slope"], [2, -1, 0.5], atol=0.03)


def test_channels_are_independent_unless_joint():
    apart = find_changes(add_noise([TRUTH, TRUTH[::-1]], 0.05, seed=1))
    assert [each.tolist() for each in apart.changes] == [AT.tolist(), (1200 - AT[::-1]).tolist()]
    faint = add_noise(np.tile(np.repeat([0, 0.3], 150), (12, 1)), 1)
    assert sum(find(faint).count) < 6
    joint = find(faint, coupling="joint")
    assert joint.count == [1] * 12 and abs(joint.changes[0][0] - 150) < 10


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"states": "auto"}])
def test_units_and_sign_do_not_matter(options):
    z = add_noise(draw(2, 2, 0)[0] if "order" in options else np.repeat(np.arange(10) % 2, 60), 0.2)
    first, second = find(z, **options), find(3e-9 - 1e-12 * z, **options)
    np.testing.assert_array_equal(first.changes, second.changes)
    np.testing.assert_allclose(second.table["size"], -1e-12 * first.table["size"], rtol=1e-3)


OPTIONS = [
    {},
    {"order": 2},
    {"states": "auto"},
    {"states": 3},
    {"variance": True},
    {"variance": True, "order": 2},
    {"noise": "white", "clean": False},
    {"noise": 0.3, "drift": False},
    {"noise": [0.1, 0.05, 0.02]},
]


@pytest.mark.parametrize("seed", range(54))
def test_any_record_gives_tables_that_agree(seed):
    rng = np.random.default_rng(seed)
    size, options = int(np.exp(rng.uniform(np.log(3), np.log(400)))), OPTIONS[seed % len(OPTIONS)]
    truth = steps(size, dwell=int(rng.choice([3, 10, 60])), seed=seed)
    z = add_noise(truth, rng.choice([0, 0.1, 1]), rng.choice(NOISES), spikes=rng.choice([0, 0.05]), seed=seed)
    z = z.round(rng.choice([0, 9]))
    z[rng.integers(size) :][: rng.choice([0, 30])] = 0
    z[rng.permutation(size)[3:][: int(size * rng.choice([0, 0.3]))]] = np.nan
    result = find(z, **options)
    table, segments = result.table, result.segments
    assert (np.diff([0, *result.changes, size]) > 0).all()
    assert ((table["time_low"] <= table["time"]) & (table["time"] <= table["time_high"])).all()
    assert all(np.isfinite(column).all() for column in (result.estimate, *table.values(), *segments.values()))
    assert segments["duration"].sum() == size - ("order" in options)


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"states": "auto"}])
def test_a_constant_has_no_change(options):
    result = find_changes(np.full(50, 7.0), **options)
    assert result.count == 0
    np.testing.assert_allclose(result.estimate, 7)


def test_a_signal_without_noise_is_taken_as_it_is():
    assert find_changes(TRUTH).changes.tolist() == AT.tolist()


def test_the_wrong_order_is_pointed_out():
    with pytest.warns(DproxWarning, match="use order=1"):
        find_changes(add_noise(TRUTH, 0.02), order=2)
    with pytest.warns(DproxWarning, match="order.2"):
        find_changes(add_noise(np.sin(40 * RAMP), 0.05))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"states": 0}, "states must be"),
        ({"states": 2, "order": 2}, "need order 1"),
        ({"states": 2, "coupling": "joint"}, "each channel alone"),
        ({"states": 2, "variance": True}, "leave out `states`"),
        ({"times": np.zeros(1200)}, "times"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        find_changes(TRUTH, **options)


FAULTS = "three_steps short_stairs filtered_edges noise_changes step_on_drift strong_hum seasonal_steps"
MENDED = "step_in_gap zero_stretches curved_loading outlier_runs"


@pytest.mark.parametrize("name", [*FAULTS.split(), "brief_openings", "fast_gating", *MENDED.split()])
def test_the_counts_of_the_simulated_faults(data, name):
    table = np.genfromtxt(data / "faults" / "signals" / f"{name}.csv", delimiter=",", names=True)
    true = np.count_nonzero(np.abs(np.diff(table["state" if name in MENDED else "truth"])) > 0.05)
    assert find(table["signal"]).count == pytest.approx(true, rel=0.05)


def test_bleaching_steps_stand_out_from_flicker(data):
    for z, fluorophores in zip(np.loadtxt(data / "changes" / "bleaching.txt"), (4, 3, 3), strict=True):
        with pytest.warns(DproxWarning, match="flicker"):
            assert (find_changes(z).table["size"] < 0).tolist() == [True] * fluorophores
        assert (find(z, states="auto").table["size"] < 0).tolist() == [True] * fluorophores
