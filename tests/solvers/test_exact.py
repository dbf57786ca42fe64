import json

import cvxpy as cp
import numba
import numpy as np
import pytest
from scipy.io import loadmat
from scipy.linalg import toeplitz

from dprox.kernels import polyline, staircase
from dprox.kernels.sampling import DEFAULT
from dprox.solvers.basis import Basis
from dprox.solvers.exact import lam_max, relative_gap, solve_exact
from tests.solvers.signal_cases import HARD_SIGNALS, difference_matrix, hard_signal


def small_case(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(8, 70))
    z = rng.standard_normal(size).cumsum()
    z = z.round() if seed % 3 == 0 else z
    weights = rng.uniform(0.1, 2, size) * (rng.random(size) > 0.25) if seed % 2 else None
    times = rng.uniform(0.2, 3, size).cumsum() if seed % 4 > 1 else None
    return z, weights, times, 10 ** rng.uniform(-1.5, 1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_cvxpy(order, seed):
    z, weights, times, lam = small_case(seed)
    w, matrix = np.ones(len(z)) if weights is None else weights, difference_matrix(len(z), order, times)
    x = cp.Variable(len(z))
    problem = cp.Problem(cp.Minimize(w @ cp.square(x - z) / 2 + lam * cp.norm1(matrix @ x)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    solution = solve_exact(np.where(w > 0, z, np.nan), lam, order, weights=weights, times=times)
    change = matrix @ solution.x
    assert solution.converged
    assert solution.objective == pytest.approx(problem.value, rel=1e-7)
    assert solution.objective == pytest.approx(w @ (solution.x - z) ** 2 / 2 + lam * np.abs(change).sum())
    np.testing.assert_allclose(solution.x[w > 0], x.value[w > 0], atol=1e-4)
    np.testing.assert_array_equal(solution.knots, np.flatnonzero(np.abs(change) > 1e-9) + 1)
    np.testing.assert_array_equal(solution.signs, np.sign(change[solution.knots - 1]))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", HARD_SIGNALS)
def test_certified_from_tiny_to_huge_lam(order, name):
    z = hard_signal(name, 20_000)
    top = lam_max(z, order)
    for lam in [1e-12, 1e-6, 1e-2, 1.0, 1e3, 1e-3 * top, 0.5 * top, 2 * top, 1e30]:
        assert solve_exact(z, lam, order).gap <= 1e-8, lam


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["noisy saw", "quantised", "sine", "parabola"])
@pytest.mark.quick
def test_optimality_conditions_hold_outside_the_solver(order, name):
    z, lam = hard_signal(name, 3000), 3.0
    solution = solve_exact(z, lam, order)
    dual = solution.x - z
    for _ in range(order):
        dual = dual.cumsum()
    dual *= -((-1) ** order)
    assert np.abs(dual).max() <= lam * (1 + 1e-6)
    np.testing.assert_allclose(dual[solution.knots - 1], lam * solution.signs, rtol=1e-6)
    np.testing.assert_allclose(dual[-order:], 0, atol=1e-6)


def test_friction_objectives(data):

    for name, expected in json.loads((data / "friction/expected.json").read_text()).items():
        z = loadmat(data / "friction" / name)["Fnorm"].ravel()
        assert solve_exact(z, 0.2, 2).objective == pytest.approx(expected["objective_at_lam_0_2"], rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_taut_string_agrees_with_the_scan(seed):
    z, weights, _, lam = small_case(seed)
    w = DEFAULT if weights is None else weights + 0.1
    expected = solve_exact(z, lam, 1, weights=w)
    steps, x = np.empty(len(z), np.int64), np.empty(len(z))
    known = min(seed % 3, len(expected.knots))
    steps[:known] = (expected.knots * expected.signs)[:known]
    staircase.certify_steps(z, w, lam, steps[: staircase.pull_string(z, w, lam, steps, known)], x)
    np.testing.assert_allclose(x, expected.x, atol=1e-12)


def certify_polyline(other, z, lam, x):
    """The sums of the best fit with the knots of `other`, less those that turn the wrong way."""

    @numba.njit
    def settle(table, z, lam, x, wrong, steps, default):
        while True:
            polyline.measure(table, z, default, default)
            found = polyline.solve(table, lam, wrong)
            if not found:
                break
            table = table[: polyline.drop(table, wrong[:found], steps, np.int64(1))]
        for row in table:
            row.kink = row.target
        return polyline.certify(table, z, default, default, lam, x)

    table = np.zeros(len(other.knots) + 2, polyline.VERTEX)
    table["at"], table["weight"] = [0, *other.knots, len(z) - 1], 1
    table["sign"][1:-1] = other.signs
    return settle(table, z, lam, x, np.empty(len(z), np.int64), np.empty(len(z)), DEFAULT)


@pytest.mark.parametrize("order", [1, 2])
def test_gap_bounds_the_error_of_a_wrong_fit(order):
    z, lam, x = hard_signal("noisy saw", 2000), 0.5, np.empty(2000)
    if order == 1:
        other = solve_exact(z, 3 * lam, 1)
        sums = staircase.certify_steps(z, DEFAULT, lam, other.knots * other.signs, x)[1]
    else:
        sums = certify_polyline(solve_exact(z, 3 * lam, 2), z, lam, x)
    objective, gap = relative_gap(lam, sums)
    assert objective == pytest.approx(np.sum((x - z) ** 2) / 2 + lam * np.abs(np.diff(x, order)).sum())
    assert gap >= 1 - solve_exact(z, lam, order).objective / objective > 1e-4


def test_any_start_gives_the_same_answer():
    rng = np.random.default_rng(0)
    z = hard_signal("noisy saw", 5000)
    weights = (rng.random(5000) > 0.1).astype(float)
    cold = solve_exact(z, 2.0, 2, weights=weights)
    nonsense = np.arange(0, 5000, 3), rng.choice([-1, 1], 1667)
    for start in [solve_exact(z, 0.01, 2), solve_exact(z, 1e4, 2), nonsense]:
        np.testing.assert_array_equal(solve_exact(z, 2.0, 2, weights=weights, start=start).x, cold.x)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.quick
def test_trivial_problems(order):
    z = np.array([3.0, 1.0, 4.0, 1.0])
    np.testing.assert_array_equal(solve_exact(z, 0, order).x, z)
    np.testing.assert_array_equal(solve_exact(z[:order], 1, order).x, z[:order])
    np.testing.assert_array_equal(solve_exact(z, 1, order, weights=np.array([0, 0, 1.0, 0])).x, [4] * 4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.quick
def test_lam_max_derivative_refit_and_dof(order, seed):
    z, weights, times, lam = small_case(seed)
    options = {"weights": weights, "times": times}
    top = lam_max(z, order, **options)
    assert len(solve_exact(z, top * 1.0001, order, **options).knots) == 0
    assert len(solve_exact(z, top * 0.9999, order, **options).knots) > 0

    z = z + np.random.default_rng(seed).normal(0, 0.01, len(z))  # ties have no derivative
    solution, step = solve_exact(z, lam, order, **options), 1e-7
    basis = Basis(solution.knots, len(z), order, weights, times)
    slope = (solve_exact(z, lam + step, order, **options).x - solution.x) / step
    np.testing.assert_allclose(basis.derivative(solution.signs), slope, atol=1e-5)
    np.testing.assert_allclose(basis.refit(z), solution.x - lam * slope, atol=1e-4)

    moved = [solve_exact(z + step * impulse, lam, order, **options).x for impulse in np.eye(len(z))]
    jacobian = (np.array(moved) - solution.x).T / step
    weighted = jacobian if weights is None else weights[:, None] * jacobian
    for lags in ([2.0], [2.0, 0.9], [2.0, 1.2, 0.5, -0.2, 0.1, 0.05]):
        covariance = toeplitz(np.pad(lags, (0, len(z) - len(lags))))
        assert basis.dof(np.array(lags)) == pytest.approx(np.trace(covariance @ weighted), rel=1e-5)


def test_a_knot_is_placed_to_the_sample_in_a_very_long_segment():
    size = 4_000_000
    z = 0.1 * np.abs(np.linspace(-1, 1.5, size)) + 0.002 * hard_signal("noise", size)
    lam = 0.5 * lam_max(z, 2)
    cold = solve_exact(z, lam, 2)
    straddling = cold.knots[0] + np.array([-4, 4]), cold.signs[:1].repeat(2)
    np.testing.assert_array_equal(solve_exact(z, lam, 2, start=straddling).knots, cold.knots)
