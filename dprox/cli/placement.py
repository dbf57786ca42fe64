"""The flags that say where and how a job runs. None of them changes its results."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from dprox.cli.flags import together

if TYPE_CHECKING:
    from dprox.jobs.engine.execution import Execution

RESUMABLE = "dprox.resumable"  # set in click's context once a job is under way
_NAMES = ("overwrite", "workers", "scheduler", "cluster", "dashboard", "stage", "share")


def _share(ctx: click.Context, param: click.Parameter, value: str | None) -> tuple[int, int] | None:
    if value is None:
        return None
    if not (match := re.fullmatch(r"(\d+)/([1-9]\d*)", value.strip())):
        raise click.BadParameter(f"{value!r} is not I/N")
    return int(match[1]), int(match[2])


placement = together(
    click.option("--overwrite", is_flag=True, help="Replace the run that the output holds."),
    click.option(
        "--workers",
        type=click.IntRange(min=1),
        help="Local worker processes.  [default: all usable CPUs, by threads or processes]",
    ),
    click.option("--scheduler", metavar="ADDRESS|FILE", help="Use a running dask scheduler."),
    click.option("--cluster", metavar="PROFILE", help="Start workers through a batch system."),
    click.option("--dashboard", is_flag=True, help="Serve dask's dashboard on loopback."),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
)
# What `dprox submit` adds to a job's command line.
stages = together(
    click.option("--stage", type=click.Choice(["estimate", "tune", "run", "finalise"]), hidden=True),
    click.option("--share", callback=_share, hidden=True),
)


@contextmanager
def placed(given: dict[str, Any]) -> Iterator["Execution"]:
    """Take these flags out of `given`, and show the progress of the execution that they describe."""
    from dprox.cli.progress import showing
    from dprox.cluster.dashboard import check_dashboard
    from dprox.cluster.settings import keep_freed_memory
    from dprox.jobs.engine.execution import Execution

    chosen = {name: value for name in _NAMES if (value := given.pop(name, None)) is not None}
    if len(chosen.keys() & {"workers", "scheduler", "cluster"}) > 1:
        raise click.UsageError("give only one of --workers, --scheduler and --cluster")
    if chosen.get("dashboard"):
        check_dashboard(chosen.get("scheduler"))
    keep_freed_memory()
    with showing(given.pop("quiet")) as progress:
        ctx = click.get_current_context()
        command = ["dprox", *(ctx.obj or ())]
        yield Execution(**chosen, command=command, flags=_typed(ctx, given), progress=progress)


def _typed(ctx: click.Context, names: Collection[str]) -> list[list[str]] | None:
    """The flags of the options with these `names`, as the user typed them."""
    if not ctx.obj or ctx.obj[0] != ctx.info_name:
        return None
    texts = ctx.command.make_parser(ctx).parse_args(list(ctx.obj[1:]))[0]
    flags = []
    for param in ctx.command.get_params(ctx):
        if isinstance(param, click.Option) and param.name in names and param.name in texts:
            text = texts[param.name]
            if param.is_flag:
                flags.append([param.opts[0] if text else param.secondary_opts[0]])
            else:
                flags += [[param.opts[0], each] for each in (text if param.multiple else [text])]
    return flags
