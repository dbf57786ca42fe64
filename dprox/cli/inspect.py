"""`dprox info`."""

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

    if not as_json and "dprox_format" not in Store(Path(path)).attrs:
        click.echo(describe(path, ReadOptions(**flags)))
    elif as_json:
        click.echo(json.dumps(status.info(path).to_dict(), indent=1))
    else:
        click.echo("\n".join(summarise(status.info(path))))
