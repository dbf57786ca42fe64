import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage

from dprox.solvers.convolution import Convolution
from dprox.solvers.deconvolve import deconvolve_alike
from dprox.solvers.exact import solve_exact
from dprox.solvers.grid import solve_alike, solve_grid
from dprox.threads import limit_threads

METRIC = np.array([[14.0, 6.0], [6.0, 3.0]])
SKEWED = np.array([[0.0, 0.1, 0.05], [0.1, 0.6, 0.15]])


def scene(count, height, width, seed=0):
    y, x = np.mgrid[:height, :width]
    disc = np.hypot(y / height - 0.4, x / width - 0.55) < 0.3
    rng = np.random.default_rng(seed)
    return rng.uniform(1, 2, (count, 1, 1)) * disc + 0.4 * rng.standard_normal((count, height, width))


def convex_optimum(data, lam, metric=None, coupled=True, kernel=None):
    count, height, width = data.shape
    forward = [np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in (height, width)]
    differences = np.kron(forward[0], np.eye(width)), np.kron(np.eye(height), forward[1])
    x = cp.Variable((count, height * width))
    seen = x
    if kernel is not None:
        impulses = np.eye(height * width).reshape(-1, height, width)
        seen = x @ ndimage.convolve(impulses, kernel[None], mode="wrap").reshape(len(impulses), -1)
    root = np.eye(count) if metric is None else np.linalg.cholesky(metric).T
    slopes = [[w * (d @ x[k]) for d in differences] for k, w in enumerate(np.broadcast_to(lam, count))]
    groups = [[slope for pair in slopes for slope in pair]] if coupled else slopes
    penalty = sum(cp.sum(cp.norm(cp.vstack(group), axis=0)) for group in groups)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(root @ (seen - data.reshape(count, -1))) / 2 + penalty))
    problem.solve(cp.CLARABEL, canon_backend="SCIPY", tol_gap_rel=1e-10, tol_gap_abs=1e-10)
    return x.value.reshape(data.shape), problem.value


@pytest.mark.parametrize(
    ("shape", "lam", "metric", "coupled"),
    [
        ((1, 13, 17), 0.1, None, True),
        ((1, 16, 8), 1.0, None, True),
        ((1, 2, 2), 0.1, None, True),
        ((3, 11, 9), 0.6, None, True),
        ((2, 12, 15), (1.5, 0.5), METRIC, True),
        ((2, 12, 15), (0.02, 2.0), METRIC, True),
        ((2, 12, 15), (20.0, 0.2), METRIC, True),
        ((2, 1, 40), (3.0, 1.0), METRIC, True),
        ((2, 12, 15), (1.5, 0.5), METRIC, False),
        ((2, 9, 9), (0.0, 0.5), METRIC, False),
    ],
)
def test_agrees_with_a_convex_solver(shape, lam, metric, coupled):
    data = scene(*shape)
    best, least = convex_optimum(data, lam, metric, coupled)
    tight = solve_grid(data, lam, metric=metric, coupled=coupled, tolerance=1e-10)
    assert tight.converged
    assert np.abs(tight.x - best).max() < 1e-4 * np.ptp(data)
    assert tight.objective == pytest.approx(least, rel=1e-6)
    # The gap is a certificate: it brackets the optimum, in single precision too.
    loose = solve_grid(data, lam, metric=metric, coupled=coupled, tolerance=1e-2)
    assert loose.objective * (1 - loose.gap) <= least * (1 + 1e-5)
    assert least <= loose.objective * (1 + 1e-5)


@pytest.mark.parametrize(("count", "lam"), [(1, 0.02), (1, 0.5), (1, 1e4), (3, 0.3)])
def test_deconvolution_agrees_with_a_convex_solver(count, lam):
    data = scene(count, 10, 13) + 5
    best, least = convex_optimum(data, lam, kernel=3 * SKEWED)
    blur = Convolution(3 * SKEWED, data.shape[1:])
    [tight], [loose] = (deconvolve_alike([data], lam, blur, tolerance) for tolerance in (1e-8, 1e-2))
    assert tight.converged
    assert np.abs(tight.x - best).max() < 1e-4 * np.ptp(data)
    assert loose.objective * (1 - loose.gap) <= least * (1 + 1e-6) <= loose.objective * (1 + 2e-6)


