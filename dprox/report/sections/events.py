"""Drops and blockades: on their record, as a list, and as distributions over all records."""

from collections.abc import Iterator

import numpy as np

from dprox.jobs.engine.tables import concatenated
from dprox.plotting.changes import rows_of
from dprox.plotting.drops import draw_distribution
from dprox.plotting.style import BLUE, ORANGE, label_axes, log_axis, panels, with_unit
from dprox.report import series
from dprox.report.blocks import Allowance, Answer, Block, Chart, Note
from dprox.report.contents import Contents
from dprox.report.sections.changes import change_blocks
from dprox.report.sections.records import channel_listing, per_channel, record_plots
from dprox.report.sections.shared_states import bleaching_blocks
from dprox.report.words import channel_units, count
from dprox.store import Table

_FEWEST = 5  # events, for their distributions to say more than a list
_MOST_SHADED = 20_000
_CAPTIONS = {
    "drops": "Each drop, from its peak to its trough. Its wait runs from the trough before.",
    "blockades": "Each blockade. Its depth is its mean departure from the open level, clear of its edges.",
}
_COLUMNS = {
    "drops": ("time", "size", "duration", "peak_rate", "waiting_time", "loading_slope"),
    "blockades": ("time", "duration", "depth", "relative_depth", "sub_levels"),
}


def drop_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """The drops of one record."""
    yield from _event_blocks(contents, allowance, "drops")


def change_or_blockade_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """One record of the `changes` job: its blockades if they were asked for, and else its changes."""
    if contents.options.get("blockades"):
        yield from _event_blocks(contents, allowance, "blockades")
    else:
        yield from change_blocks(contents, allowance)
    yield from bleaching_blocks(contents)


def pooled_events(inputs: list[Contents]) -> Iterator[Block]:
    """The distributions over several records, if each has one channel and all the same units and setting."""
    for name in _COLUMNS:
        done = [each for each in inputs if each.status.complete and name in each.status.summary]
        if len(done) > 1 and all(
            (e.units(name), e.setting) == (done[0].units(name), done[0].setting) for e in done
        ):
            table = concatenated([each.table(name) for each in done])
            if len(table["time"]) >= _FEWEST and not table["channel"].any():
                caption = f"The {count(len(table['time']), name[:-1])} of all {len(done):,} records."
                yield _distributions(done[0], 0, name, table, caption)


def _event_blocks(contents: Contents, allowance: Allowance, name: str) -> Iterator[Block]:
    if not contents.status.complete:
        yield Note(f"The {name} are listed once every window is done.")
        yield from record_plots(contents, allowance)
        return
    table, names, noun = contents.table(name), contents.channels()["channel"], name[:-1]
    total, stop = len(table["time"]), table["time"] + table["duration"]
    yield Answer(
        f"{per_channel(contents, table, noun)}." if total else f"No {noun} stands out from the noise."
    )
    masks = [table["channel"] == channel for channel in range(len(names))[: allowance.channels]]
    bands = [
        series.bands(name, ORANGE, table["time"][own], stop[own], channel)
        for channel, own in enumerate(masks)
        if 0 < own.sum() <= _MOST_SHADED
    ]
    yield from record_plots(contents, allowance, bands)
    if total:
        rate = f"{{}} per {_time_unit(contents)}"
        units = {"size": "{}", "depth": "{}", "peak_rate": rate, "loading_slope": rate}
        columns = {column: column.replace("sub_", "sub-").replace("_", " ") for column in _COLUMNS[name]}
        rank, places = (
            table["size" if name == "drops" else "duration"],
            {"start": table["time"], "stop": stop},
        )
        yield channel_listing(contents, allowance, name, table, columns, units, _CAPTIONS[name], rank, places)
    for channel, own in enumerate(masks):
        if own.sum() >= _FEWEST:
            caption = f"The {count(int(own.sum()), noun)} of “{names[channel]}”."
            yield _distributions(contents, channel, name, rows_of(table, own), caption)


def _time_unit(contents: Contents) -> str:
    return "s" if contents.attrs.get("rate") else "sample"


def _distributions(contents: Contents, channel: int, name: str, table: Table, caption: str) -> Chart:
    unit, time = channel_units(contents)[channel], _time_unit(contents)
    first, second, both = drawn = panels(3, 3.8, 3.0)
    if name == "drops":
        across, up, titles = "waiting_time", "size", ("Sizes", "Waiting times")
    else:
        across, up, titles = "duration", "depth", ("Depths", "Durations")
    x, x_label = table[across], with_unit(across.replace("_", " "), time)
    y, y_label = table[up], with_unit(up, unit)
    draw_distribution(first, y, y_label, name, titles[0])
    draw_distribution(second, x, x_label, name, titles[1])
    both.plot(x, y, "o", color=BLUE, markersize=3, alpha=0.6, rasterized=True)
    if np.nanmax(x) > 10 * np.nanmin(x) > 0:
        log_axis(both.xaxis)
    label_axes(both, x_label, y_label)
    return Chart.of(drawn, caption)
