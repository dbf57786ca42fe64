"""What a second worker gains, what scheduling costs, and how quickly the command starts."""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import DATA, FRAME, Row, median_time
from benchmarks.scale import UNIT, idle_run, make_stack, measure
from dprox import DproxWarning, run_sweep
from dprox.cluster import connect
from dprox.store import Store
from dprox.synthetic.signals import add_noise, stick_slip


def two_workers(folder: Path, frames: int = 48, shape: tuple[int, int] = FRAME) -> Row:
    stack = make_stack(folder / "frames.zarr", frames, shape)
    two = measure(["segment", stack], folder / "two.zarr", workers=2)
    one = measure(["segment", stack, "--model", folder / "two.zarr"], folder / "one.zarr", workers=1)
    work = f"`dprox segment` on {frames} frames of {shape[0]}×{shape[1]}, two workers, frames a second"
    return Row(work, "one worker", two.rate / one.rate, "≥ 1.8", f"{two.rate:.2f} against {one.rate:.2f}")


def scheduling(folder: Path, frames: int = 100_000) -> Row:
    seconds, per_unit = idle_run(folder / "idle.zarr", frames)
    note = f"{seconds:.1f} s; {1e3 * per_unit:.1f} ms of the driver's CPU for a unit of {UNIT} frames"
    work = f"{frames:,} frames of trivial units on two workers, from plan to finalise"
    return Row(work, "none", 1e3 * seconds / frames, "≤ 5", note, " ms a frame")


def _quiet_sweep(**arguments: Any) -> None:
    with warnings.catch_warnings(action="ignore", category=DproxWarning):
        run_sweep(**arguments)


def sweep(folder: Path, points: int = 15) -> Row:
    seconds, values = [], []
    for workers in (1, 2):
        store = folder / f"sweep-{workers}.zarr"
        with connect(workers=workers) as client:
            job = {"inputs": DATA / "foam" / "crop.png", "method": "coupled", "bfgs": False}
            for index, worker in enumerate(client.nthreads()):  # each loads its kernels
                warm_up = {"output": folder / f"warm-{workers}-{index}.zarr", "points": 2}
                client.submit(_quiet_sweep, **job, **warm_up, workers=[worker]).result()
            start = time.perf_counter()
            _quiet_sweep(**job, output=store, points=points, client=client)
            seconds.append(time.perf_counter() - start)
        (group,) = Store.open(store).groups()
        values.append(np.concatenate([group.mark_table(row, "grid")["sure"] for row in range(points)]))
    assert values[0].size == points**2 and np.array_equal(*values)
    work = f"a {points}×{points} Coupled sweep of the foam crop, two workers, start-up aside"
    note = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s; identical values"
    return Row(work, "one worker", seconds[0] / seconds[1], "≥ 1.7", note)


def start_up(folder: Path, repeats: int = 7) -> Iterator[Row]:
    def seconds(*command: object) -> float:
        words = list(map(str, command))
        return median_time(lambda: subprocess.run(words, check=True, capture_output=True), repeats)

    record = folder / "record.npy"
    np.save(record, add_noise(stick_slip(28_000), 0.001))
    imports = "import numba, scipy.signal"
    peer, dprox = seconds(sys.executable, "-c", imports), Path(sys.executable).with_name("dprox")
    for work, arguments, target in [
        ("`dprox --help`", ["--help"], "≤ 0.5"),
        (
            "`dprox filter` on 28,000 samples",
            ["filter", record, "-o", folder / "f.zarr", "--overwrite"],
            "≤ 2.5",
        ),
    ]:
        own = seconds(dprox, *arguments)
        note = f"{own:.2f} s against {peer:.2f} s"
        yield Row(work, f'`python -c "{imports}"`', own / peer, target, note, "× the time")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield two_workers(folder)
        yield scheduling(folder)
        if DATA.is_dir():
            yield sweep(folder)
        yield from start_up(folder)
