"""How near `filter_signal` comes to the best λ, and whether it loses signal: docs/signals.md's tables.

python -m benchmarks.quality_signals [SEEDS]
"""

import functools
import itertools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.io import loadmat

from benchmarks.hard_signals import KINDS, draw, molecules
from benchmarks.harness import DATA
from dprox.signals import FilterOptions, filter_record
from dprox.solvers.exact import solve_exact
from dprox.synthetic.signals import add_noise, oscillation, steps, stick_slip


class Case(NamedTuple):
    order: int
    samples: int
    sigma: float
    make: Callable[..., np.ndarray]


CASES = {
    "steps, short": Case(1, 400, 0.2, functools.partial(steps, dwell=80)),
    "steps": Case(1, 5000, 0.2, functools.partial(steps, dwell=250)),
    "steps, as tall as the noise": Case(1, 5000, 1.0, functools.partial(steps, dwell=300)),
    "steps, 20 times the noise": Case(1, 5000, 0.05, functools.partial(steps, dwell=250)),
    "steps, 200 times the noise": Case(1, 5000, 0.005, functools.partial(steps, dwell=250)),
    "steps, every 40 samples": Case(1, 4000, 0.2, functools.partial(steps, dwell=40)),
    "steps, long": Case(1, 50_000, 0.2, functools.partial(steps, dwell=1000)),
    "stick-slip, short": Case(2, 400, 0.003, functools.partial(stick_slip, stick=120, slip=15)),
    "stick-slip": Case(2, 5000, 0.002, stick_slip),
    "stick-slip, noisy": Case(2, 5000, 0.015, stick_slip),
    "stick-slip, long": Case(2, 50_000, 0.003, functools.partial(stick_slip, stick=2000, slip=100)),
    "saw tooth": Case(2, 4000, 0.003, functools.partial(stick_slip, slip=1)),
    "oscillation, period 100": Case(2, 3000, 0.1, functools.partial(oscillation, period=100)),
}
NOISES: dict[str, dict[str, Any]] = {
    "white": {},
    "2% spikes": {"spikes": 0.02},
    "quantised": {"quantum": 2.0},
    "AR(1)": {"kind": "ar1"},
    "Bessel": {"kind": "bessel"},
    "all": {"kind": "bessel", "spikes": 0.02, "quantum": 0.7},
}

WORSE = 1.1  # times the error of the data themselves: signal was lost
FIRST_SEED = 2000  # no threshold was chosen on the hard records from here on


def least_error(z: np.ndarray, truth: np.ndarray, order: int, sigma: float) -> float:
    """The squared error of the best λ, chosen with the truth in hand on a grid of ratio 1.12."""

    @functools.cache
    def error(step: int) -> float:
        return float(np.square(solve_exact(z, sigma * 1.12**step, order).x - truth).sum())

    coarse = min(range(-18, 45 * order, 6), key=error)
    return min(map(error, range(coarse - 5, coarse + 6)))


def error_ratio(case: Case, noise: dict[str, Any], seed: int, model: str = "auto") -> float:
    """The squared error of a tuned fit, over that of the best λ on the same record without its spikes."""
    truth = case.make(case.samples, seed=seed)
    noise = noise | {"quantum": noise.get("quantum", 0) * case.sigma, "seed": seed}
    z, spikeless = (add_noise(truth, case.sigma, **kind) for kind in (noise, noise | {"spikes": 0}))
    estimate = filter_record(z, FilterOptions(order=case.order, noise=model)).estimate
    return float(np.square(estimate - truth).sum()) / least_error(spikeless, truth, case.order, case.sigma)


def over_raw(estimate: np.ndarray, z: np.ndarray, truth: np.ndarray) -> float:
    """The root-mean-square error of `estimate`, over that of the data."""
    return float(np.sqrt(np.square(estimate - truth).sum() / np.square(z - truth).sum()))


def median_filtered(z: np.ndarray) -> np.ndarray:
    """What is commonly run on steps."""
    return ndimage.median_filter(z, 5, mode="nearest")


