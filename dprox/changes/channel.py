"""From a record's samples to each channel's fit: set aside gaps, padding and hum, and run the searches."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprox.changes import edges, outliers, prices
from dprox.changes.bends import search_knots
from dprox.changes.minor import without_minor_steps
from dprox.changes.model import Fit, assess
from dprox.changes.noise import WHITE, fit_variance, past_of, whiten
from dprox.changes.options import ChangeOptions
from dprox.changes.search import finest_partition, first_guess, search
from dprox.changes.states import fit_states, learn_states
from dprox.changes.trace import Trace, bounded, per_sample, pooled, runs_of, spans
from dprox.errors import InputError
from dprox.noise import ChannelNoise, Cleaned
from dprox.noise.learn import understood_as
from dprox.noise.lines import find_hum
from dprox.noise.rounding import least_noise, quantum, resolution
from dprox.tuning.covariance import parse_noise

# Of the range of the values, times the root of their number: less noise is lost in the sums' rounding.
_RESOLUTION = 1e-8
_FEW = 1e-3  # of the samples: strays that need no explanation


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
    # Noise breaks a tie now and then for a single sample. A record that never does has none.
    step = quantum(z[runs[:-1]].repeat(2) if len(runs) > outliers.BRIEF * len(np.unique(z[:1000])) else z)
    step = (
        step
        if spans(runs)[1:-1].min(initial=len(z)) == 1 and len(np.unique(z[runs[:-1]][:1000])) > 2
        else 0.0
    )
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
            trace = replace(
                trace, z=trace.z - (filled - hum.subtract(filled, whole.gaps))[seen - seen[0]] / scale
            )
    return Channel(
        trace, seen, padding, centre, scale, replace(noise, quantum=step, hum=hum, warnings=tuple(warnings))
    )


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


def fit_channel(channel: Channel) -> tuple[Fit, list[Fit]]:
    """The best fit of one channel alone, and its rivals."""
    options = channel.trace.options
    if options.states is not None:
        # States in white noise are the usual case, and need no search for free levels.
        start, z = first_guess(channel.trace)
        free = assess(replace(start, bounds=finest_partition(start, z)[0]))
        fit = with_states(free)
        if fit < free and fit.colour.faint and fit.model.kept.mean() > 1 - _FEW and not fit.model.reach:
            return fit, []
    fit, rivals = search(channel.trace)
    if options.states is not None:
        fit, rivals = with_states(fit), [fit]
    elif options.order == 1 and _may_recur(fit) and _lasting(rival := with_states(fit)):
        # Levels that recur must gain as much as a step would. They may also just show where the steps are.
        gains = rival.score + prices.next_price(0, len(channel.trace)) < fit.score
        rival = rival if gains else rival.but(states=None)
        if rival < fit and not np.array_equal(rival.model.bounds, fit.model.bounds):
            fit, rivals = rival, []
    free_levels = options.order == 1 and options.states is None
    if options.drift and free_levels and (major := without_minor_steps(fit)) is not fit:
        fit, rivals = major, [fit]
    for cut in channel.seen.searchsorted(channel.padding[:, 0]) if fit.model.states is None else ():
        inner = fit.model.bounds[1:-1]
        beside = np.abs(inner - cut) <= outliers.BRIEF
        if (inner[beside] != cut).any() and 0 < cut < len(channel.seen):  # the step lies within the padding
            fit = fit.but(bounds=bounded(np.union1d(inner[~beside], cut), len(channel.seen)))
    return fit, rivals


def with_states(free: Fit) -> Fit:
    """The best fit whose levels recur. If none were asked for and none are likely to gain, `free` itself."""
    trace, kept = free.model.trace, free.model.kept
    runs = runs_of(kept)
    # A brief visit looks like a spike, and the chain has its own place for those. Runs of outliers stay out.
    kept = kept | per_sample(spans(runs) <= outliers.SPIKE, runs)
    cleaned = free if kept.all() else free.but(trace=replace(trace, z=np.where(kept, trace.z, free.estimate)))
    if (learnt := learn_states(cleaned, trace.options.states)) is None:
        return free
    found, baseline = learnt
    fit = fit_states(found.chain, replace(found.fit.model, trace=cleaned.model.trace), baseline)
    return fit if kept.all() else fit.but(trace=trace, kept=kept & fit.model.kept)


def _lasting(fit: Fit) -> bool:
    """Whether `fit` has states, and each of them a visit that is more than a spike."""
    states, lengths = fit.model.states, spans(fit.model.bounds)
    return states is not None and bool(np.isin(states, states[lengths > outliers.SPIKE]).all())


def _may_recur(free: Fit) -> bool:
    """Whether states could explain more than `free` does: it has a few steps, or leaves more than noise."""
    model = free.model
    if model.trace.given is not None or len(model.trace) < 4 * outliers.BRIEF:
        return False
    return bool(model.count > 3 or not (free.colour.faint and model.kept.all() and free.even))


def with_variance_changes(fit: Fit) -> Fit:
    """`fit` with a change wherever its variance has one."""
    model = fit.again
    past = past_of(model.trace, usable := model.kept & ~model.steep)
    squares = np.square(whiten(fit.residual, past, fit.colour))
    variance = fit_variance(model.trace, squares, usable, model.bounds, model.trace.least, block=1)[0]
    runs = runs_of(variance)
    added = np.unique(edges.locate(np.sqrt(squares), variance, WHITE, runs, np.zeros(len(runs) - 2))[:, 1])
    after = model.bounds.searchsorted(added)
    apart = np.minimum(model.bounds[after] - added, added - model.bounds[after - 1]) > outliers.BRIEF
    bounds = np.union1d(model.bounds, added[apart])
    return replace(fit.but(bounds=bounds, variance=variance, states=None), variance=variance)


def fit_jointly(channels: list[Channel], alone: list[Fit]) -> tuple[list[Channel], list[Fit]]:
    """Changes that all `channels` share, and those channels cut to the samples that all have.

    The fit of each channel `alone` gives its noise, its outliers, its edges and its baseline.
    """
    shared = np.flatnonzero(np.bincount(np.concatenate([each.seen for each in channels])) == len(channels))
    options = channels[0].trace.options
    if len(shared) <= options.order:
        raise InputError("the channels have too few samples in common to share changes; leave out coupling")
    own = [np.isin(channel.seen, shared) for channel in channels]
    pairs = list(zip(alone, own, strict=True))
    z = np.array([(fit.model.trace.z - fit.baseline)[at] for fit, at in pairs])
    weights = np.array([fit.again.weights[at] / max(fit.colour.memory, 1) for fit, at in pairs])
    bounds = search_knots(z, weights, channels[0].trace.t[own[0]], options.order)
    if reach := max(fit.model.reach for fit in alone):
        means = [
            pooled(row, each, bounds)[0] * math.sqrt(each.mean())
            for row, each in zip(z, weights, strict=True)
        ]
        sizes = np.diff(means)
        bounds = edges.joined(bounds, sizes[np.abs(sizes).argmax(axis=0), np.arange(sizes.shape[1])], reach)
    fits = [
        fit.but(
            trace=fit.model.trace.only(at),
            bounds=bounds,
            variance=fit.variance[at],
            kept=fit.model.kept[at],
            states=None,
        )
        for fit, at in pairs
    ]
    if options.variance:
        bounds = bounded(
            np.unique(np.concatenate([with_variance_changes(fit).model.bounds[1:-1] for fit in fits])),
            len(shared),
        )
        fits = [fit.but(bounds=bounds) for fit in fits]
    return [
        replace(channel, trace=fit.model.trace, seen=shared)
        for channel, fit in zip(channels, fits, strict=True)
    ], fits
