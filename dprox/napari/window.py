"""`dprox view`: a napari window on a store, or on frames, with the panel beside it."""

import os
import sys
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import Any

from dprox.errors import InputError
from dprox.napari.layers import frames_layer
from dprox.napari.reader import is_store, is_volume, read_store
from dprox.readers import ReadOptions, frame_source


def open_window(
    path: str, inputs: Iterable[str] = (), read: Mapping[str, Any] | None = None
) -> tuple[Any, Any]:
    """The viewer and its panel. `read` says how to read `path` if it is frames, and not a store."""
    given = {name: value for name, value in (read or {}).items() if value is not None}
    if not is_store(path):
        layers = [frames_layer(frame_source(path, ReadOptions(**given)), given)]
    elif given:
        raise InputError(f"a store knows how its frames are read; leave `{min(given)}` out")
    else:
        layers = read_store(path, inputs)
    if find_spec("napari") is None:
        raise InputError(
            "dprox view needs napari, from the 'napari' extra; in dprox's source folder run "
            "pip install '.[napari]' (or just: pip install napari pyside6)"
        )
    # Qt would abort the process.
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"} & os.environ.keys():
        raise InputError("dprox view needs a screen; log in with ssh -X, or write a page with dprox report")
    import napari

    from dprox.napari.panel import Panel

    viewer = napari.Viewer(title=f"dprox: {os.path.basename(os.path.abspath(path))}")
    for data, arguments, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **arguments)
    if is_volume(layers):
        viewer.dims.ndisplay = 3
    viewer.dims.set_current_step(0, 0)
    viewer.canvas.overlays.scale_bar.visible = True
    panel = Panel(viewer)
    viewer.window.add_dock_widget(panel, name="dprox")
    return viewer, panel


def view(path: str, inputs: Iterable[str] = (), read: Mapping[str, Any] | None = None) -> None:
    """Open the window, and return when it is closed."""
    _window = open_window(path, inputs, read)
    sys.modules["napari"].run()
