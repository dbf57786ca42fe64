"""`dprox report` and `dprox export`."""

import warnings

import click

from dprox.cli.flags import spelt

_INPUT = click.option("--input", "inputs", multiple=True, metavar="NAME", help="Only this input. Repeatable.")


@click.command(short_help="Write a store's results as one HTML page.")
@click.argument("store")
@click.option("-o", "--output", metavar="FILE", help="The page to write.  [default: beside the store]")
@_INPUT
def report(store: str, output: str | None, inputs: tuple[str, ...]) -> None:
    """Write the results in STORE, finished or not, as one HTML page that works offline."""
    from dprox.report import write_report

    click.echo(click.format_filename(write_report(store, output, inputs=inputs)))


@click.command(short_help="Write a store's results as CSV, Parquet, MAT, TIFF, OME-Zarr or video.")
@click.argument("store")
@click.option(
    "-o", "--output", required=True, metavar="PATH", help="A folder, or one file with the format's suffix."
)
@click.option(
    "--to",
    metavar="FORMAT",
    help="csv, parquet, mat, tiff, ome-zarr or video.  [default: from the output's suffix]",
)
@_INPUT
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="Only this table or array: signal, bubbles, h... Repeatable.",
)
@click.option("--fps", type=float, help="The video's playback rate.")
@click.option("--partial", is_flag=True, help="Export what is done of an incomplete store.")
@click.option("--overwrite", is_flag=True, help="Replace files of the same names.")
def export(
    store: str,
    output: str,
    to: str | None,
    inputs: tuple[str, ...],
    only: tuple[str, ...],
    fps: float | None,
    partial: bool,
    overwrite: bool,
) -> None:
    """Write the results in STORE for other programs, and list the files written.

    \b
    dprox export out.zarr --to csv -o tables/
    dprox export out.zarr -o labels.tif
    dprox export out.zarr --only tracks -o tracks.mp4
    """
    from dprox import DproxWarning, report

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DproxWarning)
        written = report.export(
            store, output, to=to, inputs=inputs, only=only, fps=fps, partial=partial, overwrite=overwrite
        )
    for path in written:
        click.echo(click.format_filename(path))
    for warning in caught:
        click.echo(f"warning: {spelt(str(warning.message))}", err=True)
