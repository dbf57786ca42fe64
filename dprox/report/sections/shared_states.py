"""The scheme that many traces share, beside their data; and where a FRET trace was cut."""

from collections.abc import Iterator

import numpy as np

from dprox.plotting.kinetics import draw_pooled_histogram, draw_rates, draw_survival
from dprox.plotting.signals import draw_series
from dprox.plotting.style import GREEN, GREY, RED, add_legend, label_axes, panels, with_unit
from dprox.report.blocks import Answer, Block, Chart
from dprox.report.contents import Contents
from dprox.report.listing import listing
from dprox.report.words import count, value_unit
from dprox.store import Group

_MOST_VALUES = 1 << 21  # in the histogram
_FEW = 4  # states, whose lifetimes fit in a sentence
_STATES = {"state": "state", "level": "level", "sigma": "noise σ", "share": "share of the time"}
_STATES |= {"lifetime": "lifetime", "lifetime_low": "at least", "lifetime_high": "at most"}
_MOVES = {"from_state": "from state", "to_state": "to state"}
_MOVES |= {"rate": "rate", "rate_low": "at least", "rate_high": "at most"}


def shared_state_blocks(inputs: list[Contents]) -> Iterator[Block]:
    """For each setting that has a shared scheme."""
    firsts = {each.group.path: each for each in reversed(inputs) if each.status.complete}
    for each in reversed(firsts.values()):
        if "shared_states" in each.group.attrs.get("tables", {}):
            yield from _scheme(each)


def bleaching_blocks(contents: Contents) -> Iterator[Block]:
    """A FRET trace's two intensities, so that its cut can be checked."""
    if not contents.status.complete or not (cut := contents.table("bleaching")):
        return
    (axes,), size = panels(1, 5.4, 2.2), contents.array("estimate").shape[1]
    times = contents.times(0, size)
    for name, colour in (("donor", GREEN), ("acceptor", RED)):
        x = np.arange(size) if times is None else times
        draw_series(axes, x, contents.samples(name, 0, size), color=colour, linewidth=0.7, label=name)
    caption = "Neither dye is seen to bleach."
    if cut["dye"][0] != "none":
        axes.axvline(cut["time"][0], color=GREY, linestyle="--", label="cut")
        caption = f"The {cut['dye'][0]} bleaches at sample {cut['sample'][0]:,}, where the trace is cut."
    label_axes(axes, "sample" if times is None else "time (s)", "intensity")
    add_legend(axes, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    yield Chart.of([axes], caption)


def _scheme(contents: Contents) -> Iterator[Block]:
    group, channels = contents.group, contents.channels()
    model, states, moves = (
        group.attrs["model"],
        group.table("shared_states"),
        group.table("shared_transitions"),
    )
    time, unit = "s" if model["frame"] else "sample", str(channels["unit"][0])
    setting = "".join(f" at {name} = {value}" for name, value in contents.setting.items())
    answer = f"{count(len(states['state']), 'state')} shared by {count(model['traces'], 'trace')}{setting}"
    if 1 < len(states["state"]) <= _FEW:
        *others, last = (f"{float(f'{each:.3g}'):g}" for each in states["lifetime"])
        answer += f", with lifetimes of {', '.join(others)} and {last} {'s' if model['frame'] else 'samples'}"
    yield Answer(f"{answer}.")
    units = dict.fromkeys(
        ("level", "sigma"), unit if contents.options.get("donor") else value_unit(contents)
    ) | {"share": "%"}
    units |= {name: time for name in states if "lifetime" in name}
    caption = "The shared states. Lifetimes allow for visits too brief to see, and for traces that end."
    yield listing(states | {"share": 100 * states["occupancy"]}, _STATES, units, caption)
    drawn = panels(3 if len(moves["rate"]) else 1, 3.8, 3.0)
    name = str(channels["channel"][0]) if len(channels["channel"]) == 1 else "signal"
    draw_pooled_histogram(drawn[0], _some_values(group), states, with_unit(name, unit))
    if len(moves["rate"]):
        caption = "The rates in continuous time. Their 95% intervals come from resampling the traces."
        yield listing(moves, _MOVES, {name: f"per {time}" for name in moves if "rate" in name}, caption)
        visits = group.table("segments")
        ended = np.append(visits["start"][1:] > 0, False)
        draw_survival(
            drawn[1], visits["state"], visits["duration"], ended, states["lifetime"], with_unit("dwell", time)
        )
        draw_rates(drawn[2], moves, f"rate (per {time})")
    caption = (
        "The data beside the shared model. Dwells outlast the dashed lines where brief visits go unseen; "
        "a curve that bends shows several states with one level, or molecules that differ."
    )
    yield Chart.of(drawn, caption)


def _some_values(group: Group) -> np.ndarray:
    """Those of the records that have results, or of every so many units if they are many."""
    data, size = group.array("data"), group.attrs["unit_size"]
    units = [unit for unit, mark in enumerate(group.marks()) if mark and mark.files]
    stride = -(-int(np.prod(data.shape)) // _MOST_VALUES)
    return np.concatenate([data[unit * size : (unit + 1) * size].ravel() for unit in units[::stride]])
