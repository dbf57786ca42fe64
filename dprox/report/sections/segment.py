"""A segmented stack: what was counted, outlines over its frames, each bubble, then the measurements."""

import itertools
from collections.abc import Iterator

import numpy as np

from dprox.plotting.frames import MASKED
from dprox.report.backdrop import Backdrop, done_frames, reduced_plane
from dprox.report.blocks import Allowance, Answer, Block, Note, Picture, Stepper
from dprox.report.contents import Contents
from dprox.report.listing import listing
from dprox.report.sections.stacks import FRAMES_MOVED, charts, over_time
from dprox.report.stepper import frame_stepper, reduction
from dprox.report.words import count_range, object_noun

_PHASE_COLOURS = ("yellow", "cyan", "pink", "green", "orange")  # as stepper.js draws labels from 1 on
_COLUMNS = {
    "frame": "frame",
    "equivalent_diameter": "diameter",
    "area": "area",
    "centroid_x": "x",
    "centroid_y": "y",
    "touches_border": "cut by a border",
    "track": "track",
}


def segment_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """The count, outlines over the frames that matter, their bubbles, and the measurements."""
    backdrop, masked = Backdrop.of(contents), []

    def pictures(position: int, factor: int) -> list[Picture]:
        labels, objects = (
            reduced_plane(contents, name, position, factor) if contents.group.has(name) else None
            for name in ("labels", "objects")
        )
        assert labels is not None
        masked.append(MASKED in labels)
        if _counts_background(contents):
            labels = np.where(labels == MASKED, labels, labels == 0)
        return [Picture.of(backdrop.picture(position, factor), "", labels, objects)]

    yield from _answer(contents, done_frames(contents))
    if backdrop.frames is None:
        yield Note(FRAMES_MOVED)
    stepper = frame_stepper(contents, allowance, contents.array("labels").shape, pictures, _legend(contents))
    yield stepper
    if any(masked):
        yield Note("Masked pixels are veiled in blue.")
    if isinstance(stepper, Stepper):
        yield from _bubbles(contents, allowance, stepper)
    yield from _rivals(contents, backdrop, allowance)
    yield from over_time(contents)
    yield from charts(contents)


def _answer(contents: Contents, done: np.ndarray) -> Iterator[Answer]:
    if done.any() and (frames := contents.table("frames")):
        counts, share = frames["bubble_count"][done], np.nanmean(frames["gas_fraction"][done])
        found = count_range(counts.tolist(), object_noun(contents))
        where = f" in each of {len(counts):,} frames" * (len(counts) > 1)
        yield Answer(f"{found}{where}, covering {share:.1%} of the area.")


def _rivals(contents: Contents, backdrop: Backdrop, allowance: Allowance) -> Iterator[Block]:
    """Why the phases were told apart as they were, and what a model that came close would give."""
    if reason := contents.attrs.get("reason"):
        yield Note(f"Segmented by {contents.attrs['by']}: {reason.rstrip('.')}.")
    if not contents.group.has("rivals"):
        return
    shape = contents.array("rivals").shape
    factor = reduction(shape, allowance.pixels // (2 * shape[0]))
    frame = backdrop.picture(contents.attrs["rival_frame"], factor)
    pictures = [
        Picture.of(
            frame, rival["option"] + " (taken)" * (at == 0), reduced_plane(contents, "rivals", at, factor)
        )
        for at, rival in enumerate(contents.attrs["rivals"][: shape[0]])
    ]
    caption = (
        "Another model scored almost as well. If its outlines are those you want, run again with its option."
    )
    yield Stepper.of(pictures, min(len(pictures), 3), caption)


def _bubbles(contents: Contents, allowance: Allowance, stepper: Stepper) -> Iterator[Block]:
    """Those of the frames that can be stepped to."""
    shown, pieces = np.array([step.place for step in stepper.steps]), []
    for piece in filter(None, contents.pieces("bubbles")):
        kept = np.isin(piece["frame"], shown)
        pieces.append({name: piece[name][kept] for name in _COLUMNS if name in piece})
    if not sum(len(piece["frame"]) for piece in pieces):
        return
    table = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    width, size = stepper.width, contents.attrs["pixel_size"]
    rows = table["centroid_y"] * size / contents.attrs.get("pixel_height", size)
    places = {
        "frame": table["frame"],
        "x": np.round((table["centroid_x"] + size / 2) / width, 5),
        "y": np.round((rows + size / 2) / width, 5),
        "size": np.round(table["equivalent_diameter"] / width, 5),
    }
    unit = contents.attrs["pixel_unit"]
    units = dict.fromkeys(("equivalent_diameter", "centroid_x", "centroid_y"), unit) | {"area": f"{unit}²"}
    caption = (
        f"The {object_noun(contents)}s of the frames above. The diameter is that of a disc of the same area."
    )
    if len(shown) == 1:
        del table["frame"]
    yield listing(table, _COLUMNS, units, caption, most=allowance.rows, rank=table["area"], places=places)


def _counts_background(contents: Contents) -> bool:
    """Whether label 0, which has no outline of its own, is the counted one of two unnamed phases."""
    return contents.attrs.get("gas_label") == 0 and contents.attrs.get("phase_names") == ["0", "1"]


def _legend(contents: Contents) -> str:
    phases, given = (
        len(contents.attrs.get("phase_names", ())) or contents.options.get("phases") or 2,
        contents.options.get("phase_names"),
    )
    if phases == 2 and not given:
        return f"Outlined in yellow: {contents.attrs.get('counted', 'gas')}."
    names = given or [f"phase {label}" for label in range(phases)]
    outlines = ", ".join(
        f"{name} in {colour}" for name, colour in zip(names[1:], itertools.cycle(_PHASE_COLOURS))
    )
    measured = names[contents.attrs.get("gas_label", phases - 1)]
    return f"Outlined: {outlines}. The rest is {names[0]}. The regions of {measured} are counted."
