"""From a record's samples to each channel's trace: set aside its gaps, its padding and its hum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprox.changes import outliers
from dprox.changes.options import ChangeOptions
from dprox.changes.trace import Trace, per_sample, runs_of, spans
from dprox.noise import ChannelNoise, Cleaned
from dprox.noise.learn import understood_as
from dprox.noise.lines import find_hum
from dprox.noise.rounding import least_noise, quantum, resolution
from dprox.tuning.covariance import parse_noise

# Of the range of the values, times the root of their number: less noise is lost in the sums' rounding.
_RESOLUTION = 1e-8


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel, ready for a search. Its trace is (samples − hum − `centre`) / `scale`."""

    trace: Trace
    seen: np.ndarray  # the indices of the trace's samples
    padding: np.ndarray  # a row (first sample, last sample) for each stretch that holds one value
    centre: float
    scale: float
    noise: ChannelNoise  # its rounding and its hum, and its level only if that was given


def prepare(
    rows: np.ndarray, options: ChangeOptions, t: np.ndarray | None, part: bool = False
) -> list[Channel]:
    """The channels of `rows` (channels, samples), whose times in usual steps are `t`, if uneven."""
    noises = [ChannelNoise(())] * len(rows)
    if not isinstance(options.noise, str):
        lags, words = parse_noise(options.noise, len(rows), 1).lags, understood_as(options.noise, len(rows))
        own = (tuple(lags[k, k, lags.shape[-1] // 2 :].tolist()) for k in range(len(rows)))
        noises = [ChannelNoise(each, "given", given_as=words) for each in own]
    elif options.noise == "paper":
        noises = [ChannelNoise((float(np.nanvar(row - np.nanmax(row), ddof=1)),), "paper") for row in rows]
    channels = (_channel(row, options, t, noise) for row, noise in zip(rows, noises, strict=True))
    return [replace(each, trace=replace(each.trace, part=part)) for each in channels]


def _channel(row: np.ndarray, options: ChangeOptions, t: np.ndarray | None, noise: ChannelNoise) -> Channel:
    seen = (~np.isnan(row)).nonzero()[0]
    runs = runs_of(z := row[seen])
    # Rounded noise breaks a tie now and then for a single sample. Two values alone are a switch's.
    flickers = (spans(runs)[1:-1] == 1).any() and ((z != z.min()) & (z != z.max())).any()
    step = quantum(z) if flickers else 0.0
    stuck = _stuck(z, runs, step)
    padding = np.column_stack([seen[runs[:-1][stuck]], seen[runs[1:][stuck] - 1]])
    if len(padding):
        seen = seen[~per_sample(stuck, runs)]
        z = row[seen]
    centre, scale = float(z.max() + z.min()) / 2, float(z.max() - z.min()) or 1.0
    # A variable that rounding confines to two values has a variance of up to a quarter of their distance².
    least = max(_RESOLUTION**2 * len(z) + (resolution(z) / scale) ** 2, (step / scale) ** 2 / 4)
    given = np.array(noise.autocovariance) / scale**2 if any(noise.autocovariance) else None
    trace = Trace((z - centre) / scale, seen * 1.0 if t is None else t[seen], options, least, given)
    hum, warnings = None, list[str]()
    if options.clean and t is None and len(z) > 2:
        off, median = outliers.spikes(trace)
        filled, known = np.where(off, centre + scale * median, z), None
        if len(seen) < seen[-1] - seen[0] + 1:
            known = np.bincount(seen - seen[0]) * 1.0
            filled = np.interp(np.arange(len(known)), seen - seen[0], filled)
        whole = Cleaned(filled, known, seen[:0])
        hum, warnings = find_hum([whole], options.order, least_noise(z, step))
        if hum:
            wave = filled - hum.subtract(filled, whole.gaps)
            trace = replace(trace, z=trace.z - wave[seen - seen[0]] / scale)
    noise = replace(noise, quantum=step, hum=hum, warnings=tuple(warnings))
    return Channel(trace, seen, padding, centre, scale, noise)


def _stuck(z: np.ndarray, runs: np.ndarray, step: float) -> np.ndarray:
    """Which `runs` of one value are padding: too long for the ties elsewhere, and entered by a leap."""
    lengths, values = spans(runs), z[runs[:-1]]
    stuck = lengths > outliers.BRIEF
    if not stuck.any():
        return stuck
    leaps = np.concatenate([[True], np.abs(np.diff(values)) > 1.5 * step, [True]])
    stuck &= leaps[:-1] & leaps[1:]
    others = lengths[~stuck]
    if others.sum() <= 2 * outliers.BRIEF or 2 * len(others) < stuck.sum():
        return stuck & False  # the record has no noise
    ties = 1 - len(others) / (others.sum() + 1)
    return stuck & (lengths * -math.log(ties) > 2 * math.log(len(z)))
