"""The kernels, against enumeration and dense linear algebra."""

import itertools

import numpy as np
import pytest
from scipy import linalg, signal

from dprox.changes.bends import search_knots
from dprox.changes.trace import bounded
from dprox.kernels.autoregression import innovations, level_equations, levinson, usable_past
from dprox.kernels.baseline import search_variances, smooth_between
from dprox.kernels.jumps import search_jumps
from dprox.kernels.markov import forward_backward, likeliest_path
from dprox.kernels.sampling import DEFAULT as STILL
from dprox.kernels.sharp import search_sharp

pytestmark = pytest.mark.quick


def dense_fit(z, weights, wander, changes):
    """The level of least cost that is free to jump at `changes`, and that cost."""
    stiffness = 1 / wander[1:]
    stiffness[np.array(changes, int) - 1] = 0
    moves = np.diff(np.eye(len(z)), axis=0)
    level = np.linalg.solve(np.diag(weights) + moves.T * stiffness @ moves, weights * z)
    return level, weights @ (z - level) ** 2 + stiffness @ np.diff(level) ** 2


@pytest.mark.parametrize("seed", range(12))
def test_the_search_equals_optimal_partitioning(seed):
    rng = np.random.default_rng(seed)
    z = np.repeat(rng.normal(0, 2, 12), 6) + rng.normal(size=72)
    z, weights, penalty = z.round() if seed % 2 else z, rng.uniform(0.2, 3, 72), rng.uniform(0.5, 12)
    least = [-penalty]
    for stop in range(1, 73):
        parts = [(z[start:stop], weights[start:stop]) for start in range(stop)]
        misfits = [w @ (y - w @ y / w.sum()) ** 2 for y, w in parts]
        least.append(min(np.add(least, misfits)) + penalty)
    changes, exact = search_jumps(z, weights, STILL, penalty)
    assert exact
    parts = zip(np.split(z, changes), np.split(weights, changes), strict=True)
    cost = sum(w @ (y - w @ y / w.sum()) ** 2 for y, w in parts) + penalty * len(changes)
    assert cost == pytest.approx(least[-1])


@pytest.mark.parametrize("seed", range(10))
def test_the_search_on_a_wandering_baseline_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    z, weights, wander = rng.normal(0, 1.5, 8).cumsum(), rng.uniform(0.5, 3, 8), rng.uniform(0.01, 1, 8)
    subsets = [c for count in range(8) for c in itertools.combinations(range(1, 8), count)]
    best = min(subsets, key=lambda c: dense_fit(z, weights, wander, c)[1] + 2 * len(c))
    changes, exact = search_jumps(z, weights, wander, 2.0)
    assert exact and tuple(changes) == best


