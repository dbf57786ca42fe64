"""What the sections on stacks share: picture sizes, measurements over time, and charts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dprox.jobs.frames.segment_options import fraction_column
from dprox.plotting.bubbles import draw_sizes
from dprox.plotting.style import ORANGE, RED, panels, symbol
from dprox.plotting.tuning import draw_tuning
from dprox.report import series
from dprox.report.backdrop import done_frames, items_per_frame, sampled_frames
from dprox.report.blocks import Chart, Viewer
from dprox.report.contents import Contents
from dprox.report.sections.searches import stored_tuning
from dprox.report.words import GREY_LEVELS

_MOST_POINTS = 50_000
_LEVELS = 10_000  # that a measurement keeps within its range
_WHOLE = {"bubble_count": 1}  # resolutions
FRAMES_MOVED = (
    "The input frames have moved, changed or were never a file, and the store does not hold them. "
    "The results are shown alone."
)


def _uses_weights(contents: Contents) -> bool:
    """Whether λ and α shape anything stored. Refined labels do not depend on them."""
    return bool(contents.options.get("fields") or not contents.options.get("refine"))


def _fractions(contents: Contents) -> dict[str, str]:
    """The columns of area fractions that are worth a panel, and their labels."""
    names, given = contents.attrs.get("phase_names", []), contents.options.get("phase_names")
    if len(names) <= 2 and not given:
        return {"gas_fraction": "gas fraction"}
    shown = names[1:] if len(names) == 2 else names
    return {fraction_column(name): f"{name if given else f'phase {name}'} fraction" for name in shown}


def over_time(contents: Contents) -> Iterator[Viewer]:
    table, done = contents.table("frames"), done_frames(contents)
    labels = _fractions(contents) | {
        "interface_length": f"interface ({contents.attrs['pixel_unit']})",
        "bubble_count": "bubbles",
    }
    if contents.options.get("tune") == "frame" and _uses_weights(contents):
        labels |= {name: symbol(name) for name in ("lam", "alpha")}
    columns = {name: np.where(done, table[name], np.nan) for name in labels if name in table}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    if not columns or len(done) < 2:
        return
    x, stride = table.get("time", table["frame"]), -(-len(done) // _MOST_POINTS)
    half = (x[1] - x[0]) / 2
    flagged = {
        ("not computed", RED): ~done,
        ("not converged", ORANGE): np.isin(
            np.arange(len(x)), np.array(contents.status.unconverged) // items_per_frame(contents)
        ),
    }
    spec: dict[str, Any] = {
        "x": series.axis(x[::stride], series.SECONDS if "time" in table else "frame"),
        "paired": stride > 1,
        "arrays": [
            series.pack(
                series.envelope(values, stride),
                _WHOLE.get(name, (np.nanmax(values) - np.nanmin(values)) / _LEVELS),
            )
            for name, values in columns.items()
        ],
        "panels": [
            series.panel(labels[name], 130, series.line(labels[name], "fit", at))
            for at, name in enumerate(columns)
        ],
        "bands": [],
    }
    for (name, colour), flags in flagged.items():
        if flags.any():
            changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
            spec["bands"].append(
                series.bands(name, colour, x[changes[::2]] - half, x[changes[1::2] - 1] + half)
            )
    yield Viewer(spec, f"All {len(x):,} frames.")


def charts(contents: Contents) -> Iterator[Chart]:
    shown = sampled_frames(contents, 1) or [0]
    frame, searches = int(contents.array("frame")[shown[0]]), contents.table("tuning")
    tuning = stored_tuning(searches, "frame", frame) if _uses_weights(contents) else None
    bubbles = contents.table("bubbles", ["equivalent_diameter", "touches_border"])
    sizes = bool(bubbles) and len(bubbles["touches_border"]) > 0
    if not (sizes or tuning):
        return
    axes, captions = panels(sizes + bool(tuning), 5.4, 3.5), []
    if sizes:
        draw_sizes(
            axes[0], bubbles["equivalent_diameter"], bubbles["touches_border"], contents.attrs["pixel_unit"]
        )
        captions.append("A bubble counts once in each frame where it appears.")
    if tuning:
        draw_tuning(axes[-1], tuning, GREY_LEVELS * contents.group.has("estimate"))
        captions.append(f"The search is that of frame {frame}." if "frame" in searches else "")
        if contents.options.get("refine"):
            captions.append("λ and α smooth h and v, and play no part in the labels.")
    yield Chart.of(axes, " ".join(captions).strip() or "The search, on tiles sampled across the frames.")
