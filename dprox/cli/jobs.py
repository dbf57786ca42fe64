"""The commands that run a job. Their flags come from the options that the job's kind declares."""

import json
import pkgutil
import shlex
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dprox.cli.flags import DeclaredCommand, reading, together
from dprox.cli.placement import RESUMABLE, placed, placement, stages
from dprox.cli.rates import echo_rates
from dprox.cli.summary import summarise
from dprox.errors import DproxWarning

if TYPE_CHECKING:
    from dprox.jobs.engine.dataset import Job

_MANY_RECORDS = 100  # their groups make thousands of files
_MANY_PICTURES = 8  # more likely a pattern that the shell expanded than a choice
_STACKS = 'Each INPUT is one dataset: a file, a folder of frames, or a quoted pattern such as "run1/*.png".'

_paths = together(
    click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
    click.option("-o", "--output", required=True, metavar="OUT.zarr", help="The store to write or resume."),
)


def _job_command(
    name: str, kind: str, text: str, finish: Callable[[str], None] | None = None
) -> click.Command:
    """The command of the `JobKind` at the dotted path `kind`. `finish` follows the summary."""

    @click.command(
        name, cls=DeclaredCommand, declared=lambda: pkgutil.resolve_name(kind).offered(), help=text
    )
    @_paths
    @placement
    @stages
    def command(inputs: tuple[str, ...], output: str, **given: Any) -> int:
        from dprox.jobs.engine.kind import carry_out
        from dprox.jobs.engine.run import estimate

        with placed(given) as execution:
            job = pkgutil.resolve_name(kind).job(inputs, given, output, execution.overwrite)
            for note in _notes(job, given):
                click.echo(f"Note: {note}.", err=True)
            for text in job.warnings:
                click.echo(f"Warning: {text}", err=True)
            if execution.stage == "estimate":
                click.echo(json.dumps(estimate(job, output, execution)))
                return 0
            click.get_current_context().meta[RESUMABLE] = True
            status = carry_out(job, output, execution)
        if execution.stage in ("tune", "run"):
            return 0  # failures are for the last link to report: the chain must reach it
        click.echo("\n".join(summarise(status, most=10)))
        click.echo(f"To see the results: dprox report {shlex.quote(output)}")
        if finish:
            finish(output)
        return 0 if status.complete else 1

    return command


def _notes(job: "Job", given: dict[str, Any]) -> Iterator[str]:
    """Better ways to give the same inputs."""
    datasets = [each for each in job.datasets if each.variant.setting == job.datasets[0].variant.setting]
    if (lone := sum(each.item == "frame" and each.items == 1 for each in datasets)) >= _MANY_PICTURES:
        advice = "for one stack with one model, give their folder or a quoted pattern"
        yield f"{lone} pictures are {lone} separate inputs; {advice}"
    if not given.get("gather", True) and (records := len(datasets)) >= _MANY_RECORDS:
        yield f"{records} records get a group each, of some 40 files; --gather puts all in one, and is faster"


def _draw_sweep(output: str) -> None:
    from dprox.report import sweep_figure

    # Named after the whole store, so that it cannot land on the picture that was swept.
    figure = Path(f"{Path(output).absolute()}.png")
    sweep_figure(output).savefig(figure, dpi=130)
    click.echo(f"Figure: {figure}")


@click.command(cls=DeclaredCommand, declared=reading)
@_paths
@placement
def convert(inputs: tuple[str, ...], output: str, **given: Any) -> None:
    """Rewrite signals or frames as well-chunked zarr."""
    from dprox.jobs import convert
    from dprox.readers import ReadOptions

    with placed(given) as execution, warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", DproxWarning)
        convert.convert(inputs, output, ReadOptions(**given), execution)
    for doubt in doubts:
        click.echo(f"Warning: {doubt.message}")
    click.echo(f"Wrote {output}. To see how it reads: dprox info {shlex.quote(output)}")


COMMANDS = (
    _job_command("filter", "dprox.jobs.signals.records:FILTER", "Fit steps or slopes to signals."),
    _job_command(
        "changes",
        "dprox.jobs.signals.changes:CHANGES",
        "List the steps or bends of signals, and the states between them.",
        echo_rates,
    ),
    _job_command(
        "drops", "dprox.jobs.signals.drops:DROPS", "List the drops of any sawtooth: slips, serrations, jumps."
    ),
    _job_command(
        "friction",
        "dprox.jobs.signals.friction:FRICTION",
        "Find slip events and regimes in records of force over weight.",
    ),
    _job_command(
        "denoise",
        "dprox.jobs.frames.denoise:DENOISE",
        f"Denoise images and stacks by total variation.\n\n{_STACKS}",
    ),
    _job_command(
        "segment",
        "dprox.jobs.frames.segment:SEGMENT",
        f"Label the phases of textured frames, and measure their bubbles.\n\n{_STACKS}",
    ),
    _job_command(
        "sweep",
        "dprox.jobs.sweeps.sweep:SWEEP",
        "Map SURE over a grid of parameters, and plot it.",
        _draw_sweep,
    ),
    convert,
)
