"""One model over 10,000 traces against hmmlearn, on one core; and how its memory grows with the traces."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, median_time
from dprox import run_changes
from dprox.kinetics.pooled import fit_traces
from dprox.synthetic.kinetics import hopping
from dprox.threads import limit_threads

TRACES, SAMPLES = 10_000, 200
RATES = np.array([[0, 0.04, 0.01], [0.05, 0, 0.03], [0.01, 0.06, 0]])


def traces(count: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [rng.normal(hopping(RATES, [0.2, 0.5, 0.8], SAMPLES, rng, 0)[0], 0.08) for _ in range(count)]


def job(some: list[np.ndarray], folder: Path) -> tuple[Path, Path]:
    folder.mkdir()
    np.savez(folder / "long.npz", trace=np.repeat(np.arange(len(some)), SAMPLES), signal=np.concatenate(some))
    return folder / "long.npz", folder / "out.zarr"


def against_hmmlearn(some: list[np.ndarray], folder: Path) -> Iterator[Row]:
    """hmmlearn has its default of 10 iterations at most, and starts from the true levels."""
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(3, init_params="stc", random_state=0)
    model.means_ = np.array([[0.2], [0.5], [0.8]])
    began = time.perf_counter()
    model.fit(np.concatenate(some)[:, None], [SAMPLES] * len(some))
    peer, paths = time.perf_counter() - began, job(some, folder / "timed")
    own = median_time(lambda: fit_traces(some, 3), 1)
    work = f"3 states shared by {TRACES:,} traces of {SAMPLES} samples"
    yield Row(
        f"{work}, with intervals",
        "hmmlearn `GaussianHMM.fit`",
        peer / own,
        f"{own:.1f} s against {peer:.0f} s",
    )
    own = median_time(lambda: run_changes(*paths, states=3, tune="all", group="trace"), 1, warm_up=False)
    yield Row(
        "the same from a file to a store, with each trace's states", "the same", peer / own, f"{own:.1f} s"
    )


def peak(some: list[np.ndarray]) -> float:
    """MB allocated by the fit, beyond the traces."""
    tracemalloc.start()
    fit_traces(some, 3)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 1e6


def rows() -> Iterator[Row]:
    some = traces(TRACES)
    with limit_threads(1), tempfile.TemporaryDirectory() as folder:
        if find_spec("hmmlearn"):
            yield from against_hmmlearn(some, Path(folder))
        less, more = peak(some[:1000]), peak(some)
    yield Row(
        f"memory of that fit, {TRACES:,} traces",
        "1,000 traces",
        more / less,
        f"{less:.0f} MB, then {more:.0f} MB",
    )
