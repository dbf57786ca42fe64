"""Link a film's frames in order. Only the open tracks and the next frame are held as shapes."""

import bisect
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dprox.tracking.events import Attachment, find_events
from dprox.tracking.forecast import OPEN_TRACK, Forecast, forecast
from dprox.tracking.matching import match
from dprox.tracking.motion import Motion
from dprox.tracking.regions import Regions, cut_axes, displacement
from dprox.tracking.runs import Runs
from dprox.tracking.timeline import MOST_MISSED

# The first frames are linked so many times for nothing, so that the real start already knows the motion.
_REHEARSALS, _REHEARSED_FRAMES = 2, 6
_MEAN_STEPS = 4  # a track's mean step follows about so many of its latest
_RESHAPED = 0.1  # a bubble that gains or loses this share of its area in an event has its centroid displaced

# One region of one frame. Rows are counted through the film, as in the table of bubbles.
ROW = np.dtype(
    [
        ("time", np.int32),
        ("area", np.int32),
        ("centre", float, 2),
        ("previous", np.int32),  # the row that it continues, or −1
        ("moved", np.float32, 2),  # since that row, by its free sides if it is cut
        ("weak", bool),  # chance would often offer as good a link
        ("cut", bool, 2),  # along y, along x
        ("entering", bool),  # a frame earlier it would have been at a border
        ("leaving", bool),  # a frame later it will be
    ]
)
# A part's last row and the row that it went into, or its first row and the row that it came out of.
ATTACHMENT = np.dtype([("part", np.int32), ("host", np.int32), ("inside", np.float32)])

Frame = tuple[int, Regions]  # with its time, in the ticks of a `Timeline`


@dataclass(frozen=True)
class Links:
    """Chains of rows, and what seemed to go into them or to come out of them."""

    rows: np.ndarray
    merges: np.ndarray
    splits: np.ndarray
    span: tuple[list[int], list[int]]  # the times of the first and the last frames of the takes


def link_frames(frames: Iterable[Frame], regions: int, resumed: Collection[int] = ()) -> Links:
    """Link `frames`, which hold so many `regions` in all. Times rise, and skip the frames that failed.

    A new take begins at each of the times `resumed`, and no link leads into it.
    """
    waiting, motion = iter(frames), Motion()
    opening = list(itertools.islice(waiting, _REHEARSED_FRAMES))
    for _ in range(_REHEARSALS):
        _Linker(motion, sum(len(each.blobs) for _, each in opening)).run(opening, resumed)
    return _Linker(motion, regions).run(itertools.chain(opening, waiting), resumed)