@pytest.mark.parametrize("shape", [(1, 1, 700), (1, 700, 1)])
def test_a_line_agrees_with_the_exact_solver(shape):
    z = np.repeat(np.random.default_rng(0).normal(size=14), 50) + scene(1, 1, 700).ravel()
    solution = solve_grid(z.reshape(shape), 4.0, tolerance=1e-7)
    assert np.abs(solution.x.ravel() - solve_exact(z, 4.0, 1).x).max() < 1e-4 * np.ptp(z)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1.0), (0.0, 1e-90), (-3e90, 1e90)])
def test_offsets_and_scales_do_not_matter(offset, scale):
    data = scene(1, 30, 41)
    moved = solve_grid(offset + scale * data, 0.5 * scale)
    assert moved.converged
    np.testing.assert_allclose((moved.x - offset) / scale, solve_grid(data, 0.5).x, atol=1e-3)


def test_faint_noise_on_a_tall_step_is_resolved():
    noise = scene(1, 20, 24)
    steps = [height * (np.arange(24) > 11) for height in (1e7, 1e2)]
    tall, low = (solve_grid(step + noise, 0.3).x - step for step in steps)
    assert np.abs(tall - low).max() < 0.05


@pytest.mark.parametrize("coupled", [True, False])
def test_extreme_weights(coupled):
    data = scene(2, 37, 50)
    solve = lambda fields, lam: solve_grid(fields, lam, metric=METRIC, coupled=coupled)  # noqa: E731
    assert np.array_equal(solve(data, 0.0).x, data)
    assert np.array_equal(solve(np.full_like(data, 7), 1.0).x, np.full_like(data, 7))
    for lam, expected in ((1e-300, data), (1e300, data.mean(axis=(1, 2), keepdims=True))):
        solution = solve(data, lam)
        assert solution.converged
        assert np.abs(solution.x - expected).max() < 1e-5


@pytest.mark.parametrize("lam", [0.03, 1.0, 30.0])
@pytest.mark.parametrize("alpha", [0.03, 1.0, 100.0])
@pytest.mark.parametrize("coupled", [True, False])
def test_converges_in_every_corner_of_a_sweep(lam, alpha, coupled):
    data = scene(2, 45, 52)
    solution = solve_grid(data, (lam * alpha, lam), metric=METRIC, coupled=coupled, tolerance=1e-3)
    assert solution.converged
    assert solution.iterations < 2500


def test_a_large_weight_takes_few_iterations():
    solution = solve_grid(scene(1, 301, 255), 3.0, tolerance=1e-2)
    assert solution.converged
    assert solution.iterations < 100


def test_a_cap_is_not_convergence_and_a_warm_start_goes_on():
    data = scene(2, 40, 40)
    solve = lambda **more: solve_grid(data, (2, 1), metric=METRIC, max_iterations=9, **more)  # noqa: E731
    capped = solve()
    assert (capped.converged, capped.iterations) == (False, 9)
    finished = solve_grid(data, (2, 1), metric=METRIC)
    kept = finished.x.copy()
    assert solve(start=finished).gap < capped.gap / 20
    assert np.array_equal(finished.x, kept)


@pytest.mark.parametrize("directions", [None, np.eye(2)])
def test_threads_change_no_bit(directions):
    data = scene(2, 263, 301).astype(np.float32)
    solutions = []
    for threads in (1, 2, 5):
        with limit_threads(threads):
            solutions += solve_alike([data], (3, 1), METRIC, True, 2e-3, directions=directions)
    for other in solutions[1:]:
        assert other.x.tobytes() == solutions[0].x.tobytes()
        assert np.array_equal(other.derivatives, solutions[0].derivatives)
        assert (other.gap, other.objective) == (solutions[0].gap, solutions[0].objective)
