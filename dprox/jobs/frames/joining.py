"""The objects of stored labels, numbered and measured in blocks on a job's workers."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.jobs.frames.tiles import Tiles
from dprox.objects import BubbleMeasures
from dprox.objects.blocks import Window, origin_of
from dprox.objects.blockwise import Blockwise, Run
from dprox.objects.pieces import filled_window
from dprox.objects.solids import VolumeMeasures
from dprox.store import Group, Mark
from dprox.store.visibility import await_files
from dprox.texture import TextureModel
from dprox.texture.frames import MASKED
from dprox.texture.volume.segment import in_phase

# Arrays that units fill for the joining: an input's own numbers, which may have gaps; and a frame's labels
# before round objects have had their centres filled and their scraps left out.
GIVEN, UNSHAPED = "given_objects", "unshaped_labels"


@dataclass(frozen=True)
class _Stored:
    """One frame or volume of a group, at the index `lead`.

    Units wrote its `files`, perhaps on other nodes.
    """

    group: Group
    lead: tuple[int, ...]
    files: tuple[str, ...]

    def read(self, name: str, window: Window) -> np.ndarray:
        if name not in self._arrays:
            self.wait(file for file in self.files if file.startswith(name))
            self._arrays[name] = self.group.array(name)
        return self._arrays[name][(*self.lead, *window)]

    @functools.cached_property
    def _arrays(self) -> dict[str, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Another node must wait for the files itself."""
        return {name: value for name, value in vars(self).items() if name != "_arrays"}

    def given(self, window: Window) -> tuple[np.ndarray, None]:
        return self.read(GIVEN, window), None

    def wait(self, files: Iterable[str]) -> None:
        await_files(self.group.path / file for file in files)


def _files(marks: Sequence[Mark]) -> tuple[str, ...]:
    return tuple(file for mark in marks for file in mark.files if not file.startswith("pyramid"))


@dataclass(frozen=True)
class StoredVolume(_Stored):
    """Its phase `gas` is counted."""

    gas: int

    @classmethod
    def of(cls, group: Group, lead: tuple[int, ...], marks: Sequence[Mark]) -> "StoredVolume":
        return cls(Group(group.path), lead, _files(marks), group.attrs["gas_label"])

    def measure(self, kind: str, spacing: tuple[float, ...], run: Run) -> VolumeMeasures:
        """It also writes `objects`."""
        objects, given = self.group.array("objects"), self.given if kind == "given" else None
        blocks = Blockwise(
            self._phase, objects.shape[-3:], objects.shards[-3:], spacing, self._keep, given=given
        )
        found, kept = blocks.measure_volume(kind, run)
        self.wait(file for files in kept for file in files)
        return found

    def _phase(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        return in_phase(self.read("labels", window), self.gas)

    def _keep(self, window: Window, numbers: np.ndarray) -> list[str]:
        origin = *self.lead, *origin_of(window)
        return list(self.group.write_block("objects", origin, numbers[(None,) * len(self.lead)]))


@dataclass(frozen=True)
class StoredFrame(_Stored):
    """Its `extra` array, if it has one, is `GIVEN` or `UNSHAPED`."""

    tiles: Tiles
    gas: int
    phases: int
    finished: bool  # whether the labels are the input's own, and must stay
    extra: str | None

    @classmethod
    def of(
        cls,
        group: Group,
        frame: int,
        marks: Sequence[Mark],
        tiles: Tiles,
        model: TextureModel,
        extra: str | None,
    ) -> "StoredFrame":
        counting = model.gas, model.options.phases, model.by == "labels"
        return cls(Group(group.path), (frame,), _files(marks), tiles, *counting, extra)

    def measure(self, counts: np.ndarray, pixel_size: float, run: Run) -> tuple[BubbleMeasures, np.ndarray]:
        """Also the pixels of each label, of which units found `counts`. It writes what they could not."""
        kind, source = {GIVEN: ("given", self.given), UNSHAPED: ("round", self._filled)}.get(
            self.extra or "", ("any", None)
        )
        masked = bool(counts.sum() < math.prod(self.tiles.shape))
        keep = functools.partial(self._keep, masked) if self.extra else None
        blocks = Blockwise(
            self._phase, self.tiles.shape, (self.tiles.side,) * 2, (pixel_size,) * 2, keep, masked, source
        )
        found, kept = blocks.measure_frame(kind, int(counts.sum()), run)
        self.wait(file for files, _ in kept for file in files)
        return found, np.sum([own for _, own in kept], axis=0) if self.extra == UNSHAPED else counts

    def _phase(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        return in_phase(self.read(UNSHAPED if self.extra == UNSHAPED else "labels", window), self.gas)

    def _filled(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        return filled_window(self._phase, window, self.tiles.shape)

    def _shaped(self, masked: bool, window: Window, numbers: np.ndarray) -> np.ndarray:
        """Filled centres join the counted phase.

        Of two phases, the scraps that are no object join the other.
        """
        if self.finished or self.phases > 2:
            labels = self.read(UNSHAPED, window)
            return labels if self.finished else np.where(numbers > 0, np.uint8(self.gas), labels)
        labels = (numbers > 0 if self.gas else numbers == 0).view(np.uint8)
        return np.where(self.read(UNSHAPED, window) == MASKED, np.uint8(MASKED), labels) if masked else labels

    def _keep(self, masked: bool, window: Window, numbers: np.ndarray) -> tuple[list[str], list[int]]:
        place, counts = (self.lead[0], self.tiles.at(*origin_of(window))), []
        blocks = self.tiles.blocks("objects", *place, numbers)
        if self.extra == UNSHAPED:
            labels = self._shaped(masked, window, numbers)
            blocks |= self.tiles.blocks("labels", *place, labels)
            counts = [int(np.count_nonzero(labels == label)) for label in range(self.phases)]
        return [
            file for name, block in blocks.items() for file in self.group.write_block(name, *block)
        ], counts
