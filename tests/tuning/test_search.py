import json
from dataclasses import dataclass

import numpy as np
import pytest

from dprox.threads import limit_threads
from dprox.tuning.risk import Risk
from dprox.tuning.search import Objective, Tuning, tune


@dataclass(frozen=True)
class Valley:
    """A skewed well in log space that flattens far away, as SURE does. Its minimum is at `centre`."""

    centre: tuple
    stalls_above: float = np.inf

    def __call__(self, params, *, gradient, start):
        size = len(params)
        shape = np.eye(size) + 0.6 * (1 - np.eye(size)) / max(1, size - 1)
        offset = np.log(params) - np.log(self.centre)
        depth = 1 + offset @ shape @ offset
        # Like a real solve, the value depends a little on where it started.
        value = 5 + np.log(depth) + 1e-9 * (start or 0)
        converged = params[0] < self.stalls_above
        return Risk(value, 2 * shape @ offset / depth, converged=converged, state=float(offset[0]))


def objective(centre, terms=1, **hints):
    names = tuple(f"p{index}" for index in range(len(centre)))
    return Objective([Valley(centre)] * terms, names, (1.0,) * len(centre), **hints)


@pytest.mark.parametrize(("search", "ratio"), [("auto", 1.1), ("bfgs", 1.1), ("grid", 1.7)])
@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.quick
def test_searches_find_the_minimum_even_outside_the_first_range(search, ratio, size):
    rng = np.random.default_rng(size)
    for _ in range(8):
        centre = tuple(np.exp(rng.uniform(-5, 5, size)))
        tuning = tune(objective(centre), search)
        assert np.abs(np.log(tuning.params) - np.log(centre)).max() < np.log(ratio)
        assert tuning.best.sure == min(point.sure for point in tuning)
        assert not tuning.warnings


@pytest.mark.parametrize("search", ["auto", "bfgs", "grid"])
def test_a_minimum_beyond_the_bounds_is_reported(search):
    tuning = tune(objective((1e4,), bounds=[(0.1, 100)]), search)
    assert tuning.params == pytest.approx((100,))
    assert "edge" in tuning.warnings[0]


@pytest.mark.parametrize("search", ["auto", "bfgs", "grid"])
def test_an_unconverged_point_does_not_win(search):
    tuning = tune(Objective([Valley((20.0,), stalls_above=5)], ("lam",), (1.0,)), search)
    assert tuning.best.converged
    assert "did not converge" in tuning.warnings[0]


@pytest.mark.parametrize("search", ["auto", "bfgs", "grid"])
def test_a_start_on_the_plateau_comes_down(search):
    def capped(params, *, gradient, start):
        risk = Valley((1.0,))((min(params[0], 10),), gradient=gradient, start=None)
        return Risk(risk.sure, risk.gradient * (params[0] < 10))

    assert tune(Objective([capped], ("lam",), (2000.0,)), search).params[0] == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(("search", "centre"), [("auto", (9.0,)), ("bfgs", (30.0, 0.2)), ("grid", (50.0,))])
@pytest.mark.parametrize("terms", [1, 3])
def test_the_trace_is_the_same_on_threads_and_on_a_client(client, search, centre, terms):
    with limit_threads(1):
        alone = tune(objective(centre, terms), search)
    with limit_threads(2):
        assert tune(objective(centre, terms), search) == alone
    assert tune(objective(centre, terms), search, client) == alone


def test_a_trace_survives_json():
    tuning = tune(objective((3.0, 0.5)))
    assert Tuning.from_dict(json.loads(json.dumps(tuning.to_dict()))) == tuning
