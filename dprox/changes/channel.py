"""From a record's samples to each channel's fit: measure the noise, clean, and run the search asked for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dprox.changes import edges
from dprox.changes.bends import measure_bends, search_knots
from dprox.changes.markov import Markov
from dprox.changes.options import ChangeOptions
from dprox.changes.scatter import with_loudness
from dprox.changes.search import Drift
from dprox.changes.states import Decoding, fit_states, learn_states
from dprox.changes.steps import fit_steps, measure_steps
from dprox.changes.trace import WHITE, Fit, Trace, means_of
from dprox.errors import InputError
from dprox.noise import ChannelNoise, NoiseRequest, learn_channels
from dprox.noise.model import Cleaned

# Of the range of the values, times the root of their number: less noise is lost in the sums' rounding.
_RESOLUTION = 1e-8
_SPIKE = 4.0  # standard deviations, of a noise that was measured without its tails and so is a tenth too low


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel, ready for a search."""

    trace: Trace
    seen: np.ndarray  # the indices of the trace's samples: gaps and spikes are left out
    noise: ChannelNoise
    least: float  # the lowest variance that the noise can have


def prepare(rows: np.ndarray, options: ChangeOptions, t: np.ndarray | None) -> list[Channel]:
    """Measure and clean `rows` (channels, samples), whose times in usual steps are `t`, if uneven."""
    noises, cleaned, _ = learn_channels([rows], NoiseRequest(options.order, options.noise, options.clean), t)
    channels = []
    for row, noise, (clean,) in zip(rows, noises, cleaned, strict=True):
        channel = _channel(clean, noise, t)
        if noise.spike_test:
            plain = replace(noise, spike_test=None, spike_share=0.0)
            whole = plain.clean(row, options.order, t)
            if options.states is not None:
                # A brief visit looks like a spike, and the Markov model has its own place for those.
                channel = _channel(whole, plain, t)
            elif _remeasures(channel, options):
                spikes = _spikes_in_uneven_noise(channel, whole.z, clean.spikes, options)
                if len(spikes) < len(clean.spikes):
                    noise = replace(noise, spike_share=len(spikes) / len(row)) if len(spikes) else plain
                    weights = np.isfinite(row) & ~np.isin(np.arange(len(row)), spikes)
                    channel = _channel(Cleaned(whole.z, weights, spikes), noise, t)
        channels.append(channel)
    return channels


def _channel(clean: Cleaned, noise: ChannelNoise, t: np.ndarray | None) -> Channel:
    seen = np.arange(len(clean.z)) if clean.weights is None else np.flatnonzero(clean.weights)
    z, lags = clean.z[seen], np.array(noise.autocovariance)
    least = (_RESOLUTION * (np.ptp(z) or 1.0)) ** 2 * len(z) + (64 * np.spacing(np.abs(z).max())) ** 2
    least = float(max(least, min(noise.quantum**2 / 12, lags[0])))
    variance, correlation = np.full(len(z), max(lags[0], least)), lags / lags[0] if lags[0] else WHITE
    trace = Trace(z, seen.astype(np.float64) if t is None else t[seen], variance, correlation)
    return Channel(trace, seen, noise, least)


def _spikes_in_uneven_noise(
    channel: Channel, z: np.ndarray, spikes: np.ndarray, options: ChangeOptions
) -> np.ndarray:
    """Those `spikes` of `z` that stand out from the noise about them. Its loud parts' tails do not."""
    fit = fit_channel(channel, options)
    if not np.ptp(fit.trace.variance):
        return spikes
    beside = np.minimum(np.searchsorted(channel.seen, spikes), len(channel.seen) - 1)
    return spikes[np.abs(z[spikes] - fit.estimate[beside]) > _SPIKE * np.sqrt(fit.trace.variance[beside])]