def ion_channel(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A recorded current, and the levels of its true states."""
    path = DATA / "changes" / f"channel_{name}.csv"
    current, state = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2), unpack=True)
    return current, np.polyval(np.polyfit(state, current, 1), state)


def force_drops(force: np.ndarray) -> int:
    """How many unbroken falls exceed 0.01."""
    turns = np.flatnonzero(np.diff(np.diff(force) < 0, prepend=False, append=False))
    return int(np.count_nonzero(force[turns[::2]] - force[turns[1::2]] > 0.01))


def kept_amplitude(z: np.ndarray, estimate: np.ndarray) -> float:
    """The gain from `z` to `estimate` for periods of 25 to 200 samples."""
    band = slice(len(z) // 200, len(z) // 25)
    before, after = np.fft.rfft(z)[band], np.fft.rfft(estimate)[band]
    return float((after * before.conj()).real.sum() / np.square(np.abs(before)).sum())


def nanopore_figures(z: np.ndarray, estimate: np.ndarray) -> tuple[float, float]:
    """The open pore's ripple over the noise, and the median share of its depth that a blockade keeps."""
    level = np.median(z)
    blocked = z < 0.6 * level
    is_open = ~ndimage.binary_dilation(blocked, iterations=20)
    labels, count = ndimage.label(blocked)
    after, before = (level - ndimage.mean(v, labels, range(1, count + 1)) for v in (estimate, z))
    return float(estimate[is_open].std() / z[is_open].std()), float(np.median(after / before))


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _synthetic(seeds: int) -> None:
    _row("signal", "order", "samples", *NOISES)
    _row(*["---"] * (3 + len(NOISES)))
    for name, case in CASES.items():
        count = seeds if case.samples < 20_000 else max(seeds // 4, 1)
        ratios = (
            np.mean([error_ratio(case, noise, seed) for seed in range(count)]) for noise in NOISES.values()
        )
        _row(name, case.order, case.samples, *(f"{ratio:.2f}" for ratio in ratios))
    for model in ("paper", "white"):
        for name in ("steps", "stick-slip"):
            case = CASES[name]
            ratios = (
                np.mean([error_ratio(case, n, seed, model) for seed in range(5)]) for n in NOISES.values()
            )
            _row(
                f'{name}, `noise="{model}"`', case.order, case.samples, *(f"{ratio:.3g}" for ratio in ratios)
            )


def _hard(seeds: range) -> None:
    _row("record", *(f"order {order}" for order in (1, 2)), "median of 5", "lost in silence", "warned")
    _row(*["---"] * 6)
    for kind in KINDS:
        records = [draw(kind, seed) for seed in seeds]
        fits = [[filter_record(z, FilterOptions(order=order)) for z, _ in records] for order in (1, 2)]
        errors = np.array(
            [[over_raw(f.estimate, *r) for f, r in zip(row, records, strict=True)] for row in fits]
        )
        warned = np.array([[bool(fit.warnings) for fit in row] for row in fits])
        peer = np.mean([over_raw(median_filtered(z), z, truth) for z, truth in records])
        counts = (", ".join(map(str, hits.sum(axis=1))) for hits in ((errors > WORSE) & ~warned, warned))
        _row(kind, *(f"{error:.2f}" for error in (*errors.mean(axis=1), peer)), *counts)


def _coupled(seeds: range) -> None:
    _row("changes", "order", f"records warned, of {len(seeds)}")
    _row(*["---"] * 3)
    for shared, order in itertools.product((False, True), (1, 2)):
        records = (molecules(np.random.default_rng(seed), order, shared=shared) for seed in seeds)
        fits = (filter_record(z, FilterOptions(order=order)) for z in records)
        _row("shared" if shared else "unrelated", order, sum(bool(fit.warnings) for fit in fits))


def _channels() -> None:
    _row("record", "order 1", "median of 5", "finding")
    _row(*["---"] * 4)
    for name in ("10", "78", "328", "985sined"):
        z, truth = ion_channel(name)
        fit = filter_record(z, FilterOptions(order=1))
        _row(name, *(f"{over_raw(x, z, truth):.2f}" for x in (fit.estimate, median_filtered(z))), fit.noise)


def _real() -> None:
    models = ("auto", "paper")

    def fits(z: np.ndarray, order: int) -> list[np.ndarray]:
        return [filter_record(z, FilterOptions(order=order, noise=model)).estimate for model in models]

    def force(name: str) -> np.ndarray:
        return loadmat(DATA / "friction" / f"{name}.mat")["Fnorm"].ravel()

    _row("record", "figure", *(f'`"{model}"`' for model in models))
    _row(*["---"] * 4)
    _row("k168Nm_v1100", "force drops above 0.01", *map(force_drops, fits(force("k168Nm_v1100"), 2)))
    for name in ("k168Nm_v4300", "k1002Nm_v1100"):
        z = force(name)
        _row(name, "oscillation amplitude kept", *(f"{kept_amplitude(z, x):.1%}" for x in fits(z, 2)))
    z = np.loadtxt(DATA / "steps" / "nanopore.csv")
    ripples, depths = zip(*(nanopore_figures(z, x) for x in fits(z, 1)), strict=True)
    _row("nanopore", "open-pore ripple, over the noise", *(f"{ripple:.1%}" for ripple in ripples))
    _row("nanopore", "median blockade depth kept", *(f"{depth:.1%}" for depth in depths))


if __name__ == "__main__":
    SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    _synthetic(SEEDS)
    for table in (_hard, _coupled):
        print()
        table(range(FIRST_SEED, FIRST_SEED + SEEDS))
    for real in (_real, _channels) if DATA.is_dir() else ():
        print()
        real()
