import cvxpy as cp
import numpy as np
import pytest

from dprox import InputError
from dprox.synthetic.textures import piecewise_texture
from dprox.texture import SegmentOptions, risk_objective, segment_texture
from dprox.texture.functional import build_objective, hold_given, leader_covariance
from dprox.texture.leaders import design, log_leaders
from dprox.texture.threshold import classify, iterated_thresholds
from dprox.tuning.covariance import Covariance


def halves(shape, seed=0):
    labels = np.indices(shape)[-1] >= shape[-1] // 2
    return piecewise_texture(labels, (0.3, 1.0), (1, 3), seed), labels


def gradient(x):
    rows, columns = x.shape
    across = cp.hstack([x[:, 1:] - x[:, :-1], np.zeros((rows, 1))])
    down = cp.vstack([x[1:] - x[:-1], np.zeros((1, columns))]) if rows > 1 else np.zeros(x.shape)
    return cp.vstack([cp.vec(across, order="C"), cp.vec(down, order="C")])


@pytest.mark.parametrize("shape", [(16, 18), (70,)])
@pytest.mark.parametrize("method", ["rof-s", "joint", "coupled"])
def test_estimators_match_a_convex_solver(method, shape):
    image, _ = halves(shape)
    z = log_leaders(np.atleast_2d(image), (1, 3), "db2").astype(float)
    lam, alpha = 0.3, None if method == "rof-s" else 2.0
    h, v = cp.Variable(z.shape[1:]), cp.Variable(z.shape[1:])
    misfit = sum(cp.sum_squares(j * h + v - z[j - 1]) for j in (1, 2, 3)) / 2
    if method == "rof-s":
        cost = cp.sum_squares(h - (z[2] - z[0]) / 2) / 2 + lam * cp.sum(cp.norm(gradient(h), axis=0))
    elif method == "joint":
        cost = misfit + lam * cp.sum(alpha * cp.norm(gradient(h), axis=0) + cp.norm(gradient(v), axis=0))
    else:
        cost = misfit + lam * cp.sum(cp.norm(cp.vstack([alpha * gradient(h), gradient(v)]), axis=0))
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    result = segment_texture(image, method=method, lam=lam, alpha=alpha, refine=False, tolerance=1e-8)
    assert result.converged
    np.testing.assert_allclose(result.h, h.value.reshape(shape), atol=1e-4 * np.ptp(z))
    if alpha:
        np.testing.assert_allclose(result.v, v.value.reshape(shape), atol=1e-4 * np.ptp(z))


def test_regression_is_the_least_squares_line():
    image, _ = halves((20, 24))
    slope, intercept = np.polyfit([1, 2, 3], log_leaders(image, (1, 3), "db2").reshape(3, -1), 1)
    result = segment_texture(image, method="regression", refine=False)
    np.testing.assert_allclose([result.h.ravel(), result.v.ravel()], [slope, intercept], atol=2e-3)
    assert not result.tuning


@pytest.mark.parametrize("method", ["rof-s", "joint", "coupled"])
def test_sure_is_unbiased_for_noise_correlated_across_octaves_and_space(method):
    rng = np.random.default_rng(5)
    h = np.where(np.indices((32, 32))[1] < 16, 0.3, 0.9).astype(np.float32)
    clean = design((1, 3))[:, 0, None, None] * h + 2 * h
    mixing = np.array([[0.5, 0, 0], [0.2, 0.4, 0], [0.1, 0.2, 0.3]])
    covariance = Covariance(np.multiply.outer(mixing @ mixing.T, np.outer([1, 2, 1], [1, 2, 1]) / 4))
    excess = []
    for seed in range(40):
        white = rng.normal(size=(3, 33, 33))
        noise = (white[:, 1:, 1:] + white[:, 1:, :-1] + white[:, :-1, 1:] + white[:, :-1, :-1]) / 2
        z = (clean + np.einsum("ab,byx->ayx", mixing, noise)).astype(np.float32)
        objective = build_objective([(z, h > 0)], covariance, SegmentOptions(method, seed=seed), h)
        risk = objective.terms[0]((0.1, 2.0)[: len(objective.names)], gradient=False, start=None)
        excess.append((risk.sure - risk.error, risk.error))
    differences, errors = np.transpose(excess)
    error_bar = differences.std() / np.sqrt(len(excess))
    assert abs(differences.mean()) < 3 * error_bar < errors.mean() / 2


@pytest.mark.parametrize("method", ["rof-id", "rof-s", "joint", "coupled"])
def test_sugar_is_the_slope_of_sure(method):
    objective = risk_objective(halves((40, 40))[0], SegmentOptions(method, refine=False, tolerance=1e-5))
    (term,), point = objective.terms, np.array([0.2, 2.0])[: len(objective.names)]
    slopes = [
        np.subtract(*(term(tuple(point * np.exp(s)), gradient=False, start=None).sure for s in (step, -step)))
        / 0.04
        for step in 0.02 * np.eye(len(point))
    ]
    found = term(tuple(point), gradient=True, start=None).gradient
    np.testing.assert_allclose(found, slopes, atol=0.1 * np.abs(slopes).max())


def test_a_given_weight_is_held_while_the_other_is_tuned():
    image, _ = halves((48, 48))
    result = segment_texture(image, alpha=3.0, refine=False)
    assert (result.alpha, result.tuning.names, result.lam) == (3.0, ("lam",), result.tuning.best.lam)
    objective = risk_objective(image, SegmentOptions(refine=False))
    both = objective.terms[0]((0.5, 2.0), gradient=True, start=None)
    one = hold_given(objective, SegmentOptions(lam=0.5)).terms[0]((2.0,), gradient=True, start=None)
    assert (one.sure, list(one.gradient)) == (both.sure, [both.gradient[1]])


def test_covariance_within_phases_leaves_out_their_contrast():
    right = np.indices((200, 200))[1] >= 100
    z = (np.random.default_rng(0).normal(size=(3, 200, 200)) + 4 * right).astype(np.float32)
    within = leader_covariance(z, [right, ~right], SegmentOptions())
    whole = leader_covariance(z, [np.ones_like(right)], SegmentOptions())
    np.testing.assert_allclose(within.variance, np.eye(3), atol=0.03)
    np.testing.assert_allclose(whole.variance, np.eye(3) + 4, atol=0.1)
    assert [np.count_nonzero(whole.lags[j, j]) for j in range(3)] == [5**2, 9**2, 17**2]


def test_the_true_h_must_have_the_images_shape():
    with pytest.raises(InputError, match="truth"):
        risk_objective(halves((32, 32))[0], SegmentOptions(), truth=np.zeros((3, 3)))


@pytest.mark.parametrize("phases", [2, 3, 5])
def test_thresholds_lie_midway_between_class_means(phases):
    rng = np.random.default_rng(phases)
    values = rng.integers(phases, size=5000) + rng.normal(0, 0.3, 5000)
    thresholds = iterated_thresholds(values, phases)
    labels = classify(values, thresholds)
    means = np.array([values[labels == k].mean() for k in range(phases)])
    np.testing.assert_allclose(thresholds, (means[1:] + means[:-1]) / 2, atol=1e-3)
    np.testing.assert_allclose(means, range(phases), atol=0.1)
