"""A segmented volume: its fraction, three orthogonal slices with outlines, the profile, and its objects."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dprox.errors import InputError
from dprox.jobs.frames.segment_options import fraction_column
from dprox.jobs.frames.volume_input import reopen_volumes
from dprox.plotting.bubbles import draw_sizes
from dprox.plotting.frames import MASKED, display_limits, eight_bit
from dprox.plotting.style import panels
from dprox.plotting.volumes import draw_profile
from dprox.readers import FrameSource
from dprox.report.blocks import Allowance, Answer, Block, Chart, Note, Picture, Step, Stepper
from dprox.report.contents import Contents
from dprox.report.listing import listing
from dprox.report.sections.stacks import FRAMES_MOVED
from dprox.report.words import count
from dprox.store import Table
from dprox.texture.frames import luma

_MOST_VOLUMES = 4  # of a series
_SIDES = 400, 1000  # pixels along the longest side of a section, at least and at most
_PLAIN = 90  # the grey that stands in for a slice
_COLUMNS = {
    "frame": "volume no.",
    "equivalent_diameter": "diameter",
    "volume": "volume",
    "area": "area",
    "sphericity": "sphericity",
    "centroid_x": "x",
    "centroid_y": "y",
    "centroid_z": "z",
    "touches_border": "cut by a border",
}


def volume_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Objects are joined last, so an unfinished volume shows only its profile."""
    attrs = contents.attrs
    whole = np.flatnonzero(contents.computed.reshape(-1, attrs["slabs"]["per_frame"]).all(axis=1))
    bubbles = contents.table("bubbles") if attrs.get("finalised") and whole.size else {}
    if bubbles:
        yield Answer(_answer(contents, len(whole)))
        shown = whole[np.unique(np.linspace(0, len(whole) - 1, _MOST_VOLUMES).round().astype(int))]
        yield from _sections(contents, shown.tolist(), allowance)
    else:
        yield Note("No volume has been computed whole yet.")
    if bubbles and len(bubbles["volume"]):
        columns = {name: title for name, title in _COLUMNS.items() if name != "frame" or len(whole) > 1}
        caption = (
            "The diameter is that of a ball of the same volume. An area includes contacts with other objects."
        )
        table = {name: bubbles[name] for name in columns}
        yield listing(
            table, columns, contents.units("bubbles"), caption, most=allowance.rows, rank=table["volume"]
        )
    yield Note(f"Segmented by {attrs['by']}: {attrs['reason']}.")
    yield from _charts(contents, bubbles)


def _answer(contents: Contents, volumes: int) -> str:
    summary = contents.status.summary
    axes = ", ".join(axis for axis in "zyx" if summary[f"percolates_{axis}"])
    mean = f" on average over {volumes} volumes" * (volumes > 1)
    return (
        f"The counted phase, {summary['counted']}, fills {summary['volume_fraction'] or 0:.1%} of the "
        f"sample{mean}, in {count(round(summary['bubble_count']), 'object')}. "
        + (f"It percolates along {axes}." if axes else "It does not percolate.")
    )


