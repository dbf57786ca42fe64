import cvxpy
import numpy as np
import pytest

from dprox.images.model import Problem
from dprox.solvers.grid import certify, solve_grid
from dprox.threads import limit_threads


def solve(problem, lam, order, tolerance):
    data, weights, gaps = problem
    return solve_grid(data, lam, order=order, tolerance=tolerance, weights=weights, gaps=gaps)


def scene(shape, seed=0):
    _, y, x = np.indices(shape)
    return np.abs(x - 7) * 0.3 + 2 * (y > 4) + np.random.default_rng(seed).normal(0, 0.5, shape)


def by_cvxpy(problem, lam, order):
    """The documented objective, written from plain difference matrices."""
    count, height, width = problem.data.shape

    def difference(size, kind):
        rows = {"forward": (1, 0, 1), "backward": (1, 1, 0), "centred": (2, 1, 1)}
        n, before, after = rows[kind]
        return np.pad(np.diff(np.eye(size), n, axis=0), [(before, after), (0, 0)])

    kind = "forward" if order == 1 else "centred"
    parts = [
        np.kron(np.eye(height), difference(width, kind)),
        np.kron(difference(height, kind), np.eye(width)),
    ]
    if order == 2:
        parts.append(2**0.5 * np.kron(difference(height, "backward"), difference(width, "backward")))
    x = cvxpy.Variable((count, height * width))
    known = 1 if problem.gaps is None else ~problem.gaps.reshape(x.shape)
    weights = 1 if problem.weights is None else problem.weights.ravel()
    norms = cvxpy.norm(cvxpy.vstack([x @ part.T for part in parts]), axis=0)
    misfit = cvxpy.sum_squares(cvxpy.multiply(known, x - problem.data.reshape(x.shape)))
    least = cvxpy.Problem(cvxpy.Minimize(misfit / 2 + lam * cvxpy.sum(cvxpy.multiply(weights, norms))))
    return least.solve(cvxpy.CLARABEL), x.value.reshape(problem.data.shape)


@pytest.mark.parametrize(
    ("shape", "order", "lam", "weighted", "holed"),
    [
        ((1, 11, 19), 2, 0.4, False, False),
        ((1, 9, 16), 2, 3.0, True, False),
        ((1, 2, 17), 2, 0.4, False, False),
        ((1, 10, 2), 2, 0.4, False, False),
        ((3, 8, 9), 2, 0.5, False, False),
        ((1, 11, 19), 1, 0.6, True, False),
        ((1, 11, 12), 1, 0.6, False, True),
        ((1, 11, 12), 2, 0.4, True, True),
    ],
)
def test_it_matches_cvxpy(shape, order, lam, weighted, holed):
    random = np.random.default_rng(1)
    weights = random.uniform(0.3, 2, shape[1:]) if weighted else None
    problem = Problem(scene(shape), weights, random.random(shape) < 0.15 if holed else None)
    least, x = by_cvxpy(problem, lam, order)
    tight = solve(problem, lam, order, 1e-10)
    assert tight.converged
    assert tight.objective == pytest.approx(least, rel=1e-6)
    known = ~problem.gaps if holed else ...
    assert np.abs(tight.x - x)[known].max() < 1e-4 * np.ptp(problem.data)
    loose = solve(problem, lam, order, 1e-3)
    assert holed or least * (1 - 1e-6) <= loose.objective <= least / (1 - loose.gap) * (1 + 1e-6)


def test_even_weights_only_scale_lam():
    data = scene((1, 40, 50))
    ours = solve_grid(data, 1.4, weights=np.full((40, 50), 0.5), tolerance=1e-8)
    assert np.abs(ours.x - solve_grid(data, 0.7, tolerance=1e-8).x).max() < 2e-3


def test_a_huge_lam_leaves_the_nearest_plane():
    data = scene((1, 20, 24))
    design = np.indices((20, 24)).reshape(2, -1).T
    design = np.column_stack([design, np.ones(len(design))])
    solution = solve_grid(data, 1e9, order=2)
    assert solution.converged
    np.testing.assert_allclose(
        solution.x.ravel(), design @ np.linalg.lstsq(design, data.ravel())[0], atol=1e-6
    )


@pytest.mark.parametrize("order", [1, 2])
def test_threads_change_no_digit(order):
    data = scene((1, 300, 500)).astype(np.float32)
    problem = Problem(data, 1 + (data[0] > 50), np.random.default_rng(2).random(data.shape) < 0.01)
    for case in (problem, problem._replace(gaps=None), Problem(data, None, None)):
        solutions = []
        for threads in (1, 3):
            with limit_threads(threads):
                solutions.append(solve(case, 0.3, order, 1e-3))
        assert np.array_equal(solutions[0].x, solutions[1].x)
        assert solutions[0].gap == solutions[1].gap


@pytest.mark.parametrize("order", [1, 2])
def test_the_certificates_of_pieces_add_up_to_that_of_the_whole(order):
    data, weights = scene((1, 20, 23)), np.random.default_rng(0).uniform(0.5, 2, (20, 23))
    whole = solve_grid(data, 0.5, order=order, weights=weights, tolerance=1e-3)
    sums = np.zeros(2)
    for rows in (np.arange(20) < 8, np.arange(20) >= 8):
        for columns in (np.arange(23) < 17, np.arange(23) >= 17):
            near = [np.convolve(each, np.ones(3), "same") > 0 for each in (rows, columns)]
            *fields, own = (each[..., *np.ix_(*near)] for each in (data, whole.x, whole.duals[0], weights))
            sums += certify(*fields, 0.5, own, (rows[near[0]], columns[near[1]]))
    np.testing.assert_allclose(sums, [whole.objective, whole.objective * whole.gap], rtol=2e-3)
