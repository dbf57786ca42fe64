"""xarray and pandas objects in, xarray out. Neither library is imported until one is asked for."""

from dprox.labelled.arguments import takes_labelled
from dprox.labelled.labels import Coordinate, Labels, is_labelled, unwrap
from dprox.labelled.results import Labelled

__all__ = ["Coordinate", "Labelled", "Labels", "is_labelled", "takes_labelled", "unwrap"]
