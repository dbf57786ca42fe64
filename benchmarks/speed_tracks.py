"""What tracking costs beside segmenting, and how its memory grows from 300 full frames to 3000."""

import dataclasses
import os
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import dprox
from benchmarks.harness import FRAME, Row
from benchmarks.scale import UNIT, _peak
from dprox.store import Group, Store
from dprox.synthetic import MergingBubbles

_SEGMENTED = 5 * UNIT  # frames. Longer films repeat them.
_SHORT, _LONG = 300, 3000


@dataclasses.dataclass(frozen=True)
class Cost:
    """Of one command, over all its processes."""

    seconds: float
    cpu: float
    driver: int  # peak bytes resident
    worker: int  # of the largest


def cost_of(*arguments: object) -> Cost:
    """Run `dprox ARGUMENTS` on two workers."""
    command = [sys.executable, "-m", "dprox", *map(str, arguments), "--workers=2", "--quiet"]
    peaks, start, before = {}, time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    with open(os.devnull, "w") as nowhere, psutil.Popen(command, stdout=nowhere) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                peaks |= {process.pid: _peak(process.pid) for process in (driver, *driver.children())}
            time.sleep(0.1)
    assert driver.returncode == 0
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Cost(time.perf_counter() - start, cpu, peaks.pop(driver.pid), max(peaks.values()))


def segmented(folder: Path) -> tuple[Path, float]:
    """A store of full frames, and the CPU seconds that one more frame costs: no start-up, and no tuning."""
    film, store = MergingBubbles(_SEGMENTED, *FRAME, radii=(8, 100)), folder / "short.zarr"
    frames = np.stack([film.frame(index) for index in range(film.frames)])
    dprox.run_segment(frames[:2], folder / "model.zarr")
    start = time.process_time()
    dprox.run_segment(frames, store, model=folder / "model.zarr", unit_frames=UNIT)
    return store, (time.process_time() - start) / film.frames


def repeated(short: Path, frames: int) -> Path:
    """A store of so many frames, with as much as tracking reads, that plays `short` over and over."""
    store = shutil.copytree(short, short.with_name(f"{frames}.zarr"))
    (source,), (group,), times = Store.open(short).groups(), Store.open(store).groups(), frames // _SEGMENTED
    tiled = ("status", "bubble_count", "gas_fraction")
    for name in ("labels", "frame", "bubbles", *tiled):
        shutil.rmtree(group.path / name)
    dimensions = dict(zip(("frame", "y", "x"), (frames, *FRAME), strict=True))
    labels, marks = source.array("labels"), source.marks()
    group.create_array("labels", dimensions, "uint8", chunks=labels.chunks, shards=labels.shards)
    group.write_array("frame", ["frame"], np.arange(frames))
    for name in tiled:
        group.write_array(name, ["frame"], np.tile(source.array(name)[:], times))
    group.ledger.mkdir()
    for unit, mark in enumerate(marks * times):
        ((file, size),), own = mark.files.items(), f"labels/c/{unit}/0/0"
        (group.path / own).parent.mkdir(parents=True)
        os.link(source.path / file, group.path / own)
        group.write_mark(unit, dataclasses.replace(mark, files={own: size}), {})
    bubbles = source.table("bubbles")
    pieces = (bubbles | {"frame": bubbles["frame"] + turn * _SEGMENTED} for turn in range(times))
    group.write_table("bubbles", times * len(bubbles["frame"]), pieces)
    group.update(items=frames, units=times * len(marks))
    return store


def table_bytes(group: Group) -> int:
    """Of the tables that tracking writes or adds to, in memory."""
    tables = map(group.table, ("bubbles", "tracks", "track_events", "trajectories"))
    return sum(column.nbytes for table in tables for column in table.values())


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        source, per_frame = segmented(Path(name))
        stores = [repeated(source, frames) for frames in (_SHORT, _LONG)]
        short, long = (cost_of("track", store) for store in stores)
        groups = [Store.open(store).groups()[0] for store in stores]
        tables = table_bytes(groups[1]) - table_bytes(groups[0])
        count = groups[1].array("bubbles/track").shape[0] // _LONG
    work = f"`dprox track` on {_LONG} frames of {FRAME[0]}×{FRAME[1]} with {count} bubbles each, CPU time"
    note = (
        f"{1e3 * long.cpu / _LONG:.1f} ms a frame against {1e3 * per_frame:.0f};"
        f" {long.seconds:.0f} s on two workers"
    )
    peer = f"segmenting them, from {_SEGMENTED} frames and without tuning"
    yield Row(work, peer, 100 * long.cpu / _LONG / per_frame, note=note, unit="%")
    for role in ("driver", "worker"):
        before, after = getattr(short, role), getattr(long, role)
        note = f"{before / 2**20:.0f} MiB, then {after / 2**20:.0f}; the tables gain {tables / 2**20:.0f} MiB"
        work = f"growth of a tracking {role}'s peak memory from {_SHORT} frames to {_LONG}"
        yield Row(work, "that of the tables", 100 * (after - before) / tables, note=note, unit="%")
