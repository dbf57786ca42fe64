"""What this machine can do at best on one core, measured with the vectors that the 2-D kernels use."""

from dataclasses import dataclass

import numba
import numpy as np

from benchmarks.harness import median_time
from dprox.kernels.lanes import WIDTH, load, sqrt, store

_CHAINS = (0,) * 6  # enough independent work to hide each operation's latency


@dataclass(frozen=True)
class Limits:
    """Seconds per float32 value."""

    operation: float  # in an even mix of additions and fused multiply-adds
    reciprocal_root: float  # a square root and a division
    transfer: float  # reading or writing a value of a frame-sized array

    @classmethod
    def measure(cls) -> "Limits":
        values, rounds = np.ones(4096, np.float32), 2000
        source, target = np.ones((2, 8_000_000), np.float32)
        return cls(
            median_time(lambda: _arithmetic(values, 500 * rounds))
            / (500 * rounds * 2 * len(_CHAINS) * WIDTH),
            median_time(lambda: _reciprocal_roots(values, rounds)) / (rounds * len(values)),
            median_time(lambda: np.negative(source, target)) / (2 * source.size),
        )


@numba.njit
def _arithmetic(values: np.ndarray, rounds: int) -> None:
    products, sums = load(values, 0, WIDTH, _CHAINS), load(values, 64, WIDTH, _CHAINS)
    constant = 0.5 * load(values, 128, 0, (0,))
    for _ in range(rounds):
        products, sums = products * constant + constant, sums + constant
    store(values, 0, WIDTH, products)
    store(values, 64, WIDTH, sums)


@numba.njit
def _reciprocal_roots(values: np.ndarray, rounds: int) -> None:
    for _ in range(rounds):
        for at in range(0, len(values), WIDTH):
            store(values, at, 0, 1 / sqrt(load(values, at, 0, (0,))))