def fit_channel(channel: Channel, options: ChangeOptions, model: Markov | None = None) -> Fit:
    """The changes of one channel alone. Its states are those of `model`, if given."""
    trace = channel.trace
    if options.order == 2:
        fit = measure_bends(trace, search_knots([trace], 2))
        uneven = (
            with_loudness(trace, fit.bounds, fit.estimate, channel.least)
            if _remeasures(channel, options)
            else None
        )
        return fit if uneven is None else measure_bends(uneven, search_knots([uneven], 2))
    if options.states is None:
        return fit_steps(
            trace, remeasure=_remeasures(channel, options), drifts=options.drift, least=channel.least
        )
    if model is not None:
        return fit_states(model, trace, np.zeros(len(trace.z)), options.drift)
    steps = fit_channel(channel, replace(options, states=None))
    learnt = learn_model(channel, options, steps)
    fit = fit_states(learnt.model, trace, np.interp(trace.t, learnt.trace.t, learnt.baseline), options.drift)
    return fit if len(fit.bounds) > 2 else replace(fit, passed_over=len(steps.bounds) - 2)


def learn_model(channel: Channel, options: ChangeOptions, steps: Fit | None = None) -> Decoding:
    """The states of one channel, whose `steps` without states give a first guess of the baseline."""
    steps = steps or fit_channel(channel, replace(options, states=None))
    # Switching too fast for the search for steps can look like drift to it, so a flat baseline is tried too.
    baselines = [] if steps.flicker else [np.zeros(len(channel.seen))]
    if steps.baseline is not None:
        baselines.append(steps.baseline)
    # A state must not settle on one value of a coarse converter.
    least = max(channel.least, min(channel.noise.quantum**2 / 3, channel.noise.sigma**2))
    count = None if options.states == "auto" else options.states
    return learn_states(channel.trace, baselines, count, options.drift, least)


def _remeasures(channel: Channel, options: ChangeOptions) -> bool:
    return options.noise == "auto" and channel.noise.sigma > 0


def fit_jointly(channels: list[Channel], options: ChangeOptions) -> tuple[list[Channel], list[Fit]]:
    """Changes that all `channels` share, and those channels cut to the samples that all have.

    Each channel's own fit gives its noise and its baseline.
    """
    shared = np.flatnonzero(np.bincount(np.concatenate([each.seen for each in channels])) == len(channels))
    if len(shared) <= options.order:
        raise InputError("the channels have too few samples in common to share changes; leave out coupling")
    traces, baselines, alone = [], [], [fit_channel(channel, options) for channel in channels]
    for channel, fit in zip(channels, alone, strict=True):
        kept, trace = np.isin(channel.seen, shared), fit.trace
        baselines.append(None if fit.baseline is None else fit.baseline[kept])
        z = trace.z[kept] - (0 if fit.baseline is None else fit.baseline[kept])
        traces.append(Trace(z, trace.t[kept], trace.variance[kept], trace.correlation))
    bounds = search_knots(traces, options.order)
    if options.order == 2:
        fits = [measure_bends(trace, bounds) for trace in traces]
    else:
        # Of each segment, the channel that moves the most across it says whether it is part of an edge.
        means = np.array([trace.pooled(bounds)[0] * math.sqrt(trace.weights.mean()) for trace in traces])
        across = np.pad(np.abs(means[:, 2:] - means[:, :-2]), ((0, 0), (1, 1)))[:, : len(bounds) - 1]
        transit = np.array([edges.in_transit(trace, bounds) for trace in traces])
        transit = np.take_along_axis(transit, across.argmax(axis=0)[None], axis=0)[0]
        bounds, extents = edges.join_edges(traces[int(across.sum(axis=1).argmax())], bounds, transit)
        fits = [measure_steps(trace, Drift(), bounds, extents, exact=False, move=False) for trace in traces]
    lows, highs = (np.array([fit.changes[end] for fit in fits]) for end in ("low", "high"))
    sharpest = (highs - lows).argmin(axis=0), np.arange(len(bounds) - 2)
    interval = {"low": lows[sharpest], "high": highs[sharpest]}
    return [replace(channel, seen=shared) for channel in channels], [
        replace(
            fit,
            estimate=fit.estimate if baseline is None else fit.estimate + baseline,
            changes=fit.changes | interval,
            segments=fit.segments
            | ({} if baseline is None else {"level": means_of(fit.estimate + baseline, bounds)}),
            baseline=baseline,
            remarks=own.remarks,
        )
        for fit, baseline, own in zip(fits, baselines, alone, strict=True)
    ]