@pytest.mark.parametrize(("wander", "walk"), [(0.3, 0), (0, 0.5), (0, 0)])
def test_the_smoother_equals_generalised_least_squares(wander, walk):
    rng = np.random.default_rng(0)
    z, weights, t = rng.normal(size=20).cumsum(), rng.uniform(0.5, 3, 20), rng.uniform(0.5, 2, 20).cumsum()
    jumps, kicks = np.isin(np.arange(20), [6, 7, 13]), (t[1:] + t[:-1]) / 2
    bent = np.maximum(t[:, None] - kicks, 0)
    drift = wander * (bent * np.diff(t)) @ bent.T + walk * np.minimum.outer(t, t)
    design = np.c_[np.ones(20), t, np.arange(20)[:, None] > np.flatnonzero(jumps)]
    inverse = np.linalg.inv(drift + np.diag(1 / weights))
    covariance = np.linalg.inv(design.T @ inverse @ design)
    fixed = covariance @ design.T @ inverse @ z
    (levels, _, sizes, variances), cleared = smooth_between(z, weights, t, jumps, wander, walk, 0.0)
    assert not cleared
    np.testing.assert_allclose(levels, design @ fixed + drift @ inverse @ (z - design @ fixed), atol=1e-7)
    np.testing.assert_allclose(sizes[jumps], fixed[2:], rtol=1e-6)
    np.testing.assert_allclose(variances[jumps], covariance.diagonal()[2:], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_runs_of_variance_equal_enumeration(seed):
    squares = np.random.default_rng(seed).chisquare(20, 8) * np.repeat([1, 9, 0.5], [3, 2, 3])

    def cost(changes):
        return (
            sum(20 * len(part) * (np.log(part.mean() / 20) + 1) + 12 for part in np.split(squares, changes))
            - 12
        )

    best = min((c for count in range(5) for c in itertools.combinations(range(1, 8), count)), key=cost)
    variances, total = search_variances(squares, np.full(8, 20.0), np.full(8, 12.0), 1e-9)
    assert tuple(np.flatnonzero(np.diff(variances)) + 1) == best and total == pytest.approx(cost(best))


def test_whitening_and_the_equations_of_levels_equal_dense_algebra():
    lags = 0.8 ** np.arange(3) * np.cos(np.arange(3))
    taps, variances = levinson(lags)
    np.testing.assert_allclose(linalg.toeplitz(lags) @ taps[2], [variances[2], 0, 0], atol=1e-12)
    past, bounds = usable_past(np.arange(15) != 9, np.arange(15) > 0, 2), bounded([4, 5, 11], 15)
    assert past.tolist() == [0, 1, *[2] * 7, -1, 0, 1, 2, 2, 2]
    members = np.repeat(np.eye(4), np.diff(bounds), axis=1)
    design = np.array([innovations(each, past, taps) for each in members]).T
    left = innovations(np.random.default_rng(0).normal(size=15), past, taps)
    gram, load = level_equations(left, past, taps, bounds)
    np.testing.assert_allclose(linalg.solveh_banded(gram, load, lower=True), np.linalg.lstsq(design, left)[0])


def test_a_search_that_had_to_drop_candidates_says_so():
    ramp = np.linspace(0, 1, 6000)
    assert not search_jumps(ramp, np.ones(6000), STILL, 400.0)[1]


@pytest.mark.parametrize("seed", range(6))
def test_sharp_steps_equal_generalised_least_squares(seed):
    rng, taps, size = np.random.default_rng(seed), np.array([1, -1.2, 0.5]), 26
    z = signal.lfilter([1], taps, rng.normal(size=size)) + np.repeat([0, 9, 1], [9, 8, 9])
    whiten = linalg.toeplitz(np.pad(taps, (0, size - 3)), np.zeros(size))[2:]

    def cost(changes):
        design = whiten @ (np.arange(size)[:, None] >= [0, *changes])
        return np.square(whiten @ z - design @ np.linalg.lstsq(design, whiten @ z)[0]).sum() + 14 * len(
            changes
        )

    best = min((c for count in range(4) for c in itertools.combinations(range(3, size), count)), key=cost)
    assert tuple(search_sharp(z, np.where(np.arange(size) >= 2, 1, np.inf), taps, 14.0)) == best


@pytest.mark.parametrize("seed", range(4))
def test_two_bends_lie_where_least_squares_puts_them(seed):
    t = np.arange(40.0)
    z = np.interp(t, [0, 12, 27, 39], [0, 14, 0, 18]) + np.random.default_rng(seed).normal(size=40)

    def misfit(knots):
        return np.linalg.lstsq(np.c_[np.ones(40), np.maximum(t[:, None] - [0, *knots], 0)], z)[1][0]

    assert tuple(search_knots(z[None], np.ones((1, 40)), t, 2)[1:-1]) == min(
        itertools.combinations(range(1, 39), 2), key=misfit
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_markov_passes_equal_a_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    odds, moves = rng.uniform(0.01, 1, (6, 3)), rng.dirichlet(np.ones(3), 3)
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    chances = odds[np.arange(6), paths].prod(axis=1) * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1) / 3
    shares, counts, expected = np.empty((6, 3)), np.zeros((3, 3)), np.zeros((3, 3))
    assert forward_backward(odds, moves, shares, counts) == pytest.approx(np.log(chances.sum()))
    chances /= chances.sum()
    np.testing.assert_allclose(shares, np.einsum("p,pik->ik", chances, np.eye(3)[paths]))
    np.add.at(expected, (paths[:, :-1], paths[:, 1:]), chances[:, None])
    np.testing.assert_allclose(counts, expected)
    np.testing.assert_array_equal(likeliest_path(odds, moves), paths[chances.argmax()])
