"""`dprox track`."""

import shlex
from typing import Any

import click

from dprox.cli.flags import DeclaredCommand
from dprox.cli.placement import placed, placement
from dprox.cli.summary import summarise


def _declared() -> dict[str, Any]:
    from dprox.jobs.frames.track import TrackOptions

    return TrackOptions.declared()


@click.command(cls=DeclaredCommand, declared=_declared, short_help="Follow a store's bubbles through time.")
@click.argument("store")
@placement
def track(store: str, unit_frames: int | None, **given: Any) -> None:
    """Follow each bubble in STORE through time, and find merges and splits.

    STORE is the output of `dprox segment`. Its labels are left as they are, and earlier tracks are replaced,
    with or without --overwrite.
    """
    from dprox.jobs.frames.track import TrackOptions, track_store

    with placed(given) as execution:
        status = track_store(store, execution, TrackOptions(unit_frames))
    click.echo("\n".join(summarise(status, most=10)))
    click.echo(f"To see the results: dprox report {shlex.quote(store)}")
