"""The tracks that are still open, and where they are expected in the next frame."""

from dataclasses import dataclass

import numpy as np

from dprox.tracking.motion import Motion
from dprox.tracking.regions import BLOB, Regions
from dprox.tracking.runs import Runs, overlaps

OPEN_TRACK = np.dtype(
    [
        ("blob", BLOB),  # as last seen
        ("row", int),  # the number of that region, counted through the film
        ("time", int),  # the position of its frame
        ("missed", int),  # frames looked at since, without finding it
        ("absorbed", bool),  # it seems to have merged, but may yet come out again
        ("steps", int),  # how many steps its velocity rests on
        ("last_step", float, 2),  # (y, x) pixels per frame
        ("mean_step", float, 2),  # with no steps, a guess from its parent or the flow
    ],
    align=True,
)
_SWERVE = 0.03  # of its speed: the least error of a bubble's own velocity


@dataclass(frozen=True)
class Forecast:
    """The open tracks, carried forward to the frame of `regions`. Arrays have an entry per track."""

    tracks: np.ndarray
    regions: Regions
    spacing: float  # the side of the square that a region has to itself
    elapsed: np.ndarray  # frames since it was seen
    velocity: np.ndarray
    error: np.ndarray  # of that velocity, for a whole bubble
    cut_error: np.ndarray  # for a cut one
    flow: np.ndarray  # the crowd's velocity there
    flow_error: np.ndarray
    footprints: Runs  # its shape, at the place expected
    overlaps: tuple[np.ndarray, np.ndarray, np.ndarray]  # track, region, and the pixels that they share

    @property
    def shift(self) -> np.ndarray:
        return self.velocity * self.elapsed[:, None]


def forecast(tracks: np.ndarray, shapes: Runs, regions: Regions, time: int, motion: Motion) -> Forecast:
    """Carry `tracks`, which had these `shapes`, forward to `time`."""
    radii, known = tracks["blob"]["radius"], tracks["steps"] > 0
    spacing = float(np.sqrt(np.prod(regions.shape) / max(len(regions.blobs), 1)))
    flow_error, cut_flow_error = motion.errors_of_flow(radii, spacing)
    velocity, own_error = motion.own_velocity(tracks)
    own_error = np.hypot(own_error, _SWERVE * np.hypot(*velocity.T))
    own_cut_error = np.maximum(motion.cut_error.scale(radii, own_error + 0.1 * radii, 1), own_error)
    elapsed = time - tracks["time"]
    footprints = shapes.moved(velocity * elapsed[:, None])
    return Forecast(
        tracks=tracks,
        regions=regions,
        spacing=spacing,
        elapsed=elapsed,
        velocity=velocity,
        error=np.where(known, own_error, flow_error),
        cut_error=np.where(known, own_cut_error, cut_flow_error),
        flow=motion.flow(tracks["blob"]),
        flow_error=flow_error,
        footprints=footprints,
        overlaps=overlaps(footprints, regions.runs),
    )