class _Linker:
    tracks: np.ndarray  # those that are open
    shapes: Runs

    def __init__(self, motion: Motion, regions: int) -> None:
        self.motion = motion
        self.rows, self.filled = np.zeros(regions, ROW), 0
        self.merges, self.splits = bytearray(), bytearray()  # of ATTACHMENT

    def run(self, frames: Iterable[Frame], resumed: Collection[int]) -> Links:
        firsts, lasts, pauses = [], [], sorted(resumed)
        for _, take in itertools.groupby(frames, lambda frame: bisect.bisect(pauses, frame[0])):
            self.tracks, self.shapes = np.zeros(0, OPEN_TRACK), Runs.of_mask(np.empty((0, 0), bool))
            times = []
            for frame, following in itertools.pairwise(itertools.chain(take, [None])):
                assert frame is not None
                time, regions = frame
                times.append(time)
                self._link(time, regions, following and (following[0] - time, following[1]))
            firsts.append(times[0])
            lasts.append(times[-1])
        merges, splits = (np.frombuffer(each, ATTACHMENT) for each in (self.merges, self.splits))
        return Links(self.rows, merges, splits, (firsts, lasts))

    def _link(self, time: int, regions: Regions, ahead: Frame | None) -> None:
        old, blobs = self.tracks, regions.blobs
        expected = forecast(old, self.shapes, regions, time, self.motion)
        region_of, weak = match(expected, self.motion, ahead)
        track_of = np.full(len(blobs), -1)
        track_of[region_of[region_of >= 0]] = np.flatnonzero(region_of >= 0)
        flow = self.motion.flow(blobs)
        merges, splits = find_events(expected, region_of, track_of, flow, self.motion)

        new = np.zeros(len(blobs), OPEN_TRACK)
        new["blob"], new["time"] = blobs, time
        new["row"] = self.filled + np.arange(len(blobs))
        new["last_step"] = new["mean_step"] = flow
        self._carry_velocities(expected, new, track_of, weak, merges, splits)
        self._record(regions, new, track_of, weak, merges, splits)

        old["missed"] += 1
        old["absorbed"][[each.part for each in merges]] = True
        kept = (region_of < 0) & (old["missed"] <= MOST_MISSED)
        self.tracks = np.concatenate([new, old[kept]])
        self.shapes = regions.runs + self.shapes.renumbered(
            np.where(kept, len(new) + np.cumsum(kept) - 1, -1)
        )

    def _carry_velocities(
        self,
        expected: Forecast,
        new: np.ndarray,
        track_of: np.ndarray,
        weak: np.ndarray,
        merges: Sequence[Attachment],
        splits: Sequence[Attachment],
    ) -> None:
        """Give the `new` tracks the velocities of those that they continue, and learn from plain links."""
        old, flow = self.tracks, self.motion.flow
        areas, old_areas = new["blob"]["area"], old["blob"]["area"]
        parent, reshaped = track_of.copy(), np.zeros(len(new), bool)
        for each in merges:
            reshaped[each.host] |= old_areas[each.part] > _RESHAPED * areas[each.host]
        for each in splits:
            parent[each.part], reshaped[each.part] = each.host, True
            reshaped[track_of == each.host] |= areas[each.part] > _RESHAPED * old_areas[each.host]
        resized = flow.of_size(new["blob"]["radius"][reshaped]) - flow.of_size(
            old["blob"]["radius"][parent[reshaped]]
        )
        new["last_step"][reshaped] = new["mean_step"][reshaped] = (
            expected.velocity[parent[reshaped]] + resized
        )

        plain = np.flatnonzero((parent >= 0) & ~reshaped)
        before, after = old.take(parent[plain]), new["blob"].take(plain)
        step = displacement(before["blob"], after) / expected.elapsed[parent[plain], None]
        cut = before["blob"]["cut"] | after["cut"]
        strong = np.flatnonzero(~weak[plain])
        foreseen = expected.velocity[parent[plain[strong]]]
        _learn(self.motion, before.take(strong), after.take(strong), step[strong], foreseen)
        if len(old):
            inner = ~expected.regions.out_of_sight(new["blob"], -new["mean_step"])
            unexplained = (parent < 0) | weak & ~reshaped
            self.motion.new_share.add(new["blob"]["radius"][inner], 1.0 * unexplained[inner])
        # A region that changes its size moves its centroid too, and that is no velocity.
        change = np.where(cut, 0, after["radius"] - before["blob"]["radius"])
        error = expected.error[parent[plain]] + 0.1 * np.hypot(*step.T)
        trust = (error**2 / (error**2 + change**2))[:, None]
        steps = before["steps"] + 1
        new["steps"][plain] = steps
        for name, gain in (
            ("last_step", trust),
            ("mean_step", trust / np.minimum(steps, _MEAN_STEPS)[:, None]),
        ):
            new[name][plain] = before[name] + gain * (step - before[name])

    def _record(
        self,
        regions: Regions,
        new: np.ndarray,
        track_of: np.ndarray,
        weak: np.ndarray,
        merges: Sequence[Attachment],
        splits: Sequence[Attachment],
    ) -> None:
        old, blobs, linked = self.tracks, regions.blobs, track_of >= 0
        rows = self.rows[self.filled : self.filled + len(blobs)]
        rows["time"], rows["area"], rows["centre"] = new["time"], blobs["area"], blobs["centre"]
        rows["previous"], rows["moved"], rows["weak"], rows["cut"] = -1, np.nan, weak, cut_axes(blobs)
        rows["previous"][linked] = old["row"][track_of[linked]]
        rows["moved"][linked] = displacement(old["blob"].take(track_of[linked]), blobs[linked])
        rows["entering"] = regions.out_of_sight(blobs, -new["mean_step"])
        rows["leaving"] = regions.out_of_sight(blobs, new["mean_step"])
        self.filled += len(blobs)
        for log, found, parts, hosts in ((self.merges, merges, old, new), (self.splits, splits, new, old)):
            entries = [(parts["row"][each.part], hosts["row"][each.host], each.inside) for each in found]
            log += np.array(entries, ATTACHMENT).tobytes()


def _learn(
    motion: Motion, before: np.ndarray, after: np.ndarray, step: np.ndarray, foreseen: np.ndarray
) -> None:
    """Tell `motion` of tracks that took a `step` to the blobs `after`."""
    radii, known = before["blob"]["radius"], before["steps"] > 0
    cut = before["blob"]["cut"] | after["cut"]
    for errors, chosen, velocity in (
        (motion.last_step_error, known & ~cut, before["last_step"]),
        (motion.mean_step_error, known & ~cut, before["mean_step"]),
        (motion.cut_error, known & cut, foreseen),
        (motion.flow_error, ~known & ~cut, foreseen),
        (motion.cut_flow_error, ~known & cut, foreseen),
    ):
        errors.add(radii[chosen], np.hypot(*(step - velocity)[chosen].T))
    motion.radius_change.add(radii[~cut], np.abs(after["radius"] - radii)[~cut])
    motion.flow.add(after[~cut], step[~cut])
