"""The `track` job: follow the bubbles of a segmented store through time.

Workers reduce ranges of stored labels to regions. The driver links those in the order of the frames, so
the tracks cannot depend on how the work was shared.
"""

import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox import tracking
from dprox.errors import InputError
from dprox.jobs.engine.dataset import FAILED
from dprox.jobs.engine.execution import Execution, Progress
from dprox.jobs.engine.kind import Output
from dprox.jobs.engine.pool import Pool, WorkerLost
from dprox.jobs.engine.submitted import refuse_queued
from dprox.jobs.frames.track_store import frame_times, is_tracked, note_untracked, store_tracks
from dprox.options import Options, option, whole
from dprox.readers.guard import listing, reading
from dprox.store import Group, Store
from dprox.store.output import reserve
from dprox.store.status import Status, info
from dprox.validation import announce

_UNIT_PIXELS, _MOST_UNIT_FRAMES = 16_000_000, 64  # a task is 8 full frames
_ROUNDING = 1e-7  # of a stored gas fraction
_BATCH = 32  # tasks at a time. It bounds what the driver holds while it waits for a slow one.


@dataclass(frozen=True)
class TrackOptions(Options):
    """How the reading is cut up."""

    unit_frames: int | None = option(
        None, whole(1), "Frames that a worker reads at a time. It changes no result."
    )


def run_track(store: Output, *, unit_frames: int | None = None, client: Any = None) -> Status:
    """`dprox track`: follow each bubble of a segmented store through time, and find merges and splits.

    Each input gains the column `track` in its table `bubbles`, the tables `tracks`, `track_events` and
    `trajectories`, and the array `gas_time_share`. Earlier tracks are replaced, and nothing else changes.

    Args:
        store: the output of a finished `run_segment`. Frames that failed there are bridged.
        unit_frames: how many frames a worker reads at a time. It changes no result.
        client: a dask client whose workers read the labels. By default this process does.

    Returns:
        The store's status. Each input's `summary` counts its `tracks`, `merges` and `splits`.

    Example:
        >>> import numpy as np
        >>> import dprox
        >>> from dprox.synthetic import MergingBubbles
        >>> stack = MergingBubbles(frames=8, height=256, width=192)
        >>> _ = dprox.run_segment(np.stack([stack.frame(k) for k in range(8)]), "foam.zarr", fps=100)
        >>> dprox.run_track("foam.zarr").inputs[0].summary["tracks"] > 10
        True
    """
    status = track_store(store, Execution(client=client, workers=0), TrackOptions(unit_frames))
    tracked = [(group.name, group.attrs.get("track_warnings", [])) for group in Store.open(store).groups()]
    announce(f"{name}: {text}" for name, warnings in tracked for text in warnings)
    return status


def track_store(path: Output, execution: Execution, options: TrackOptions | None = None) -> Status:
    """Track every input of the store at `path` that has frames to link.

    With no `options` it follows `segment`, and leaves the inputs that an earlier run has tracked.
    """
    job = Store.open(path).attrs["job"]
    if job != "segment":
        raise InputError(
            f"{path} was written by `dprox {job}`, and only labels can be tracked; run `dprox segment`"
        )
    refuse_queued(path)
    unit_frames = options.unit_frames if options else None
    with reserve(path) as store, execution.pool(path) as pool:
        for group, positions in _films(store, path):
            if options is None and is_tracked(group):
                continue
            if len(positions) > 1:
                _track(group, positions, unit_frames, pool, execution.progress)
            else:
                note_untracked(group, "it has one frame of labels, so it was not tracked")
    return info(path)


def gas_label(group: Group) -> int:
    """The label whose regions are the rows of the group's `bubbles`."""
    stored = group.attrs.get("gas_label")
    if stored is None and group.has("gas_label"):  # a column, by frame
        raise InputError(
            f"the frames of {group.path} disagree on which phase is gas; segment it with --tune dataset"
        )
    return group.options["phases"] - 1 if stored is None else stored


