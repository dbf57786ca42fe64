"""Users' files to arrays: signals and frames as instruments write them. See docs/inputs.md."""

from dprox.readers.frames.source import FrameSource, frame_source, open_frames
from dprox.readers.options import ReadOptions
from dprox.readers.signals.source import RecordSource, Signal, list_records, read_signal
from dprox.readers.summary import describe

__all__ = [
    "FrameSource",
    "ReadOptions",
    "RecordSource",
    "Signal",
    "describe",
    "frame_source",
    "list_records",
    "open_frames",
    "read_signal",
]
