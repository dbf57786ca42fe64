"""Bubbles followed through time, from frames of labels (docs/tracks.md).

`find_regions` reduces one frame to its regions, and needs no other frame. `link_frames` takes those in
order, `trace_lineage` numbers the tracks, and `TrackTables` describes them.
"""

from dprox.tracking.diagnostics import doubts
from dprox.tracking.lineage import Lineage, trace_lineage
from dprox.tracking.linker import Links, link_frames
from dprox.tracking.regions import GasTime, Regions, find_regions
from dprox.tracking.tables import TrackTables
from dprox.tracking.timeline import Timeline

__all__ = [
    "GasTime",
    "Lineage",
    "Links",
    "Regions",
    "Timeline",
    "TrackTables",
    "doubts",
    "find_regions",
    "link_frames",
    "trace_lineage",
]
