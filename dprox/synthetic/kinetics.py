"""Traces of a molecule that hops between states in continuous time."""

import numpy as np
from numpy.typing import ArrayLike


def hopping(
    rates: ArrayLike, levels: ArrayLike, size: int, rng: np.random.Generator, exposure: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """A noiseless trace by Gillespie's algorithm, and the state at the middle of each exposure.

    `rates[j, k]` is that from state j to k, per sample. A sample is the mean level over the share
    `exposure` of its frame. The first state is drawn evenly.
    """
    rates = np.array(rates, float)
    np.fill_diagonal(rates, 0)
    leaving, cumulative = rates.sum(axis=1), rates.cumsum(axis=1)
    times, states = [0.0], [int(rng.integers(len(rates)))]
    while times[-1] <= size:
        here = states[-1]
        times.append(times[-1] + (rng.exponential(1 / leaving[here]) if leaving[here] else size + 1.0))
        states.append(min(int(cumulative[here].searchsorted(rng.random() * leaving[here])), len(rates) - 1))
    area = np.append(0, np.cumsum(np.asarray(levels, float)[states[:-1]] * np.diff(times)))
    frames, width = np.arange(size), max(exposure, 1e-6)
    means = (np.interp(frames + width, times, area) - np.interp(frames, times, area)) / width
    return means, np.array(states)[np.searchsorted(times, frames + width / 2) - 1]
