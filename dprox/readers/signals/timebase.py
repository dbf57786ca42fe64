"""From time stamps to a sampling rate. Stamps that are uneven only by rounding count as even."""

import math
from dataclasses import dataclass

import numpy as np

from dprox.readers.signals.record import Samples

_BLOCK = 2**20
_JITTER = 0.01  # of a step


@dataclass(frozen=True)
class Spacing:
    """How a series advances. Positions count from 0, and are None where there is no such sample."""

    first: float
    step: float
    rate: float
    even: bool
    first_fall: int | None
    """The first stamp that is missing or below the one before it."""
    first_repeat: int | None

    @property
    def rises(self) -> bool:
        return self.step > 0 and self.first_fall is None


def spacing(stamps: Samples, scale: float = 1.0) -> Spacing:
    """Measure `stamps`, which are in units of `scale` seconds, in bounded memory."""
    count = len(stamps)
    head, tail = (np.asarray(part, dtype=float) for part in (stamps[:1000], stamps[max(count - 1000, 0) :]))
    first = float(head[0])
    if not math.isfinite(first):
        return Spacing(first, 0.0, 0.0, False, 0, None)
    step = (float(tail[-1]) - first) / max(count - 1, 1)
    deviation, repeat = 0.0, None
    for start in range(0, count - 1, _BLOCK):
        block = np.asarray(stamps[start : start + _BLOCK + 1], dtype=float)
        with np.errstate(invalid="ignore"):
            steps = np.diff(block)
        if (falls := ~(steps >= 0) | np.isinf(steps)).any():
            return Spacing(first, 0.0, 0.0, False, start + 1 + int(falls.argmax()), None)
        if repeat is None and not steps.all():
            repeat = start + 1 + int(steps.argmin())
        if math.isfinite(step):
            line = step * np.arange(start, start + len(block))
            deviation = max(deviation, float(np.abs(block - first - line).max()))
    if step <= 0:
        return Spacing(first, 0.0, 0.0, False, None, repeat)
    quantum = max(_quantum(head), _quantum(tail))
    # When stamps are written in whole steps, a dropped sample also stays within one quantum of the line.
    rounded = deviation <= 1.001 * quantum and (quantum <= 0.67 * step or repeat is not None)
    even = deviation <= _JITTER * step or rounded
    slack = (2 * deviation if even else 0.0) + 4 * math.ulp(abs(first) + step * count)
    rate = simplest_rate(step * scale, slack / (step * (count - 1)))
    return Spacing(first * scale, step * scale, rate, even, None, repeat)


def _quantum(stamps: np.ndarray) -> float:
    """The resolution at which these stamps were stored: a power of ten, or that of their float type."""
    largest = float(np.abs(stamps).max())
    if not 0 < largest < 1e30:
        return 0.0
    single = np.array_equal(stamps.astype(np.float32), stamps)
    floor = float(np.spacing(np.float32(largest))) if single else 2 * math.ulp(largest)
    top = math.floor(math.log10(largest))
    for exponent in range(top, top - 15, -1):
        multiples = stamps / 10.0**exponent
        if np.abs(multiples - np.rint(multiples)).max() <= 1e-15 * largest / 10.0**exponent + 1e-6:
            return max(10.0**exponent, floor)
    return floor


def simplest_rate(step: float, tolerance: float = 1e-14) -> float:
    """1/step, with the fewest digits in the rate or the step that the relative `tolerance` allows."""
    for digits in range(15):
        for rate in (float(f"{1 / step:.{digits}e}"), 1 / float(f"{step:.{digits}e}")):
            if abs(rate * step - 1) <= tolerance:
                return rate
    return 1 / step
