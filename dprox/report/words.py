"""The page's text: the state of the run, what went wrong, and each input's numbers."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from dprox.jobs.frames.segment_options import fraction_column
from dprox.plotting.facts import distinct, fact_label, fact_value, telling
from dprox.plotting.style import with_unit
from dprox.readers.guard import listing
from dprox.report.blocks import Column, Listing
from dprox.report.contents import Contents
from dprox.spelling import as_flags
from dprox.store import Store
from dprox.store.status import Status

UNCONVERGED = "the solver stopped before its duality gap met the tolerance"
DATA_UNITS, GREY_LEVELS = "data units", "grey levels"  # where the input names none
# Of the numbers that depend on the job, those whose unit the store does not state.
_UNITS = {
    "mass": "g",
    "stiffness": "N/m",
    "velocity": "µm/s",
    "mean_stick_time": "s",
    "mean_motion_time": "s",
}
_UNITS |= {"frequency": "Hz", "mean_force_drop": "m·g", "mean_peak_velocity": "µm/s"}

_LENGTHS = ("mean_interface_length", "d10", "d50", "d90", "sauter_diameter")
# Summary numbers that add up over inputs. The first two that a store has are its answer.
_COUNTED = {
    "changes": "change", "blockades": "blockade", "drops": "drop", "events": "slip event", "tracks": "track",
    "segments": "segment",
}  # fmt: skip
_MOST_PROBLEMS = 200
_MOST_ROWS = 5000
# What was found, then under which conditions, then how.
_OVERVIEW = (
    "changes", "states", "drops", "blockades", "events", "regime", "segments", "tracks", "mean_bubble_count",
    "volume_fraction", "mean_gas_fraction", "mean_interface_length", "stiffness", "velocity", "sigma", "lam",
    "alpha", "scale",
)  # fmt: skip


def count(number: int, noun: str) -> str:
    """'1 step', or '1,200 steps'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def total_found(contents: list[Contents]) -> str:
    """What several inputs come to, such as '1,200 changes in 34 inputs.'"""
    summaries = [each.status.summary for each in contents if each.status.complete]
    found: list[str] = []
    if bubbles := [
        round(n) for each in summaries if isinstance(n := each.get("mean_bubble_count"), float) and n >= 0
    ]:
        found.append(f"{count_range(bubbles, object_noun(contents[0]))} a frame")
    for name, noun in _COUNTED.items():
        counts = [each[name] for each in summaries if isinstance(each.get(name), int)]
        if counts and not (found and name == "segments"):
            found.append(count(sum(counts), noun))
    where = f" in {len(summaries):,} inputs" * (len(summaries) > 1)
    return f"{' and '.join(found[:2])}{where}." if found else ""


def count_range(numbers: Iterable[int], noun: str) -> str:
    """'3 steps', or '3 to 12 steps'."""
    low, *_, high = sorted([*numbers] * 2)
    return f"{low:,} to " * (low < high) + count(high, noun)


def object_noun(contents: Contents) -> str:
    """What a segmentation counts: bubbles, unless its phases were given other names."""
    names = contents.options.get("phase_names")
    return "object" if names and names[contents.attrs.get("gas_label", -1)] != "gas" else "bubble"


def speller(contents: Contents) -> Callable[[str], str]:
    """Spells a message's options as flags, if the store was made by a command."""
    typed = Store(contents.group.path.parent).attrs.get("command")
    return lambda text: as_flags(text, contents.options) if typed else text


def run_state(status: Status, contents: list[Contents]) -> str:
    """How far the run has come, in a sentence or two."""
    items = {each.attrs.get("item", "input") for each in contents} - {"input"}
    noun = items.pop() if len(items) == 1 else "item"
    noun = "sweep unit" if noun == "line" else noun
    if status.complete:
        return f"Complete: {count(status.total, noun)}."
    text = f"Incomplete: {status.done:,} of {count(status.total, noun)} done"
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
            found.setdefault(("not converged", UNCONVERGED), []).append(_place(each, each.status.unconverged))
        for text in each.status.warnings:
            found.setdefault(("warning", text.removeprefix(f"{each.name}: ")), []).append(each.name)
    spelt = speller(contents[0])
    rows = [
        {"kind": kind, "text": spelt(text), "where": listing(places)}
        for (kind, text), places in found.items()
    ]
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
    length = contents.attrs.get("pixel_unit", "")
    units = _UNITS | dict.fromkeys(_LENGTHS, length)
    units |= {"interface_area": f"{length}²", "specific_surface": f"{length}⁻¹"}
    if "mean_size" in contents.status.summary:  # of drops
        time = "s" if contents.attrs.get("rate") else "sample"
        units |= {"mean_size": value_unit(contents), "mean_duration": time, "mean_waiting_time": time}
    return {name: units[name] for name in contents.numbers() if name in units}


def channel_units(contents: Contents) -> list[str]:
    """The unit of each channel of a record, or words to stand in for it."""
    units = contents.attrs.get("channel_units")
    if units is None and contents.is_record and contents.status.done:
        units = contents.table("channels").get("unit")
    unnamed = (
        "m·g" if "start_velocity" in contents.options else DATA_UNITS
    )  # friction takes force over weight
    return [str(unit) or unnamed for unit in ([""] if units is None else units)]


