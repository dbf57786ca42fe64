"""A record's changes: their count, the states' kinetics, the fit, a list, and histograms."""

from collections.abc import Iterator

import numpy as np

from dprox.jobs.engine.tables import concatenated
from dprox.plotting.changes import draw_dwells, draw_step_sizes, rows_of
from dprox.plotting.style import ORANGE, panels, with_unit
from dprox.report import series
from dprox.report.blocks import Allowance, Answer, Block, Chart, Note
from dprox.report.contents import Contents
from dprox.report.sections.records import channel_listing, per_channel, record_plots
from dprox.report.words import channel_units, count
from dprox.store import Table

_FEWEST = 5  # changes, for their histograms to say more than a list
_SIZES, _DWELLS = ("channel", "size"), ("channel", "duration")
_COLUMNS = {
    "time": "time",
    "size": "size",
    "kind": "kind",
    "from_state": "from state",
    "to_state": "to state",
    "time_low": "earliest",
    "time_high": "latest",
}


def change_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """What was found, then the record with its fit, then each change."""
    if not contents.status.complete:
        yield Note("The changes are summed up once every window is done.")
        yield from record_plots(contents, allowance)
        return
    changes, segments, channels = contents.table("changes"), contents.table("segments"), contents.channels()
    noun, states = _noun(contents), contents.table("states")
    found = (
        per_channel(contents, changes, noun)
        if len(changes["size"])
        else f"No {noun} stands out from the noise"
    )
    yield Answer(f"{found}.")
    if states:
        yield Answer(f"{per_channel(contents, states, 'state')}.")
        yield from _kinetics(contents, allowance, states)
    mine = [
        rows_of(changes, changes["channel"] == k)
        for k in range(len(channels["channel"]))[: allowance.channels]
    ]
    bands = [
        series.bands("95% interval", ORANGE, own["time_low"], own["time_high"], channel)
        for channel, own in enumerate(mine)
        if 0 < len(own["size"]) <= allowance.rows
    ]
    yield from record_plots(contents, allowance, bands)
    if len(changes["size"]):
        caption = f"Each {noun}. With 95% confidence it lies between the earliest and the latest time."
        places = {"start": changes["time_low"], "stop": changes["time_high"]}
        units = {"size": "{}" if contents.options["order"] == 1 else f"{{}} per {_time_unit(contents)}"}
        rank = np.abs(changes["size"])
        yield channel_listing(contents, allowance, "changes", changes, _COLUMNS, units, caption, rank, places)
    for channel, own in enumerate(mine):
        if len(own["size"]) >= _FEWEST:
            caption = f"The {count(len(own['size']), noun)} of “{channels['channel'][channel]}”."
            yield _histograms(
                contents, channel, own, rows_of(segments, segments["channel"] == channel), caption
            )


def pooled_changes(inputs: list[Contents]) -> Iterator[Block]:
    """The sizes and dwells of several records together, if each has one channel and all the same units."""
    done = [each for each in inputs if each.status.complete and "changes" in each.status.summary]
    if len(done) < 2 or any(each.units("changes") != done[0].units("changes") for each in done):
        return
    pairs = [(each.table("changes", _SIZES), each.table("segments", _DWELLS)) for each in done]
    changes, segments = (concatenated(list(tables)) for tables in zip(*pairs, strict=True))
    if len(changes["size"]) >= _FEWEST and not segments["channel"].any():
        caption = f"The {count(len(changes['size']), _noun(done[0]))} of all {len(done):,} records."
        yield _histograms(done[0], 0, changes, segments, caption)


def _noun(contents: Contents) -> str:
    if contents.options.get("variance"):
        return "change"
    return "step" if contents.options["order"] == 1 else "bend"


def _time_unit(contents: Contents) -> str:
    return "s" if contents.attrs.get("rate") else "sample"


def _histograms(contents: Contents, channel: int, changes: Table, segments: Table, caption: str) -> Chart:
    unit, time = channel_units(contents)[channel], _time_unit(contents)
    size = ("step", unit) if contents.options["order"] == 1 else ("change of slope", f"{unit} per {time}")
    left, right = drawn = panels(2, 5.4, 3.0)
    draw_step_sizes(left, changes["size"], with_unit(*size))
    draw_dwells(right, segments, with_unit("duration", time))
    return Chart.of(drawn, f"{caption} A record's first and last segments are cut short by its ends.")


def _kinetics(contents: Contents, allowance: Allowance, states: Table) -> Iterator[Block]:
    columns = {"state": "state", "level": "level", "share": "share of the time", "dwell": "mean dwell"}
    columns |= {"visits": "visits", "sigma": "noise σ"}
    table, units = states | {"share": 100 * states["occupancy"]}, {"level": "{}", "sigma": "{}", "share": "%"}
    yield channel_listing(
        contents, allowance, "states", table, columns, units, "The states, ± a standard error."
    )
    moves = contents.table("transitions")
    if moves and len(moves["rate"]):
        columns = {"from_state": "from state", "to_state": "to state", "rate": "rate", "count": "times seen"}
        yield channel_listing(
            contents, allowance, "transitions", moves, columns, {}, "The rates between states."
        )
