import cvxpy as cp
import numpy as np
import pytest
from scipy.ndimage import convolve1d

from dprox.errors import InputError
from dprox.signals.multichannel import ChannelRisk, solve_channels
from dprox.solvers.channels import ChannelProblem
from dprox.solvers.exact import solve_exact
from dprox.solvers.primal_dual import solve_primal_dual
from dprox.tuning.covariance import Covariance
from dprox.tuning.search import Objective, tune
from tests.solvers.signal_cases import difference_matrix, hard_signal

KERNEL = np.array([0.05, 0.1, 0.7, 0.2])


def blurred(x, kernel):
    return x if kernel is None else convolve1d(x, kernel, mode="wrap")


def shared_knots(channels, size, order, seed=0):
    rng = np.random.default_rng(seed)
    knots = np.linspace(0, size, 2 + size // 40).astype(int)
    values = rng.standard_normal((channels, len(knots)))
    if order == 1:
        return np.repeat(values[:, 1:], np.diff(knots), axis=1)
    return np.array([np.interp(np.arange(size), knots, row) for row in values])


def reference(z, lam, order, weights=None, times=None, kernel=None):
    size = z.shape[1]
    x = cp.Variable(z.shape)
    misfit = cp.square(x @ blurred(np.eye(size), kernel) - z)
    kinks = np.diag(lam) @ x @ difference_matrix(size, order, times).T
    cost = cp.sum(misfit if weights is None else cp.multiply(weights, misfit)) / 2
    problem = cp.Problem(cp.Minimize(cost + cp.sum(cp.norm(kinks, axis=0))))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return x.value, problem.value


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kernel", [None, KERNEL])
@pytest.mark.parametrize("seed", range(6))
def test_newton_agrees_with_cvxpy(order, kernel, seed):
    rng = np.random.default_rng(seed)
    channels = [1, 2, 3, 8, 2, 3][seed]
    z = rng.standard_normal((channels, 40)).cumsum(axis=1) + 50
    lam = 10 ** rng.uniform(-0.5, 0.7, channels)
    weights = rng.uniform(0.5, 2, z.shape) * (rng.random(z.shape) > 0.2) if seed % 2 else None
    times = rng.uniform(0.3, 2, 40).cumsum() if seed > 3 else None
    seen = np.ones(z.shape, bool) if weights is None else weights > 0
    expected, value = reference(z, lam, order, weights, times, kernel)
    fit = solve_channels(np.where(seen, z, np.nan), lam, order, weights=weights, times=times, kernel=kernel)
    assert fit.gap <= 1e-8
    assert fit.objective == pytest.approx(value, rel=1e-7)
    np.testing.assert_allclose(fit.x[seen], expected[seen], atol=1e-4 * np.ptp(z))
    bends = np.abs(fit.x @ difference_matrix(40, order, times).T).max(axis=0)
    np.testing.assert_array_equal(fit.knots, np.flatnonzero(bends > 1e-10) + 1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("case", ["plain", "kernel", "gaps", "times"])
def test_primal_dual_agrees_with_cvxpy_and_its_gap_is_a_bound(order, case):
    rng = np.random.default_rng(0)
    z, lam = rng.standard_normal((2, 30)).cumsum(axis=1), np.array([0.4, 0.9])
    options = {
        "plain": {},
        "kernel": {"kernel": KERNEL},
        "gaps": {"weights": (rng.random(z.shape) > 0.1).astype(float)},
        "times": {"times": rng.uniform(0.7, 1.5, 30).cumsum()},
    }[case]
    expected, value = reference(z, lam, order, **options)
    fit = solve_channels(z, lam, order, solver="primal-dual", **options)
    assert fit.converged
    assert 1 - value / fit.objective <= fit.gap + 1e-9
    seen = options.get("weights", np.ones(z.shape)) > 0
    np.testing.assert_allclose(fit.x[seen], expected[seen], atol=1e-4 * np.ptp(z))


def test_primal_dual_says_when_it_stops_early():
    z = hard_signal("noisy saw", 3000)
    fit = solve_primal_dual(ChannelProblem(z[None], 2), np.array([50.0]), iterations=200)
    assert not fit.converged
    assert fit.gap >= 1 - solve_exact(z, 50, 2).objective / fit.objective > 1e-3
    with pytest.raises(InputError, match="cannot combine"):
        solve_channels(z[None], 1, 2, kernel=KERNEL, weights=np.ones((1, 3000)), solver="primal-dual")


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["saw", "noisy saw", "quantised", "offset", "constant", "sine"])
def test_identical_channels_reduce_to_the_exact_solver(order, name):
    z = hard_signal(name, 2500)
    for lam in (0.05, 30.0):
        fit = solve_channels(np.array([z, z]), lam * 2**0.5, order)
        assert fit.converged
        np.testing.assert_allclose(fit.x[1], solve_exact(z, lam, order).x, rtol=1e-14, atol=1e-4 * np.ptp(z))


@pytest.mark.parametrize("kernel", [None, KERNEL])
def test_a_channel_without_penalty_follows_its_data(kernel):
    z = np.random.default_rng(0).standard_normal((3, 30))
    expected, _ = reference(z, [1, 0, 2], 2, kernel=kernel)
    np.testing.assert_allclose(solve_channels(z, [1, 0, 2], 2, kernel=kernel).x, expected, atol=1e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kernel", [None, KERNEL])
@pytest.mark.parametrize(
    ("solver", "params"), [("auto", (0.3, 0.5, 0.2)), ("auto", (0.4,)), ("primal-dual", (0.03, 0.05, 0.02))]
)
def test_sugar_is_the_derivative_of_sure(order, kernel, solver, params):
    truth = shared_knots(3, 80, order)
    z = blurred(truth, kernel) + 0.2 * np.random.default_rng(1).standard_normal(truth.shape)
    covariance = Covariance(np.eye(3)[:, :, None] * [0.01, 0.04, 0.01])
    term = ChannelRisk(z, covariance, order, kernel=kernel, solver=solver)
    gradient = term(params, gradient=True, start=None).gradient
    step, tolerance = (1e-5, 1e-3) if solver == "auto" else (1e-4, 2e-2)
    for move, slope in zip(step * np.eye(len(params)), gradient, strict=True):
        up, down = (term(tuple(params * np.exp(m)), gradient=False, start=None).sure for m in (move, -move))
        assert (up - down) / (2 * step) == pytest.approx(slope, abs=tolerance * np.abs(gradient).max())


@pytest.mark.parametrize(
    ("order", "kernel", "correlated", "gaps"),
    [(1, None, False, True), (2, None, True, False), (2, KERNEL, False, False), (1, KERNEL, True, False)],
)
def test_sure_is_unbiased(order, kernel, correlated, gaps):
    rng, truth = np.random.default_rng(2), shared_knots(2, 400, order)
    taps = np.array([0.1, 0.2, 0.05] if correlated else [0.2])
    mixing = np.array([[1, 0], [0.6, 1.2]]) if correlated else np.diag([1, 2])
    covariance = Covariance((mixing @ mixing.T)[:, :, None] * np.correlate(taps, taps, "full"))
    weights = (rng.random(truth.shape) > 0.1).astype(float) if gaps else None
    misses, errors, state = [], [], None
    for seed in range(24):
        z = blurred(truth, kernel) + mixing @ convolve1d(rng.standard_normal(truth.shape), taps, mode="wrap")
        term = ChannelRisk(z, covariance, order, kernel=kernel, weights=weights, seed=seed, truth=truth)
        risk = term((0.3, 0.5), gradient=False, start=state)
        state = risk.state
        misses.append(risk.sure - risk.error)
        errors.append(risk.error)
    standard_error = np.std(misses) / np.sqrt(len(misses))
    assert abs(np.mean(misses)) < 3 * standard_error < np.mean(errors)


def test_eight_weights_tuned_jointly_beat_the_best_shared_one():
    truth, sigmas = shared_knots(8, 1200, 1), np.linspace(0.3, 0.5, 8)
    truth[::2] = 0  # these channels are best served by a much larger λ
    z = truth + sigmas[:, None] * np.random.default_rng(3).standard_normal(truth.shape)
    term = ChannelRisk(z, Covariance.white(sigmas, 1), 1, truth=truth)
    shared = tune(Objective([term], ("lam",), (1.0,)))
    joint = tune(Objective([term], tuple("abcdefgh"), shared.params * 8))
    assert joint.best.converged
    assert joint.best.error < 0.9 * min(point.error for point in shared)
