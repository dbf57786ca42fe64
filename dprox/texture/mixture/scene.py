"""What the default labeller sees of a frame: its pixels, their tones, and which belong to no phase."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.texture.cells import covered, footprint, pool, repeat
from dprox.texture.frames import Frame, inside_margins
from dprox.texture.masks import BLOCK, population, shrink
from dprox.texture.mixture.shading import modes, shift_to, without_lighting

TONE_SIDE = 2  # pixels
_HIGHLIGHTS = 0.1  # of the frame: more flat white or black than this is a phase, and not an accident
_BLACK = 1 / 3  # of the darkest twentieth of the frame's centre: darker corners are outside the field of view
_SAME_POWER = 0.5  # in log₂ of amplitude: what the power of one texture varies by

Levels = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, eq=False)
class Scene:
    """A frame or a piece of one, in float32."""

    image: np.ndarray
    usable: np.ndarray  # neither masked, margin nor highlight
    tones: np.ndarray  # (channel, y, x) in cells of TONE_SIDE: brightness, then any colour, from `levels`
    levels: Levels  # each channel's usual values in the whole frame, the commonest first
    marks: np.ndarray | None = None  # strokes: k + 1 on pixels of label k
    # What has been computed from the pixels, by name. A copy with other pixels starts without.
    known: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def painted(self, marks: np.ndarray) -> "Scene":
        """With those strokes. A phase that is painted only on margins or highlights makes those usable."""
        if np.setdiff1d(marks[marks > 0], marks[(marks > 0) & self.usable]).size:
            return replace(self, marks=marks, usable=self.usable | (marks > 0))
        scene = replace(self, marks=marks)
        object.__setattr__(scene, "known", self.known)
        return scene

    def once(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """What `compute` returns, which is kept under `key`."""
        if key not in self.known:
            self.known[key] = compute()
        return self.known[key]

    def cut(self, rows: slice, columns: slice) -> "Scene":
        """A copy of a part, which starts on a cell of the tones."""
        tall, wide = footprint(self.image, TONE_SIDE)
        image, usable = self.image[rows, columns].copy(), self.usable[rows, columns].copy()
        tones = self.tones[:, rows.start // tall :, columns.start // wide :]
        tones = tones[:, : -(-len(image) // tall), : -(-image.shape[1] // wide)].copy()
        marks = None if self.marks is None else self.marks[rows, columns].copy()
        return Scene(image, usable, tones, self.levels, marks)

    def scaled(self, gain: float) -> "Scene":
        """As if the frame had been multiplied by `gain`."""
        if gain == 1:
            return self
        levels = tuple(tuple(gain * level for level in each) for each in self.levels)
        return replace(
            self, image=self.image * np.float32(gain), tones=self.tones * np.float32(gain), levels=levels
        )

    def matched(self, levels: Levels) -> "Scene":
        """With the channels of `levels`, and tones measured from them. Missing colour is grey."""
        if levels == self.levels:
            return self
        tones = np.zeros((len(levels), *self.tones.shape[1:]), np.float32)
        for out, tone, own, wanted in zip(tones, self.tones, self.levels, levels, strict=False):
            np.add(tone, np.float32(shift_to(wanted, own[0])), out=out)
        return replace(self, tones=tones, levels=levels)


def view(frame: Frame) -> tuple[Scene, np.ndarray, Frame]:
    """A frame's scene, its margins, and the frame with only flat margins and highlights left unlabelled."""
    margin, near_margin = _margins(frame)
    clipped = _clipped(frame)
    usable = frame.used & ~near_margin & ~clipped
    if not usable.any():
        usable = frame.used
    labelled = frame.labelled | usable
    kept = covered(usable, TONE_SIDE)
    tones, levels = [], []
    for plane, offset in ((frame.image, frame.offset), *((plane, 0.0) for plane in frame.chroma)):
        tone = without_lighting(pool(plane, TONE_SIDE), kept)
        means = pool(tone, 4)[covered(kept, 4)]
        peaks = modes(means) if means.size else (0.0,)
        tones.append(tone - np.float32(peaks[0]))
        levels.append(tuple(offset + peak for peak in peaks))
    blank = 1 - population(labelled) / population(frame.used)
    scene = Scene(frame.image, usable, np.stack(tones), tuple(levels))
    return scene, margin, replace(frame, labelled=labelled, blank=blank)


