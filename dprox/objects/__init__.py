"""From the mask of a phase to numbered objects and their sizes, in a frame or a volume."""

from dprox.objects.find import Objects, choose_shape, find_objects, renumber, roundness
from dprox.objects.outlines import BubbleMeasures, measure_objects
from dprox.objects.sizes import size_distribution

__all__ = [
    "BubbleMeasures",
    "Objects",
    "choose_shape",
    "find_objects",
    "measure_objects",
    "renumber",
    "roundness",
    "size_distribution",
]
