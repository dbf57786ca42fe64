"""How well `find_changes` counts and places changes, beside ruptures. Prints the tables of docs/changes.md.

python -m benchmarks.quality_changes [obvious suite alarms bends coverage instruments faults recordings]
"""

import argparse
import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from benchmarks.harness import DATA
from benchmarks.obvious_records import obvious_record
from dprox.changes import ChangeOptions, ChangeResult, find_in_record
from dprox.synthetic.signals import add_noise, steps


class Case(NamedTuple):
    ends: list[int]
    levels: list[float]
    sigma: float
    margin: int


# The test signals of Fryzlewicz (2014), "Wild binary segmentation for multiple change-point detection".
SUITE = {
    "blocks": Case(
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658, 2048],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
        10,
        5,
    ),
    "fms": Case([138, 225, 243, 299, 308, 332, 497], [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16], 0.3, 5),
    "mix": Case(
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490, 560],
        [sign * size for size in range(7, 0, -1) for sign in (1, -1)],
        4,
        5,
    ),
    "teeth10": Case(list(range(10, 141, 10)), [0, 1] * 7, 0.4, 2),
    "stairs10": Case(list(range(10, 151, 10)), list(range(1, 16)), 0.3, 2),
}
# Each noise's long-run variance, over its variance.
MEMORY = {"white": 1.0, "ar1": 1.7 / 0.3, "bessel": 4.913}


def find(z: np.ndarray, **options: Any) -> ChangeResult:
    return find_in_record(z, ChangeOptions(**options))


def noisy(truth: np.ndarray, sigma: float, kind: str, seed: int) -> np.ndarray:
    """`truth` in noise whose long-run variance is `sigma`²."""
    return add_noise(truth, sigma / math.sqrt(MEMORY[kind]), kind, seed=seed)


def hits(found: np.ndarray, true: np.ndarray, margin: int) -> int:
    """The most pairs of a found and a true change that are within `margin`, each change in one pair."""
    i = j = count = 0
    while i < len(found) and j < len(true):
        paired = abs(found[i] - true[j]) <= margin
        count, i, j = count + paired, i + (paired or found[i] < true[j]), j + (paired or found[i] > true[j])
    return int(count)


def f1(found: np.ndarray, true: np.ndarray, margin: int) -> float:
    return 2 * hits(found, true, margin) / (len(found) + len(true))


def with_ruptures(z: np.ndarray) -> np.ndarray:
    """As it is commonly used: a penalty of 2·σ²·log n, with σ from the median absolute difference."""
    if not find_spec("ruptures"):
        return np.empty(0, np.int64)
    import ruptures

    sigma = np.median(np.abs(np.diff(z))) / (0.6745 * math.sqrt(2))
    sigma = sigma or z.std()
    search = ruptures.KernelCPD("linear", min_size=2).fit(z)
    return np.array(search.predict(pen=2 * sigma**2 * math.log(len(z)))[:-1])


def with_hmmlearn(z: np.ndarray, states: int) -> np.ndarray:
    """The changes of the likeliest path, with its defaults and the true number of states."""
    if not find_spec("hmmlearn"):
        return np.empty(0, np.int64)
    from hmmlearn.hmm import GaussianHMM

    return (
        np.flatnonzero(np.diff(GaussianHMM(states, random_state=0).fit(z[:, None]).predict(z[:, None]))) + 1
    )


def obvious(seeds: range) -> Iterator[list[Any]]:
    yield [
        "records",
        "right",
        "wrong, with no warning",
        "of the right ones, with a warning",
        "ruptures, right",
    ]
    right, warned, peer = [], [], []
    for z, true, _ in map(obvious_record, range(seeds.start, seeds.start + 10 * len(seeds))):
        result, seen = find(z), np.flatnonzero(~np.isnan(z))
        right.append(f1(result.changes, true, 3) >= 0.9)
        warned.append(bool(result.warnings))
        peer.append(f1(seen[with_ruptures(z[seen] / np.ptp(z[seen])).astype(int)], true, 3) >= 0.9)
    yield [
        len(right),
        np.mean(right),
        np.mean(~np.array(right) & ~np.array(warned)),
        np.mean(warned, where=right),
        np.mean(peer),
    ]


