"""A fit as a table of segments."""

import numpy as np


def segment_table(
    estimate: np.ndarray, knots: list[np.ndarray], order: int, times: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Columns of equal length for `estimate` (channels, samples), given each channel's knots.

    `start` and `end` are sample indices. At order 1 the segment is `[start:end]`. At order 2 both are
    vertices, which neighbours share. `level` is the fit at `start`, and `slope` (order 2) is per sample,
    or per unit of `times`.
    """
    last = estimate.shape[1] - (order - 1)
    channel = np.repeat(np.arange(len(knots)), [len(inner) + 1 for inner in knots])
    start = np.concatenate([np.r_[0, inner] for inner in knots]).astype(np.int64)
    end = np.concatenate([np.r_[inner, last] for inner in knots]).astype(np.int64)
    table = {"channel": channel, "start": start, "end": end, "level": estimate[channel, start]}
    if order == 2:
        span = end - start if times is None else times[end] - times[start]
        table["slope"] = (estimate[channel, end] - table["level"]) / span
    return table
