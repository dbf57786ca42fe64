"""The commands that run a job. Their flags are gathered by name into the jobs' option classes."""

import json
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dprox.cli import flags
from dprox.cli.flags import ReadingCommand
from dprox.cli.summary import summarise
from dprox.errors import DproxWarning

if TYPE_CHECKING:
    from dprox.jobs.engine.dataset import Job
    from dprox.jobs.engine.run import Execution

RESUMABLE = "dprox.resumable"  # set in click's context once a job is under way
_MANY_PICTURES = 8  # more likely a pattern that the shell expanded than a choice


@contextmanager
def _execution(given: dict[str, Any]) -> Iterator["Execution"]:
    from dprox.cli.progress import showing
    from dprox.jobs.engine.inputs import pick
    from dprox.jobs.engine.run import Execution

    context = click.get_current_context()
    if sum(given[name] is not None for name in ("workers", "scheduler", "cluster")) > 1:
        raise click.UsageError("give only one of --workers, --scheduler and --cluster")
    context.meta[RESUMABLE] = True
    with showing(given["quiet"]) as progress:
        command = ["dprox", *(context.obj or ())]
        yield pick(Execution, given | {"command": command, "progress": progress})


def _run(job: "Job", output: str, given: dict[str, Any]) -> int:
    """Run the job, print its summary, and return the exit status."""
    from dprox.jobs.engine.run import estimate, execute

    if (lone := sum(each.item == "frame" and each.items == 1 for each in job.datasets)) >= _MANY_PICTURES:
        advice = "for one stack with one model, give their folder or a quoted pattern"
        click.echo(f"Note: {lone} pictures are {lone} separate inputs; {advice}.", err=True)
    with _execution(given) as execution:
        if execution.stage == "estimate":
            click.echo(json.dumps(estimate(job, output, execution)))
            return 0
        status = execute(job, output, execution)
    if execution.stage in ("tune", "run"):
        return 0  # failures are for the last link to report: the chain must reach it
    click.echo("\n".join(summarise(status, most=10)))
    click.echo(f"To see the results: dprox report {shlex.quote(output)}")
    return 0 if status.complete else 1


@click.command("filter", cls=ReadingCommand, reads="signals")
@flags.paths
@click.option("--order", type=int, help="1: piecewise constant. 2: piecewise linear.  [default: 2]")
@flags.tuning
@flags.cleaning
@click.option(
    "--coupling",
    type=click.Choice(["joint", "shared", "independent"]),
    help="Channels share their knots, with a λ each (joint, the default) or one λ; or they are independent.",
)
@flags.kernel
@click.option(
    "--solver", type=click.Choice(["auto", "primal-dual"]), help="primal-dual is the paper's, and slow."
)
@flags.placement
@flags.stages
def filter_(inputs: tuple[str, ...], output: str, **given: Any) -> int:
    """Fit steps or slopes to signals."""
    from dprox.jobs.signals.records import filter_job

    return _run(filter_job(inputs, given), output, given)


@click.command(cls=ReadingCommand, reads="signals")
@flags.paths
@click.option("--mass", help="The slider's mass: in g, or with a unit (0.0307kg).")
@click.option("--stiffness", help="The spring's stiffness, in N/m.")
@click.option("--velocity", help="The driving velocity: in µm/s, or with a unit (1.1mm/s).")
@click.option("--table", metavar="CSV", help="Columns name, mass, stiffness, velocity; a row per record.")
@click.option("--pattern", help="Where names hold them.  [default: k{stiffness}Nm_v{velocity}]")
@click.option("--start-velocity", type=float, help="A slip event exceeds this, in µm/s.  [default: 400]")
@click.option("--stop-velocity", type=float, help="It lasts until the slider is this slow.  [default: 40]")
@flags.tuning
@flags.cleaning
@flags.placement
@flags.stages
def friction(inputs: tuple[str, ...], output: str, **given: Any) -> int:
    """Find slip events and regimes in records of force over weight."""
    from dprox.jobs.signals.friction import friction_job

    return _run(friction_job(inputs, given), output, given)


