"""Signs that the changes found are not those of the signal, and what was found of the noise."""

from dataclasses import replace

import numpy as np

from dprox.changes.options import ChangeOptions
from dprox.changes.states import MOST_FOUND
from dprox.changes.trace import Fit, spans
from dprox.noise import ChannelNoise

_MANY = 10  # changes. Fewer say little about their kind
_BRIEF = 3  # samples in a segment. Exponential dwells with a mean of 10 have a quarter this brief


def doubts(fit: Fit, options: ChangeOptions, noise: ChannelNoise) -> list[str]:
    """Warnings about one channel's `fit`."""
    lengths, sizes, found = spans(fit.bounds), fit.changes["size"], []
    brief = float((lengths <= _BRIEF).mean())
    if options.order == 2:
        if len(sizes) >= 2 and brief > 0.4 and (lengths == 1).mean() > 0.25:
            found.append(
                "many bends come in close pairs, so the signal jumps; if it is flat in between, use order 1"
            )
    elif options.states is None:
        if len(sizes) >= _MANY and brief > 0.3:
            found.append(
                f"{brief:.0%} of the segments last {_BRIEF} samples or fewer, so briefer or smaller ones "
                "were probably missed; if the levels recur, use states auto"
            )
        elif len(sizes) >= _MANY and noise.switching:
            found.append(
                "the signal switches so fast that many changes may have been taken for noise; "
                "if the levels recur, use states auto"
            )
    else:
        count = len(np.unique(fit.segments["state"]))
        if fit.passed_over and options.states != 1:
            found.append(
                f"no level recurs, yet {fit.passed_over} steps stand out; leave out states to list them"
            )
        elif options.states == "auto" and count >= MOST_FOUND - 2:
            found.append(
                f"{count} states were found, and there may be more; give their number, "
                "or leave out states if levels do not recur"
            )
        elif options.states != "auto" and count < options.states:
            found.append(
                f"only {count} of the {options.states} states asked for are visited; try states auto"
            )
        if len(sizes) >= _MANY and lengths.mean() < 2 * _BRIEF:
            found.append(
                f"a visit lasts only {lengths.mean():.1f} samples on average, so some fall between samples: "
                "dwells are too long, and rates too low"
            )
    if fit.flicker:
        found.append(
            f"{fit.flicker} faint steps to and fro, far smaller than the others, were taken for flicker "
            "of the baseline; turn drift off to list them"
        )
    elif fit.baseline is not None:
        steps, sigma = np.abs(sizes).max(initial=0), float(np.sqrt(fit.trace.variance.mean()))
        if np.abs(np.diff(fit.baseline[:: max(len(fit.baseline) // 50, 1)])).max() > max(
            steps / 2, 2 * sigma
        ):
            found.append(
                "the baseline moves about as fast as the steps do, so it may hide some; "
                "if the signal is made of slopes use order 2, and if it has no drift turn drift off"
            )
    return found


def describe(fit: Fit, noise: ChannelNoise) -> str:
    """The noise that the changes were judged against, and what else the instrument did, in plain words."""
    variance = fit.trace.variance
    if noise.sigma == 0:
        return "; ".join([noise.describe(), *fit.remarks])
    used = replace(noise, autocovariance=tuple((float(variance.mean()) * fit.trace.correlation).tolist()))
    low, high = np.sqrt([variance.min(), variance.max()])
    uneven = [f"the noise varies from {low:.3g} to {high:.3g}"] if high > 1.2 * low else []
    return "; ".join([used.describe(), *uneven, *fit.remarks])
