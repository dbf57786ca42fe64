"""What the sections on records share: plots, lists that lead to them, and each channel's diagnostics."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dprox.plotting.signals import draw_autocorrelation, draw_residual_histogram, spread
from dprox.plotting.style import panels, with_unit
from dprox.plotting.tuning import draw_tuning
from dprox.report import series
from dprox.report.blocks import Allowance, Answer, Block, Chart, Listing, Note, Viewer
from dprox.report.contents import Contents
from dprox.report.listing import listing
from dprox.report.sections.searches import stored_tuning
from dprox.report.words import DATA_UNITS, channel_units, count, value_unit
from dprox.store import Table

_BLOCK = 1 << 21  # samples read at a time
_MOST_SAMPLES = 2_000_000  # of one channel, for the viewer to stay fluid
_MOST_BINS = 60_000
_MOST_NAMED = 4  # channels in an answer
_FEWEST_RESIDUALS = 100  # for their statistics to mean anything


def record_size(contents: Contents) -> int:
    """The samples that showing it in full would take."""
    return int(np.prod(contents.array("estimate").shape))


def filter_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """The fit, and its segments."""
    segments = contents.table("segments") if contents.status.complete else {}
    if segments:
        kind = "straight" if "slope" in segments else "constant"
        yield Answer(f"{per_channel(contents, segments, f'{kind} segment')}.")
    yield from record_plots(contents, allowance)
    if segments:
        start, stop = positions(contents, segments["start"]), positions(contents, segments["end"])
        time = "s" if contents.attrs.get("rate") else "sample"
        table = segments | {"start": start, "duration": stop - start}
        if "slope" in segments:
            table["slope"] = segments["slope"] * (contents.attrs.get("rate") or 1)
        units = {"start": time, "duration": time, "level": "{}", "slope": f"{{}} per {time}"}
        caption = "Each segment. The best fit has small extra ones: count steps with `dprox changes`."
        columns, places = {name: name for name in units}, {"start": start, "stop": stop}
        yield channel_listing(
            contents, allowance, "segments", table, columns, units, caption, stop - start, places
        )


def positions(contents: Contents, samples: np.ndarray) -> np.ndarray:
    """Where `samples` lie on a plot's axis: in seconds if the record has a time base."""
    rate, length = contents.attrs.get("rate"), contents.array("estimate").shape[1]
    if not rate:
        return samples
    if contents.attrs["item"] != "record":
        return (contents.attrs.get("start") or 0) + samples / rate
    within = np.minimum(samples, length - 1)
    return np.asarray(contents.times(0, length))[within] + (samples - within) / rate


def per_channel(contents: Contents, table: Table, noun: str) -> str:
    """How many rows a table has: '3 steps', or '3 steps: 2 in x, 1 in y'."""
    names = contents.channels()["channel"]
    counts = np.bincount(table["channel"], minlength=len(names))
    total = count(int(counts.sum()), noun)
    if len(names) > _MOST_NAMED:
        return f"{total} in {len(names):,} channels"
    shares = ", ".join(f"{number:,} in {name}" for number, name in zip(counts, names, strict=False))
    return f"{total}: {shares}" if len(names) > 1 else total


def channel_listing(
    contents: Contents,
    allowance: Allowance,
    name: str,
    table: Table,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    caption: str,
    rank: np.ndarray | None = None,
    places: Mapping[str, np.ndarray] | None = None,
) -> Listing:
    """A `listing` of the stored table `name`, which names each row's channel if there are several.

    `units` add to those stored, and "{}" in one stands for the channel's own.
    """
    channels, common = contents.channels(), value_unit(contents)
    if places is not None:
        places = {**places, "channel": table["channel"]}
    if len(channels["channel"]) > 1:
        labels = [
            with_unit(str(a), "" if common else str(b))
            for a, b in zip(channels["channel"], channels["unit"], strict=True)
        ]
        table, columns = (
            table | {"channel name": np.array(labels)[table["channel"]]},
            {"channel name": "channel", **columns},
        )
    own = common or "channel's unit"
    units = contents.units(name) | {column: unit.format(own) for column, unit in units.items()}
    return listing(table, columns, units, caption, most=allowance.rows, rank=rank, places=places)


