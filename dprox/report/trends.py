"""A store's measurements against its conditions, and against the options that were varied."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.jobs.engine.settings import value_text
from dprox.plotting.facts import fact_label, telling
from dprox.plotting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    add_legend,
    label_axes,
    literal,
    log_axis,
    with_unit,
)
from dprox.report.contents import Contents
from dprox.report.words import summary_units
from dprox.store import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY)
_FIRST = ("mean_interface_length", "interface_area", "events", "drops", "changes", "blockades")
_LAST = ("segments", "sigma")
_OF_THE_SOLVE = ("gap", "objective", "seam", "lam", "alpha", "scale", "order")
_MOST_CATEGORIES, _MOST_LINES = 16, 40  # that a panel can show apart
_LEAST_SPAN = 0.1  # of a measurement's value, so that a negligible change looks flat
_LOG_BEYOND = 20  # times, from the least positive value to the greatest


def at_usual_setting(inputs: list[Contents]) -> list[Contents]:
    """Each input once: with every option at its default if that was run, and else at its middle value."""
    if not inputs or not inputs[0].setting:
        return inputs
    chosen = inputs
    for option, default in _defaults(inputs).items():
        values = _distinct(each.setting.get(option) for each in chosen)
        usual = default if default in values else values[(len(values) - 1) // 2]
        chosen = [each for each in chosen if each.setting.get(option) == usual]
    return chosen


def _defaults(inputs: list[Contents]) -> dict[str, Any]:
    return Store(inputs[0].group.path.parent).attrs.get("varied", {}) if inputs else {}


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def measurement_units(contents: Contents) -> dict[str, str]:
    """Those of the summary. A number that sums up a column of frames has that column's."""
    columns = contents.units("frames")
    averaged = {name: columns.get(name.removeprefix("mean_")) for name in contents.numbers()}
    return {name: unit for name, unit in averaged.items() if unit} | summary_units(contents)


def conditions_of(contents: Contents) -> dict[str, Any]:
    """Those of the table, and those that the job reads itself, such as a spring's stiffness."""
    own = {name: value for name, value in contents.attrs.get("conditions", {}).items() if _is_number(value)}
    listed = {name: value for name, value in contents.row.items() if not name.startswith("--")}
    known = {name: value for name, value in (own | listed).items() if value not in (None, "")}
    return {
        name: value for name, value in known.items() if not {name, f"{name}_factor"} & {*contents.setting}
    }


