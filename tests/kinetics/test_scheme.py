import itertools

import numpy as np
import pytest
from scipy import linalg, optimize

from dprox.kernels.chains import likelihood_gradient, viterbi
from dprox.kinetics import pooled
from dprox.kinetics.bins import Bins
from dprox.kinetics.pooled import fit_traces
from dprox.kinetics.scheme import Parameters, Scheme
from dprox.synthetic.kinetics import hopping

pytestmark = pytest.mark.quick

RATES = np.array([[0, 0.5, 0.1], [0.3, 0, 0.2], [0.05, 0.4, 0]])


def scheme(angle, limits=()):
    roots, one = np.sqrt(RATES[~np.eye(3, dtype=bool)]), np.ones(1)
    own = Parameters(
        np.arange(3.0),
        np.full(3, -2.0),
        roots,
        np.zeros(3),
        angle * one,
        -9 * one,
        -9 * one,
        np.zeros(len(limits)),
    )
    return Scheme(Bins(np.linspace(-0.3, 2.3, 12), np.array(limits)), 0.0, 1.0, 3, own.flat())


def traces(rng, count, size, rates, sigma, exposure):
    levels = np.arange(len(rates))
    return [hopping(rates, levels, size, rng, exposure)[0] + rng.normal(0, sigma, size) for _ in range(count)]


def test_the_passes_agree_with_a_sum_over_every_path():
    rng = np.random.default_rng(0)
    steps, codes = rng.random((4, 3, 3)), rng.integers(4, size=6)
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    chances = steps[codes, paths[:, :-1], paths[:, 1:]].prod(axis=1) / 3
    logarithm = likelihood_gradient(codes.astype(np.uint16), steps, np.array([0, 6]), np.zeros((1, 4, 3, 3)))
    assert logarithm == pytest.approx(np.log(chances.sum()))
    assert viterbi(codes, np.log(steps)).tolist() == paths[chances.argmax()].tolist()


def test_the_gradient_is_that_of_the_likelihood():
    rng = np.random.default_rng(0)
    model = scheme(0.7, [0.4])
    model = model.at(model.theta + rng.normal(0, 0.1, len(model.theta)) + 6 * (model.theta == -9))
    some = traces(rng, 3, 100, RATES, 0.1, 1) + traces(rng, 3, 100, RATES, 0.5, 1)
    some[0][10:20] = np.nan
    codes = model.bins.encode(some)
    expected = optimize.approx_fprime(model.theta, lambda theta: model.at(theta).scores(codes)[0], 1e-7)
    by_block = model.scores(codes, np.array([0, 50, 303, len(codes)]))[1]
    np.testing.assert_allclose(by_block.sum(axis=0), expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("exposure", [0.0, 0.5, 1.0])
def test_pairs_of_frames_have_the_law_of_a_simulation(exposure):
    model = scheme(np.arcsin(np.sqrt(exposure)))
    (z,) = traces(np.random.default_rng(0), 1, 100_000, RATES, np.exp(-2), exposure)
    codes, steps = model.bins.encode([z])[1:].astype(int), model.steps[:-2]
    steady = linalg.null_space(model.parameters.rates.T)[:, 0]
    expected = np.einsum("i,aij,bjk->ab", steady / steady.sum(), steps, steps)
    seen = np.bincount(13 * codes[:-1] + codes[1:], minlength=169).reshape(13, 13) / len(codes)
    assert np.abs(seen - expected).sum() / 2 < 0.025


def test_intervals_cover_the_rates():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rates = np.exp(rng.uniform(np.log(0.02), np.log(0.5), (2, 2)))
        found = fit_traces(
            traces(rng, 30, 80, rates, rng.uniform(0.1, 0.3), rng.choice([0, 1])), 2
        ).transitions
        truth = rates[found["from_state"], found["to_state"]]
        covered += ((found["rate_low"] < truth) & (truth < found["rate_high"])).tolist()
        assert (found["rate_high"] < 4 * found["rate_low"]).all()
    assert np.mean(covered) >= 0.9


def test_the_number_of_states_survives_molecules_that_differ():
    right = []
    for seed in range(6):
        rng, count = np.random.default_rng(seed), 1 + seed % 3
        some = traces(rng, 40, 150, np.full((count, count), 0.04), 0, 1)
        some = [z + rng.normal(0, 0.08) + rng.lognormal(-1.8, 0.3) * rng.standard_t(6, 150) for z in some]
        right.append(fit_traces(some, "auto").scheme.count == count)
    assert sum(right) >= 5


def test_parts_give_the_fit_of_the_whole_in_any_units(monkeypatch):
    some = traces(np.random.default_rng(0), 60, 200, RATES / 4 * [[1, 1, 0], [1, 1, 1], [0, 1, 1]], 0.2, 1)
    whole = fit_traces(some, 3)
    assert whole.exposure > 0.8 and not whole.warnings
    assert (
        whole.transitions["rate_low"][1] == 0 < whole.transitions["rate_high"][1] < 0.02
    )  # it never happens
    monkeypatch.setattr(pooled, "SAMPLE", 2000)
    monkeypatch.setattr(pooled, "PART", 3000)
    monkeypatch.setattr(pooled, "_CURVED", 6000)
    parts = fit_traces([5e-9 + 1e-12 * z for z in some], 3)
    np.testing.assert_allclose(parts.states["lifetime"], whole.states["lifetime"], rtol=0.01)
    np.testing.assert_allclose(parts.states["lifetime_high"], whole.states["lifetime_high"], rtol=0.05)
    np.testing.assert_allclose((parts.states["level"] - 5e-9) * 1e12, whole.states["level"], atol=0.002)


def test_idealised_traces_have_their_own_levels():
    found = fit_traces([np.arange(500) // 25 % 2 * 3.0], "auto")
    np.testing.assert_allclose(found.states["level"], [0, 3], atol=0.01)
    assert not found.warnings


def test_what_the_model_lacks_is_said():
    rng = np.random.default_rng(0)
    mixed = [z for rate in (0.005, 0.1) for z in traces(rng, 30, 300, np.full((2, 2), rate), 0.2, 1)]
    assert "molecules differ" in fit_traces(mixed, 2).warnings[0]
    smooth = [
        z + np.convolve(rng.normal(0, 0.1, 303), np.ones(4), "valid")
        for z in traces(rng, 20, 300, np.full((2, 2), 0.02), 0, 1)
    ]
    assert "correlated" in fit_traces(smooth, 2).warnings[0]
