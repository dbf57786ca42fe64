"""Adding tracks to an input's group, so that a kill at any moment leaves the group valid.

Everything is first written where zarr readers do not look, then renamed into place. The group's attributes
list it last, in one step.
"""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from dprox.store import Group, manifest
from dprox.store.files import move, writing
from dprox.tracking import Lineage, TrackTables

_MEMBERS = ("tracks", "track_events", "trajectories", "gas_time_share", "bubbles/track")
_COUNTS = ("tracks", "merges", "splits")


def is_tracked(group: Group) -> bool:
    """Whether the group has tracks, which are then whole and belong to its labels."""
    attrs = group.attrs  # while failed frames are segmented again, it is not finalised
    return bool(attrs.get("finalised")) and "tracks" in attrs.get("tables", {})


def frame_times(group: Group) -> np.ndarray:
    """Seconds since the first frame, or frames if no rate is known. They rise, even if it runs backwards."""
    times = group.array("time" if group.attrs["fps"] else "frame")[:]
    return np.abs(times - times[0]).astype(float)


def store_tracks(group: Group, lineage: Lineage, gas_share: np.ndarray, warnings: list[str]) -> None:
    """Replace the group's tracks."""
    attrs, frames = group.attrs, group.array("frame")[:]
    tables = TrackTables(lineage, frames, frame_times(group), attrs["pixel_size"])
    units = _units(attrs["pixel_unit"], "s" if attrs["fps"] else "frame")
    draft = Group(_drafts(group) / "new")
    shutil.rmtree(draft.path, ignore_errors=True)
    events = tables.events()
    draft.write_table("tracks", tables.track_count, tables.tracks(), attributes=units)
    draft.write_table("track_events", len(events["event"]), [events], attributes=units)
    draft.write_table("trajectories", len(lineage.track), tables.trajectories(), attributes=units)
    draft.write_table("bubbles", len(lineage.track), [{"track": lineage.track}])
    draft.write_array("gas_time_share", ["y", "x"], gas_share)

    _withdraw(group)
    with writing(group.path):
        for member in _MEMBERS:
            move(draft.path / member, group.path / member)
    attrs = group.attrs
    bubbles = attrs["tables"]["bubbles"]
    listed = draft.attrs["tables"] | {"bubbles": bubbles | {"columns": [*bubbles["columns"], "track"]}}
    merges = sum(event.kind == "merge" for event in lineage.events)
    counts = dict(zip(_COUNTS, (tables.track_count, merges, len(lineage.events) - merges), strict=True))
    stated = {"tables": attrs["tables"] | listed, "summary": attrs["summary"] | counts}
    group.seal(manifest.TRACK, _MEMBERS, **stated, **_warned(attrs, warnings))
    shutil.rmtree(_drafts(group), ignore_errors=True)


def note_untracked(group: Group, reason: str) -> None:
    """Say, among the group's warnings, why it has no tracks."""
    group.update(**_warned(group.attrs, [reason]))


def forget_tracks(group: Group) -> None:
    """Remove the group's tracks, if any. They no longer hold once frames are segmented anew."""
    _withdraw(group)
    shutil.rmtree(_drafts(group), ignore_errors=True)


def _drafts(group: Group) -> Path:
    return group.mark_path(0).with_name("tracking")


def _withdraw(group: Group) -> None:
    """Unlist the tracks, then move each part away whole."""
    attrs = group.attrs
    if "track_warnings" in attrs:
        tables = {name: layout for name, layout in attrs["tables"].items() if name not in _MEMBERS}
        tables["bubbles"]["columns"] = [name for name in tables["bubbles"]["columns"] if name != "track"]
        summary = {name: value for name, value in attrs["summary"].items() if name not in _COUNTS}
        stated: dict[str, Any] = {"tables": tables, "summary": summary, **_warned(attrs, [])}
        if "manifest" in attrs:
            stated["manifest"] = {
                step: each for step, each in attrs["manifest"].items() if step != manifest.TRACK
            }
        group.update(**stated)
    discarded = _drafts(group) / "old"
    shutil.rmtree(discarded, ignore_errors=True)
    with writing(group.path):
        for member in _MEMBERS:
            if (path := group.path / member).exists():
                discarded.mkdir(parents=True, exist_ok=True)
                move(path, discarded / path.name)


def _warned(attrs: dict[str, Any], warnings: list[str]) -> dict[str, list[str]]:
    """The attributes in which `warnings` take the place of earlier ones about tracks."""
    others = [text for text in attrs.get("warnings", []) if text not in attrs.get("track_warnings", [])]
    return {"warnings": others + warnings, "track_warnings": warnings}


def _units(length: str, time: str) -> dict[str, dict[str, str]]:
    units = dict.fromkeys(("mean_diameter", "path_length", "centroid_y", "centroid_x"), length)
    units |= dict.fromkeys(("velocity_y", "velocity_x", "speed"), f"{length}/{time}")
    units |= {"mean_area": f"{length}²", "y": "px", "x": "px"}
    return {column: {"units": unit} for column, unit in units.items()}