@dataclass(frozen=True, eq=False)
class Trends:
    """Of `inputs` that are complete."""

    inputs: list[Contents]

    @cached_property
    def usual(self) -> list[Contents]:
        return at_usual_setting(self.inputs)

    @cached_property
    def defaults(self) -> dict[str, Any]:
        return _defaults(self.inputs)

    @cached_property
    def _numbers(self) -> dict[Contents, dict[str, float]]:
        return {
            each: {name: value for name, value in telling(each.numbers()).items() if _is_number(value)}
            for each in self.inputs
        }

    @cached_property
    def _conditions(self) -> dict[Contents, dict[str, Any]]:
        return {each: conditions_of(each) for each in self.inputs}

    @cached_property
    def units(self) -> dict[str, list[str]]:
        """Those that the inputs have for each number."""
        found: dict[str, list[str]] = {}
        for name, unit in _distinct(item for each in self.inputs for item in measurement_units(each).items()):
            found.setdefault(name, []).append(unit)
        return found

    @cached_property
    def measurements(self) -> list[str]:
        """The main ones come first. One that is in different units cannot be drawn."""
        given = {name for each in self.inputs for name in each.attrs.get("conditions", ())}
        names = _distinct(name for numbers in self._numbers.values() for name in numbers)
        names.sort(key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST) + (name in _LAST))
        return [n for n in names if n not in {*given, *_OF_THE_SOLVE} and len(self.units.get(n, "")) < 2]

    @cached_property
    def conditions(self) -> list[str]:
        """Those that differ between inputs, numbers first. Text that no two inputs share is a remark."""
        levels = {
            name: self._levels(name) for name in _distinct(n for e in self.usual for n in self._conditions[e])
        }
        numeric = [
            name for name, values in levels.items() if len(values) > 1 and all(map(_is_number, values))
        ]
        most = min(_MOST_CATEGORIES, max(len(self.usual) - 1, 2))
        return numeric + [n for n, values in levels.items() if n not in numeric and 1 < len(values) <= most]

    @cached_property
    def options(self) -> list[str]:
        """Those with more than one value."""
        names = self.inputs[0].setting if self.inputs else ()
        return [name for name in names if len({each.setting[name] for each in self.inputs}) > 1]

    def label(self, name: str) -> str:
        """Of a measurement, a condition or an option."""
        if any(name in each.row for each in self.usual):
            return name
        if name in self.defaults and name.endswith("_factor"):
            return f"{fact_label(name.removesuffix('_factor'))} ÷ default"
        return with_unit(fact_label(name), self.units.get(name, [""])[0])

    def mean(self, measurement: str, inputs: Iterable[Contents]) -> float:
        """NaN if none of them has it."""
        values = [self._numbers[each][measurement] for each in inputs if measurement in self._numbers[each]]
        return float(np.mean(values)) if values else math.nan

    def extent(self, measurement: str, inputs: Iterable[Contents]) -> tuple[float, float]:
        """The least and the greatest, over the settings, of the mean over `inputs`."""
        by_setting: dict[tuple, list[Contents]] = {}
        for each in inputs:
            by_setting.setdefault(tuple(each.setting.values()), []).append(each)
        means = [mean for each in by_setting.values() if not math.isnan(mean := self.mean(measurement, each))]
        return min(means, default=math.nan), max(means, default=math.nan)

    def draw_condition(self, axes: "Axes", measurement: str, condition: str) -> None:
        """A dot for each input, and their mean and standard deviation, in a band that spans the settings."""
        levels, split = self._levels(condition), self._splitter(condition)
        places, usual = _places(levels), set(self.usual)
        for colour, part in zip(_COLOURS, self._levels(split) if split else [None], strict=False):
            cells: dict[Any, list[Contents]] = {}
            for each, own in self._conditions.items():
                if (
                    own.get(condition) in places
                    and own.get(split) == part
                    and measurement in self._numbers[each]
                ):
                    cells.setdefault(own[condition], []).append(each)
            cells = {level: cells[level] for level in levels if usual.intersection(cells.get(level, ()))}
            x = [places[level] for level in cells]
            shown = [[each for each in cell if each in usual] for cell in cells.values()]
            values = [[self._numbers[each][measurement] for each in cell] for cell in shown]
            joined = all(map(_is_number, levels))
            if self.options and x:
                _band(axes, x, [self.extent(measurement, cell) for cell in cells.values()], colour, joined)
            over_frames = [_frame_spread(each, measurement) for cell in shown for each in cell]
            dots = np.repeat(x, list(map(len, values))), [value for each in values for value in each]
            axes.errorbar(*dots, over_frames, fmt=".", color=colour, alpha=0.45, elinewidth=0.7)
            axes.errorbar(
                x,
                list(map(np.mean, values)),
                [float(np.std(each, ddof=1)) if len(each) > 1 else math.nan for each in values],
                fmt="o-" if joined else "o",
                color=colour,
                markersize=4,
                capsize=3,
                label=literal(value_text(part), 20) if split else None,
            )
        self._finish(axes, condition, measurement, levels)
        if split:
            add_legend(axes, title=literal(self.label(split), 24), title_fontsize="small")

    def draw_option(self, axes: "Axes", measurement: str, option: str) -> None:
        """A line for each input and their mean, in a band that spans the other options' values."""
        levels = _ordered(each.setting[option] for each in self.inputs)
        places, usual = _places(levels), self.usual[0].setting
        x, joined = list(places.values()), all(map(_is_number, levels))
        cells = [[each for each in self.inputs if each.setting[option] == level] for level in levels]
        if len(self.options) > 1:
            _band(axes, x, [self.extent(measurement, cell) for cell in cells], BLUE, joined)
        cells = [[e for e in cell if e.setting | {option: usual[option]} == usual] for cell in cells]
        for name in [each.input for each in self.usual][:_MOST_LINES] if len(self.usual) > 1 else ():
            own = [self.mean(measurement, (each for each in cell if each.input == name)) for cell in cells]
            axes.plot(x, own, color=GREY, linewidth=0.7)
        axes.plot(x, [self.mean(measurement, cell) for cell in cells], "o-", color=BLUE, markersize=4)
        default: Any = self.defaults.get(option)
        if default in places or (joined and _is_number(default)):
            axes.axvline(
                places.get(default, default), color=ORANGE, linestyle="--", label="default", zorder=1
            )
        self._finish(axes, option, measurement, levels)
        add_legend(axes)

    def _levels(self, condition: str) -> list[Any]:
        return _ordered(own[condition] for each in self.usual if condition in (own := self._conditions[each]))

    def _splitter(self, condition: str) -> str:
        """Another condition whose few values each get a curve, or its effect would pass for spread."""
        for other in sorted(
            [name for name in self.conditions if name != condition], key=lambda name: len(self._levels(name))
        ):
            pairs = {
                (self._conditions[each].get(condition), self._conditions[each].get(other))
                for each in self.usual
            }
            levels, known = self._levels(other), all(other in self._conditions[each] for each in self.usual)
            if (
                known
                and len(levels) <= len(_COLOURS)
                and len(pairs) > max(len(levels), len(self._levels(condition)))
            ):
                return other
        return ""

    def _finish(self, axes: "Axes", x: str, y: str, levels: Sequence[Any]) -> None:
        label_axes(axes, self.label(x), self.label(y))
        low, high = axes.get_ylim()
        middle = (low + high) / 2
        if high - low < (least := _LEAST_SPAN * abs(middle)):
            axes.set_ylim(middle - least / 2, middle + least / 2)
        if not all(map(_is_number, levels)):
            axes.set_xticks(range(len(levels)), [literal(value_text(level), 14) for level in levels])
            axes.set_xlim(-0.5, len(levels) - 0.5)
            axes.tick_params("x", labelrotation=45 * (len(levels) > 4))
        elif levels[0] > 0 and (levels[-1] > _LOG_BEYOND * levels[0] or x.endswith("_factor")):
            log_axis(axes.xaxis)
        if x in self.defaults and all(map(_is_number, levels)) and len(levels) <= 6:
            axes.set_xticks(levels, list(map(value_text, levels)))


def _ordered(values: Iterable[Any]) -> list[Any]:
    levels = _distinct(values)
    return sorted(levels) if all(map(_is_number, levels)) else levels


def _places(levels: list[Any]) -> dict[Any, float]:
    return dict(zip(levels, levels if all(map(_is_number, levels)) else range(len(levels)), strict=True))


def _band(
    axes: "Axes", x: list[float], extents: list[tuple[float, float]], colour: str, joined: bool
) -> None:
    low, high = np.transpose(extents)
    if joined and len(x) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    else:
        axes.vlines(x, low, high, colour, alpha=0.15, linewidth=14)


def _frame_spread(contents: Contents, measurement: str) -> float:
    """The standard deviation over its frames, of a measurement that is their mean."""
    column = measurement.removeprefix("mean_")
    if column not in contents.attrs.get("tables", {}).get("frames", {}).get("columns", ()):
        return math.nan
    values = contents.read(column, ...)
    return float(np.nanstd(values, ddof=1)) if np.isfinite(values).sum() > 1 else math.nan