def record_plots(
    contents: Contents, allowance: Allowance, bands: Sequence[dict[str, Any]] = ()
) -> Iterator[Block]:
    """Every sample if the allowance permits; else an envelope of the whole, and a stretch in full.

    `bands` are made by `series.bands`.
    """
    total, length = contents.array("estimate").shape
    shown, share, detail = _extent(contents, allowance)
    if shown < total:
        yield Note(f"The first {shown} of {total} channels are shown.")
    if len(detail) == length:
        yield _viewer(contents, shown, detail, 1, bands, f"All {length:,} samples.")
        return
    stride = -(-length // min(share // 6, _MOST_BINS))
    caption = f"{length:,} samples, as the least and greatest of every {stride:,}, so that no spike is lost."
    yield _viewer(contents, shown, range(length), stride, bands, caption)
    yield _viewer(
        contents, shown, detail, 1, bands, f"Samples {detail.start:,} to {detail.stop - 1:,} in full."
    )


def _extent(contents: Contents, allowance: Allowance) -> tuple[int, int, range]:
    """The channels shown, the samples that each may take, and the stretch that is shown in full."""
    total, length = contents.array("estimate").shape
    shown = min(total, allowance.channels)
    share = min(allowance.samples // shown, _MOST_SAMPLES)
    if length <= share:
        return shown, share, range(length)
    size, done = min(share // 2, 200_000), np.flatnonzero(contents.computed)
    centre = int((done[len(done) // 2] + 0.5) / len(contents.computed) * length)
    start = min(max(centre - size // 2, 0), length - size)
    return shown, share, range(start, start + size)


def _units(contents: Contents) -> list[str]:
    """One for each channel, even before an unfinished record has named them."""
    units, total = channel_units(contents), contents.array("estimate").shape[0]
    return units + [DATA_UNITS] * (total - len(units))


def _read(contents: Contents, channel: int, start: int, stop: int) -> dict[str, np.ndarray]:
    fit = contents.samples("estimate", start, stop, channel)
    data = contents.samples("data", start, stop, channel)
    return {"fit": fit, "residual": data - fit, "data": data}


def _viewer(
    contents: Contents, shown: int, span: range, stride: int, bands: Sequence[dict[str, Any]], caption: str
) -> Viewer:
    step = max(_BLOCK // stride, 1) * stride
    blocks = [(start, min(start + step, span.stop)) for start in span[::step]]
    channels, units = contents.channels(), _units(contents)
    arrays: list[dict[str, Any]] = []
    plots = []
    for channel in range(shown):
        parts = [
            {
                name: series.envelope(values, stride)
                for name, values in _read(contents, channel, *block).items()
            }
            for block in blocks
        ]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        unit = units[channel]
        label = with_unit(str(channels["channel"][channel]), unit)
        fit, height = len(arrays), 260 if shown == 1 else 170
        noise = spread(joined["residual"])
        # At full resolution the data need not be sent: they are the fit plus the residual.
        sent = ("fit", "residual") if stride == 1 else ("fit", "residual", "data")
        resolution = max(noise / 100, (np.nanmax(joined["fit"]) - np.nanmin(joined["fit"])) / 2**22)
        arrays += [series.pack(joined[name], resolution) for name in sent]
        data = series.line("data", "data", *((fit, fit + 1) if stride == 1 else (fit + 2,)))
        plots.append(series.panel(label, height, data, series.line("fit", "fit", fit), channel=channel))
        residual = series.line("residual", "data", fit + 1)
        plots.append(
            series.panel(
                with_unit("residual", unit * (unit != DATA_UNITS)),
                90,
                residual,
                calm=5 * noise,
                channel=channel,
            )
        )
    if contents.group.has("velocity"):
        velocity = np.concatenate([series.envelope(contents.samples("velocity", *b), stride) for b in blocks])
        plots.append(series.panel("slider velocity (µm/s)", 160, series.line("velocity", "fit", len(arrays))))
        arrays.append(series.pack(velocity))
    spec = {
        "x": _axis(contents, blocks, stride),
        "paired": stride > 1,
        "outliers": True,
    }
    return Viewer(spec | {"arrays": arrays, "panels": plots, "bands": list(bands)}, caption)


def _axis(contents: Contents, blocks: list[tuple[int, int]], stride: int) -> dict[str, Any]:
    if not contents.attrs.get("rate"):
        return series.axis(np.arange(blocks[0][0], blocks[-1][1], stride), "sample")
    parts = [np.array(contents.times(*block))[::stride].copy() for block in blocks]
    return series.axis(np.concatenate(parts), series.SECONDS)


def diagnostics(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Each channel's search for λ, and what its residuals look like."""
    channels, searches = contents.channels(), contents.table("tuning")
    shown, _, span = _extent(contents, allowance)
    blurred = contents.options.get("kernel") is not None
    if blurred:
        yield Note("The fit is deconvolved, so data − fit holds the undone blur as well as the noise.")
    if searches and "channel" not in searches and len(channels["channel"]) > 1:
        drawn = panels(1, 5.4, 3.2)
        draw_tuning(drawn[0], stored_tuning(searches, "channel", 0), value_unit(contents))
        yield Chart.of(drawn, "The search, over all channels together.")
        searches = {}
    for channel in range(shown):
        tuning, unit = (
            stored_tuning(searches, "channel", channel),
            _units(contents)[channel],
        )
        residual = _read(contents, channel, span.start, span.stop)["residual"]
        noisy = not blurred and np.isfinite(residual).sum() >= _FEWEST_RESIDUALS and spread(residual) > 0
        if not (drawn := panels(bool(tuning) + 2 * noisy, 3.8, 3.0)):
            continue
        caption = f"Diagnostics of “{channels['channel'][channel]}”."
        if tuning:
            draw_tuning(drawn[0], tuning, unit)
            caption += " λ weighs smoothness against fit, and SURE estimates the fit's squared error."
        if noisy:
            sigma = float(channels["sigma"][channel]) if "sigma" in channels else 0.0
            draw_residual_histogram(drawn[-2], residual, sigma, unit)
            draw_autocorrelation(drawn[-1], residual)
            if len(span) < contents.array("estimate").shape[1]:
                caption += " The residuals are those of the stretch shown in full."
            caption += " Any spikes and hum that were kept out of the fit stay in the residuals."
        yield Chart.of(drawn, caption)
