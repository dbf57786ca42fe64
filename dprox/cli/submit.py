"""`dprox submit`."""

import shlex

import click


@click.command(short_help="Run a job through a cluster's batch queue.")
@click.argument("profile")
@click.argument("arguments", nargs=-1, metavar="-- JOB ARGUMENTS...")
@click.option("--array", is_flag=True, help="Use a SLURM job array, where nodes cannot reach one another.")
@click.option("--dry-run", is_flag=True, help="Print the scripts and the job's size, and submit nothing.")
def submit(profile: str, arguments: tuple[str, ...], array: bool, dry_run: bool) -> None:
    """Run a job through a cluster's batch queue, and return at once.

    PROFILE is a YAML file, or the name of a section under `jobqueue` in dask's configuration.
    Submitting the same job again finishes what is missing.

    \b
    dprox submit slurm.yaml -- segment frames/ -o out.zarr
    """
    from dprox.jobs.submit import prepare_and_submit

    plan = prepare_and_submit(profile, arguments, array=array, dry_run=dry_run)
    if dry_run:
        for role, script in plan.scripts.items():
            click.echo(f"----- {role} script -----\n{script}")
    lines = {
        "units": f"{plan.units}",
        "workers": f"{plan.workers}",
        "memory per worker": f"about {plan.memory_per_worker >> 20} MiB, of {plan.memory_granted >> 20} MiB",
        "files": f"about {plan.files}, in {plan.output}",
        "logs": f"{plan.logs}",
    }
    if not dry_run:
        lines["submitted"] = ", ".join(f"{role} as job {job}" for role, job in plan.jobs.items())
        lines["to follow"] = f"dprox info {shlex.quote(str(plan.output))}"
        lines["to cancel"] = plan.cancel
    for label, text in lines.items():
        click.echo(f"{label + ':':19}{text}")
    for warning in plan.warnings:
        click.echo(f"warning: {warning}", err=True)
