"""`dprox view`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from dprox.cli.flags import DeclaredCommand, reading

if TYPE_CHECKING:
    from dprox.options import Declaration

_OF_FRAMES = ("channel", "variable", "axes", "select", "frames", "size", "colour")


def _reading_frames() -> Mapping[str, "Declaration"]:
    return {name: reading()[name] for name in _OF_FRAMES}


@click.command(
    cls=DeclaredCommand,
    declared=_reading_frames,
    short_help="Look at frames and labels in napari, and correct them.",
)
@click.argument("store")
@click.option(
    "--input", "inputs", multiple=True, metavar="NAME", help="Only this input of the store. Repeatable."
)
def view(store: str, inputs: tuple[str, ...], **read: Any) -> None:
    """Open the frames, fit, labels and tracks of STORE in napari, beside a panel that learns from strokes.

    STORE may also be frames that have not been segmented yet. The options say how to read those.
    """
    from dprox.napari import window

    window.view(store, inputs, read)
