"""The choice of each channel's fit: between free levels and states, alone or with the other channels."""

import math
from dataclasses import replace

import numpy as np

from dprox.changes import edges, outliers, prices
from dprox.changes.bends import search_knots
from dprox.changes.channel import Channel
from dprox.changes.minor import without_minor_steps
from dprox.changes.model import Fit, Model, Rival, assess
from dprox.changes.noise import WHITE, fit_variance, past_of, whiten
from dprox.changes.search import finest_partition, first_guess, search
from dprox.changes.states import along, fit_states, learn_states
from dprox.changes.trace import per_sample, pooled, runs_of, spans
from dprox.errors import InputError

_FEW = 1e-3  # of the samples: strays that need no explanation


def fit_channel(channel: Channel) -> tuple[Fit, list[Rival]]:
    """The best fit of one channel alone, and its rivals."""
    options = channel.trace.options
    if options.states is not None:
        # States in white noise are the usual case, and need no search for free levels.
        start, z = first_guess(channel.trace)
        free = assess(replace(start, bounds=finest_partition(start, z)[0]))
        fit = with_states(free, hasty=True) if free.colour.faint else free
        if fit < free and fit.colour.faint and fit.model.kept.mean() > 1 - _FEW and not fit.model.reach:
            return fit, []
    fit, rivals = search(channel.trace)
    price = prices.next_price(0, len(channel.trace))  # levels that recur must gain as much as a step would
    if options.states is not None:
        free, fit = fit, with_states(fit)
        weak = fit.score + price * len(np.unique(np.asarray(fit.model.states))) > free.score
        if (
            options.states == "auto"
            and options.drift
            and weak
            and (major := without_minor_steps(free)) is not free
        ):
            fit = with_states(major)  # flicker makes no states
        return fit, [free.rival]
    if options.order == 1 and _may_recur(fit) and (rival := with_states(fit)).model.states is not None:
        # If they do not, they may still show where the steps are.
        gains = rival.score + price < fit.score and rival.model.count >= 2 * len(set(rival.model.states))
        rival = rival if gains else rival.but(states=None)
        if rival < fit and not np.array_equal(rival.model.bounds, fit.model.bounds):
            fit, rivals = rival, []
    if options.drift and options.order == 1 and (major := without_minor_steps(fit)) is not fit:
        return major, [fit.rival]
    return fit, rivals


def with_states(free: Fit, hasty: bool = False) -> Fit:
    """The best fit whose levels recur. If none were asked for and none are likely to gain, `free` itself."""
    trace, kept = free.model.trace, free.model.kept
    runs = runs_of(kept)
    # A brief visit looks like a spike, and the chain has its own place for those. Runs of outliers stay out.
    kept = kept | per_sample(spans(runs) <= outliers.SPIKE, runs)
    cleaned = free if kept.all() else free.but(trace=replace(trace, z=np.where(kept, trace.z, free.estimate)))
    if (learnt := learn_states(cleaned, hasty)) is None:
        return free
    chain, model, baseline = learnt
    fit = fit_states(chain, replace(model, trace=cleaned.model.trace), baseline)
    if free.model.reach:  # behind a filter, the free search places brief events better than a chain does
        path = np.abs((free.estimate - baseline)[:, None] - chain.levels).argmin(axis=1)
        model = replace(fit.model, reach=free.model.reach)
        fit = min(fit, along(chain, path, model, model.trace.z - baseline))
    return fit if kept.all() else fit.but(trace=trace, kept=kept & fit.model.kept)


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
    fits = []
    for fit, at in pairs:
        model = fit.again
        cut = Model(
            model.trace.only(at), bounds, model.variance[at], model.kept[at], model.drift, model.reach
        )
        fits.append(assess(cut))
    if options.variance:
        bounds = np.unique(np.concatenate([with_variance_changes(fit).model.bounds for fit in fits]))
        fits = [fit.but(bounds=bounds) for fit in fits]
    return [replace(channel, seen=shared) for channel in channels], fits
