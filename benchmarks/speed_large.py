"""Segmentation of a frame of 12,000² pixels and of a volume of 1000³ voxels: time, memory, a second worker.

It writes 2.5 GB to a temporary folder.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from scipy import ndimage
from skimage.filters import threshold_otsu

from benchmarks.harness import FRAME, Row, median_time
from benchmarks.scale import _peak
from dprox.synthetic.textures import BubbleStack

SIDE, EDGE = 12_000, 1000


class Cost(NamedTuple):
    seconds: float
    peak: float  # GB resident in the largest process


def segment(source: Path, name: str, *options: object, workers: int = 1) -> Cost:
    """Run the command into a new store, beside its input."""
    store = source.with_name(f"{name}.zarr")
    shutil.rmtree(store, ignore_errors=True)
    command = [
        sys.executable,
        "-m",
        "dprox",
        "segment",
        source,
        "-o",
        store,
        f"--workers={workers}",
        *options,
    ]
    start, peak = time.perf_counter(), 0
    with (
        tempfile.TemporaryFile("w+") as log,
        psutil.Popen(list(map(str, command)), stdout=log, stderr=log) as run,
    ):
        while run.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                peak = max(peak, *(_peak(each.pid) for each in (run, *run.children(recursive=True))))
            with suppress(psutil.TimeoutExpired):
                run.wait(0.1)
        if run.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
    return Cost(time.perf_counter() - start, peak / 1e9)


def make_frames(folder: Path, by: str, side: int = SIDE) -> tuple[Path, Path]:
    """One large frame, and a film of the same pixels. Bubbles differ from their liquid only `by` that."""
    foam = BubbleStack(1, 2000, 2000, radii=(8, 100), seed=0)
    rng, repeats = np.random.default_rng(0), -(-side // 2000)
    scene = foam.frame(0) if by == "texture" else 170 - 90 * ndimage.gaussian_filter(1.0 * foam.labels(0), 1)
    large = np.tile(np.pad(scene.astype(np.uint8), (0, 2000), "symmetric"), (repeats, repeats))[
        :side, :side
    ].copy()
    for rows in np.array_split(large, repeats) if by == "tone" else ():
        rows[:] = np.clip(rows + 15 * rng.standard_normal(rows.shape, np.float32), 0, 255)
    down, across = (side // size for size in FRAME)
    film = large[: down * FRAME[0], : across * FRAME[1]].reshape(down, FRAME[0], across, FRAME[1])
    np.save(folder / f"{by}.npy", large)
    np.save(folder / f"{by}-film.npy", film.swapaxes(1, 2).reshape(-1, *FRAME))
    return folder / f"{by}.npy", folder / f"{by}-film.npy"


def tile_rows(large: Path, film: Path, by: str) -> Iterator[Row]:
    """With the model in the store `by`.zarr. Start-up counts on both sides."""
    model, work = (
        ("--model", large.with_name(f"{by}.zarr")),
        f"a {SIDE:,}² frame by {by}, with a fitted model",
    )
    frames, one = segment(film, "film", *model), segment(large, "one", *model)
    ours, theirs = (
        1e9 * c.seconds / np.load(p, mmap_mode="r").size for c, p in ((one, large), (frames, film))
    )
    note = f"{ours:.0f} ns against {theirs:.0f} ns; {one.peak:.2f} GB"
    yield Row(f"{work}, time a pixel", f"frames of {FRAME[0]}×{FRAME[1]}", ours / theirs, note, "× the time")
    two = segment(large, "two", *model, workers=2)
    with ThreadPoolExecutor(2) as threads:
        apart = max(each.seconds for each in threads.map(lambda name: segment(large, name, *model), "ab"))
    gains = one.seconds / two.seconds, 2 * one.seconds / apart
    note = f"{gains[0]:.2f}× against {gains[1]:.2f}×; {two.peak:.2f} GB"
    yield Row("the same, gain of two workers", "two unrelated runs", 100 * gains[0] / gains[1], note, "%")


def make_rock(folder: Path, edge: int = EDGE) -> Path:
    """A random field with 17% of pores, about as fine as Berea sandstone, with 20% of noise."""
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.standard_normal((250,) * 3, np.float32), 3, mode="wrap")
    clean = ndimage.gaussian_filter(np.float32(1e4) * (field > np.quantile(field, 0.17)), 1, mode="wrap")
    volume = np.lib.format.open_memmap(folder / "rock.npy", "w+", np.uint16, (edge,) * 3)
    for z in range(edge):
        plane = np.tile(clean[z % 250], (-(-edge // 250),) * 2)[:edge, :edge]
        volume[z] = 25_000 + plane + 2000 * rng.standard_normal(plane.shape, np.float32)
    return folder / "rock.npy"


def volume_row(rock: Path) -> Row:
    volume = np.load(rock, mmap_mode="r")
    part = np.array(volume[:400, :400, :400])

    def plain() -> None:
        smooth = ndimage.gaussian_filter(part.astype(np.float32), 1)
        ndimage.label(smooth < threshold_otsu(smooth))

    cost = segment(rock, "rock", "--volume", "--by=tone")
    ours, theirs = 1e9 * cost.seconds / volume.size, 1e9 * median_time(plain, 2, warm_up=False) / part.size
    note = f"{ours:.0f} ns against {theirs:.0f} ns; {cost.peak:.2f} GB"
    work = f"a volume of {len(volume)}³ by tone, tuned, stored and measured, time a voxel"
    return Row(work, "scipy's 3-D blur, Otsu and `label`, on 400³", ours / theirs, note, "× the time")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        for by in ("tone", "texture"):
            large, film = make_frames(Path(name), by)
            tuned = segment(large, by, f"--by={by}")
            yield Row(
                f"a {SIDE:,}² frame by {by}, with its tuning, memory",
                "none",
                tuned.peak,
                f"{tuned.seconds:.0f} s",
                " GB",
            )
            yield from tile_rows(large, film, by)
        yield volume_row(make_rock(Path(name)))