def suite(seeds: range) -> Iterator[list[Any]]:
    yield ["F1", *SUITE, "all", "ruptures, all"]
    for kind in MEMORY:
        scores = np.zeros((len(SUITE), 2))
        for row, (ends, levels, sigma, margin) in zip(scores, SUITE.values(), strict=True):
            for seed in seeds:
                z = noisy(np.repeat(levels, np.diff([0, *ends])), sigma, kind, seed)
                row += [f1(each, np.array(ends[:-1]), margin) for each in (find(z).changes, with_ruptures(z))]
        yield [kind, *scores[:, 0] / len(seeds), *scores.mean(axis=0) / len(seeds)]


def alarms(seeds: range) -> Iterator[list[Any]]:
    cases = [(100, {}), (500, {}), (5000, {}), (500, {"order": 2}), (500, {"states": "auto"})]
    yield ["records of pure noise with a change", "100 samples", "500", "5000", "500, order 2", "500, states"]
    for kind in MEMORY:
        yield [kind] + [
            np.mean([find(noisy(np.zeros(size), 1, kind, seed), **options).count > 0 for seed in seeds])
            for size, options in cases
        ]


def zigzag(count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A line with `count` bends about 200 samples apart, those bends, and their sizes."""
    rng = np.random.default_rng([seed, count])
    at = 200 * np.arange(1, count + 1) + rng.integers(-50, 50, count)
    sizes = rng.uniform(0.02, 0.06, count) * rng.choice([-1, 1], count)
    return np.maximum(np.arange(200 * (count + 1))[:, None] - at, 0) @ sizes, at, sizes


def staircase(count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `zigzag`, with steps of 1 to 2."""
    _, at, sizes = zigzag(count, seed)
    sizes = 25 * sizes + np.sign(sizes) / 2
    return (np.arange(200 * (count + 1))[:, None] >= at) @ sizes, at, sizes


def bends(seeds: range) -> Iterator[list[Any]]:
    yield ["records with the right count", "2 bends", "9 bends"]
    for kind in MEMORY:
        yield [kind] + [
            np.mean([find(noisy(zigzag(count, s)[0], 1, kind, s), order=2).count == count for s in seeds])
            for count in (2, 9)
        ]


def coverage(seeds: range) -> Iterator[list[Any]]:
    yield ["95% intervals that hold the truth", "a step's place", "its size", "a bend's place", "its size"]
    for kind in MEMORY:
        row = [kind]
        for order, make in ((1, staircase), (2, zigzag)):
            covered = []
            for seed in seeds:
                truth, at, sizes = make(9, seed)
                table = find(noisy(truth, 1, kind, seed), order=order).table
                near = np.abs(table["sample"][:, None] - at).argmin(axis=0)
                place = (table["time_low"][near] <= at) & (at <= table["time_high"][near])
                covered.append(
                    [place, np.abs(table["size"][near] - sizes) <= 1.96 * table["size_error"][near]]
                )
            row += np.mean(covered, axis=(0, 2)).tolist()
        yield row


def instruments(seeds: range) -> Iterator[list[Any]]:
    yield ["about 12 steps in 3000 samples, F1", "dprox", "ruptures"]
    u, bessel = np.linspace(0, 1, 3000), signal.bessel(4, 0.2, norm="mag")
    cases = {  # from the truth and a generator: the record, and the delay of its steps
        "on a ramp": lambda x, rng: (rng.normal(x + 10 * u, 0.2), 0),
        "on a decay": lambda x, rng: (rng.normal(x + 8 * np.exp(-4 * u), 0.2), 0),
        "on a random walk": lambda x, rng: (rng.normal(x + rng.normal(0, 0.015, 3000).cumsum(), 0.2), 0),
        "behind a Bessel filter": lambda x, rng: (signal.lfilter(*bessel, rng.normal(x, 0.2)), 3),
        "behind an RC filter, then noise": lambda x, rng: (
            rng.normal(signal.lfilter([0.25], [1, -0.75], x), 0.05),
            2,
        ),
        "photon counts": lambda x, rng: (rng.poisson(2 + 10 * (x - x.min()) ** 2).astype(float), 0),
        "heavy tails (Student, 3)": lambda x, rng: (x + 0.12 * rng.standard_t(3, 3000), 0),
    }
    for name, make in cases.items():
        scores = []
        for seed in seeds[:40]:
            truth = steps(3000, dwell=250, seed=seed)
            z, delay = make(truth - truth[0], np.random.default_rng(seed))
            true = np.flatnonzero(np.diff(truth)) + 1 + delay
            scores.append([f1(found, true, 3) for found in (find(z).changes, with_ruptures(z))])
        yield [name, *np.mean(scores, axis=0)]


def read(name: str) -> np.ndarray:
    return np.genfromtxt(DATA / name, delimiter=",", names=True)


def faults(seeds: range) -> Iterator[list[Any]]:
    yield ["simulated signal", "changes", "found", "with states"]
    for path in sorted((DATA / "faults" / "signals").glob("*.csv")):
        table = read(f"faults/signals/{path.name}")
        if "truth" in table.dtype.names:
            order = 2 if path.stem == "two_bends" else 1
            true = np.count_nonzero(np.abs(np.diff(table["truth"], order)) > 0.05)
            states = find(table["signal"], states="auto").count if order == 1 else ""
            yield [path.stem, true, find(table["signal"], order=order).count, states]


def recordings(seeds: range) -> Iterator[list[Any]]:
    yield [
        "recording",
        "F1",
        "with states",
        "ruptures",
        "hmmlearn",
        "mean dwell / true",
        "with states",
        "states found",
    ]
    cases = [(f"kinsoft_level{level}", column) for column in ("fret", "acceptor") for level in (1, 2)]
    for name, column in cases + [(f"channel_{each}", "current") for each in (10, 328, "985sined", 78)]:
        table = read(f"changes/{name}.csv")
        traces = table["trace"] if "kinsoft" in name else np.zeros(len(table))
        totals, states = np.zeros((4, 3)), []
        for trace in (table[traces == each] for each in np.unique(traces)):
            z, true = trace[column].copy(), np.flatnonzero(np.diff(trace["state"])) + 1
            hidden = find(z, states="auto")
            peers = with_ruptures(z), with_hmmlearn(z, len(np.unique(trace["state"])))
            for row, found in zip(totals, (find(z).changes, hidden.changes, *peers), strict=True):
                row += hits(found, true, 2), len(found), len(true)
            states.append(len(hidden.states["state"]))
        dwells = (totals[:2, 2] + len(states)) / (totals[:2, 1] + len(states))
        counts = ", ".join(f"{k} (×{n})" if n > 1 else str(k) for k, n in enumerate(np.bincount(states)) if n)
        yield [f"{name}, {column}", *2 * totals[:, 0] / totals[:, 1:].sum(axis=1), *dwells, counts]
    for number, z in enumerate(np.loadtxt(DATA / "changes" / "bleaching.txt"), 1):
        downward = [int((find(z, states=states).table["size"] < 0).sum()) for states in (None, "auto")]
        yield [
            f"bleaching {number}, steps down",
            *downward,
            int((np.diff([*map(np.mean, np.split(z, with_ruptures(z)))]) < 0).sum()),
            *[""] * 4,
        ]


def main() -> None:
    tables = {
        each.__name__: each
        for each in (obvious, suite, alarms, bends, coverage, instruments, faults, recordings)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument(
        "--first", type=int, default=2000, help="the first seed. Constants were chosen below 1100"
    )
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    for name in options.tables:
        for number, row in enumerate(tables[name](range(options.first, options.first + options.seeds))):
            cells = (
                f"{math.floor(1000 * v + 1e-9) / 1000:.3f}" if isinstance(v, float) else str(v) for v in row
            )
            print(f"| {' | '.join(cells)} |" + ("" if number else "\n" + "|---" * len(row) + "|"), flush=True)
        print()


if __name__ == "__main__":
    main()
