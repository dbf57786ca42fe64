"""The states that many traces share: their histogram, their dwells and their transitions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dprox.plotting.style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, add_legend, label_axes, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Columns = Mapping[str, np.ndarray]

_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY)


def state_colour(state: int) -> str:
    return _COLOURS[state % len(_COLOURS)]


def draw_pooled_histogram(axes: "Axes", values: np.ndarray, states: Columns, label: str) -> None:
    """All `values`, under each state's Gaussian weighted by its occupancy."""
    levels, sigmas = states["level"], states["sigma"]
    low, high = np.nanquantile(values, [0.002, 0.998])
    low, high = min(low, (levels - 3 * sigmas).min()), max(high, (levels + 3 * sigmas).max())
    counts, edges = np.histogram(values[np.isfinite(values)], 80, (low, high))
    axes.stairs(counts, edges, fill=True, color=GREY, alpha=0.6)
    x, width = np.linspace(low, high, 400), edges[1] - edges[0]
    for state, (level, sigma, share) in enumerate(zip(levels, sigmas, states["occupancy"], strict=True)):
        sigma = np.hypot(sigma, width / np.sqrt(12))
        curve = (
            share
            * counts.sum()
            * width
            * np.exp(-(((x - level) / sigma) ** 2) / 2)
            / (sigma * np.sqrt(2 * np.pi))
        )
        axes.plot(x, curve, color=state_colour(state), label=f"state {state}")
    label_axes(axes, label, "samples", "All traces")
    add_legend(axes)


def draw_survival(
    axes: "Axes",
    state: np.ndarray,
    duration: np.ndarray,
    ended: np.ndarray,
    lifetimes: np.ndarray,
    label: str,
) -> None:
    """Kaplan and Meier's share of visits that outlast a time, beside exp(−t / lifetime).

    A visit that has not `ended` was cut short by the end of its trace.
    """
    floor = 0.5
    for k, lifetime in enumerate(lifetimes):
        own = state == k
        if not own.any():
            continue
        times, visits = np.unique(duration[own], return_inverse=True)
        at_risk = np.cumsum(np.bincount(visits)[::-1])[::-1]
        survival = np.cumprod(1 - np.bincount(visits, ended[own]) / at_risk)
        floor, x = min(floor, survival[survival > 0].min(initial=1)), np.linspace(0, times[-1], 50)
        axes.step(
            np.append(0, times),
            np.append(1, survival),
            where="post",
            color=state_colour(k),
            label=f"state {k}",
        )
        axes.plot(x, np.exp(-x / lifetime), "--", color=state_colour(k), linewidth=1)
    axes.set_ylim(floor / 2, 1.1)
    log_axis(axes.yaxis)
    label_axes(axes, label, "share of visits that last longer", "Dwells, and the fitted rates (dashed)")
    add_legend(axes)


def draw_rates(axes: "Axes", transitions: Columns, label: str) -> None:
    """Each rate with its interval. One that may be zero runs off the left edge."""
    rate, low, high = (transitions[name] for name in ("rate", "rate_low", "rate_high"))
    left, rows = np.where(low > high / 100, low, high / 10).min() / 1.5, np.arange(len(rate))
    colours = [state_colour(state) for state in transitions["from_state"]]
    axes.hlines(rows, np.maximum(low, left), high, colors=colours)
    axes.scatter(np.maximum(rate, left / 2), rows, c=colours, s=20, zorder=3)
    pairs = zip(transitions["from_state"], transitions["to_state"], strict=True)
    axes.set_yticks(rows, [f"{j} → {k}" for j, k in pairs], fontsize="small" if len(rate) > 12 else None)
    axes.set(xlim=(left, high.max() * 1.5), ylim=(len(rate) - 0.5, -0.5))
    log_axis(axes.xaxis)
    label_axes(axes, label, "", "Transitions, with 95% intervals")
