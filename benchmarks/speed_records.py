"""Whole `filter` commands on short records, in starts: the time to import numba and scipy.signal."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, median_time
from dprox import filter_signal
from dprox.synthetic.signals import add_noise, steps, stick_slip

SAMPLES = 1000


def trace(seed: int) -> np.ndarray:
    return add_noise(steps(SAMPLES, seed=seed), 0.3, seed=seed)


def seconds(*arguments: object, **environment: str) -> float:
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - began


def commands(folder: Path, start: float) -> Iterator[Row]:
    def row(work: str, source: Path, *flags: str, **environment: str) -> Row:
        output = source.with_suffix(".zarr")
        taken = seconds("-m", "dprox", "filter", source, "-o", output, *flags, **environment)
        files = sum(len(names) for _, _, names in os.walk(output))
        return Row(work, "one start", taken / start, note=f"{taken:.1f} s, {files:,} files", unit=" starts")

    np.save(folder / "force.npy", add_noise(stick_slip(seed=0), 0.002, seed=0))
    yield row(
        "first `filter`, empty kernel cache", folder / "force.npy", DPROX_CACHE_DIR=str(folder / "cache")
    )
    for count, flags in ((400, ()), (10_000, ("--gather",))):
        (source := folder / f"traces{count}").mkdir()
        for seed in range(count):
            np.save(source / f"trace{seed}.npy", trace(seed))
        yield row(f"`{' '.join(['filter', *flags])}`, {count:,} traces of {SAMPLES} samples", source, *flags)


def rows() -> Iterator[Row]:
    start = median_time(lambda: seconds("-c", "import numba, scipy.signal"), 3)
    traces = [trace(seed) for seed in range(100)]
    with warnings.catch_warnings(action="ignore"):
        each = median_time(lambda: [filter_signal(z) for z in traces], 3) / len(traces)
    work = f"one tuned trace of {SAMPLES} samples, in Python"
    yield Row(work, "one start", 100 * each / start, note=f"{1e3 * each:.1f} ms", unit="%")
    with tempfile.TemporaryDirectory() as folder:
        yield from commands(Path(folder), start)
