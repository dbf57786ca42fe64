"""A segmented or denoised stack: sampled frames, measurements over time, bubble sizes and the search."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dprox.plotting.bubbles import draw_sizes
from dprox.plotting.frames import MASKED, display_limits, eight_bit, outline_layer
from dprox.plotting.signals import spread
from dprox.plotting.style import ORANGE, RED, new_figure, symbol
from dprox.plotting.tuning import draw_tuning
from dprox.report import series
from dprox.report.backdrop import Backdrop, reduced, sampled_frames
from dprox.report.blocks import Allowance, Block, Chart, Gallery, Note, Picture, Viewer, picture_url
from dprox.report.contents import Contents
from dprox.report.sections.searches import stored_tuning
from dprox.report.words import frame_titles

_PICTURE = 1_000_000  # pixels, at most
_DETAIL = 360  # pixels a side: about a third of the page's width
_MOST_POINTS = 50_000
_WHOLE = {"bubble_count": 1}  # resolutions
_PHASE_COLOURS = "Phases from 1 on are yellow, cyan, pink, green and orange. The last counts as gas."
_MOVED = (
    "The input frames have moved, changed or were never a file, and the store does not hold them. "
    "The results are shown alone."
)


def segment_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Contours over sampled frames, then the measurements."""
    labels, backdrop = contents.array("labels"), Backdrop.of(contents)
    columns = 3 if labels.shape[2] > labels.shape[1] else 4
    wanted = min(max(allowance.pixels // min(math.prod(labels.shape[1:]), _PICTURE), 1), 2 * columns)
    picks = sampled_frames(contents, wanted)
    factor = _reduction(labels.shape[1:3], allowance.pixels // len(picks))
    pictures, masked = [], False
    for pick, title in zip(picks, frame_titles(contents, picks), strict=True):
        plane = contents.read("labels", pick)[factor // 2 :: factor, factor // 2 :: factor]
        layer = outline_layer(plane, max(1, round(plane.shape[1] / 400)))
        under = backdrop.picture(pick, factor)[: plane.shape[0], : plane.shape[1]]
        pictures.append(Picture(picture_url(under), title, picture_url(layer, exact=True)))
        masked |= MASKED in plane
    # Pure noise, or labels that are all specks, compress far less than frames usually do.
    while (
        len(pictures) > 1 and sum(len(p.url) + len(p.layer or "") for p in pictures) > 1.5 * allowance.pixels
    ):
        pictures = pictures[::2]
    if backdrop.frames is None:
        yield Note(_MOVED)
    phases = contents.options.get("phases") or 2
    caption = "Gas is outlined in yellow." if phases == 2 else _PHASE_COLOURS
    caption = f"{_scale(contents, labels.shape, len(pictures))} {caption}"
    caption += " Masked pixels are veiled in blue." if masked else ""
    yield Gallery(pictures, min(len(pictures), columns), caption)
    yield from _over_time(contents)
    yield from _charts(contents)


def denoise_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Sampled frames before and after, with what was removed."""
    estimate, backdrop = contents.array("estimate"), Backdrop.of(contents)
    size = min(math.prod(estimate.shape[1:3]), _PICTURE)
    picks = sampled_frames(contents, min(max(allowance.pixels // (4 * size), 1), 3))
    factor = _reduction(estimate.shape[1:3], allowance.pixels // (4 * len(picks)))
    pictures: list[Picture] = []
    for pick, title in zip(picks, frame_titles(contents, picks), strict=True):
        planes = (backdrop.frame(pick), contents.read("estimate", pick))
        pictures += _comparison(*planes, factor, title)
        # Shrinking a picture averages its noise away, so a large one is also shown pixel for pixel.
        if pick == picks[-1] and min(estimate.shape[1:3]) > 1.4 * _DETAIL:
            side = min(_DETAIL, math.isqrt(allowance.pixels // 12))
            centre = tuple(slice((n - side) // 2, (n + side) // 2) for n in estimate.shape[1:3])
            before = None if planes[0] is None else planes[0][centre]
            pictures += _comparison(before, planes[1][centre], 1, f"centre of {title}")
    if backdrop.frames is None:
        yield Note(_MOVED)
    caption = _scale(contents, estimate.shape, len(picks))
    if backdrop.frames is not None:
        caption += " The residual should be noise with faint edges: anything more was smoothed away."
    yield Gallery(pictures, 3, caption)
    yield from _over_time(contents)
    yield from _charts(contents)


def _comparison(data: np.ndarray | None, fit: np.ndarray, factor: int, title: str) -> list[Picture]:
    limits = display_limits(fit if data is None else data)
    after = f"denoised, shown from {limits[0]:.4g} to {limits[1]:.4g}"
    views = [(fit, limits, f"{title}, {after}")]
    if data is not None:
        reach = 3 * spread(data - fit) or 1.0
        views = [
            (data, limits, title),
            (fit, limits, after),
            (data - fit, (-reach, reach), f"residual, ±{reach:.3g}"),
        ]
    return [
        Picture(picture_url(reduced(eight_bit(plane, grey), factor)), text) for plane, grey, text in views
    ]


def _reduction(shape: tuple[int, ...], pixels: int) -> int:
    """The whole factor that brings a frame within `pixels`, and its sides within what WebP can hold."""
    wanted = math.sqrt(math.prod(shape) / min(2 * pixels, 2 * _PICTURE))
    return min(math.ceil(max(wanted, max(shape) / 4000)), min(shape))


def _scale(contents: Contents, shape: tuple[int, ...], shown: int) -> str:
    size, unit = contents.attrs["pixel_size"], contents.attrs["pixel_unit"]
    physical = "" if unit == "px" else f" ({shape[2] * size:.4g} × {shape[1] * size:.4g} {unit})"
    count = f"{shown} of {shape[0]:,} frames" if shape[0] > 1 else "One frame"
    return f"{count}, {shape[2]} wide by {shape[1]} px high{physical}."


def _over_time(contents: Contents) -> Iterator[Viewer]:
    table = contents.table("frames")
    labels = {
        "gas_fraction": "gas fraction",
        "interface_length": f"interface ({contents.attrs['pixel_unit']})",
        "bubble_count": "bubbles",
    }
    if contents.options.get("tune") == "frame":
        labels |= {name: symbol(name) for name in ("lam", "alpha")}
    columns = {name: np.where(contents.computed, table[name], np.nan) for name in labels if name in table}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    if not columns or contents.status.total < 2:
        return
    x, stride = table.get("time", table["frame"]), -(-contents.status.total // _MOST_POINTS)
    half = (x[1] - x[0]) / 2
    flagged = {
        ("not computed", RED): ~contents.computed,
        ("not converged", ORANGE): np.isin(np.arange(len(x)), contents.status.unconverged),
    }
    spec: dict[str, Any] = {
        "x": series.axis(x[::stride], series.SECONDS if "time" in table else "frame"),
        "paired": stride > 1,
        "arrays": [
            series.pack(series.envelope(values, stride), _WHOLE.get(name, 0))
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


def _charts(contents: Contents) -> Iterator[Chart]:
    shown = sampled_frames(contents, 1)[0]
    frame, searches = int(contents.array("frame")[shown]), contents.table("tuning")
    tuning = stored_tuning(searches, "frame", frame)
    bubbles = contents.table("bubbles", ["equivalent_diameter", "touches_border"])
    sizes = bool(bubbles) and len(bubbles["touches_border"]) > 0
    if not (sizes or tuning):
        return
    figure = new_figure(5.4 * (sizes + bool(tuning)), 3.5)
    axes, captions = figure.subplots(1, sizes + bool(tuning), squeeze=False)[0], []
    if sizes:
        draw_sizes(
            axes[0], bubbles["equivalent_diameter"], bubbles["touches_border"], contents.attrs["pixel_unit"]
        )
        captions.append("A bubble counts once in each frame where it appears.")
    if tuning:
        draw_tuning(axes[-1], tuning)
        captions.append(f"The search is that of frame {frame}." if "frame" in searches else "")
    yield Chart.of(figure, " ".join(captions).strip() or "The search, on tiles sampled across the frames.")
