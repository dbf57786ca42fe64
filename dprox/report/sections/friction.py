"""Friction records: their slip events, and the regime diagram of them all."""

from collections.abc import Iterator

import numpy as np

from dprox.plotting.friction import draw_events, draw_regimes
from dprox.plotting.style import new_figure
from dprox.report.blocks import Allowance, Block, Chart
from dprox.report.contents import Contents
from dprox.report.sections.records import record_blocks


def friction_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """The filtered record, and its events if there are enough to have a distribution."""
    yield from record_blocks(contents, allowance)
    events = contents.table("events")
    if events and len(events["start"]) >= 3:
        figure = new_figure(11.5, 3.0)
        draw_events(figure.subplots(1, 3), events)
        yield Chart.of(figure, "Slip events. Forces are in units of the slider's weight mg.")


def regime_diagram(inputs: list[Contents]) -> Iterator[Block]:
    """Every record that has been classed."""
    rows = [each.status.summary for each in inputs if "regime" in each.status.summary]
    if rows:
        stiffness, velocity, mass = (
            np.array([row[key] for row in rows]) for key in ("stiffness", "velocity", "mass")
        )
        figure = new_figure(8, 4)
        draw_regimes(figure.subplots(), stiffness, velocity, [row["regime"] for row in rows])
        masses = f"{mass[0]:g} g" if np.ptp(mass) == 0 else f"from {mass.min():g} to {mass.max():g} g"
        yield Chart.of(figure, f"One mark per record. The slider's mass is {masses}.")
