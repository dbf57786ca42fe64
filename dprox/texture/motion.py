"""The model of `by="motion"`: a still background, which may drift in brightness, and what differs from it.

    frame = gain·background + a plane + what moves + noise

The difference from the background is cut into two `Tones`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dprox.errors import InputError
from dprox.texture.fit_tone import fit_tones
from dprox.texture.frames import Frame
from dprox.texture.labeller import Evidence, Verdict
from dprox.texture.lighting import Lighting, blurred, weighted_fit
from dprox.texture.masks import population, shrink, some_pixels
from dprox.texture.pictures import Picture
from dprox.texture.tone import Tones

FEWEST_FRAMES = 5  # for a median
_POINTS = 4000  # on which a frame's drift is fitted
_SHADOW = 0.6  # of the objects' contrast: what is much fainter is a shadow or a reflection
_GAP = 3  # pixels: half of the widest gap in a rim
_RESTING = 1e-4  # of the frame: about one small object
_ONE_SIDED = 0.5  # of the difference's third moment: three quarters of it have one sign


@dataclass(frozen=True)
class Motion:
    """`sign` is −1 if what moves is darker than the background, 1 if brighter, and 0 if either."""

    background: Picture
    sign: int
    tones: Tones
    hollow: bool = False  # whether only the rims of objects differ from the background, as a drop's do
    by: ClassVar[str] = "motion"

    @property
    def numbers(self) -> tuple[int, ...]:
        return self.tones.numbers

    def difference(self, frame: Frame) -> Frame:
        """The frame less its background, in the background's units."""
        still = self.background.pixels
        origin, whole = frame.window or ((0, 0), frame.shape)
        if still is None or still.shape != tuple(whole):
            has = "no background" if still is None else f"a background of shape {still.shape}"
            raise InputError(f"the model has {has}, and the frame has shape {whole}; fit it to this film")
        return _difference(frame, still[origin[0] :, origin[1] :][frame.box])

    def observe(self, frame: Frame) -> Evidence:
        change = self.difference(frame)
        field = _signed(change, self.sign)
        # A rig that has been knocked leaves far more than the noise, over much of the frame.
        typical = np.quantile(np.abs(change.image.ravel()[some_pixels(frame.used, _POINTS)]), 0.5)
        familiar = not self.tones.step or typical < max(self.tones.step / 4, 8 * self.tones.residual)
        contrast = self.tones.flattened(field)
        rims = self.tones.solver(contrast, frame.used)

        def solve(stiffness: float, tolerance: float | None) -> tuple[np.ndarray, list[Verdict]]:
            from scipy import ndimage

            labels, verdicts = rims(stiffness, tolerance)
            still, moving = self.tones.labels
            mask = labels == moving
            faint = contrast > self.tones.levels[0] + self.tones.faintest * self.tones.step / 2
            # A rim is mended with its own faint parts, and only where they close it.
            closed = mask | (faint & ~shrink(~mask, _GAP))
            inside = _filled(closed) & ~closed
            mask |= closed & ~shrink(~inside, _GAP) | inside
            regions = ndimage.label(_filled(mask))[0]
            mask = (np.bincount(regions.ravel()) > _GAP**2)[regions] & (regions > 0)  # less scraps
            return np.where(mask, np.uint8(moving), np.uint8(still)), verdicts

        return Evidence(frame, solve if self.hollow else rims, bool(familiar))

    def suits(self, frames: Sequence[Frame]) -> bool:
        """Whether its background is these frames': nothing that is still in them would be counted."""
        if not frames or np.shape(self.background.pixels) != frames[0].shape:  # type: ignore[arg-type]
            return False
        still = _median(np.stack([self.difference(frame).image for frame in frames]))
        return bool(np.mean(np.abs(blurred(still)) > self.tones.step / 2) < _RESTING)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Motion":
        sign = int(np.sign(int(data["sign"])))
        return cls(
            Picture.from_dict(data["background"]), sign, Tones.from_dict(data["tones"]), bool(data["hollow"])
        )


def with_outlines(model: Motion, labels: Sequence[np.ndarray]) -> Motion:
    """Hollow if its `labels` enclose more than they cover. Only rims need their faint parts."""
    moving = [own == model.tones.labels[1] for own in labels]
    if sum(population(_filled(mask)) for mask in moving) > 2 * sum(map(population, moving)):
        return replace(model, hollow=True)
    return replace(model, tones=replace(model.tones, faintest=max(model.tones.faintest, _SHADOW)))


def _filled(mask: np.ndarray) -> np.ndarray:
    """With the holes that it encloses, alone or with one side of the frame."""
    from scipy import ndimage

    holes, count = ndimage.label(~mask)
    sides = sum(
        np.bincount(side, minlength=count + 1) > 0
        for side in (holes[0], holes[-1], holes[:, 0], holes[:, -1])
    )
    enclosed = np.asarray(sides) <= 1
    enclosed[0] = True
    return enclosed[holes]


