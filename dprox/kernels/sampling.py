"""Weights and times of samples. An empty array stands for the default, so each kernel compiles once."""

import numpy as np

from dprox.kernels.jit import kernel

DEFAULT = np.empty(0)


def or_default(values: np.ndarray | None) -> np.ndarray:
    """`values` as the kernels take them."""
    return DEFAULT if values is None else np.require(values, np.float64, ["C", "W"])


@kernel
def weight_at(weights: np.ndarray, index: int) -> float:
    """One by default."""
    # An unsigned index spares the test for a negative one.
    return weights[np.uint64(index)] if len(weights) else 1.0


@kernel
def time_at(times: np.ndarray, index: int) -> float:
    """The index by default."""
    return times[np.uint64(index)] if len(times) else float(index)
