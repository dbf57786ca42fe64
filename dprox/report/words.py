"""The page's text: the state of the run, what went wrong, and each input's numbers."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dprox.jobs.frames.segment_options import fraction_column
from dprox.plotting.facts import fact_label, fact_value, telling
from dprox.readers.guard import listing
from dprox.report.contents import Contents
from dprox.store.status import Status

HEADINGS = {
    "filter": "Piecewise filtering",
    "changes": "Changes",
    "friction": "Friction",
    "denoise": "Total-variation denoising",
    "segment": "Texture segmentation",
    "sweep": "Parameter sweep",
}
# Of the numbers that depend on the job, those whose unit the store does not state.
_UNITS = {
    "mass": "g",
    "stiffness": "N/m",
    "velocity": "µm/s",
    "mean_stick_time": "s",
    "mean_motion_time": "s",
}
_UNITS |= {"frequency": "Hz", "mean_force_drop": "m·g", "mean_peak_velocity": "µm/s"}

_MOST_PROBLEMS = 200
_MOST_ROWS = 5000
_OVERVIEW = (
    "stiffness", "velocity", "regime", "events", "lam", "alpha", "sigma", "segments", "changes", "states",
    "scale", "mean_gas_fraction", "mean_interface_length", "mean_bubble_count",
)  # fmt: skip


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def run_state(status: Status, contents: list[Contents]) -> str:
    """How far the run has come, in a sentence or two."""
    items = {each.attrs.get("item", "input") for each in contents} - {"input"}
    noun = items.pop() if len(items) == 1 else "item"
    noun = "sweep unit" if noun == "line" else noun
    if status.complete:
        return f"Complete: {_count(status.total, noun)}."
    text = f"Incomplete: {status.done:,} of {_count(status.total, noun)} done"
    text += f", {status.failed:,} failed." if status.failed else "."
    if status.running:
        return f"{text} The run is still going."
    if status.failed and all(each.status.failures or each.status.complete for each in contents):
        return f"{text} Mend the causes below, then run the same command again."
    return f"{text} Run the same command again to resume."


def problems(contents: list[Contents]) -> list[dict[str, str]]:
    """Failures, then unconverged items, then warnings. Each text stands once, with where it applies."""
    found: dict[tuple[str, str], list[str]] = {}
    for each in contents:
        causes: dict[str, list[int]] = {}
        for failure in each.status.failures:
            causes.setdefault(failure["cause"], []).append(failure["item"])
        for cause, items in causes.items():
            found.setdefault(("failed", cause), []).append(_place(each, items))
        if each.status.unconverged:
            text = "the solver stopped before its duality gap met the tolerance"
            found.setdefault(("not converged", text), []).append(_place(each, each.status.unconverged))
        for text in each.status.warnings:
            found.setdefault(("warning", text.removeprefix(f"{each.name}: ")), []).append(each.name)
    rows = [{"kind": kind, "text": text, "where": listing(places)} for (kind, text), places in found.items()]
    rows.sort(key=lambda row: row["kind"])
    if len(rows) > _MOST_PROBLEMS:
        rest = f"{len(rows) - _MOST_PROBLEMS:,} more; `dprox info --json` lists them all"
        rows[_MOST_PROBLEMS:] = [{"kind": "", "text": rest, "where": ""}]
    return rows


def _place(contents: Contents, items: list[int]) -> str:
    if contents.status.total == 1 or None in items:
        return contents.name
    numbers = contents.array("frame")[:][items] if contents.attrs["item"] == "frame" else items
    return f"{contents.name} ({contents.attrs['item']}{'s' * (len(items) > 1)} {listing(numbers, 8)})"


def summary_units(contents: Contents) -> dict[str, str]:
    """The units of an input's summary numbers."""
    units = _UNITS | {"mean_interface_length": contents.attrs.get("pixel_unit", "")}
    return {name: units[name] for name in contents.numbers() if name in units}


def facts(contents: Contents) -> dict[str, str]:
    """An input's source and numbers, by their labels."""
    numbers, units = telling(contents.numbers()), summary_units(contents)
    # What was measured comes first, and how well it was solved last.
    names = sorted(numbers, key=lambda name: (name not in _OVERVIEW) + (name in ("objective", "gap", "seam")))
    found = {fact_label(name): f"{fact_value(numbers[name])} {units.get(name, '')}" for name in names}
    if rate := contents.attrs.get("rate"):
        found["sampling rate"] = f"{rate:,.6g} Hz" if rate < 1e6 else f"{rate / 1e6:,.6g} MHz"
    return found | {"source": contents.status.source or "an array in memory"}


def overview(contents: list[Contents], drawn: list[Contents]) -> dict[str, Any]:
    """A row per input. Those that are drawn link to their section."""
    present = dict.fromkeys(name for each in contents for name in telling(each.numbers()))
    columns = [name for name in _OVERVIEW if name in present]
    columns += [name for name in present if name.startswith("mean_fraction_")]
    rows = []
    for each in contents[:_MOST_ROWS]:
        numbers, units = each.numbers(), summary_units(each)
        cells = [f"{fact_value(numbers[c])} {units.get(c, '')}" if c in numbers else "" for c in columns]
        section = drawn.index(each) + 1 if each in drawn else None
        rows.append({"name": each.name, "section": section, "state": _state(each), "cells": cells})
    return {"columns": [fact_label(name) for name in columns], "rows": rows, "total": len(contents)}


def _state(contents: Contents) -> str:
    status = contents.status
    if status.failures and not status.done:
        return "failed"
    if not status.complete:
        return f"{status.done:,} of {status.total:,} done"
    if status.unconverged:
        return "not converged"
    return _count(len(status.warnings), "warning") if status.warnings else "done"


def frame_titles(contents: Contents, positions: Iterable[int]) -> Iterator[str]:
    """'frame 12, 0.48 s, 23.1% gas', with as much as is known."""
    table = contents.table("frames")
    formats = {"frame": "frame {}", "time": "{:.5g} s", "gas_fraction": "{:.1%} gas"}
    if names := contents.options.get("phase_names"):
        del formats["gas_fraction"]
        for name in names[1:]:
            formats[fraction_column(name)] = "{:.1%} " + name.replace("{", "{{").replace("}", "}}")
    if contents.options.get("tune") == "frame" and not contents.options.get("refine"):
        formats["lam"] = "lam {:.3g}"
    for at in positions:
        known = [name for name in formats if name in table and math.isfinite(table[name][at])]
        yield ", ".join(formats[name].format(table[name][at]) for name in known)


def versions(libraries: Mapping[str, str]) -> str:
    """', with Python 3.11.7, numpy 2.0.0', or nothing."""
    return ", with " + ", ".join(map(" ".join, libraries.items())) if libraries else ""
