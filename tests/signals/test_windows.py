import itertools

import numpy as np
import pytest

from dprox.signals import FilterOptions, seams, windows
from dprox.signals.condense import BLOCK, summarise
from dprox.signals.multichannel import solve_channels
from dprox.signals.windows import LongProblem, fit_window
from dprox.solvers.basis import Basis
from dprox.solvers.exact import lam_max, solve_exact
from tests.solvers.signal_cases import hard_signal

SIZE, WINDOW = 60 * BLOCK - 77, 12 * BLOCK


def in_windows(z, lam, order, weights=None, refit=False):
    """The estimate, each window's fit, the worst seam, and the most samples that a window read."""
    z, size, reads = np.atleast_2d(z), z.shape[-1], []

    def read(start, stop):
        reads[-1] += stop - start
        return z[:, start:stop], None if weights is None else np.atleast_2d(weights)[:, start:stop]

    def summaries(start, stop):
        return summarise(z[0, start:stop], None if weights is None else weights[start:stop], start, order)

    problem = LongProblem(read, summaries, size, np.atleast_1d(lam), FilterOptions(order=order, refit=refit))
    fits, pieces = [], []
    for start in range(0, size, WINDOW):
        reads.append(0)
        fits.append(fit_window(problem, start, min(start + WINDOW, size)))
        pieces.append(fits[-1].outline.sample(np.arange(start, min(start + WINDOW, size))))
    seam = max(
        seams.mismatch(left.outline.around(n * WINDOW), right.outline.around(n * WINDOW), n * WINDOW, order)
        for n, (left, right) in enumerate(itertools.pairwise(fits), 1)
    )
    return np.hstack(pieces), fits, seam, max(reads)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("noisy saw", 1e-3),
        ("walk", 1e-3),
        ("walk", 0.2),
        ("quantised", 0.2),
        ("offset", 2),
        ("square", 0.2),
        ("constant", 1),
    ],
)
def test_windows_equal_the_whole(order, name, share):
    z = hard_signal(name, SIZE)
    lam = share * lam_max(z, order) * (1e-3 if order == 2 and share < 0.1 else 1) or 1.0
    whole = solve_exact(z, lam, order)
    x, fits, seam, _ = in_windows(z, lam, order)
    assert all(fit.converged for fit in fits)
    np.testing.assert_allclose(x[0], whole.x, rtol=1e-15, atol=1e-9 * np.ptp(z))
    assert seam <= 1e-9 * np.ptp(z)
    assert sum(fit.objective for fit in fits) == pytest.approx(whole.objective, rel=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_segments_longer_than_a_window_are_not_read_whole(order):
    z = hard_signal("noise", SIZE) + 5 * (
        np.abs(np.linspace(-1, 2, SIZE)) if order == 2 else np.arange(SIZE) // 90_000 % 2
    )
    lam = 0.3 * lam_max(z, order)
    whole = solve_exact(z, lam, order)
    assert np.diff([0, *whole.knots, SIZE]).max() > WINDOW
    x, _, _, most = in_windows(z, lam, order)
    np.testing.assert_allclose(x[0], whole.x, atol=1e-9)
    assert most < 0.6 * SIZE


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("lam", [0.0, 30.0, 3e5])
def test_gaps_longer_than_a_window_and_refit(order, lam):
    z, weights = hard_signal("walk", SIZE), (np.random.default_rng(0).random(SIZE) > 0.05).astype(float)
    weights[:20_000] = weights[70_000:190_000] = weights[-5000:] = 0
    weights[[100_000, 130_000, 130_007]] = 1
    whole = solve_exact(z, lam, order, weights=weights)
    x, _, seam, _ = in_windows(z, lam, order, weights, refit=lam > 1e3)
    expected = Basis(whole.knots, SIZE, order, weights).refit(z) if lam > 1e3 else whole.x
    np.testing.assert_allclose(x[0], expected, atol=1e-8 * np.ptp(z))
    assert seam <= 1e-8 * np.ptp(z)


def test_coupled_channels():
    z, lam = (
        np.array([hard_signal(name, 2 * WINDOW) for name in ("noisy saw", "offset")]),
        np.array([30.0, 10.0]),
    )
    x, fits, seam, _ = in_windows(z, lam, 1)
    assert all(fit.converged for fit in fits) and seam <= seams.TOLERANCE
    np.testing.assert_allclose(x, solve_channels(z, lam, 1).x, rtol=0, atol=1e-7)


def test_too_little_context_is_reported_and_shows_at_the_seams(monkeypatch):
    monkeypatch.setattr(windows, "_BUDGET", 0)
    z = np.array([hard_signal("walk", SIZE), hard_signal("noise", SIZE)])
    _, fits, seam, _ = in_windows(z, np.array([1e12, 1e12]), 2)
    assert not any(fit.converged for fit in fits)
    assert seam > 1e-3 * np.ptp(z)
