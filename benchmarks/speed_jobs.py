"""What a second worker gains, what scheduling and batch jobs cost, and how long whole commands take."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, Security

from benchmarks.harness import DATA, FRAME, Row, median_time
from benchmarks.scale import UNIT, idle_run, make_stack, measure
from dprox import DproxWarning, run_segment, run_sweep
from dprox.cluster import connect
from dprox.cluster.fleet import key_files
from dprox.cluster.profile import load_profile
from dprox.cluster.scheduler import own_scheduler
from dprox.cluster.scripts import worker_script, write_script
from dprox.cluster.settings import LOOPBACK
from dprox.store import Store
from dprox.synthetic.signals import add_noise, stick_slip

FRAMES = 48


def _quietly(job: Callable[..., object], *inputs: Any, **arguments: Any) -> None:
    with warnings.catch_warnings(action="ignore", category=DproxWarning):
        job(*inputs, overwrite=True, **arguments)


def _warm_up(client: Client, job: Callable[..., object], *inputs: Any, **arguments: Any) -> None:
    """Have each worker in turn run a whole job, so that it has loaded the kernels."""
    for worker in client.nthreads():
        client.submit(_quietly, job, *inputs, **arguments, workers=[worker], pure=False).result()


def two_workers(stack: Path, model: Path) -> Row:
    two = measure(["segment", stack, "--model", model], stack.with_name("two.zarr"), workers=2)
    one = measure(["segment", stack, "--model", model], stack.with_name("one.zarr"), workers=1)
    work = f"`dprox segment` on {two.items} frames of {FRAME[0]}×{FRAME[1]}, two workers, frames a second"
    return Row(work, "one worker", two.rate / one.rate, note=f"{two.rate:.2f} against {one.rate:.2f}")


@contextmanager
def _batch_worker(folder: Path) -> Iterator[Client]:
    """One worker from the script that a batch job runs. A shell starts it, so that no queue is needed."""
    (folder / "profile.yaml").write_text("{system: slurm, cores: 1, memory: 2GB}")
    profile, security = load_profile(folder / "profile.yaml"), Security.temporary()
    with (
        own_scheduler(security, {"host": LOOPBACK}) as (cluster, client),
        key_files(security, folder) as keys,
    ):
        script = write_script(
            folder / "job.sh", worker_script(profile, [cluster.scheduler_address], keys, folder)
        )
        with subprocess.Popen(["bash", script], stderr=subprocess.DEVNULL) as job:
            try:
                client.wait_for_workers(1, timeout=120)
                yield client
            finally:
                job.terminate()


def batch_cpu(stack: Path, model: Path, frames: int = 12, rounds: int = 3) -> Row:
    def cpu(client: Client) -> float:
        (before,) = client.run(time.process_time).values()
        job = {"model": model, "frames": slice(frames), "unit_frames": UNIT, "client": client}
        _quietly(run_segment, stack, stack.with_name("cpu.zarr"), **job)
        (after,) = client.run(time.process_time).values()
        return (after - before) / frames

    # In this order, or the script would inherit the settings of local workers.
    with _batch_worker(stack.parent) as batch, connect(workers=1) as local:
        times = [(cpu(batch), cpu(local)) for _ in range(1 + rounds)]
    ours, theirs = np.median(times[1:], axis=0)
    note = f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms"
    work = f"a batch job's worker, CPU for a frame of {FRAME[0]}×{FRAME[1]}"
    return Row(work, "a local worker", ours / theirs, note=note, unit="× the time")


def campaign(folder: Path, count: int = 20, frames: int = 50, side: int = 192) -> Row:
    stacks = [make_stack(folder / f"run{n}.zarr", frames, (side, side), seed=n) for n in range(count)]
    seconds = []
    for workers in (1, 2):
        with connect(workers=workers) as client:
            _warm_up(client, run_segment, stacks[0], folder / "warm.zarr", frames=slice(2))
            start = time.perf_counter()
            _quietly(run_segment, stacks, folder / f"campaign-{workers}.zarr", client=client)
            seconds.append(time.perf_counter() - start)
    work = (
        f"{count} datasets of {frames} frames of {side}², tuned and segmented on two workers, start-up aside"
    )
    note = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s"
    return Row(work, "one worker", seconds[1] / seconds[0], note=note, unit="× the time")


def scheduling(folder: Path, frames: int = 100_000) -> Row:
    seconds, per_unit = idle_run(folder / "idle.zarr", frames)
    note = f"{seconds:.1f} s; {1e3 * per_unit:.1f} ms of the driver's CPU for a unit of {UNIT} frames"
    work = f"{frames:,} frames of trivial units on two workers, from plan to finalise"
    return Row(work, "none", 1e3 * seconds / frames, note=note, unit=" ms a frame")


def sweep(folder: Path, points: int = 15) -> Row:
    seconds, values = [], []
    for workers in (1, 2):
        store = folder / f"sweep-{workers}.zarr"
        with connect(workers=workers) as client:
            job = {"inputs": DATA / "foam" / "crop.png", "method": "coupled", "bfgs": False}
            _warm_up(client, run_sweep, **job, output=folder / "warm-sweep.zarr", points=2)
            start = time.perf_counter()
            _quietly(run_sweep, **job, output=store, points=points, client=client)
            seconds.append(time.perf_counter() - start)
        (group,) = Store.open(store).groups()
        values.append(np.concatenate([group.mark_table(row, "grid")["sure"] for row in range(points)]))
    assert values[0].size == points**2 and np.array_equal(*values)
    work = f"a {points}×{points} Coupled sweep of the foam crop, two workers, start-up aside"
    note = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s; identical values"
    return Row(work, "one worker", seconds[0] / seconds[1], note=note)


def whole_commands(stack: Path, model: Path) -> Iterator[Row]:
    """In starts: the time to import numba and scipy.signal. Leaves the stack's results in `model`."""

    def seconds(command: Sequence[object], repeats: int, **environment: str) -> float:
        def run() -> None:
            subprocess.run(
                list(map(str, command)), check=True, capture_output=True, env=os.environ | environment
            )

        return median_time(run, repeats, warm_up=False)

    record, cache = stack.with_name("record.npy"), str(stack.with_name("kernels"))
    np.save(record, add_noise(stick_slip(28_000), 0.001))
    start = seconds([sys.executable, "-c", "import numba, scipy.signal"], 5)
    segment = ["segment", stack, "-o", model, "--overwrite"]
    filtering = ["filter", record, "-o", stack.with_name("f.zarr"), "--overwrite"]
    frames = f"{FRAMES} frames of {FRAME[0]}×{FRAME[1]}"
    # A median of several runs leaves out the first, which may compile.
    for work, arguments, repeats in [
        (f"first `dprox segment`, empty kernel cache, on {frames}", segment, 1),
        (f"`dprox segment` on {frames}", segment, 1),
        ("`dprox --help`", ["--help"], 5),
        ("`dprox filter` on 28,000 samples", filtering, 5),
    ]:
        own = seconds([Path(sys.executable).with_name("dprox"), *arguments], repeats, DPROX_CACHE_DIR=cache)
        yield Row(work, "one start", own / start, note=f"{own:.2f} s against {start:.2f} s", unit=" starts")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stack, model = make_stack(folder / "frames.zarr", FRAMES), folder / "model.zarr"
        yield from whole_commands(stack, model)
        yield batch_cpu(stack, model)
        yield two_workers(stack, model)
        yield campaign(folder)
        yield scheduling(folder)
        if DATA.is_dir():
            yield sweep(folder)
