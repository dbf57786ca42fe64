"""`dprox info` and `dprox verify`."""

import json
from pathlib import Path
from typing import Any

import click

from dprox.cli.flags import DeclaredCommand, reading
from dprox.cli.summary import summarise


@click.command(cls=DeclaredCommand, declared=reading)
@click.argument("path")
@click.option("--json", "as_json", is_flag=True, help="Print a store's status as JSON.")
def info(path: str, as_json: bool, **flags: Any) -> None:
    """Show a store's progress, or how a file will be read."""
    from dprox.readers import ReadOptions, describe
    from dprox.store import Store, status

    store = Store(Path(path))
    if not as_json and "dprox_format" not in store.attrs and not store.found_groups():
        click.echo(describe(path, ReadOptions(**flags)))
    elif as_json:
        click.echo(json.dumps(status.info(path).to_dict(), indent=1))
    else:
        click.echo("\n".join(summarise(status.info(path))))


@click.command(short_help="Check every file of a store against its checksums.")
@click.argument("store")
def verify(store: str) -> int:
    """Read every file of STORE, and name those that are damaged or missing. Nothing is changed.

    Exit status: 0 if no damage was found, else 1.
    """
    from dprox.readers.guard import listing, one_line
    from dprox.store import Store
    from dprox.store.verify import verify

    found = verify(store)
    for each in found.damage:
        click.echo(one_line(f"Damaged: {each.file} {each.fault}"))
    if found.unchecked:
        click.echo(
            f"Not checked: the values in the chunks and metadata of {listing(found.unchecked, 3)}, which "
            "an earlier release wrote without checksums. Checked there: marks, the sizes of shards, and that "
            "the tables can be read."
        )
    if found.intact:
        unfinished = "" if Store.open(store).attrs["complete"] else "; the run is incomplete"
        click.echo(f"{store}: no damage found{unfinished}")
    elif found.damage[0].file == "zarr.json":
        click.echo(
            f"{store} cannot be repaired, since that file describes the run. Run it again with --overwrite."
        )
    else:
        click.echo(f"To repair {store}, run the command that made it again, without --overwrite.")
        if command := Store.open(store).attrs.get("command"):
            click.echo(f"  {one_line(command).replace(' --overwrite', '')}")
        if any(each.step == "track" for each in found.damage):
            click.echo("For the tracks, `dprox track` is enough.")
    return 0 if found.intact else 1
