import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from dprox.ahead import _start_once
from dprox.signals import ahead
from dprox.solvers.exact import solve_exact
from dprox.threads import limit_threads


@pytest.fixture
def started(monkeypatch):
    """The commands that would have been started."""
    commands = []

    def start(command, **_):
        commands.append(command)
        return SimpleNamespace(wait=lambda: None, kill=lambda: None)

    monkeypatch.setattr(subprocess, "Popen", start)
    _start_once.cache_clear()
    return commands


@pytest.mark.parametrize("order", [1, 2])
def test_no_helper_starts_once_the_solver_is_cached(started, order):
    solve_exact(np.arange(8.0) ** 2, 1.0, order)
    with limit_threads(2):
        ahead.compile_ahead(order)
    assert not started


def test_an_empty_cache_starts_one_helper_if_a_core_is_free(started, monkeypatch, tmp_path):
    uncached = SimpleNamespace(stats=SimpleNamespace(cache_path=tmp_path), __name__="exchange_knots")
    monkeypatch.setattr(ahead, "exchange_knots", uncached)
    for threads, helpers in ((1, 0), (2, 1), (2, 1)):
        with limit_threads(threads):
            ahead.compile_ahead(2)
        assert len(started) == helpers
    exec(started[0][-1], {})  # the helper's errors go unseen, so its program is tried here
