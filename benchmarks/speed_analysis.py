"""What a grid of settings saves over separate runs, and what a lazy graph costs to build."""

import itertools
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import dask.array as da
import numpy as np

import dprox
from benchmarks.harness import FRAME, Row, median_time
from dprox.synthetic import BubbleStack
from dprox.threads import limit_threads

GRID = {"scale": [4, 6, 9], "contour_weight": [0.5, 1, 2, 4]}
MEASURED = ["mean_gas_fraction", "mean_interface_length", "mean_bubble_count"]


def write_film(path: Path, frames: int = 48) -> Path:
    stack = BubbleStack(frames, *FRAME)
    np.save(path, [stack.frame(at) for at in range(frames)])
    return path


def _seconds(film: Path, output: Path, **options: object) -> float:
    """Of CPU, on one thread, so that other work on the machine does not count."""
    start = time.process_time()
    with limit_threads(1):
        dprox.run_segment(film, output, overwrite=True, **options)
    return time.process_time() - start


def grid_against_runs(film: Path) -> Row:
    store, alone = film.with_name("grid.zarr"), film.with_name("alone.zarr")
    _seconds(film, alone, frames="0:1")  # loads the kernels
    together, apart = _seconds(film, store, vary=GRID), 0.0
    rows = dprox.open_result(store).summary.set_index(list(GRID))[MEASURED]
    for setting in itertools.product(*GRID.values()):
        apart += _seconds(film, alone, **dict(zip(GRID, setting, strict=True)))
        assert dprox.open_result(alone).summary.loc[0, MEASURED].tolist() == rows.loc[setting].tolist()
    frames = len(np.load(film, mmap_mode="r"))
    work = (
        f"`segment --vary`, 3 scales × 4 contour weights, {frames} frames of {FRAME[0]}×{FRAME[1]}, CPU time"
    )
    return Row(
        work, "12 separate runs", together / apart, f"{together:.0f} s against {apart:.0f} s; equal rows"
    )


def lazy_graph() -> Row:
    def unread(block: np.ndarray) -> np.ndarray:
        raise AssertionError("a frame was read")

    model = dprox.segment_texture(BubbleStack(1, 256, 256).frame(0)).model
    frames = da.zeros((10_000, *FRAME), dtype=np.uint8, chunks=(1, *FRAME))
    frames = frames.map_blocks(unread, meta=np.empty((0, 0, 0), np.uint8))
    built = median_time(lambda: dprox.lazy.segment(frames, model=model))
    spelt = median_time(lambda: dict(dprox.lazy.segment(frames, model=model).labels.data.dask), 3)
    note = f"no frame read; {spelt:.2f} s with every task of `labels` listed"
    return Row("`lazy.segment` builds the graph of 10,000 frames", "the clock", built, note, " s")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        yield lazy_graph()
        yield grid_against_runs(write_film(Path(folder) / "film.npy"))
