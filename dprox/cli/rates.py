"""The states and rates that a store's records share, in a few lines of text."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from dprox.store import Group

_MOST_RATES = 12


def echo_rates(output: str) -> None:
    """Print them, if there are any."""
    from dprox.store import Store

    for group in Store.open(output).groups():
        if group.attrs.get("finalised") and "shared_states" in group.attrs.get("tables", {}):
            click.echo("\n".join(_lines(group)))


def _lines(group: "Group") -> Iterator[str]:
    model, states, moves = (
        group.attrs["model"],
        group.table("shared_states"),
        group.table("shared_transitions"),
    )
    one, many = ("s", "s") if model["frame"] else ("sample", "samples")
    yield f"Shared by the {model['traces']:,} trace(s) of {group.name}, with 95% intervals:"
    for state, level in enumerate(states["level"]):
        lifetime, low, high = (states[f"lifetime{end}"][state] for end in ("", "_low", "_high"))
        yield f"  state {state}: level {level:.4g}, lifetime {lifetime:.4g} {many} ({low:.4g} to {high:.4g})"
    if len(moves["rate"]) > _MOST_RATES:
        yield f"  the {len(moves['rate'])} rates are in the table shared_transitions"
        return
    for source, target, rate, low, high in zip(*moves.values(), strict=True):
        yield f"  from {source} to {target}: {rate:.3g} per {one} ({low:.3g} to {high:.3g})"
