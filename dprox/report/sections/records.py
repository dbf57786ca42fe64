"""A filtered record: its viewer, and the diagnostics of each channel."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dprox.plotting.signals import draw_autocorrelation, draw_residual_histogram, spread
from dprox.plotting.style import ORANGE, new_figure, with_unit
from dprox.plotting.tuning import draw_tuning
from dprox.report import series
from dprox.report.blocks import Allowance, Block, Chart, Note, Viewer
from dprox.report.contents import Contents
from dprox.report.sections.searches import stored_tuning

_BLOCK = 1 << 21  # samples read at a time
_MOST_SAMPLES = 2_000_000  # of one channel, for the viewer to stay fluid
_MOST_BINS = 60_000
_MOST_EVENTS = 20_000
_FEWEST_RESIDUALS = 100  # for their statistics to mean anything


def record_size(contents: Contents) -> int:
    """The samples that showing it in full would take."""
    return int(np.prod(contents.array("estimate").shape))


def record_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Every sample if the allowance permits; else an envelope of the whole, and a stretch in full."""
    total, length = contents.array("estimate").shape
    count = min(total, allowance.channels)
    if count < total:
        yield Note(f"The first {count} of {total} channels are shown.")
    share = min(allowance.samples // count, _MOST_SAMPLES)
    detail = range(length)
    if length <= share:
        yield _viewer(contents, count, detail, 1, f"All {length:,} samples.")
    else:
        stride = -(-length // min(share // 6, _MOST_BINS))
        caption = (
            f"{length:,} samples, as the least and greatest of every {stride:,}, so that no spike is lost."
        )
        yield _viewer(contents, count, detail, stride, caption)
        detail = _excerpt(contents, length, min(share // 2, 200_000))
        yield _viewer(contents, count, detail, 1, f"Samples {detail.start:,} to {detail.stop - 1:,} in full.")
    yield from _diagnostics(contents, count, detail, whole=len(detail) == length)


def _excerpt(contents: Contents, length: int, size: int) -> range:
    """`size` samples from the middle of what has been computed."""
    done = np.flatnonzero(contents.computed)
    centre = int((done[len(done) // 2] + 0.5) / len(contents.computed) * length)
    start = min(max(centre - size // 2, 0), length - size)
    return range(start, start + size)


def _read(contents: Contents, channel: int, start: int, stop: int) -> dict[str, np.ndarray]:
    fit = contents.samples("estimate", start, stop, channel)
    data = contents.samples("data", start, stop, channel)
    return {"fit": fit, "residual": data - fit, "data": data}


def _viewer(contents: Contents, count: int, span: range, stride: int, caption: str) -> Viewer:
    step = max(_BLOCK // stride, 1) * stride
    blocks = [(start, min(start + step, span.stop)) for start in span[::step]]
    channels = contents.channels()
    arrays: list[dict[str, Any]] = []
    panels, bands = [], []
    for channel in range(count):
        parts = [
            {
                name: series.envelope(values, stride)
                for name, values in _read(contents, channel, *block).items()
            }
            for block in blocks
        ]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        label = with_unit(str(channels["channel"][channel]), str(channels["unit"][channel]))
        fit, height = len(arrays), 260 if count == 1 else 170
        noise = spread(joined["residual"])
        # At full resolution the data need not be sent: they are the fit plus the residual.
        sent = ("fit", "residual") if stride == 1 else ("fit", "residual", "data")
        resolution = max(noise / 100, (np.nanmax(joined["fit"]) - np.nanmin(joined["fit"])) / 2**22)
        arrays += [series.pack(joined[name], resolution) for name in sent]
        data = series.line("data", "data", *((fit, fit + 1) if stride == 1 else (fit + 2,)))
        panels.append(series.panel(label, height, data, series.line("fit", "fit", fit)))
        panels.append(series.panel("residual", 90, series.line("residual", "data", fit + 1), calm=5 * noise))
    if contents.group.has("velocity"):
        velocity = np.concatenate([series.envelope(contents.samples("velocity", *b), stride) for b in blocks])
        panels.append(
            series.panel("slider velocity (µm/s)", 160, series.line("velocity", "fit", len(arrays)))
        )
        arrays.append(series.pack(velocity))
        events = contents.table("events", ["start", "stop"])
        if events and 0 < len(events["start"]) <= _MOST_EVENTS:
            bands.append(series.bands("slip events", ORANGE, events["start"], events["stop"]))
    spec = {
        "x": _axis(contents, blocks, stride),
        "paired": stride > 1,
        "outliers": True,
    }
    return Viewer(spec | {"arrays": arrays, "panels": panels, "bands": bands}, caption)


def _axis(contents: Contents, blocks: list[tuple[int, int]], stride: int) -> dict[str, Any]:
    if not contents.attrs.get("rate"):
        return series.axis(np.arange(blocks[0][0], blocks[-1][1], stride), "sample")
    parts = [np.array(contents.times(*block))[::stride].copy() for block in blocks]
    return series.axis(np.concatenate(parts), series.SECONDS)


def _diagnostics(contents: Contents, count: int, span: range, *, whole: bool) -> Iterator[Block]:
    channels, searches = contents.channels(), contents.table("tuning")
    blurred = contents.options.get("kernel") is not None
    if blurred:
        yield Note("The fit is deconvolved, so data − fit holds the undone blur as well as the noise.")
    if searches and "channel" not in searches and len(channels["channel"]) > 1:
        figure = new_figure(5.6, 3.2)
        draw_tuning(figure.subplots(), stored_tuning(searches, "channel", 0))
        yield Chart.of(figure, "The search, over all channels together.")
        searches = {}
    for channel in range(count):
        tuning = stored_tuning(searches, "channel", channel)
        residual = _read(contents, channel, span.start, span.stop)["residual"]
        noisy = not blurred and np.isfinite(residual).sum() >= _FEWEST_RESIDUALS and spread(residual) > 0
        if not (panels := bool(tuning) + 2 * noisy):
            continue
        figure = new_figure(3.85 * panels, 3.0)
        axes = figure.subplots(1, panels, squeeze=False)[0]
        caption = f"Diagnostics of “{channels['channel'][channel]}”."
        if tuning:
            draw_tuning(axes[0], tuning)
        if noisy:
            sigma = float(channels["sigma"][channel]) if "sigma" in channels else 0.0
            draw_residual_histogram(axes[-2], residual, sigma, str(channels["unit"][channel]))
            draw_autocorrelation(axes[-1], residual)
            caption += "" if whole else " The residuals are those of the stretch shown in full."
            caption += " Any spikes and hum that were kept out of the fit stay in the residuals."
        yield Chart.of(figure, caption)