@click.command(cls=ReadingCommand, reads="frames")
@flags.paths
@flags.tuning
@flags.kernel
@flags.tolerance
@flags.stack
@flags.placement
@flags.stages
def denoise(inputs: tuple[str, ...], output: str, **given: Any) -> int:
    """Denoise images and stacks by total variation.

    Each INPUT is one dataset: a file, a folder of frames, or a quoted pattern such as "run1/*.png".
    """
    from dprox.jobs.frames.denoise import denoise_job

    return _run(denoise_job(inputs, given), output, given)


@click.command(cls=ReadingCommand, reads="frames")
@flags.paths
@click.option("--method", type=click.Choice(["coupled", "joint", "rof-s", "rof-id", "regression"]))
@click.option("--phases", type=int, help="How many textures to tell apart.  [default: 2]")
@flags.octaves
@click.option("--wavelet", help="A Daubechies wavelet.  [default: db2]")
@flags.lam
@click.option("--alpha", type=float, help="The weight of h's variation against v's.  [default: tuned]")
@flags.refine
@click.option("--contour-weight", type=float, help="Above 1, refined contours are smoother.  [default: 1]")
@flags.search
@flags.seed
@flags.tolerance
@click.option("--roi", metavar="Y0:Y1,X0:X1", help="Segment only this rectangle.")
@click.option("--mask", metavar="PICTURE", help="Ignore the pixels where this picture is zero.")
@click.option("--reference", metavar="PICTURE|median", help="Divide by a liquid-only frame, or the median.")
@click.option("--model", metavar="STORE|JSON", help="Apply the model of an earlier run instead of tuning.")
@click.option("--fields", is_flag=True, help="Also store the regularity h and the power v.")
@flags.stack
@flags.placement
@flags.stages
def segment(inputs: tuple[str, ...], output: str, **given: Any) -> int:
    """Label the phases of textured frames, and measure their bubbles.

    Each INPUT is one dataset: a file, a folder of frames, or a quoted pattern such as "run1/*.png".
    """
    from dprox.jobs.frames.segment import segment_job

    return _run(segment_job(inputs, given), output, given)


@click.command(cls=ReadingCommand, reads="both")
@flags.paths
@click.option(
    "--method",
    multiple=True,
    type=click.Choice(["constant", "linear", "tv", "rof-id", "rof-s", "joint", "coupled"]),
    help="Repeat it to compare. The first two are for signals.  [default: linear, or coupled on frames]",
)
@click.option("--lam", type=flags.Axis(), metavar="LOW:HIGH:COUNT", help="The grid of λ, or its values.")
@click.option("--alpha", type=flags.Axis(), metavar="LOW:HIGH:COUNT", help="The grid of α, or its values.")
@click.option("--points", type=int, help="The size of an axis that is not given.  [default: 15]")
@click.option("--bfgs/--no-bfgs", default=True, help="Also run BFGS, to compare with the grid.")
@click.option("--truth", metavar="FILE", help="The clean data (for textures, h), to store the true error.")
@flags.noise
@flags.octaves
@flags.refine
@flags.seed
@flags.placement
@flags.stages
def sweep(inputs: tuple[str, ...], output: str, **given: Any) -> int:
    """Map SURE over a grid of parameters, and plot it."""
    from dprox.jobs.sweeps.sweep import sweep_job

    status = _run(sweep_job(inputs, given), output, given)
    if given["stage"] in (None, "finalise"):
        from dprox.report import sweep_figure

        # Named after the whole store, so that it cannot land on the picture that was swept.
        figure = Path(f"{Path(output).absolute()}.png")
        sweep_figure(output).savefig(figure, dpi=130)
        click.echo(f"Figure: {figure}")
    return status


@click.command(cls=ReadingCommand, reads="both")
@flags.paths
@flags.placement
def convert(inputs: tuple[str, ...], output: str, **given: Any) -> None:
    """Rewrite signals or frames as well-chunked zarr."""
    from dprox.jobs import convert
    from dprox.jobs.engine.inputs import pick
    from dprox.readers import ReadOptions

    with _execution(given) as execution, warnings.catch_warnings(record=True) as doubts:
        click.get_current_context().meta[RESUMABLE] = False
        warnings.simplefilter("always", DproxWarning)
        convert.convert(inputs, output, pick(ReadOptions, given), execution)
    for doubt in doubts:
        click.echo(f"Warning: {doubt.message}")
    click.echo(f"Wrote {output}. To see how it reads: dprox info {shlex.quote(output)}")
