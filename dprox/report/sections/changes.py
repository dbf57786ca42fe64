"""A record's changes: the fit over the data, histograms of sizes and dwells, and the states' kinetics."""

from collections.abc import Iterator

import numpy as np

from dprox.jobs.engine.tables import concatenated
from dprox.plotting.changes import close_up, draw_changes, histogram_figure, rows_of
from dprox.plotting.style import add_legend, label_axes, new_figure, with_unit
from dprox.report.blocks import Allowance, Block, Chart, Note
from dprox.report.contents import Contents
from dprox.report.sections.records import record_blocks
from dprox.store import Table

_FEWEST = 5  # changes, for their histograms to say more than a list
_LONGEST_VIEW = 1 << 21  # samples read to draw the intervals over
_SIZES, _DWELLS = ("channel", "size"), ("channel", "duration")


def change_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """The record with its fit, then what the changes of each channel come to."""
    yield from record_blocks(contents, allowance)
    if not contents.status.complete:
        yield Note("The changes are summed up once every window is done.")
        return
    changes, segments, channels = contents.table("changes"), contents.table("segments"), contents.channels()
    for channel, name in enumerate(channels["channel"][: allowance.channels]):
        own, pieces = (rows_of(table, table["channel"] == channel) for table in (changes, segments))
        if not len(own["size"]):
            yield Note(f"No change in “{name}” stands out from its noise.")
            continue
        yield from _intervals(contents, channel, with_unit(str(name), str(channels["unit"][channel])), own)
        if len(own["size"]) >= _FEWEST:
            yield _histograms(contents, own, pieces, f"The {len(own['size']):,} changes of “{name}”.")
        else:
            yield Note(f"“{name}” changes {_listed(own, contents.units('changes'))}.")
        if "state" in pieces:
            yield from _kinetics(contents, channel)


def pooled_changes(inputs: list[Contents]) -> Iterator[Block]:
    """The sizes and dwells of several records together, if each has one channel and all the same units."""
    done = [each for each in inputs if each.status.complete and "changes" in each.status.summary]
    if len(done) < 2 or any(each.units("changes") != done[0].units("changes") for each in done):
        return
    pairs = [(each.table("changes", _SIZES), each.table("segments", _DWELLS)) for each in done]
    changes, segments = (concatenated(list(tables)) for tables in zip(*pairs, strict=True))
    if len(changes["size"]) >= _FEWEST and not segments["channel"].any():
        yield _histograms(
            done[0], changes, segments, f"The {len(changes['size']):,} changes of all {len(done):,} records."
        )


def _intervals(contents: Contents, channel: int, label: str, changes: Table) -> Iterator[Block]:
    view = close_up(changes["sample"]) or slice(0, contents.array("estimate").shape[1])
    if view.stop - view.start > _LONGEST_VIEW:
        return
    data, fit = (contents.samples(name, view.start, view.stop, channel) for name in ("data", "estimate"))
    times = contents.times(view.start, view.stop)
    shown = rows_of(changes, (view.start <= changes["sample"]) & (changes["sample"] < view.stop))
    figure = new_figure(11.5, 2.6)
    axes = figure.subplots()
    draw_changes(axes, np.arange(view.start, view.stop) if times is None else times, data, fit, shown)
    label_axes(axes, "sample" if times is None else "time (s)", label)
    add_legend(axes, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    count, total = len(shown["size"]), len(changes["size"])
    which = "Each change" if count == total else f"{count} changes from the middle, each"
    yield Chart.of(figure, f"{which} with the interval that holds its time.")


def _histograms(contents: Contents, changes: Table, segments: Table, caption: str) -> Chart:
    units = contents.units("changes")
    size = with_unit("step" if contents.options["order"] == 1 else "change of slope", units.get("size"))
    figure = histogram_figure(
        changes, segments, size, with_unit("duration", units.get("time")), new_figure(11.5, 3.0)
    )
    return Chart.of(figure, f"{caption} A record's first and last segments are cut short by its ends.")


def _measured(table: Table, column: str, row: int, units: dict[str, str]) -> str:
    error = float(f"{table[f'{column}_error'][row]:.2g}")
    return f"{table[column][row]:.4g} ± {error:g} {units.get(column, '')}".strip()


def _listed(changes: Table, units: dict[str, str]) -> str:
    when = "at {:.6g} s" if units.get("time") == "s" else "at sample {:.0f}"
    rows = enumerate(changes["time"])
    return "; ".join(f"by {_measured(changes, 'size', row, units)} {when.format(time)}" for row, time in rows)


def _kinetics(contents: Contents, channel: int) -> Iterator[Block]:
    states, moves = (contents.table(name) for name in ("states", "transitions"))
    units = contents.units("states") | contents.units("transitions")
    for row in np.flatnonzero(states["channel"] == channel).tolist():
        state = states["state"][row]
        text = f"State {state}: level {_measured(states, 'level', row, units)}"
        text += f", {states['occupancy'][row]:.1%} of the time."
        exits = np.flatnonzero((moves["channel"] == channel) & (moves["from_state"] == state)).tolist()
        if exits:
            rates = (f"to {moves['to_state'][k]}, {_measured(moves, 'rate', k, units)}" for k in exits)
            text += f" Mean dwell {_measured(states, 'dwell', row, units)}. Rates: {'; '.join(rates)}."
        yield Note(text)
