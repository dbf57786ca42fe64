"""The measurements against the conditions of the inputs, and against the options that were varied."""

from collections.abc import Callable, Iterator
from typing import Any

from dprox.jobs.engine.settings import value_text
from dprox.plotting.facts import distinct, fact_label, fact_value
from dprox.plotting.style import panels
from dprox.readers.guard import listing
from dprox.report.blocks import Answer, Block, Chart, Column, Note
from dprox.report.contents import Contents
from dprox.report.trends import Trends

_MOST_PANELS, _MOST_AXES = 36, 6  # against conditions, and against options


def campaign_blocks(inputs: list[Contents]) -> Iterator[Block]:
    """Nothing, unless the inputs differ in their conditions or an option was varied."""
    trends = Trends([each for each in inputs if each.status.complete])
    if not (trends.conditions or trends.options) or not trends.measurements:
        return
    usual = ", ".join(f"{name} = {value_text(value)}" for name, value in trends.usual[0].setting.items())
    if trends.options:
        yield Answer(_sensitivity(trends))
        yield Note(f"Wherever an option is not the one that varies, results are those of {usual}.")
    if left := len(inputs) - len(trends.inputs):
        yield Note(f"{left:,} of {len(inputs):,} results are incomplete, and are left out of these plots.")
    if mixed := [
        f"{fact_label(n)} ({', '.join(units)})" for n, units in trends.units.items() if len(units) > 1
    ]:
        yield Note(f"Not drawn, since the inputs differ in its unit: {listing(mixed)}.")
    caption = "A dot is an input" + (
        ", ± its standard deviation over frames" if trends.usual[0].is_stack else ""
    )
    caption += ". Capped bars are the mean ± standard deviation of the inputs that share a value."
    caption += " The band spans that mean over all settings." * bool(trends.options)
    for name, axes in _panels(trends, trends.conditions, trends.draw_condition):
        yield Chart.of(axes, f"Against {trends.label(name)}. {caption}")
    for name, axes in _panels(trends, trends.options, trends.draw_option):
        caption = " A grey line is an input, and the blue one their mean." * (len(trends.usual) > 1)
        caption += " The band spans the values of the other options." * (len(trends.options) > 1)
        if trends.defaults.get(name) is None and all(each.setting[name] is not None for each in inputs):
            caption += " The default is chosen for each input: add the value auto to see it."
        yield Chart.of(axes, f"Against {trends.label(name)}.{caption}")
    if undrawn := trends.conditions[_MOST_AXES:] + trends.options[_MOST_AXES:]:
        yield Note(f"There is no room for {listing(undrawn)}; the summary that is exported has them.")


def identity_columns(inputs: list[Contents]) -> list[Column]:
    """The inputs' conditions, for a list that has a row for each."""
    columns = []
    for head in list(dict.fromkeys(head for each in inputs for head in each.row))[:_MOST_AXES]:
        values = [each.row.get(head) for each in inputs]
        cells = ["" if value is None else value_text(value) for value in values]
        columns.append(Column(head.removeprefix("--"), cells, numeric=str not in map(type, values)))
    return columns


def _panels(trends: Trends, names: list[str], draw: Callable[..., None]) -> Iterator[tuple[str, list[Any]]]:
    names = names[:_MOST_AXES]
    for name in names:
        measurements = trends.measurements[: _MOST_PANELS // len(names)]
        row = panels(len(measurements), 3.7, 2.9)
        for axes, measurement in zip(row, measurements, strict=True):
            draw(axes, measurement, name)
            if axes is not row[0] and (legend := axes.get_legend()):
                legend.remove()
        yield name, row


def _sensitivity(trends: Trends) -> str:
    main = trends.measurements[0]
    low, high = trends.extent(main, trends.inputs)
    count = len({tuple(each.setting.values()) for each in trends.inputs})
    span = (
        f"stays at {fact_value(low)}" if low == high else "goes from {} to {}".format(*distinct([low, high]))
    )
    averaged = ", averaged over the inputs," * (len(trends.usual) > 1)
    return f"Over {count} settings, the value of {trends.label(main)}{averaged} {span}."
