"""The check of a fit against its data, and what was found of the noise, in plain words."""

import math
from dataclasses import replace

import numpy as np

from dprox.changes import outliers, prices
from dprox.changes.baseline import FLAT, STRAIGHT
from dprox.changes.channel import Channel
from dprox.changes.minor import faint
from dprox.changes.model import Fit, Rival
from dprox.changes.states import MOST_FOUND
from dprox.changes.trace import spans

_MISFIT = 1.5  # the rms residual over σ, beyond which a fit is doubted
_MANY = 10  # changes. Fewer say little about their kind
_BRIEF = 3  # samples in a segment. Exponential dwells with a mean of 10 have a quarter this brief


def residual_variance(fit: Fit) -> np.ndarray:
    """The noise's variance at each sample, without the floor that the search puts under it."""
    model = fit.model
    if model.trace.given is not None:
        return fit.variance
    usable = model.kept & ~model.steep if model.reach and not model.steep.all() else model.kept
    total = float(np.square(fit.residual[usable]).sum())
    freedom = max(int(usable.sum()) - (model.count + 1) * (model.states is None), 1)
    variance = total / freedom * fit.variance / fit.variance[usable].mean() if total else 0 * fit.variance
    return variance * (variance.mean() > 1e-12 * model.trace.least)


def doubts(fit: Fit, rivals: list[Rival]) -> list[str]:
    """Warnings about one channel's `fit`, which scored against `rivals`."""
    return [*_of_residual(fit), *_of_rivals(fit, rivals), *_of_segments(fit)]


def _of_residual(fit: Fit) -> list[str]:
    model, found = fit.model, []
    options, size = model.trace.options, len(model.trace)
    variance = max(float(residual_variance(fit).mean()), model.trace.least)
    ratio = math.sqrt(float(np.square(fit.residual[model.kept]).mean()) / variance)
    if ratio > _MISFIT:
        remedy = 'try noise="auto"' if options.noise != "auto" else "look at the plot, and try order=2"
        found.append(f"the fit misses the data by {ratio:.1f} times the noise; {remedy}")
    if fit.colour.memory > max(size / (model.count + 1), 2 * outliers.BRIEF) / 2:
        found.append(
            f"what the fit leaves is correlated over {fit.colour.memory:.0f} samples, like its segments: "
            f"changes may hide in it; try order={3 - options.order}, or give `noise`"
        )
    if model.drift not in (FLAT, STRAIGHT):
        stride = math.ceil(min(model.drift.bandwidth, size / 2))
        moves = np.abs(np.diff(np.asarray(fit.baseline)[::stride])).max(initial=0)
        if moves > max(np.median(np.abs(fit.sizes)) if model.count else 0, 2 * math.sqrt(variance)):
            found.append(
                "the baseline moves about as fast as the steps do, so it may hide some; "
                "if the signal is made of slopes use order=2, and if it has no drift, drift=False"
            )
    return found


def _of_rivals(fit: Fit, rivals: list[Rival]) -> list[str]:
    options, count = fit.model.trace.options, fit.model.count
    if (
        rivals
        and options.states is None
        and rivals[-1].score < fit.score
        and (left := rivals[-1].changes - count) > 0
    ):
        return [f"{left} minor steps were taken for flicker of the baseline; to list them, use drift=False"]
    if (
        options.order == 1
        and options.states is None
        and (small := np.count_nonzero(faint(fit))) > count / _MANY
        and not options.variance
    ):
        return [f"{small} of the steps are far fainter than the others, and may be drift; look at the plot"]
    for rival in rivals:
        other = rival.changes
        if options.states is not None:
            if options.states != 1 and rival.score < fit.score and other > count:
                return [f"{other} steps between free levels fit better; leave out `states` to list them"]
        elif rival.score < fit.score + prices.SIZE and abs(other - count) > max(other, count) / 4:
            return [f"{other} changes fit about as well as the {count} listed; give `noise` if you know it"]
    return []


def _of_segments(fit: Fit) -> list[str]:
    model, lengths = fit.model, spans(fit.model.bounds)
    options, brief = model.trace.options, float((lengths <= _BRIEF).mean())
    if options.order == 2:
        if model.count >= 2 and brief > 1 / 3:
            return [
                "many bends come in close pairs, so the signal jumps; if it is flat in between, use order=1"
            ]
        return []
    found = []
    if options.states is not None:
        count = len(np.unique(np.asarray(model.states)))
        if options.states == "auto" and count >= MOST_FOUND - 2:
            found.append(
                f"{count} states were found, and there may be more; give their number, "
                "or leave out `states` if levels do not recur"
            )
        elif options.states != "auto" and count < options.states and not model.trace.part:
            found.append(
                f'only {count} of the {options.states} states asked for are visited; try states="auto"'
            )
    if model.count >= _MANY and brief > 1 / 3:
        remedy = (
            "dwells are too long, and rates too low"
            if options.states
            else 'if levels recur, use states="auto"'
        )
        found.append(
            f"{brief:.0%} of the segments last {_BRIEF} samples or fewer, so some were missed: {remedy}"
        )
    return found


def describe(fit: Fit, channel: Channel) -> str:
    """The noise that the changes were judged against, and what else the instrument did."""
    model, noise, variance = fit.model, channel.noise, residual_variance(fit) * channel.scale**2
    if not noise.autocovariance:
        noise = replace(noise, autocovariance=tuple((variance.mean() * fit.colour.correlation).tolist()))
    low, high, share = math.sqrt(variance.min()), math.sqrt(variance.max()), 1 - model.kept.mean()
    remarks = {
        f"the noise varies from {low:.3g} to {high:.3g}": high > _MISFIT * low,
        f"spikes on {100 * share:.2g}% of the samples, left out of the fit": share,
        f"{len(channel.padding)} stretches of one value, which have no noise": len(channel.padding),
        f"a baseline that {'slopes' if model.drift == STRAIGHT else 'wanders'}": model.drift,
        f"edges spread over about {model.reach} samples": model.reach > 1 and model.count,
        "levels that recur": model.states is not None and model.trace.options.states is None,
    }
    return "; ".join([noise.describe(), *(words for words, holds in remarks.items() if holds)])
