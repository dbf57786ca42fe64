"""`denoise` on one frame of 12,000² pixels: python -m benchmarks.speed_large_frames [SIDE]."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage import data

from benchmarks.harness import FRAME, Row


def _write(path: Path, shape: tuple[int, int, int]) -> None:
    rng = np.random.default_rng(0)
    scene = np.pad(data.camera(), [(0, 512), (0, shape[2] - 512)], "symmetric") * np.float32(8) + 1000
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
        for start in [*range(0, shape[1], len(scene))] * shape[0]:
            rows = scene[: shape[1] - start]
            (rows + 200 * rng.standard_normal(rows.shape, np.float32)).clip(0).astype("<u2").tofile(file)


def _seconds(source: Path, workers: int = 1, count: int = 1) -> float:
    """From the fitted model to the end, for the slowest of `count` commands side by side."""
    stores = [source.with_name(f"{source.stem}-{workers}-{count}-{at}.zarr") for at in range(count)]
    command = [sys.executable, "-m", "dprox", "denoise", source, f"--workers={workers}", "-o"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    runs = [subprocess.Popen([*command, s], env=os.environ | {"DPROX_THREADS": "1"}, **quiet) for s in stores]
    if sum(abs(run.wait()) for run in runs):
        raise RuntimeError(f"dprox denoise failed on {source}")
    spans = [
        max(file.stat().st_mtime for file in store.rglob("*"))
        - (store / source.stem / "tuning").stat().st_mtime
        for store in stores
    ]
    for store in stores:
        shutil.rmtree(store)
    return max(spans)


def rows(side: int = 12_000) -> Iterator[Row]:
    work, frames = f"`denoise` on a frame of {side:,}²", 24
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.npy"), Path(folder, "large.npy")
        _write(small, (frames, *FRAME))
        _write(large, (1, side, side))
        usual, alone = _seconds(small) / frames / np.prod(FRAME), _seconds(large)
        note = f"{alone:.1f} s on one core, once tuned"
        yield Row(f"{work}, time a pixel", "frames of 1626×1160", alone / side**2 / usual, note=note)
        gain, ceiling = alone / _seconds(large, workers=2), 2 * alone / _seconds(large, count=2)
        note = f"{gain:.2f}× against {ceiling:.2f}×"
        yield Row(f"{work}, two workers' gain", "two unrelated runs", 100 * gain / ceiling, note, "%")
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        yield Row(f"{work}, peak memory of a process", "none", peak * 1024 / 1e9, unit=" GB")


if __name__ == "__main__":
    for row in rows(*map(int, sys.argv[1:])):
        print(row, flush=True)
