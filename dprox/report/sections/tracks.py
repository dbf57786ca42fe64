"""A tracked stack: paths over a frame, where the gas passes, velocity against size, merges and splits."""

from collections.abc import Iterator

import numpy as np

from dprox.jobs.frames.track_store import is_tracked
from dprox.plotting.frames import frame_size
from dprox.plotting.style import panels
from dprox.plotting.tracks import draw_gas_share, draw_rates, draw_tracks, draw_velocities
from dprox.report.backdrop import Backdrop, sampled_frames
from dprox.report.blocks import Allowance, Answer, Block, Chart
from dprox.report.contents import Contents
from dprox.report.words import count
from dprox.store import Table

_TAIL = 20  # frames of a path that are drawn
_STEADY = 5  # frames in which a bubble is seen whole, for its velocity to be drawn
_SIDE = 800  # pixels of a picture, at most
_FULL_CHARTS = 8  # with a smaller allowance of charts, the pictures are drawn small


def track_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Nothing, unless the stack has been tracked."""
    if is_tracked(contents.group) and contents.status.summary.get("tracks"):
        found = [count(contents.status.summary[f"{noun}s"], noun) for noun in ("track", "merge", "split")]
        yield Answer("{}, with {} and {}.".format(*found))
        yield _places(contents, 1.0 if allowance.charts >= _FULL_CHARTS else 0.5)
        yield _statistics(contents)


def _places(contents: Contents, zoom: float) -> Chart:
    shape = contents.array("labels").shape[1:]
    position = sampled_frames(contents, 1)[0]
    factor = min(-(-max(shape) // _SIDE), min(shape))
    width, height = (1.25 * zoom * inches for inches in frame_size(shape, 2))
    left, right = drawn = panels(2, width / 2, height)
    title = f"Tracks up to frame {contents.array('frame')[position]}"
    draw_tracks(
        left, Backdrop.of(contents).picture(position, factor), shape, _tails(contents, position), title
    )
    draw_gas_share(right, contents.read("gas_time_share", np.s_[::factor, ::factor]), shape)
    caption = (
        f"Where each bubble of one frame has been, over up to {_TAIL} frames of its track."
        " Over the whole film, bright streaks are preferred paths."
    )
    return Chart.of(drawn, caption)


def _tails(contents: Contents, position: int) -> Table:
    """The latest rows of the tracks that are in the frame at `position`."""
    pieces = []
    for piece in contents.pieces("trajectories"):
        recent = (piece["t"] <= position) & (piece["t"] > position - _TAIL)
        pieces.append({name: values[recent] for name, values in piece.items()})
    rows = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    present = np.isin(rows["track_id"], rows["track_id"][rows["t"] == position])
    return {name: values[present] for name, values in rows.items()}


def _statistics(contents: Contents) -> Chart:
    tracks = contents.table(
        "tracks", ["frames_seen", "frames_whole", "mean_diameter", "velocity_y", "velocity_x"]
    )
    steady, which = tracks["frames_whole"] >= _STEADY, f"seen whole in {_STEADY} frames or more"
    if not steady.any():
        steady, which = tracks["frames_seen"] > 1, "seen more than once"
    drawn, units = panels(2, 5.4, 3.5), contents.units("tracks")
    left, right = drawn
    chosen = {name: values[steady] for name, values in tracks.items()}
    draw_velocities(left, chosen, units["mean_diameter"], units["speed"])

    events, frames = contents.table("track_events", ["event", "kind", "frame"]), contents.array("frame")[:]
    first = np.unique(events["event"], return_index=True)[1]
    positions = (events["frame"][first] - frames[0]) // (frames[1] - frames[0])
    by_kind = {kind: positions[events["kind"][first] == kind] for kind in ("merge", "split")}
    timed = contents.group.has("time")
    draw_rates(right, contents.array("time")[:] if timed else frames, by_kind, "s" if timed else "frame")
    return Chart.of(drawn, f"Velocities are those of the {steady.sum():,} of {len(steady):,} tracks {which}.")
