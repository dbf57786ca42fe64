"""Signal solvers beside Clarabel, the C solvers of 1-D total variation, and the paper's iteration."""

import importlib
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from benchmarks.harness import DATA, Row, median_time
from dprox.signals import filter_signal
from dprox.signals.multichannel import solve_channels
from dprox.solvers.channels import TOLERANCE, ChannelProblem
from dprox.solvers.exact import solve_exact
from dprox.solvers.primal_dual import solve_primal_dual
from dprox.synthetic.signals import add_noise, stick_slip
from dprox.threads import limit_threads

SIZE = 750_000


def optional(name: str) -> Any:
    """A peer's module, or None with a remark if it is missing."""
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"{name} is not installed, so it is left out", file=sys.stderr)
        return None


def friction() -> np.ndarray:
    return loadmat(DATA / "friction" / "k168Nm_v42.mat")["Fnorm"].ravel().copy()


def noisy_steps(size: int) -> np.ndarray:
    """Levels of unit spread that last 200 samples on average, under noise of deviation 0.3."""
    rng = np.random.default_rng(0)
    return rng.standard_normal(size)[np.cumsum(rng.random(size) < 1 / 200)] + 0.3 * rng.standard_normal(size)


def slow_ramp(size: int) -> np.ndarray:
    """A ramp on which, at λ = 1, a method that restarts at each step rescans all the rest: quadratic time."""
    slope = 4 / ((size - 2) * (size - 3))
    return np.concatenate([[-2], slope * np.arange(size - 2), [slope * (size - 3) + 2]])


def order_2() -> Iterator[Row]:
    if not (cp := optional("cvxpy")):
        return
    z, lam = friction(), 0.2
    x = cp.Variable(len(z))
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(len(z) - 2, len(z)))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) / 2 + lam * cp.norm1(second @ x)))
    problem.solve(cp.CLARABEL)
    peer, ours = problem.solver_stats.solve_time, median_time(partial(solve_exact, z, lam, 2), 9)
    excess = problem.value / solve_exact(z, lam, 2).objective - 1
    note = f"{1e3 * ours:.0f} ms against {peer:.0f} s (its solver alone), whose objective is {excess:.0e} up"
    yield Row("order 2, `k168Nm_v42`, λ = 0.2", "Clarabel", peer / ours, note=note)
    tuned = median_time(partial(filter_signal, z), 3)
    note = f"{tuned:.2f} s, {len(filter_signal(z).tuning)} values of λ"
    work = "the same record tuned from scratch, default noise model"
    yield Row(work, "one Clarabel solve", peer / tuned, note=note)


def order_1_peers() -> dict[str, Callable]:
    """Those that are installed."""
    peers: dict[str, Callable] = {}
    if condat := optional("TVDCondat2013"):
        for name in ("tvd_2013", "tvd_2017", "tvd_tautstring"):
            peers[f"TVDCondat2013 `{name}`"] = getattr(condat, name)
    if prox_tv := optional("prox_tv"):
        for name in ("condat", "hybridtautstring", "condattautstring", "dp"):
            peers[f"prox_tv `{name}`"] = partial(prox_tv.tv1_1d, method=name)
    return peers


def order_1() -> Iterator[Row]:
    if not (peers := order_1_peers()):
        return
    steps, force = noisy_steps(SIZE), friction()[:SIZE]
    for name, z, lam in (
        ("noisy steps", steps, 0.3),
        ("noisy steps", steps, 3.0),
        ("`k168Nm_v42`", force, 0.01),
    ):
        times = {peer: median_time(partial(solve, z, lam), 7) for peer, solve in peers.items()}
        best, ours = min(times, key=times.__getitem__), median_time(partial(solve_exact, z, lam, 1), 7)
        assert np.abs(solve_exact(z, lam, 1).x - peers[best](z, lam)).max() < 1e-8
        note = f"{1e3 * ours:.1f} ms, certificate included, against {1e3 * times[best]:.1f} ms"
        yield Row(f"order 1, 750,000 samples, {name}, λ = {lam:g}", best, times[best] / ours, note=note)


def worst_case() -> Iterator[Row]:
    small, large = (median_time(partial(solve_exact, slow_ramp(size), 1.0, 1)) for size in (SIZE // 10, SIZE))
    note = f"{1e3 * small:.1f} ms, then {1e3 * large:.0f} ms; quadratic would be 100×"
    yield Row("order 1, time on its worst case, 750,000 samples", "75,000 samples", large / small, note=note)


def two_channels() -> Iterator[Row]:
    truth = stick_slip(100_000, seed=0)
    z = np.array([add_noise(truth, 0.002, seed=1), add_noise(0.5 * truth, 0.003, seed=2)])
    began = time.perf_counter()
    lam = filter_signal(z, noise="white").lam
    tuning = time.perf_counter() - began
    ours, fit = median_time(partial(solve_channels, z, lam, 2), 3), solve_channels(z, lam, 2)
    began = time.perf_counter()
    plain = solve_primal_dual(ChannelProblem(z, 2), lam, iterations=30_000)
    peer = time.perf_counter() - began
    outcome = "reached" if plain.gap <= TOLERANCE else "was stopped, so this is a lower bound, at"
    note = (
        f"gap {fit.gap:.0e} in {ours:.2f} s (tuning: {tuning:.0f} s); after {peer:.0f} s and "
        f"{plain.iterations:,} iterations the peer {outcome} a gap of {plain.gap:.0e}"
    )
    work = "order 2, two channels of 100,000 samples, tuned λ"
    yield Row(work, "the paper's iteration", peer / ours, note=note)


def growth() -> Iterator[Row]:
    for order, lam, z in ((1, 3.0, noisy_steps(SIZE)), (2, 0.2, friction())):
        seconds, peaks = [], []
        for data in (z, np.tile(z, 10)):
            seconds.append(median_time(partial(solve_exact, data, lam, order), 3))
            tracemalloc.start()
            solve_exact(data, lam, order)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        work, peer = f"order {order}, 7.5 million samples", "750,000 samples"
        yield Row(f"{work}: time", peer, seconds[1] / seconds[0], note=f"{1e3 * seconds[1]:.0f} ms")
        yield Row(
            f"{work}: memory", peer, peaks[1] / peaks[0], note=f"{peaks[0]:.0f} MB, then {peaks[1]:.0f} MB"
        )


def rows() -> Iterator[Row]:
    with limit_threads(1):
        for part in (order_2, order_1, worst_case, two_channels, growth):
            yield from part()
