"""Recurring levels, on Markov chains whose rates are known."""

import numpy as np
import pytest
from scipy import signal

from dprox import DproxWarning, find_changes
from dprox.synthetic.signals import add_noise, switching
from tests.changes.scoring import f1, find


def changes_of(truth):
    return np.flatnonzero(np.diff(truth)) + 1


@pytest.mark.quick
def test_levels_dwells_and_rates():
    truth = switching(6000, dwells=(20, 40, 80))
    result = find_changes(add_noise(5 + 2 * truth, 0.4), states="auto", times=np.arange(6000) / 1000)
    states, moves = result.states, result.transitions
    assert f1(result.changes, changes_of(truth), 1) > 0.97
    np.testing.assert_allclose(states["level"], [5, 7, 9], atol=0.05)
    assert (np.abs(states["dwell"] - [0.02, 0.04, 0.08]) < 3 * states["dwell_error"]).all()
    rates = np.array([25, 12.5, 6.25])[moves["from_state"]]
    assert len(rates) == 6 and (np.abs(moves["rate"] - rates) < 3.5 * moves["rate_error"]).all()
    assert (truth[result.segments["start"]] == result.segments["state"]).mean() > 0.9


def test_two_levels_on_a_ramp_stay_two():
    truth = switching(2000, dwells=(10, 10))
    result = find(add_noise(truth + np.linspace(0, 3, 2000), 0.2), states="auto")
    assert len(result.states["state"]) == 2 and f1(result.changes, changes_of(truth), 1) > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_two_states_on_a_drift_of_more_than_their_spacing(seed):
    truth = switching(20_000, dwells=(10, 30), seed=seed)
    result = find(add_noise(truth + np.linspace(0, 2.5, 20_000), 0.15, seed=seed), states=2)
    assert f1(result.changes, changes_of(truth), 1) > 0.95


@pytest.mark.parametrize("absent", [False, True])
def test_a_gap_is_no_dwell(absent):
    z, times = add_noise(switching(6000, dwells=(20, 40)), 0.15), np.arange(6000.0)
    whole = find(z, states=2).states["dwell"]
    if absent:
        result = find_changes(z, states=2, times=times + 5000 * (times > 3000))
    else:
        result = find(np.insert(z, 3000, np.full(5000, np.nan)), states=2)
    np.testing.assert_allclose(result.states["dwell"], whole, rtol=0.02)


def test_a_level_that_is_visited_once_is_a_state():
    truth = switching(100_000, dwells=(50, 50))
    truth[41_000:42_000] = 0.5
    result = find(add_noise(truth, 0.15), states="auto")
    np.testing.assert_allclose(result.states["level"], [0, 0.5, 1], atol=0.02)
    assert result.states["visits"][1] == 1


def test_filtered_edges_are_no_state():
    truth = switching(3000, dwells=(80, 80))
    result = find(signal.lfilter(*signal.bessel(4, 0.2, norm="mag"), add_noise(truth, 0.2)), states="auto")
    assert len(result.states["state"]) == 2 and f1(result.changes, changes_of(truth) + 3, 2) > 0.9


def test_brief_closures_within_bursts_are_found():
    truth = switching(8000, dwells=(600, 150)) * switching(8000, dwells=(1.2, 8), seed=1)
    assert f1(find(add_noise(truth, 0.25), states=2).changes, changes_of(truth), 1) > 0.92


@pytest.mark.parametrize("kind", ["white", "bessel"])
def test_noise_is_one_state(kind):
    assert find(add_noise(np.zeros(1000), 1, kind), states="auto").states["visits"].tolist() == [1]


def test_fast_switching_without_states_is_pointed_out():
    with pytest.warns(DproxWarning, match='use states="auto"'):
        find_changes(add_noise(switching(6000, dwells=(3, 3, 3)), 0.22))


def test_steps_that_states_cannot_list_are_pointed_out():
    with pytest.warns(DproxWarning, match="leave out `states`"):
        find_changes(add_noise(np.repeat(np.arange(20.0), 40), 0.05), states="auto")


@pytest.mark.parametrize(("name", "least"), [("10", 0.93), ("78", 0.93)])
def test_ion_channels(data, name, least):
    current, state = np.loadtxt(data / f"changes/channel_{name}.csv", delimiter=",", skiprows=1).T[1:3]
    assert f1(find(current, states="auto").changes, changes_of(state), 2) >= least
