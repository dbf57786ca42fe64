"""The one interface behind which every camera's and microscope's format stands."""

import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dprox.readers.calibration import Calibration

Position = tuple[int, ...]


@dataclass(frozen=True)
class Series:
    """Pictures of one size and type, laid out along named axes.

    `sizes` gives each axis' length by its letter, and ends with y, x and, for colour, s.
    `picture(position)` reads the one picture at a position on the other axes, and is cheap to pickle.
    `files` are those that hold the series, if they are not just the one that was opened.
    """

    sizes: Mapping[str, int]
    dtype: np.dtype
    picture: Callable[[Position], np.ndarray]
    calibration: Calibration = field(default_factory=Calibration)
    name: str = ""
    channels: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class KeptOpen:
    """A library's handle on a file whose index is too slow to read again for each picture.

    It opens at first use, serves one thread at a time, closes when dropped, and pickles closed.
    """

    def __init__(self, opener: Callable[[str], Any], path: str) -> None:
        self._opener, self._path = opener, path
        self._file: Any = None
        self._lock = threading.Lock()

    def use(self, read: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        """The result of `read(file, *arguments)`."""
        with self._lock:
            if self._file is None:
                self._file = self._opener(self._path)
                weakref.finalize(self, self._file.close)
            return read(self._file, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptOpen, (self._opener, self._path)


def colour_axis(samples: int) -> dict[str, int]:
    """The end of `Series.sizes`, for so many samples per pixel."""
    return {"s": samples} if samples > 1 else {}
