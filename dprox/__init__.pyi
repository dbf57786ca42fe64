from . import lazy as lazy
from . import synthetic as synthetic
from .changes import find_changes as find_changes
from .errors import DproxWarning as DproxWarning
from .errors import InputError as InputError
from .images import denoise_image as denoise_image
from .jobs.convert import run_convert as run_convert
from .jobs.frames.denoise import run_denoise as run_denoise
from .jobs.frames.segment import run_segment as run_segment
from .jobs.frames.track import run_track as run_track
from .jobs.signals.changes import run_changes as run_changes
from .jobs.signals.drops import run_drops as run_drops
from .jobs.signals.friction import run_friction as run_friction
from .jobs.signals.records import run_filter as run_filter
from .jobs.sweeps.sweep import run_sweep as run_sweep
from .physics.drops import find_drops as find_drops
from .readers import open_frames as open_frames
from .readers import read_signal as read_signal
from .report import export as export
from .report import write_report as write_report
from .report.result import open_result as open_result
from .signals import filter_signal as filter_signal
from .store.status import info as info
from .store.verify import verify as verify
from .texture import segment_texture as segment_texture

__version__: str