def _films(store: Store, path: Output) -> list[tuple[Group, np.ndarray]]:
    """The inputs that have labels, each with the positions of the frames that did not fail."""
    films, unfinished = [], []
    for group, status in zip(store.groups(), info(path).inputs, strict=True):
        if group.attrs.get("failure"):
            continue
        if group.attrs.get("volume"):
            raise InputError(f"{path} holds volumes, and only the objects of frames can be tracked")
        if not group.attrs.get("finalised") or status.done + len(status.failures) < status.total:
            unfinished.append(group.name)
        elif status.done:
            with reading(os.fspath(group.path / "status")):
                films.append((group, np.flatnonzero(group.array("status")[:] != FAILED)))
    if unfinished:
        raise InputError(
            f"{path} is incomplete ({listing(unfinished, 3)}); run `dprox segment` again to finish it"
        )
    if not films:
        raise InputError(f"no frame of {path} has labels to track; `dprox info` says why")
    if all(len(positions) == 1 for _, positions in films):
        raise InputError(
            f"{path} has only one frame of labels{' per input' * (len(films) > 1)}, and tracking needs two;"
            " segment a film, a folder of frames or a quoted pattern"
        )
    return films


def _track(
    group: Group, positions: np.ndarray, unit_frames: int | None, pool: Pool, progress: Progress
) -> None:
    total, height, width = group.array("labels").shape
    size = unit_frames or min(max(_UNIT_PIXELS // (height * width), 1), _MOST_UNIT_FRAMES)
    progress.start(f"tracking {group.name}", len(positions))
    links, gas_share = _link(group, positions, _regions(group, positions, size, pool), progress)
    lineage = tracking.trace_lineage(links)
    warnings = tracking.doubts(lineage, (height, width))
    if failed := total - len(positions):
        warnings.append(
            f"tracks bridge {failed} failed frame{'s' * (failed > 1)}; track again if those are mended"
        )
    store_tracks(group, lineage, gas_share, warnings)


def _link(
    group: Group, positions: np.ndarray, found: Iterator[tracking.Regions], progress: Progress
) -> tuple[tracking.Links, np.ndarray]:
    """The links among the regions `found` at `positions`, and each pixel's share of the time in gas."""
    gas_time = tracking.GasTime(group.array("labels").shape[1:])
    with reading(os.fspath(group.path)):
        counts, fractions = (group.array(name)[:] for name in ("bubble_count", "gas_fraction"))
        timeline, numbered = tracking.Timeline.of(frame_times(group)), group.has("objects")

    def frames() -> Iterator[tuple[int, tracking.Regions]]:
        for position, regions in zip(positions.tolist(), found, strict=True):
            # Else the tracks would be given to the wrong rows of `bubbles`.
            moved = not numbered and abs(regions.share - fractions[position]) > _ROUNDING
            if moved or len(regions.blobs) != counts[position]:
                raise InputError(
                    f"the labels of {group.path} are not those that its bubbles were measured on;"
                    " segment it again with --overwrite"
                )
            gas_time.add(regions)
            progress.advance(1)
            yield int(timeline.ticks[position]), regions

    links = tracking.link_frames(frames(), int(counts[positions].sum()), timeline.resumed)
    return links, gas_time.share()


def _regions(group: Group, positions: np.ndarray, size: int, pool: Pool) -> Iterator[tracking.Regions]:
    """The regions of the frames at `positions`, in order."""
    gas = gas_label(group)
    units = [positions[start : start + size].tolist() for start in range(0, len(positions), size)]
    for first in range(0, len(units), _BATCH):
        tasks = [functools.partial(_read_regions, group, unit, gas) for unit in units[first : first + _BATCH]]
        early, turn = {}, 0
        for task, result in pool.stream(tasks):
            if isinstance(result, WorkerLost):
                raise OSError(str(result)) from result
            early[tasks.index(task)] = result
            while turn in early:
                yield from early.pop(turn)
                turn += 1


def _read_regions(group: Group, positions: list[int], gas: int) -> list[tracking.Regions]:
    with reading(os.fspath(group.path)):
        # Objects have an array of their own where they may touch.
        arrays = {name: group.array(name) for name in ("labels", "objects") if group.has(name)}

    def plane(name: str, position: int) -> Any:
        with reading(os.fspath(group.path / name)):
            return arrays[name][position] if name in arrays else None

    return [tracking.find_regions(plane("labels", at), gas, plane("objects", at)) for at in positions]
