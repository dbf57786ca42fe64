"""`dprox demo`: synthetic data through the main jobs, scored against its truth."""

from pathlib import Path

import click

from dprox.errors import InputError

_NOISE = 0.003
_STAMP = ".dprox-demo"


@click.command()
@click.argument(
    "folder", default="dprox-demo", type=click.Path(file_okay=False, path_type=Path), metavar="[DIR]"
)
def demo(folder: Path) -> None:
    """Run the main jobs on synthetic data, and draw the results."""
    ours = ("signal*", "steps*", "bubbles*")
    if not (folder / _STAMP).exists() and any(any(folder.glob(pattern)) for pattern in ours):
        raise InputError(f"{folder} holds files that the demo would overwrite; give it another folder")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _STAMP).touch()
    click.echo("The first run compiles the kernels, which takes a while.", err=True)
    _signal(folder)
    _steps(folder)
    _bubbles(folder)


def _job(*arguments: str | Path) -> None:
    """Show a command and run it, as a user would."""
    import shlex

    words = [str(argument) for argument in arguments]
    click.secho(f"\n$ dprox {shlex.join(words)}", bold=True)
    root = click.get_current_context().find_root().command
    if root.main(words, "dprox", standalone_mode=False, obj=words):
        raise click.ClickException(f"the demo's {words[0]} job did not complete")


def _signal(folder: Path) -> None:
    import numpy as np

    from dprox.plotting import signal_figure
    from dprox.store import Store
    from dprox.synthetic import add_noise, stick_slip

    truth = stick_slip(100_000, seed=0)
    z, times = add_noise(truth, _NOISE, spikes=0.01, seed=1), np.arange(len(truth)) / 2000
    source, output = folder / "signal.csv", folder / "signal-fit.zarr"
    np.savetxt(source, np.c_[times, z], "%.6f", ",", header="time (s),F/mg", comments="")
    _job("filter", source, "-o", output, "--overwrite")
    _job("report", output)
    estimate = Store.open(output).groups()[0].array("estimate")[0]
    before, after = (np.sqrt(np.mean((x - truth) ** 2)) for x in (z, estimate))
    shown = slice(4000)
    title = "Stick-slip force with noise and spikes"
    figure = signal_figure(z[shown], estimate[shown], truth=truth[shown], times=times[shown], title=title)
    figure.savefig(folder / "signal.png", dpi=130)
    click.echo(
        f"RMS error against the truth: {before:.2g} before, {after:.2g} after. See {folder / 'signal.png'}"
    )


def _steps(folder: Path) -> None:
    import numpy as np

    from dprox.plotting import signal_figure
    from dprox.store import Store
    from dprox.synthetic import add_noise

    random = np.random.default_rng(0)
    dwells = 20 + random.exponential(180, 100).astype(int)
    states = np.cumsum(random.integers(1, 3, len(dwells))) % 3
    truth = np.repeat(np.array([0.0, 2.0, 5.0])[states], dwells)
    z, times = add_noise(truth, 0.6, "ar1", coefficient=0.4, seed=1), np.arange(len(truth)) / 10_000
    source, output = folder / "steps.csv", folder / "steps-found.zarr"
    np.savetxt(source, np.c_[times, z], "%.4f", ",", header="time (s),current (pA)", comments="")
    _job("changes", source, "-o", output, "--states", "auto", "--overwrite")
    _job("report", output)
    found = Store.open(output).groups()[0]
    shown, title = slice(4000), "A current that switches between three levels"
    estimate = found.array("estimate")[0, shown]
    figure = signal_figure(z[shown], estimate, truth=truth[shown], times=times[shown], title=title)
    figure.savefig(folder / "steps.png", dpi=130)
    count = len(found.table("changes")["time"])
    click.echo(f"Found {count} steps where there are {len(dwells) - 1}. See {folder / 'steps.png'}")


def _bubbles(folder: Path) -> None:
    import numpy as np
    import zarr

    from dprox.plotting import frame_figure
    from dprox.plotting.style import new_figure
    from dprox.plotting.tracks import draw_tracks
    from dprox.store import Store
    from dprox.synthetic import MergingBubbles

    stack = MergingBubbles(frames=24, height=512, width=640, gas_fraction=0.2)
    source, output = folder / "bubbles.zarr", folder / "bubbles-labels.zarr"
    frames = zarr.create_array(
        source, shape=stack.shape, chunks=(1, *stack.shape[1:]), dtype=stack.dtype, overwrite=True
    )
    for index in range(stack.frames):
        frames[index] = stack.frame(index)
    _job("segment", source, "-o", output, "--fps", "100", "--overwrite")
    _job("track", output)
    _job("report", output)
    found = Store.open(output).groups()[0]
    labels = found.array("labels")
    wrong = np.mean([np.mean(labels[index] != stack.labels(index)) for index in range(stack.frames)])
    figure = frame_figure(frames[0], labels[0], truth=stack.labels(0), title="Bubbles told by their texture")
    figure.savefig(folder / "bubbles.png", dpi=130)
    click.echo(f"Error against the truth: {wrong:.2%} of pixels. See {folder / 'bubbles.png'}")

    paths, figure = found.table("trajectories"), new_figure(7, 5.6)
    present = np.isin(paths["track_id"], paths["track_id"][paths["t"] == stack.frames - 1])
    paths = {name: column[present] for name, column in paths.items()}
    last = stack.frame(stack.frames - 1)
    draw_tracks(figure.subplots(), last, last.shape, paths, "Where each bubble has been")
    figure.savefig(folder / "bubbles-tracks.png", dpi=130)
    click.echo(f"For the tracks, see {folder / 'bubbles-tracks.png'}")
