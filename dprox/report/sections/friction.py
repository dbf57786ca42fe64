"""Friction records: their slip events, and the regime diagram of them all."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from dprox.plotting.friction import draw_events, draw_regimes
from dprox.plotting.style import ORANGE, panels
from dprox.report import series
from dprox.report.blocks import Allowance, Answer, Block, Chart
from dprox.report.contents import Contents
from dprox.report.listing import listing
from dprox.report.sections.records import record_plots
from dprox.report.words import count

_MOST_SHADED = 20_000


def friction_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """The regime, the filtered record, and its events."""
    events, regime = contents.table("events"), contents.status.summary.get("regime")
    total = len(events["start"]) if events else 0
    if regime:
        yield Answer(f"{regime.capitalize()}, with {count(total, 'slip event')}.")
    shaded = 0 < total <= _MOST_SHADED
    bands = [series.bands("slip events", ORANGE, events["start"], events["stop"])] if shaded else []
    yield from record_plots(contents, allowance, bands)
    if total:
        yield listing(
            events | {"duration": events["stop"] - events["start"]},
            ["start", "duration", "force_drop", "peak_velocity"],
            contents.units("events") | {"duration": "s"},
            "Each slip event. Forces are in units of the slider's weight m·g.",
            most=allowance.rows,
            rank=events["force_drop"],
            places={name: events[name] for name in ("start", "stop")},
        )
    if total >= 3:
        drawn = panels(3, 3.8, 3.0)
        draw_events(drawn, events)
        yield Chart.of(drawn, "The sizes and durations of the slip events.")


def regime_diagram(inputs: list[Contents]) -> Iterator[Block]:
    """Every record that has been classed, if there are several."""
    rows = [each.status.summary for each in inputs if "regime" in each.status.summary]
    if len(rows) > 1:
        regimes = [row["regime"] for row in rows]
        yield Answer(f"Regimes: {', '.join(f'{n:,} {name}' for name, n in Counter(regimes).most_common())}.")
        stiffness, velocity, mass = (
            np.array([row[key] for row in rows]) for key in ("stiffness", "velocity", "mass")
        )
        (axes,) = panels(1, 5.5, 3.8)
        draw_regimes(axes, stiffness, velocity, regimes)
        masses = f"{mass[0]:g} g" if np.ptp(mass) == 0 else f"from {mass.min():g} to {mass.max():g} g"
        yield Chart.of([axes], f"One mark per record. The slider's mass is {masses}.")
