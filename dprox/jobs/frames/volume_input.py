"""An input as one volume or a series of them: its options, its slices, and its voxels' size."""

import contextlib
import dataclasses
import os
from dataclasses import dataclass
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.fingerprint import stamp_files
from dprox.options import POSITIVE, SWITCH, Options, option
from dprox.readers import FrameSource, ReadOptions, frame_source
from dprox.store import Group


@dataclass(frozen=True)
class VolumeOptions(Options):
    """Whether the frames are the slices of a volume."""

    volume: bool = option(False, SWITCH, "Take a stack as one 3-D sample, and tzyx data as a series of them.")
    slice_spacing: float | None = option(
        None, POSITIVE, "The distance between the input's slices, in --pixel-unit. The default is the file's."
    )

    def check(self) -> None:
        if self.slice_spacing and not self.volume:
            raise InputError("`slice_spacing` belongs to a volume; add volume=True, or leave it out")


def wants_outline(mask: Any) -> bool:
    """Whether `mask` is the word "sample". A file of that name wins."""
    return isinstance(mask, str) and mask == "sample" and not os.path.exists(mask)


def open_film(source: Any, read: ReadOptions) -> FrameSource:
    """The frames of an input that is not taken as a volume, with a hint if it says that it is one."""
    try:
        frames = frame_source(source, read)
    except InputError as error:
        open_volumes(source, read)
        raise InputError(f"{error}; or take it as a series of volumes, with volume=True") from error
    if not frames.is_z_stack or len(frames) < 2:
        return frames
    hint = f"{frames.name}: its frames are the slices of a z stack; to measure them in 3-D, use volume=True"
    return dataclasses.replace(frames, warnings=(*frames.warnings, hint))


def open_volumes(source: Any, read: ReadOptions) -> list[FrameSource]:
    """The slices of each volume of an input. Four axes with no names are t, z, y and x."""
    try:
        return [frame_source(source, read)]
    except InputError as error:
        refusal = error
    for series in (read, dataclasses.replace(read, axes=read.axes or "tzyx")):
        with contextlib.suppress(InputError):
            first = frame_source(source, _at_time(series, 0))
            later = range(1, len(first.volume_times))
            if first.is_z_stack:
                return [first, *(frame_source(source, _at_time(series, time)) for time in later)]
    raise refusal


def _at_time(read: ReadOptions, time: int) -> ReadOptions:
    return dataclasses.replace(read, select=[*map(str, read.given("select")), f"t={time}"])


def reopen_volumes(group: Group) -> list[FrameSource] | None:
    """The volumes that a group was computed from, if they are still where they were, unchanged."""
    if group.attrs["source"] is None:
        return None
    try:
        volumes = open_volumes(group.attrs["source"], ReadOptions.of_store(group.options))
        files = files_of(volumes)
        return volumes if not files or stamp_files(files) == group.sources else None
    except InputError:
        return None


def files_of(volumes: list[FrameSource]) -> tuple[str, ...]:
    """Each once, in order."""
    return tuple(dict.fromkeys(file for volume in volumes for file in volume.files))


def slice_distance(frames: FrameSource, given: float | None, pixel_size: float) -> float:
    """Between the slices that are read.

    The file's own keeps its ratio to the pixel; failing that, it is 1.
    """
    if given:
        return given * frames.numbers.step
    if frames.slice_spacing:
        return frames.slice_spacing * pixel_size / (frames.pixel_size or pixel_size)
    return pixel_size * frames.numbers.step
