"""`find_changes` against ruptures and hmmlearn, its growth with the length, and many short traces."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, median_time, paired
from benchmarks.quality_changes import find, with_hmmlearn, with_ruptures
from benchmarks.speed_records import SAMPLES, seconds, trace
from dprox.synthetic.signals import add_noise, steps, switching

SHORT, LONG = 750_000, 7_500_000


def against_ruptures() -> Iterator[Row]:
    z = add_noise(steps(100_000, dwell=500), 0.3)
    own, peer = paired(lambda: find(z), lambda: with_ruptures(z), 5)
    note = f"{1e3 * own:.0f} ms against {1e3 * peer:.0f} ms"
    yield Row(
        "100,000 samples, 200 steps, noise finding included", "ruptures `KernelCPD`", peer / own, note=note
    )


def against_hmmlearn() -> Iterator[Row]:
    for size in (1000, 100_000):
        z = add_noise(switching(size, dwells=(20, 40, 80)), 0.25)
        own, peer = paired(lambda z=z: find(z, states=3), lambda z=z: with_hmmlearn(z, 3), 5)
        note = f"{1e3 * own:.3g} ms against {1e3 * peer:.3g} ms"
        yield Row(f"{size:,} samples, 3 states", "hmmlearn `GaussianHMM`", peer / own, note=note)


def cost(z: np.ndarray, **options: object) -> tuple[float, float]:
    """Seconds, and the peak of the memory allocated in MB."""
    find(z[:20_000], **options)
    taken = median_time(lambda: find(z, **options), 3 if len(z) == SHORT else 1, warm_up=False)
    tracemalloc.start()
    find(z, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 1e6


def growth() -> Iterator[Row]:
    cases = {
        "10 steps": (lambda size: steps(size, dwell=size // 10), {}),
        "a step every 100 samples": (lambda size: steps(size, dwell=100), {}),
        "two states": (switching, {"states": "auto"}),
    }
    for name, (make, options) in cases.items():
        short, long = (cost(add_noise(make(size), 0.2), **options) for size in (SHORT, LONG))
        for what, unit, less, more in zip(("time", "memory"), ("s", "MB"), short, long, strict=True):
            note = f"{less:.3g} {unit}, then {more:.3g} {unit}"
            yield Row(f"{what} for 7.5 million samples, {name}", "750,000 samples", more / less, note=note)


def gathered(count: int = 10_000) -> Iterator[Row]:
    start = median_time(lambda: seconds("-c", "import numba, scipy.signal"), 3)
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "traces")).mkdir()
        for seed in range(count):
            np.save(source / f"trace{seed}.npy", trace(seed))
        taken = seconds(
            "-m", "dprox", "changes", source, "--gather", "-o", output := Path(folder, "out.zarr")
        )
        note = f"{taken:.1f} s, {sum(each.is_file() for each in output.rglob('*')):,} files"
    work = f"`changes --gather`, {count:,} traces of {SAMPLES} samples"
    yield Row(work, "one start", taken / start, note=note, unit=" starts")


def rows() -> Iterator[Row]:
    if find_spec("ruptures"):
        yield from against_ruptures()
    if find_spec("hmmlearn"):
        yield from against_hmmlearn()
    yield from growth()
    yield from gathered()
