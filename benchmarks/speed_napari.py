"""How soon the panel's labels follow a stroke. This is the work of its thread, and needs no napari."""

import statistics
import time
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from benchmarks.harness import FRAME, Row, unit
from dprox.napari.scene import Scene
from dprox.napari.teacher import Teacher
from dprox.synthetic import BubbleStack
from dprox.threads import limit_threads

PEER = "scikit-image iteration"
STROKES = 9


def rows() -> Iterator[Row]:
    stack, rng = BubbleStack(1, *FRAME), np.random.default_rng(0)
    truth = stack.labels(0)
    shaded = (180 - 90 * ndimage.gaussian_filter(1.0 * truth, 1)) * np.linspace(0.7, 1.1, FRAME[1])
    frames = {"texture": stack.frame(0), "tone": rng.normal(shaded, 8).clip(0, 255).astype(np.uint8)}
    for name, frame in frames.items():
        with limit_threads(1):
            times, wrong = _follow(frame, truth, rng)
        typical = statistics.median(times[1:])
        note = f"{1e3 * typical:.0f} ms; slowest {max(times[1:]) / unit():.0f} units; {wrong:.1%} wrong"
        yield Row(
            f"labels after a new stroke, phases that differ in {name}", PEER, typical / unit(), note, " units"
        )


def _follow(frame: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> tuple[list[float], float]:
    """The seconds after each stroke but the first, with every menu at auto, and the error at the end."""
    teacher, strokes, times = Teacher(frame[None], Scene()), np.zeros(FRAME, np.uint8), []
    cores = [
        np.argwhere(ndimage.distance_transform_edt(np.pad(truth == k, 1))[1:-1, 1:-1] > 22) for k in (0, 1)
    ]
    for count in range(STROKES):
        y, x = rng.choice(cores[count % 2])
        strokes[y - 5 : y + 5, x - 20 : x + 20] = count % 2 + 1
        if count:
            start = time.perf_counter()
            found = teacher.learn(0, {0: strokes.copy()}, {})
            times.append(time.perf_counter() - start)
    return times, float(np.mean(found.labels != truth))