def _sections(contents: Contents, shown: Sequence[int], allowance: Allowance) -> Iterator[Block]:
    """Each is resampled to square pixels, and padded to one width, so that one scale bar serves all."""
    attrs, inputs = contents.attrs, reopen_volumes(contents.group)
    shape = contents.array("labels").shape[-3:]
    spacing = attrs["slice_spacing"], attrs["pixel_size"], attrs["pixel_size"]
    longest = max(np.multiply(shape, spacing))
    most = min(_SIDES[1], math.isqrt(allowance.pixels // (3 * len(shown))))
    pixel = longest / min(max(_SIDES[0], longest / min(spacing)), most)
    picks = [
        np.minimum((np.arange(max(round(n * side / pixel), 1)) + 0.5) * pixel / side, n - 1).astype(int)
        for n, side in zip(shape, spacing, strict=True)
    ]
    width, steps, middle = max(map(len, picks[1:])), [], [size // 2 for size in shape]
    for time in shown:
        lead = (time,) * (contents.array("labels").ndim > 3)
        greys = _grey_sections(inputs[time], picks[0], middle) if inputs else None
        pictures = []
        for axis, at in enumerate(middle):
            rows, columns = (picks[other] for other in range(3) if other != axis)
            index = (*lead, *[slice(None)] * axis, at)
            labels, objects = (
                contents.read(name, index)[np.ix_(rows, columns)] for name in ("labels", "objects")
            )
            grey = np.full(labels.shape, _PLAIN, np.uint8) if greys is None else greys[axis][:, columns]
            grey = grey[rows] if greys is not None and axis == 0 else grey
            if attrs["gas_label"] == 0:  # label 0 has no outline of its own
                labels = np.where(labels == MASKED, labels, (labels + 1) % len(attrs["phase_names"]))
            grey, labels, objects = (
                np.pad(a, ((0, 0), (0, width - len(columns)))) for a in (grey, labels, objects)
            )
            down, across = (name for name in "zyx" if name != "zyx"[axis])
            place = f"{'zyx'[axis]} = {at * spacing[axis]:.4g} {attrs['pixel_unit']}"
            caption = f"{place}; {across} across, {down} down"
            pictures.append(Picture.of(grey, caption, labels, objects))
        steps.append(Step(f"volume {time}" * len(lead), pictures))
    if not inputs:
        yield Note(FRAMES_MOVED)
    caption = f"The middle sections of {' × '.join(map(str, shape))} voxels (z, y, x)."
    caption += " Masked ones are veiled in blue." * (bool(contents.options.get("mask")))
    yield Stepper(steps, 3, caption, width * pixel, attrs["pixel_unit"])


def _grey_sections(slices: FrameSource, depths: np.ndarray, middle: Sequence[int]) -> list[np.ndarray] | None:
    """The middle slice, and the middle row and column of each of the slices at `depths`, as bytes."""
    lines = {}
    try:
        first = luma(slices.read(middle[0]))
        for z in np.unique(depths).tolist():
            plane = luma(slices.read(z))
            lines[z] = plane[middle[1]].copy(), plane[:, middle[2]].copy()
    except InputError:
        return None
    sections = [first, *(np.array([lines[z][axis] for z in depths]) for axis in (0, 1))]
    limits = display_limits(*sections)
    return [eight_bit(section, limits) for section in sections]


def _charts(contents: Contents, bubbles: Table) -> Iterator[Chart]:
    if not (profile := contents.table("profile")):
        return
    attrs, frames = contents.attrs, contents.table("frames") if bubbles else {}
    sizes, series = bool(bubbles) and len(bubbles["volume"]) > 0, len(frames.get("frame", ())) > 1
    axes, first = panels(1 + sizes + series, 5.4, 3.5), profile["frame"] == profile["frame"][0]
    names = attrs["phase_names"]
    fractions = {attrs["counted"]: profile["volume_fraction"][first]} | {
        f"label {name}" if name == str(label) else name: profile[fraction_column(name)][first]
        for label, name in enumerate(names)
        if label != attrs["gas_label"] and len(names) > 2
    }
    draw_profile(axes[0], profile["z"][first], fractions, attrs["pixel_unit"])
    if sizes:
        draw_sizes(axes[1], bubbles["equivalent_diameter"], bubbles["touches_border"], attrs["pixel_unit"])
    if series:
        axes[-1].plot(frames.get("time", frames["frame"]), frames["volume_fraction"], ".-")
        axes[-1].set(xlabel="time (s)" if "time" in frames else "volume no.", ylabel="volume fraction")
    caption = "A trend along z that the sample does not have is a drift of its grey levels."
    yield Chart.of(axes, caption + f" The profile is that of volume {profile['frame'][0]}." * series)
