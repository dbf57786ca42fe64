"""One record in, its changes out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.changes.channel import prepare
from dprox.changes.choice import fit_channel, fit_jointly, with_variance_changes
from dprox.changes.doubts import describe, doubts
from dprox.changes.measure import measure
from dprox.changes.options import ChangeOptions
from dprox.changes.tables import Table, by_channel, findings, kinetics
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
    estimate: np.ndarray  # shaped as z, with the gaps bridged. It includes the baseline and the edges' shape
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
    outliers: np.ndarray | None = None  # shaped as z: True at the samples that were left out of the fit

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
    variance: bool = False,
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
        variance: also list where the noise alone changes. `table` gains `from_sigma` and `to_sigma`.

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
    z: ArrayLike, options: ChangeOptions, times: ArrayLike | None = None, part: bool = False
) -> ChangeResult:
    """`find_changes`, with its warnings left in the result. `z` may be a `part` of a longer record."""
    z = check_record(z, FilterOptions(order=options.order)).copy()
    rows = np.atleast_2d(z)
    count, size = rows.shape
    stamps = None if times is None else check_times(times, size).copy()
    step = 1.0 if stamps is None else float(np.median(np.diff(stamps)))
    clock = np.arange(size + 1.0) if stamps is None else np.append(stamps, stamps[-1] + step)
    channels = prepare(rows, options, in_steps(stamps, FilterOptions(order=2)), part)
    fits, rivals = map(list, zip(*map(fit_channel, channels), strict=True))
    if joint := options.coupling == "joint" and count > 1:
        (channels, fits), rivals = fit_jointly(channels, fits), [[]] * count
    elif options.variance:
        fits, rivals = list(map(with_variance_changes, fits)), [[]] * count
    measured, own, pieces = zip(
        *(measure(fit, move=not joint and not options.variance) for fit in fits), strict=True
    )
    if joint:  # the channel that places a change best speaks for all
        lows, highs = (np.array([each[end] for each in own]) for end in ("low", "high"))
        sharpest = (highs - lows).argmin(axis=0), np.arange(lows.shape[1])
        own = tuple(each | {"low": lows[sharpest], "high": highs[sharpest]} for each in own)
    found, words, warnings = [], [], []
    for index, (channel, fit) in enumerate(zip(channels, measured, strict=True)):
        found.append(findings(fit, own[index], pieces[index], channel, rows[index], clock, step))
        words.append(about([index], count, describe(fit, channel)))
        warnings += [
            about([index], count, text) for text in (*channel.noise.warnings, *doubts(fit, rivals[index]))
        ]
    changes, pieces, estimate, baseline, outliers, sigma = zip(*found, strict=True)
    segments, places = by_channel(pieces), tuple(each["sample"] for each in changes)
    states, transitions = (None, None) if options.states is None else kinetics(segments)
    return ChangeResult(
        z=z,
        estimate=np.reshape(estimate, z.shape),
        changes=places[0] if z.ndim == 1 else places,
        table=by_channel(changes),
        segments=segments,
        states=states,
        transitions=transitions,
        baseline=np.reshape(baseline, z.shape),
        sigma=sigma[0] if z.ndim == 1 else np.array(sigma),
        noise="\n".join(words),
        exact=all(fit.model.exact for fit in measured),
        warnings=tuple(warnings),
        options=options,
        times=stamps,
        outliers=np.reshape(outliers, z.shape),
    )
