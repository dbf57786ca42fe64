"""What every benchmark shares: timing, the unit of work, and one row of the table."""

import functools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dprox.threads import limit_threads

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FRAME = (1626, 1160)


@dataclass(frozen=True)
class Row:
    """One measurement. `ratio` is shown as `{ratio}{unit}`."""

    work: str
    peer: str
    ratio: float
    note: str = ""  # the absolute times, iteration counts
    unit: str = "×"  # or " units", or "%"


def median_time(function: Callable[[], object], repeats: int = 5, *, warm_up: bool = True) -> float:
    """The median wall-clock time of `function`, in seconds."""
    if warm_up:
        function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def paired(
    first: Callable[[], object],
    second: Callable[[], object],
    rounds: int = 7,
    repeats: tuple[int, int] = (1, 1),
) -> tuple[float, float]:
    """The median times of two functions, taken in turn, since a shared machine's speed drifts."""
    first(), second()
    times = [
        [
            median_time(function, count, warm_up=False)
            for function, count in zip((first, second), repeats, strict=True)
        ]
        for _ in range(rounds)
    ]
    return tuple(np.median(times, axis=0).tolist())


def two_cores(work: str, run: Callable[[], object], rounds: int = 9, repeats: int = 1) -> Row:
    """What `run` gains from a second thread."""

    def on(threads: int) -> None:
        with limit_threads(threads):
            run()

    one, two = paired(lambda: on(1), lambda: on(2), rounds, (repeats, repeats))
    return Row(
        f"{work}, two cores", "one core", one / two, note=f"{one * 1e3:.0f} ms, then {two * 1e3:.0f} ms"
    )


@functools.cache
def unit() -> float:
    """Seconds for one iteration of scikit-image's `denoise_tv_chambolle` on a float32 frame."""
    from skimage.restoration import denoise_tv_chambolle

    frame = np.random.default_rng(0).random(FRAME, np.float32)
    iterations = 30
    return median_time(lambda: denoise_tv_chambolle(frame, eps=0, max_num_iter=iterations), 3) / iterations
