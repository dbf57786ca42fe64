"""Weights and times of samples. An empty array stands for the default, so each kernel compiles once."""

from typing import Any

import numpy as np

from dprox.kernels.jit import kernel

DEFAULT = np.empty(0)
# For a kernel that only kernels call, and that allocates nothing: it compiles in about half the time.
INNER: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}


def or_default(values: np.ndarray | None) -> np.ndarray:
    """`values` as the kernels take them."""
    if values is None:
        return DEFAULT
    values = np.asarray(values, np.float64)
    return values if values.flags.carray else values.copy()


@kernel(**INNER)
def weight_at(weights: np.ndarray, index: int) -> float:
    """One by default."""
    # An unsigned index spares the test for a negative one.
    return weights[np.uint64(index)] if len(weights) else 1.0


@kernel(**INNER)
def time_at(times: np.ndarray, index: int) -> float:
    """The index by default."""
    return times[np.uint64(index)] if len(times) else float(index)
