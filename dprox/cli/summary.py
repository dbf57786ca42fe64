"""A store's status in a few lines of text."""

from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from dprox.cli.flags import spelt

if TYPE_CHECKING:
    from dprox.store.status import InputStatus, Status

_SHOWN = (
    "by",
    "counted",
    "shape",
    "gap",
    "segments",
    "changes",
    "states",
    "drops",
    "blockades",
    "regime",
    "events",
    "mean_gas_fraction",
    "mean_bubble_count",
    "volume_fraction",
    "bubble_count",
    "d50",
    "sauter_diameter",
    "specific_surface",
    "euler_number",
    "percolates_z",
    "percolates_y",
    "percolates_x",
    "tracks",
    "merges",
    "splits",
)


def summarise(status: "Status", most: int | None = None) -> Iterator[str]:
    """The state of the run, then up to `most` each of its inputs, warnings and failures."""
    state = "complete" if status.complete else "running" if status.running else "incomplete"
    counts = [f"{status.done} of {status.total} done"]
    counts += [f"{status.failed} failed"] * bool(status.failed)
    counts += [f"{status.unconverged} not converged"] * bool(status.unconverged)
    if status.seconds_left is not None:
        counts.append(f"about {timedelta(seconds=round(status.seconds_left))} left")
    yield f"{status.path}: {status.job}, {state}; {', '.join(counts)}"
    yield from _first([_input_line(each) for each in status.inputs], most, "inputs")
    warnings = Counter(text for each in status.inputs for text in each.warnings)
    who = {text: each.name for each in status.inputs for text in each.warnings}
    lines = [
        f"Warning ({who[text] if n == 1 else f'{n} inputs'}): {spelt(text, status.options)}"
        for text, n in warnings.items()
    ]
    lines += [
        f"Not converged ({each.name}): {_listed(each.unconverged)}"
        for each in status.inputs
        if each.unconverged
    ]
    yield from _first(lines, most, "warnings")
    lines = [
        _failure_line(each, failure["item"], spelt(failure["cause"], status.options))
        for each in status.inputs
        for failure in each.failures
    ]
    yield from _first(lines, most, "failures")


def _failure_line(each: "InputStatus", item: int | None, cause: str) -> str:
    which = "" if item is None or each.total == 1 else f", item {item}"
    return f"Failed ({each.name}{which}): {cause}"


def _input_line(each: "InputStatus") -> str:
    from dprox.plotting.facts import telling

    shown = [*_SHOWN, *(key for key in each.summary if key.startswith("mean_fraction_"))]
    values = telling(each.parameters | {key: each.summary[key] for key in shown if key in each.summary})
    parts = [f"{key.replace('_', ' ')} {_text(value)}" for key, value in values.items() if value is not None]
    if not each.complete:
        parts.insert(0, f"{each.done}/{each.total}")
    told = (each.summary.get(key) or "" for key in ("reason", "noise"))
    noise = "".join(f"\n    {line}" for text in told for line in text.splitlines())
    again = f"\n    to reproduce: {each.command}" if each.command else ""
    return f"  {each.name}: {', '.join(parts) or 'done'}{noise}{again}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "/".join(map(_text, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _listed(items: list[int]) -> str:
    return ", ".join(map(str, items[:20])) + (", ..." if len(items) > 20 else "")


def _first(lines: list[str], most: int | None, what: str) -> Iterator[str]:
    yield from lines[:most]
    if most is not None and len(lines) > most:
        yield f"  ... and {len(lines) - most} more {what}; `dprox info` lists them all"