def value_unit(contents: Contents) -> str:
    """The unit of a record's samples, if all its channels have the same."""
    kinds = set(channel_units(contents))
    return kinds.pop() if len(kinds) == 1 else ""


def _shown_units(contents: Contents) -> dict[str, str]:
    """With σ and λ, which are in the data's own unit unless they are those of a texture."""
    own = value_unit(contents) if contents.is_record else GREY_LEVELS * contents.group.has("estimate")
    return summary_units(contents) | dict.fromkeys(("sigma", "lam"), own)


def facts(contents: Contents) -> dict[str, str]:
    """An input's source and numbers, by their labels."""
    numbers, units = telling(contents.numbers()), _shown_units(contents)
    # What was measured comes first, and how well it was solved last.
    names = sorted(numbers, key=lambda name: (name not in _OVERVIEW) + (name in ("objective", "gap", "seam")))
    found = {fact_label(name): f"{fact_value(numbers[name])} {units.get(name, '')}".strip() for name in names}
    if rate := contents.attrs.get("rate"):
        found["sampling rate"] = f"{rate:,.6g} Hz" if rate < 1e6 else f"{rate / 1e6:,.6g} MHz"
    found["source"] = contents.status.source or "an array in memory"
    if command := getattr(contents.status, "command", None):
        found["the same result, without tuning"] = command
    return found


def overview(contents: list[Contents], drawn: list[Contents]) -> Listing:
    """A row per input. Those that are drawn link to their section."""
    listed = contents[:_MOST_ROWS]
    numbers, units = [telling(each.numbers()) for each in listed], [_shown_units(each) for each in listed]
    present = dict.fromkeys(name for each in numbers for name in each)
    names = [name for name in _OVERVIEW if name in present]
    at = sum(name in _OVERVIEW[: _OVERVIEW.index("mean_gas_fraction")] for name in names)
    names[at:at] = [name for name in present if name.startswith("mean_fraction_")]
    columns = [
        Column("input", [each.name for each in listed], numeric=False),
        Column("state", [_state(each) for each in listed], numeric=False),
        *(_summary_column(name, numbers, units) for name in names),
    ]
    caption = (
        "" if listed == contents else f"The first {len(listed):,} of {len(contents):,} inputs are listed."
    )
    if undrawn := sum(bool(each.status.done) for each in contents) - len(drawn):
        caption += f" {len(drawn)} inputs are drawn below and {undrawn:,} are not."
        caption += " Choose others with `dprox report --input NAME`."
    links = [f"#input-{drawn.index(each) + 1}" if each in drawn else "" for each in listed]
    return Listing(columns, caption.strip(), links=links)


def _summary_column(name: str, numbers: list[dict[str, Any]], units: list[dict[str, str]]) -> Column:
    """Its unit stands in the heading if all inputs have the same, and else in each cell."""
    rows = [row for row, each in enumerate(numbers) if name in each]
    values, own = [numbers[row][name] for row in rows], [units[row].get(name, "") for row in rows]
    floats, common = all(isinstance(value, float) for value in values), len(set(own)) == 1
    cells = [""] * len(numbers)
    for row, text, unit in zip(
        rows, distinct(values) if floats else map(fact_value, values), own, strict=True
    ):
        cells[row] = text if common else f"{text} {unit}"
    label = with_unit(fact_label(name), own[0] if common else "")
    return Column(label, cells, numeric=not isinstance(values[0], str))


def _state(contents: Contents) -> str:
    status = contents.status
    if status.failures and not status.done:
        return "failed"
    if not status.complete:
        return f"{status.done:,} of {status.total:,} done"
    if status.unconverged:
        return "not converged"
    return count(len(status.warnings), "warning") if status.warnings else "done"


def frame_titles(contents: Contents, positions: Iterable[int]) -> Iterator[str]:
    """'frame 12, 0.48 s, 23.1% gas', with as much as is known."""
    table = contents.table("frames") or {"frame": contents.array("frame")[:]}
    formats = {"frame": "frame {}", "time": "{:.5g} s", "gas_fraction": "{:.1%} gas"}
    if counted := contents.attrs.get("counted"):
        formats["gas_fraction"] = "{:.1%} " + counted.replace("{", "{{").replace("}", "}}")
    if names := contents.options.get("phase_names"):
        del formats["gas_fraction"]
        for name in names[1:]:
            formats[fraction_column(name)] = "{:.1%} " + name.replace("{", "{{").replace("}", "}}")
    if contents.options.get("tune") == "frame" and not contents.options.get("refine"):
        formats["lam"] = "λ = {:.3g}"
    for at in positions:
        known = [name for name in formats if name in table and math.isfinite(table[name][at])]
        yield ", ".join(formats[name].format(table[name][at]) for name in known)


def versions(libraries: Mapping[str, str]) -> str:
    """', with Python 3.11.7, numpy 2.0.0', or nothing."""
    return ", with " + ", ".join(map(" ".join, libraries.items())) if libraries else ""
