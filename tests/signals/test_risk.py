import numpy as np
import pytest

from dprox.signals.risk import ExactRisk
from dprox.synthetic.signals import add_noise, steps, stick_slip
from dprox.tuning.covariance import Covariance

pytestmark = [
    pytest.mark.parametrize("order", [1, 2]),
    pytest.mark.parametrize("kind", ["white", "ar1"]),
    pytest.mark.parametrize("gaps", [False, True]),
]


def term(order, kind, gaps, seed):
    truth = steps(400, dwell=60) if order == 1 else 20 * stick_slip(400, stick=100)
    lags = 0.04 * (0.7 ** np.arange(30) if kind == "ar1" else np.ones(1))
    weights = (np.arange(400) % 11 > 1).astype(float) if gaps else None
    z, covariance = add_noise(truth, 0.2, kind, seed=seed), Covariance.from_autocovariance(lags)
    return ExactRisk(z, covariance, order, weights=weights, seed=seed, truth=truth)


@pytest.mark.parametrize("monte_carlo", [False, True])
def test_sure_is_unbiased(order, kind, gaps, monte_carlo):
    lam = 0.8 if order == 1 else 5.0
    risks = [term(order, kind, gaps, seed)((lam,), gradient=monte_carlo, start=None) for seed in range(300)]
    misses = np.array([risk.sure - risk.error for risk in risks])
    error = misses.std() / np.sqrt(len(misses))
    assert abs(misses.mean()) < 3.5 * error < 0.4 * np.mean([risk.error for risk in risks])


def test_sugar_is_the_slope_of_sure(order, kind, gaps):
    risk = term(order, kind, gaps, 0)
    for lam in (0.3, 1.1, 7.0):
        below, here, above = (risk((lam * np.exp(h),), gradient=True, start=None) for h in (-1e-6, 0, 1e-6))
        assert here.gradient[0] == pytest.approx((above.sure - below.sure) / 2e-6, rel=1e-4, abs=1e-6)
