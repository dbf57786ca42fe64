"""`denoise` on one frame of 12,000² pixels: python -m benchmarks.speed_large_frames [SIDE]."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage import data

from benchmarks.harness import FRAME, Row

# Prints the seconds of a run once its model is fitted, the peak memory of the process in kB, and the gap.
_RUN = """
import resource, sys, time, dprox
from dprox.jobs.frames.denoise import DenoiseDataset as D
from dprox.threads import limit_threads
keep = D.keep_model
def timed(*arguments):
    global start
    start = time.perf_counter()
    return keep(*arguments)
D.keep_model = timed
with limit_threads(1):
    status = dprox.run_denoise(sys.argv[1], sys.argv[2], overwrite=True)
print(time.perf_counter() - start, resource.getrusage(0).ru_maxrss, status.inputs[0].summary["gap"])
"""


def _write(path: Path, shape: tuple[int, int, int]) -> None:
    rng = np.random.default_rng(0)
    scene = np.pad(data.camera(), [(0, 512), (0, shape[2] - 512)], "symmetric") * np.float32(8) + 1000
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
        for start in [*range(0, shape[1], len(scene))] * shape[0]:
            rows = scene[: shape[1] - start]
            (rows + 200 * rng.standard_normal(rows.shape, np.float32)).clip(0).astype("<u2").tofile(file)


def _runs(source: Path, count: int = 1) -> np.ndarray:
    """What `_RUN` prints, for the slowest of `count` runs side by side."""
    commands = ([sys.executable, "-c", _RUN, source, f"{source}.{count}{at}.zarr"] for at in range(count))
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
    return np.array([run.communicate()[0].split() for run in runs], float).max(axis=0)


def _on_workers(source: Path) -> float:
    """The seconds of a run on two workers, once its model is fitted."""
    from distributed import Client

    import dprox

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        dprox.run_denoise(source.with_name("small.npy"), f"{source}.warm.zarr", frames=":4", client=client)
        status = dprox.run_denoise(source, f"{source}.zarr", client=client)
        return time.time() - Path(status.path, status.inputs[0].name, "tuning").stat().st_mtime


def rows(side: int = 12_000) -> Iterator[Row]:
    work, frames = f"`denoise` on a frame of {side:,}²", 16
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.npy"), Path(folder, "large.npy")
        _write(small, (frames, *FRAME))
        _write(large, (1, side, side))
        usual, (alone, memory, gap) = _runs(small)[0] / frames / np.prod(FRAME), _runs(large)
        note = f"{alone:.1f} s on one core; the whole frame's gap is {gap:.1e}"
        yield Row(f"{work}, time a pixel", "frames of 1626×1160", alone / side**2 / usual, note=note)
        yield Row(f"{work}, peak memory", "none", memory / 2**20, unit=" GB")
        ceiling, gain = 2 * alone / _runs(large, 2)[0], alone / _on_workers(large)
        note = f"{gain:.2f}× against {ceiling:.2f}×"
        yield Row(f"{work}, two workers' gain", "two unrelated runs", 100 * gain / ceiling, note, "%")


if __name__ == "__main__":
    for row in rows(*map(int, sys.argv[1:])):
        print(row, flush=True)
