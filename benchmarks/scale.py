"""Whether memory and time per frame hold from 300 full-size frames to 3000: `python -m benchmarks.scale`."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zarr

from benchmarks.harness import FRAME
from dprox.jobs.engine.dataset import Dataset, Job, Outcome, Task, status_of
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.run import execute
from dprox.report import write_report
from dprox.store import Group, Store
from dprox.synthetic.textures import BubbleStack

UNIT = 12  # frames to a unit, as jobs choose at full size
_DISTINCT = 5  # frames


@dataclass(frozen=True)
class Run:
    """What one `dprox` command took."""

    seconds: float
    finished: list[tuple[float, int]]  # when each unit was done, and its number of items
    tuned: float  # when the model was stored, on the same clock
    driver_peak: int  # bytes resident
    worker_peaks: list[int]
    files: int

    @property
    def items(self) -> int:
        return sum(items for _, items in self.finished)

    @property
    def running(self) -> float:
        """Seconds from the stored model to the last unit."""
        return max(self.finished)[0] - self.tuned

    @property
    def rate(self) -> float:
        """Items a second, once each worker has loaded its kernels and done a unit."""
        warm = sorted(self.finished)[max(len(self.worker_peaks), 1) - 1 :]
        return sum(items for _, items in warm[1:]) / (warm[-1][0] - warm[0][0])


@dataclass(kw_only=True)
class Idle(Dataset):
    """Frames that take no computing. Their units are still planned, sent, marked and finalised."""

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        def report(group: Group) -> Outcome:
            return Outcome(tables={"frames": {"status": status_of([True] * len(span))}})

        return report


def idle_run(store: Path, frames: int) -> tuple[float, float]:
    """The seconds that two workers take over `Idle` frames, and the driver's CPU seconds a unit."""
    dataset = Idle(name="idle", source=None, items=frames, unit_size=UNIT)
    start, cpu = time.perf_counter(), time.process_time()
    status = execute(Job("idle", {}, [dataset]), store, Execution(workers=2))
    assert status.complete
    return time.perf_counter() - start, (time.process_time() - cpu) / len(dataset.spans())


def make_stack(path: Path, frames: int, shape: tuple[int, int] = FRAME, seed: int = 0) -> Path:
    """A zarr stack that cycles through a few synthetic frames. Its chunks are links, so it takes no room."""
    foam = BubbleStack(_DISTINCT, *shape, radii=(8, min(100, min(shape) / 4)), seed=seed)
    array = zarr.create_array(path, shape=(frames, *shape), chunks=(1, *shape), dtype=np.uint8)
    for index in range(frames):
        if index < _DISTINCT:
            array[index] = foam.frame(index)
        else:
            (path / f"c/{index}/0").mkdir(parents=True)
            os.link(path / f"c/{index % _DISTINCT}/0/0", path / f"c/{index}/0/0")
    return path


def measure(arguments: list[object], store: Path, workers: int) -> Run:
    """Run `dprox ARGUMENTS` into a new `store`, watching its processes."""
    command = [sys.executable, "-m", "dprox", *map(str, arguments), "-o", str(store), f"--workers={workers}"]
    shutil.rmtree(store, ignore_errors=True)
    peaks: dict[int, int] = {}
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log, psutil.Popen(command, stdout=log, stderr=log) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                spawned = [
                    child for child in driver.children() if "--multiprocessing-fork" in child.cmdline()
                ]
                peaks |= {process.pid: _peak(process.pid) for process in (driver, *spawned)}
            with suppress(psutil.TimeoutExpired):
                driver.wait(0.1)
        if driver.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
    seconds = time.perf_counter() - start
    (group,) = Store.open(store).groups()
    finished = [(group.mark_path(n).stat().st_mtime, mark.items) for n, mark in enumerate(group.marks())]
    tuned = (group.path / "tuning" / "zarr.json").stat().st_mtime
    files = sum(len(names) for _, _, names in os.walk(store))
    return Run(seconds, finished, tuned, peaks.pop(driver.pid), list(peaks.values()), files)


def _peak(pid: int) -> int:
    """The most that a process has ever had resident, as Linux recorded it, so no spike is missed."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) << 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, nargs=2, default=(300, 3000))
    parser.add_argument("--shape", type=int, nargs=2, default=FRAME)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), []
        # The first run is tiny, and only there to compile the kernels, which takes time and memory.
        for frames, shape in [(4, (256, 256)), *((count, options.shape) for count in options.frames)]:
            stack = make_stack(folder / f"{len(runs)}.zarr", frames, tuple(shape))
            runs.append(measure(["segment", stack], folder / "out.zarr", options.workers))
        report = write_report(folder / "out.zarr").stat().st_size
    figures = {
        "peak memory of the driver (MiB)": lambda run: run.driver_peak / 2**20,
        **{
            f"peak memory of worker {rank + 1} (MiB)": lambda run, rank=rank: (
                sorted(run.worker_peaks)[rank] / 2**20
            )
            for rank in range(len(runs[-1].worker_peaks))
        },
        "time per frame, tuning aside (ms)": lambda run: 1e3 * run.running / run.items,
        "time per frame, whole command (ms)": lambda run: 1e3 * run.seconds / run.items,
        "start, tuning and finalising (s)": lambda run: run.seconds - run.running,
        "files in the store": lambda run: run.files,
    }
    print(f"| | {runs[1].items} frames | {runs[2].items} frames | ratio |\n|---|---|---|---|")
    for label, figure in figures.items():
        small, large = map(figure, runs[1:])
        print(f"| {label} | {small:.0f} | {large:.0f} | {large / small:.2f} |")
    print(f"\nThe report of {runs[2].items} frames takes {report / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
