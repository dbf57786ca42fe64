"""Parameter-free, certified piecewise filtering of signals, images and textures."""

from importlib import import_module
from typing import Any

from dprox.errors import DproxWarning, InputError

__version__ = "0.1.0"

# Imported on first use, so that `dprox --help` pays for neither numba nor dask.
_HOMES = {
    "filter_signal": "dprox.signals",
    "denoise_image": "dprox.images",
    "segment_texture": "dprox.texture",
    "read_signal": "dprox.readers",
    "open_frames": "dprox.readers",
    "run_filter": "dprox.jobs.api",
    "run_friction": "dprox.jobs.api",
    "run_denoise": "dprox.jobs.api",
    "run_segment": "dprox.jobs.api",
    "run_sweep": "dprox.jobs.api",
    "run_convert": "dprox.jobs.api",
    "info": "dprox.store.status",
    "write_report": "dprox.report",
    "export": "dprox.report",
}

__all__ = ["DproxWarning", "InputError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "synthetic":
        return import_module("dprox.synthetic")
    if name not in _HOMES:
        raise AttributeError(f"module 'dprox' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
