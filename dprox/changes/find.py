"""One record in, its changes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.changes.channel import fit_channel, fit_jointly, prepare
from dprox.changes.doubts import describe, doubts
from dprox.changes.markov import Markov
from dprox.changes.options import ChangeOptions
from dprox.changes.tables import Table, by_channel, channel_tables, kinetics
from dprox.changes.trace import Fit
from dprox.labelled import takes_labelled
from dprox.plotting.changes import ChangesDisplay
from dprox.signals.model import about
from dprox.signals.options import FilterOptions, check_record, check_times, in_steps
from dprox.validation import announce


@dataclass(frozen=True, eq=False)
class ChangeResult(ChangesDisplay):
    """A record's changes. Tables are columns of equal length, by name, and start with `channel`.

    Times are in the units of `times`, or else in samples. Every `_error` is a standard error.
    """

    z: np.ndarray
    estimate: np.ndarray  # shaped as z, with the gaps bridged. It includes the baseline
    changes: Any  # each new segment's first sample, or each vertex; for a 2-D z, one array per channel
    table: Table  # sample, time, time_low and time_high (95%), size, size_error; from_state, to_state
    segments: Table  # start, end, time, duration, level, level_error, sigma; slope, slope_error; state
    states: Table | None  # state, level, level_error, sigma, occupancy, visits, dwell, dwell_error
    transitions: Table | None  # from_state, to_state, count, rate, rate_error
    baseline: np.ndarray  # shaped as z: the drift between steps, or zeros
    sigma: Any  # the noise's standard deviation: a number for a 1-D z, else one per channel
    noise: str  # what the noise was found to be, in plain words
    exact: bool  # whether the search is certain to have found its optimum
    warnings: tuple[str, ...]
    options: ChangeOptions
    times: np.ndarray | None = None

    _rows = "change"

    @property
    def count(self) -> Any:
        """The number of changes: for a 2-D z, one per channel."""
        return len(self.changes) if self.z.ndim == 1 else [len(each) for each in self.changes]


@takes_labelled("signal")
def find_changes(
    z: ArrayLike,
    *,
    order: int = 1,
    states: int | str | None = None,
    noise: Any = "auto",
    times: ArrayLike | None = None,
    coupling: str = "independent",
    drift: bool = True,
    clean: bool = True,
) -> ChangeResult:
    """Find the steps or bends of `z` that stand out from its noise: how many, when, and how large.

    Args:
        z: (samples,) or (channels, samples). NaN marks a gap. Of a pandas or xarray object, the index
            or the coordinate gives `times`, and columns are channels.
        order: 1 finds steps between levels, and 2 bends between slopes.
        states: "auto", or their number, if the levels recur. A hidden Markov model then gives each segment
            a state, and finds visits as brief as one sample.
        noise: "auto" finds its level and colour, and where it is louder. "white" measures one level. Or a
            standard deviation, one per channel, or an autocovariance. States measure their own noise.
        times: rising time stamps, even or not. Times, durations, slopes and rates are then in their unit.
        coupling: channels are "independent", or all change at the same samples ("joint").
        drift: let the baseline slope or wander between steps, where the data show that it does.
        clean: leave out spikes, and subtract hum.

    Returns:
        The result. `changes` holds the first sample of each new segment (order 1) or each vertex (order 2),
        and `table` their times with 95% intervals and their sizes with standard errors. `estimate` is the
        fit, which nothing has shrunk, and `segments` its pieces. With `states`, the tables `states` and
        `transitions` give dwell times and rates. See also `noise`, `exact`, `warnings` and `plot()`.

    Example:
        >>> import numpy as np
        >>> from dprox import find_changes, synthetic
        >>> z = synthetic.add_noise(np.repeat([0.0, 2.0, 1.0], 200), 0.1)
        >>> result = find_changes(z)
        >>> result.changes.tolist(), result.table["size"].round(1).tolist()
        ([200, 400], [2.0, -1.0])
    """
    result = find_in_record(z, ChangeOptions.of_call(locals(), besides=("z", "times")), times)
    announce(result.warnings)
    return result


def find_in_record(
    z: ArrayLike, options: ChangeOptions, times: ArrayLike | None = None, models: Sequence[Markov] = ()
) -> ChangeResult:
    """`find_changes`, with its warnings left in the result. `models` are the channels' states, if known."""
    z = check_record(z, FilterOptions(order=options.order)).copy()
    rows = np.atleast_2d(z)
    count, size = rows.shape
    stamps = None if times is None else check_times(times, size).copy()
    step = 1.0 if stamps is None else float(np.median(np.diff(stamps)))
    clock = np.arange(size + 1.0) if stamps is None else np.append(stamps, stamps[-1] + step)
    channels = prepare(rows, options, in_steps(stamps, FilterOptions(order=2)))
    if options.coupling == "joint" and count > 1:
        channels, fits = fit_jointly(channels, options)
    else:
        fits = [fit_channel(each, options, models[k] if models else None) for k, each in enumerate(channels)]
    estimate, baseline, tables, words, warnings = np.empty(rows.shape), np.zeros(rows.shape), [], [], []
    for index, (channel, fit) in enumerate(zip(channels, fits, strict=True)):
        estimate[index] = _bridged(fit.estimate, fit, channel.seen, clock[:-1], step)
        if fit.baseline is not None:
            baseline[index] = _bridged(fit.baseline, fit, channel.seen, clock[:-1], step)
        tables.append(channel_tables(fit, channel.seen, clock, step))
        if options.order == 2:
            tables[-1][1]["level"][0] = estimate[index, 0]  # the record may open with a gap
        words.append(about([index], count, describe(fit, channel.noise)))
        warnings += [
            about([index], count, text)
            for text in (*channel.noise.warnings, *doubts(fit, options, channel.noise))
        ]
    changes, segments = (by_channel(each) for each in zip(*tables, strict=True))
    states, transitions = (None, None) if options.states is None else kinetics(segments)
    places = tuple(own["sample"] for own, _ in tables)
    sigma = np.sqrt(
        [fit.trace.variance.mean() * bool(each.noise.sigma) for fit, each in zip(fits, channels, strict=True)]
    )
    return ChangeResult(
        z=z,
        estimate=estimate.reshape(z.shape),
        changes=places[0] if z.ndim == 1 else places,
        table=changes,
        segments=segments,
        states=states,
        transitions=transitions,
        baseline=baseline.reshape(z.shape),
        sigma=float(sigma[0]) if z.ndim == 1 else sigma,
        noise="\n".join(words),
        exact=all(fit.exact for fit in fits),
        warnings=tuple(warnings),
        options=options,
        times=stamps,
    )


def _bridged(values: np.ndarray, fit: Fit, seen: np.ndarray, clock: np.ndarray, step: float) -> np.ndarray:
    """`values` of the samples `seen`, at every sample: a level holds across a gap, and a line goes on."""
    if len(seen) == len(clock):
        return values
    if "slope" not in fit.segments:
        return values[np.maximum(np.searchsorted(seen, np.arange(len(clock)), side="right") - 1, 0)]
    first, last = fit.segments["slope"][[0, -1]] / step
    beyond = first * np.minimum(clock - clock[seen[0]], 0) + last * np.maximum(clock - clock[seen[-1]], 0)
    return np.interp(clock, clock[seen], values) + beyond