def restlessness(frames: Sequence[Frame]) -> list[float]:
    """How much each frame differs from the others' median. A small object counts more than a wide shadow."""
    if len(frames) < FEWEST_FRAMES:
        raise InputError(too_short(len(frames)))
    step = 1 + math.isqrt(frames[0].image.size // (20 * _POINTS))
    stack = np.stack(
        [frame.image[::step, ::step] + np.float32(frame.offset - frames[0].offset) for frame in frames]
    )
    stack -= _median(stack)
    stack -= stack.mean(axis=(1, 2), keepdims=True)
    return (np.square(np.square(stack, dtype=np.float64)).mean(axis=(1, 2)) ** 0.25).tolist()


def fit_motion(frames: Sequence[Frame], some: Sequence[Frame]) -> Motion:
    """The background from `frames` spread over one film, and the rest from `some` of them."""
    model = Motion(still_background(frames), 0, Tones((0.0,), (0,), Lighting()))
    cubes = [blurred(model.difference(frame).image).astype(np.float64) ** 3 for frame in some]
    skew = sum(each.sum() for each in cubes) / (sum(np.abs(each).sum() for each in cubes) + 1e-300)
    sign = int(np.sign(skew)) if abs(skew) > _ONE_SIDED else 0
    model = replace(
        model, sign=sign, tones=fit_tones([_signed(model.difference(f), sign) for f in some], 2, lit=False)
    )
    if sign and model.tones.step:
        model = replace(model, background=still_background(frames, model))
        model = replace(
            model, tones=fit_tones([_signed(model.difference(f), sign) for f in some], 2, lit=False)
        )
    return model


def too_short(count: int) -> str:
    """Why so many frames will not do."""
    return (
        f'by="motion" needs a film of at least {FEWEST_FRAMES} frames to find its background, not {count}; '
        'give a film, a model that was fitted to one, or by="tone"'
    )


def still_background(frames: Sequence[Frame], model: Motion | None = None) -> Picture:
    """The median of the frames, each brought to one brightness.

    Where a `model` says that objects are all darker, or all brighter, it is the mean of the frames that are
    within half an object's contrast of the other extreme. That holds where objects stay most of the time.
    """
    if len(frames) < FEWEST_FRAMES:
        raise InputError(too_short(len(frames)))
    first = frames[0]
    stack = np.stack([frame.image + np.float32(frame.offset - first.offset) for frame in frames])
    still = _median(stack)
    for plane, frame in zip(stack, frames, strict=True):
        plane[:] = _difference(frame, still).image
    if model is None or not model.sign or not model.tones.step:
        still += _median(stack)
    else:
        away = np.stack([blurred(plane) for plane in stack]) * np.float32(model.sign)
        second = np.where(away > away.min(axis=0), away, away.max(axis=0)).min(
            axis=0
        )  # the first may be a glint
        clear = np.abs(away - second) <= np.float32(model.tones.step / 2)
        still += np.einsum("nyx,nyx->yx", stack, clear) / clear.sum(axis=0, dtype=np.float32)
    return Picture(replace(first, labelled=first.used).restore(still, 0.0))


def _median(stack: np.ndarray) -> np.ndarray:
    """Along the first axis. Sorting is vectorised, and several times quicker than `np.median`."""
    out, middle = np.empty(stack.shape[1:], np.float32), [(len(stack) - 1) // 2, len(stack) // 2]
    for row, values in zip(out, stack.transpose(1, 2, 0), strict=True):
        ordered = np.sort(values.copy())
        np.add(ordered[:, middle[0]], ordered[:, middle[1]], out=row)
    return out * np.float32(0.5)


def _difference(frame: Frame, still: np.ndarray) -> Frame:
    """What a robust regression on `still` and a plane leaves of the frame."""
    pixels, (down, across) = some_pixels(frame.used, _POINTS), frame.coordinates()
    y, x = np.divmod(pixels, still.shape[1])
    values, behind = frame.image[y, x].astype(np.float64), still[y, x].astype(np.float64)
    centre = float(np.median(behind))
    terms, none = np.stack([np.ones(len(y)), down[y], across[x], behind - centre]), np.zeros(len(y))
    fit: np.ndarray = np.array([np.median(values - terms[3]), 0, 0, 1])
    for _ in range(4):
        misfit = values - np.einsum("k,kn->n", fit, terms)
        # Within the noise, the background's own variations would pull the gain towards 0.
        fit += weighted_fit(terms, misfit, none, np.array([0, 0, 0, (10 * np.median(np.abs(misfit))) ** 2]))
    gain = np.float32(np.clip(fit[3], 0.5, 2))
    change: np.ndarray = frame.image - gain * still
    change -= (fit[0] - gain * centre + fit[1] * down).astype(np.float32)[:, None]
    change -= np.float32(fit[2] * across)
    change *= frame.used / gain
    return replace(frame, image=change, offset=0.0, chroma=())


def _signed(change: Frame, sign: int) -> Frame:
    """The field in which what moves is bright."""
    return replace(change, image=change.image * np.float32(sign) if sign else np.abs(blurred(change.image)))
