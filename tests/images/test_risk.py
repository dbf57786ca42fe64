import pickle

import numpy as np
import pytest
from scipy import signal

from dprox.images.risk import GridRisk
from dprox.solvers.convolution import Convolution
from dprox.tuning.covariance import Covariance

SIDE = 24
DISC = (np.hypot(*(np.mgrid[:SIDE, :SIDE] - 11)) < 7).astype(float)
DESIGN = np.array([[1.0, 1], [2, 1], [3, 1]])
BLUR = Convolution(np.array([[0.0, 0.1, 0.0], [0.05, 0.7, 0.15]]), DISC.shape)
LEADERS = np.einsum("jk,k...->j...", DESIGN, [0.5 * DISC, 1 - DISC])
COLOURS = np.array([DISC, -DISC, 0.3 * DISC])
# The clean observation, the truth, the parameters, and the term's settings.
MODELS = {
    "tv": (DISC[None], DISC[None], (0.3,), {}),
    "masked": (DISC[None], DISC[None], (0.3,), {"weights": np.tri(SIDE, dtype=bool)}),
    "colour": (COLOURS, COLOURS, (0.4,), {}),
    "blur": (BLUR.apply(DISC)[None], DISC[None], (0.15,), {"blur": BLUR}),
    "joint": (LEADERS, 0.5 * DISC, (0.2, 2.0), {"design": DESIGN, "coupled": False}),
    "coupled": (LEADERS, 0.5 * DISC, (0.3, 2.0), {"design": DESIGN}),
}
TAPS = {"white": np.array([[0.3]]), "correlated": np.outer([0.25, 0.1], [1, 0.3])}


def term(model, noise, draw, **more):
    clean, truth, _, settings = MODELS[model]
    taps = TAPS[noise]
    white = np.random.default_rng(draw).standard_normal(np.add(clean.shape, (1, *taps.shape)) - 1)
    covariance = Covariance(np.multiply.outer(np.eye(len(clean)), signal.correlate(taps, taps)))
    z = clean + signal.convolve(white, taps[None], "valid")
    # The probe's seed is the noise's on purpose: they must still be independent.
    return GridRisk(z, covariance, seed=draw, truth=truth, **settings, **more)


@pytest.mark.parametrize("noise", TAPS)
@pytest.mark.parametrize("model", MODELS)
def test_sure_is_unbiased(model, noise):
    risks = [term(model, noise, draw)(MODELS[model][2]) for draw in range(60)]
    misses = np.array([risk.sure - risk.error for risk in risks])
    assert abs(misses.mean()) < 3 * misses.std(ddof=1) / np.sqrt(len(misses))


@pytest.mark.parametrize("noise", TAPS)
@pytest.mark.parametrize("model", MODELS)
def test_sugar_is_the_slope_of_sure(model, noise):
    # SURE has a kink wherever an edge appears, so the step must be small and the solves tight.
    risk, params, step = term(model, noise, 0, tolerance=1e-10), np.array(MODELS[model][2]), 1e-4
    slopes = [
        (risk(tuple(params * np.exp(move))).sure - risk(tuple(params * np.exp(-move))).sure) / (2 * step)
        for move in step * np.eye(len(params))
    ]
    gradient = risk(tuple(params), gradient=True).gradient
    np.testing.assert_allclose(gradient, slopes, atol=0.005 * np.abs(slopes).max())


@pytest.mark.parametrize("model", ["tv", "blur", "coupled"])
def test_a_warm_start_survives_pickling_and_is_left_alone(model):
    risk, params = term(model, "white", 1, tolerance=1e-7), MODELS[model][2]
    nearby = tuple(1.05 * value for value in params)
    start = risk(params, gradient=True).state
    copy, copied_start = pickle.loads(pickle.dumps((risk, start)))
    warm, cold = risk(nearby, gradient=True, start=start), risk(nearby, gradient=True)
    assert warm.sure == risk(nearby, gradient=True, start=start).sure
    assert warm.sure == copy(nearby, gradient=True, start=copied_start).sure
    assert warm.error == pytest.approx(cold.error, rel=0.01)
    np.testing.assert_allclose(warm.gradient, cold.gradient, atol=0.15 * np.abs(cold.gradient).max())