def join(pieces: Sequence[Scene], side: int) -> Scene:
    """The pieces end to end, each padded to whole cells of `side`. A line at each seam is unusable."""
    levels = max((piece.levels for piece in pieces), key=lambda each: (len(each), sum(map(len, each))))
    if len(pieces) == 1:
        return pieces[0]
    axis = int(len(pieces[0].image) == 1)
    widest = max(piece.image.shape[1] for piece in pieces)
    parts = []
    for piece in pieces:
        size = np.array([len(piece.image), piece.image.shape[1] if axis else widest])
        size += -size % footprint(piece.image, side)
        usable = _padded(piece.usable, size, "constant")
        np.moveaxis(usable, axis, 0)[[0, -1]] = False
        marks = np.zeros(size, np.uint8) if piece.marks is None else _padded(piece.marks, size, "constant")
        cells = size // footprint(piece.image, TONE_SIDE)
        tones = np.stack([_padded(tone, cells, "edge") for tone in piece.matched(levels).tones])
        parts.append((_padded(piece.image, size, "symmetric"), usable, tones, marks))
    image, usable, tones, marks = (np.concatenate(arrays, axis - 2) for arrays in zip(*parts, strict=True))
    return Scene(image, usable, tones, levels, marks if marks.any() else None)


def _padded(plane: np.ndarray, size: np.ndarray, mode: str) -> np.ndarray:
    return np.pad(plane, [(0, more) for more in size - plane.shape], mode)  # type: ignore[call-overload]


def _margins(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Faint bands along the edges and a black surround; and the same with the pixels that border them."""
    image = frame.image
    nothing = np.zeros(image.shape, bool)
    if min(image.shape) < 8 * BLOCK:
        return nothing, nothing
    # Every other pixel is plenty.
    rows = image[::2]
    slopes = pool(np.square(np.diff(rows, axis=1, append=rows[:, -1:]))[:, ::2], BLOCK // 2)
    cover = pool(frame.used[::2, ::2], BLOCK // 2)
    power = np.log2(slopes + 1e-4 * slopes.mean() + np.finfo(np.float32).tiny) / 2
    near = ~inside_margins(power, cover)
    dark = _surround(pool(rows[:, ::2], BLOCK // 2) + frame.offset, power, cover > 0.999)
    if not (near.any() or dark.any()):
        return nothing, nothing
    margin, near = shrink(near, 2) | dark, near | ~shrink(~dark, 1)
    return repeat(margin, BLOCK, image.shape), repeat(near, BLOCK, image.shape)


def _surround(brightness: np.ndarray, power: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The quiet black blocks that reach two corners or more, as around a round field of view."""
    from scipy import ndimage

    centre = np.zeros_like(kept)
    centre[tuple(slice(size // 4, -(size // 4)) for size in kept.shape)] = True
    centre &= kept
    dim = np.quantile(brightness[centre], 0.05) if centre.any() else 0.0
    black = kept & (np.abs(brightness) < _BLACK * dim)
    corners = np.ix_([0, -1], [0, -1])
    if population(black[corners]) < 2:
        return np.zeros_like(kept)
    patches = ndimage.label(black)[0]
    black &= np.isin(patches, patches[corners])
    # Vignetting goes on fading, and so fills the range of blacks.
    even = np.ptp(np.quantile(brightness[black], [0.25, 0.75])) < _BLACK * dim / 4
    return black & (even and np.median(power[black]) < np.median(power[centre]) + _SAME_POWER)


def _clipped(frame: Frame) -> np.ndarray:
    """Flat white or black that is no phase: a few highlights, or padding along whole edges."""
    flat = frame.used & ~frame.textured
    if not flat.any() or not frame.textured.any():
        return np.zeros_like(flat)
    white, black = (flat & (frame.image == value) for value in (frame.image.max(), frame.image.min()))
    padding = black.all(axis=1)[:, None] | (black.all(axis=0) & (len(flat) > 1))
    found = padding if population(padding) > 0.95 * population(black) else np.zeros_like(flat)
    for clipped in (white, black):
        if population(clipped) < _HIGHLIGHTS * population(frame.used):
            found = found | clipped
    return found
