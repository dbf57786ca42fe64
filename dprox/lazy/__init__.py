"""The jobs as dask graphs: dask-backed arrays in, dask-backed Datasets out (docs/analysis.md)."""

from dprox.lazy.frames import denoise, segment
from dprox.lazy.signals import filter

__all__ = ["denoise", "filter", "segment"]
