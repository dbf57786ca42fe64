"""Fit the levels and the lighting of `Tones`, and set its smoothing from the noise.

Lightings of several degrees, and several first thresholds, compete by the length of a two-part code: the
contours, then each pixel as its level and a white noise (Leclerc 1989). One phase alone competes too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.texture.annotations import without_annotations
from dprox.texture.frames import Frame
from dprox.texture.levels import isodata, otsu
from dprox.texture.lighting import SHADING_DEGREE, Lighting, Points, blurred, gradients, relit
from dprox.texture.masks import interior, population, shrink, some_pixels, unlike_neighbours
from dprox.texture.mixture.gaussians import moments
from dprox.texture.mixture.shading import without_lighting
from dprox.texture.outlines import FAINTEST
from dprox.texture.threshold import classify
from dprox.texture.tone import Tones, extended, in_tone

_POINTS = 12_000  # enough for any statistic here
_ROUNDS = 4  # of lighting and labels in turn
_PER_DEGREE = 0.035  # nats a pixel that each degree of lighting must gain, where the residual is not noise
_LAG = 5  # pixels: beyond the reach of the blur
_FALSE_ALARM = 4.0  # deviations: 3 pixels in 10⁵ pass it by chance
_BLURRED_NOISE = 0.4  # of the step: noise that gets the whole of the blur
_MEDIAN = 0.6745  # of the modulus of a standard Gaussian


@dataclass(frozen=True, eq=False)
class _Fit:
    """A lighting and thresholds; the frames under it, as they are and blurred; and their code's length."""

    lighting: Lighting
    thresholds: np.ndarray
    raw: Sequence[np.ndarray]
    smooth: Sequence[np.ndarray]
    length: float = math.inf  # in nats a pixel


def fit_tones(frames: Sequence[Frame], phases: int, lit: bool = True) -> Tones:
    """The levels of up to `phases` phases, from dark to bright. Unless `lit`, the frames are differences."""
    frames = [without_annotations(frame)[0] for frame in frames] if lit else frames
    colour = _colour(frames)
    frames = [in_tone(frame, colour) for frame in frames]
    frames = [f if f.used.all() else replace(f, image=extended(f.image, f.used)) for f in frames]
    points = Points.of(frames, _POINTS)
    if not len(points.values):
        return Tones((frames[0].offset,), (0,), Lighting(), colour=colour)
    search = _Search(frames, [replace(frame, image=blurred(frame.image)) for frame in frames], points, phases)
    even = Lighting((float(np.median(points.values)),))
    starts = [even]
    if lit:  # a shading that is fitted to the slopes needs no labels
        shades = [replace(f, image=f.image - without_lighting(f.image, f.used), offset=0.0) for f in frames]
        shading = Points.of(shades, _POINTS).values
        starts += [even.raised(2), *(Lighting.nearest(shading, points, degree) for degree in (2, 4))]
    best = min(map(search.fit, starts), key=lambda fit: fit.length)
    if best.lighting.degree > 2:
        best = min(best, search.fit(best.lighting.raised(SHADING_DEGREE)), key=lambda fit: fit.length)
    return replace(_with_noise(_levels(frames, best), frames, points, best), colour=colour)


@dataclass(frozen=True, eq=False)
class _Search:
    frames: Sequence[Frame]
    blurred: Sequence[Frame]
    points: Points
    phases: int

    def fit(self, lighting: Lighting) -> _Fit:
        """From Otsu's thresholds, or from those of a rare phase, fit the lighting and the labels in turn."""
        fit, tones = self._under(lighting), lighting.at(self.points)
        ends = [float(extreme([extreme(each) for each in fit.smooth])) for extreme in (np.min, np.max)]
        guesses = [otsu(np.append(tones, ends), self.phases)]
        if self.phases == 2:
            guesses += [np.array([(np.median(tones) + 2 * end) / 3]) for end in ends]
        fits = [self._coded(fit, guess) for guess in guesses]
        fit = min(fits, key=lambda each: each.length)
        thresholds, rare = fit.thresholds, fit is not fits[0]  # the points may miss a rare phase
        if lighting.degree:
            for _ in range(_ROUNDS):
                thresholds = thresholds if rare else isodata(lighting.at(self.points), thresholds)
                lighting, thresholds = relit(self.points, lighting, thresholds)
            fit = self._under(lighting)
        if rare:
            tones = np.concatenate([each[f.used] for each, f in zip(fit.smooth, self.frames, strict=True)])
        guesses = [
            np.empty(0),
            isodata(tones if rare else lighting.at(self.points), thresholds),
            *[thresholds] * rare,
        ]
        return min((self._coded(fit, guess) for guess in guesses), key=lambda each: each.length)

    def _under(self, lighting: Lighting) -> _Fit:
        raw, smooth = ([lighting.flatten(frame) for frame in each] for each in (self.frames, self.blurred))
        return _Fit(lighting, np.empty(0), raw, smooth)

    def _coded(self, fit: _Fit, thresholds: np.ndarray) -> _Fit:
        """With those thresholds, and the length that they give. A pixel of contour costs one nat."""
        contour, size, sums = 0, 0, np.zeros((5, len(thresholds) + 1))
        for frame, raw, smooth in zip(self.frames, fit.raw, fit.smooth, strict=True):
            labels = classify(smooth, thresholds)
            contour, size = contour + unlike_neighbours(labels, frame.used), size + population(frame.used)
            for k, column in enumerate(sums.T):
                if (some := some_pixels(where := (labels == k) & frame.used, _POINTS)).size:
                    a, b = (each.ravel()[some].astype(np.float64) for each in (raw, smooth))
                    weight = fit.lighting.contrast_in(frame, some) ** 2
                    column += population(where) * np.mean(
                        weight * [np.ones_like(a), a, a * a, b, b * b], axis=1
                    )
        left, slow = (np.sum(sums[k + 1] - sums[k] ** 2 / np.maximum(sums[0], 1e-300)) for k in (1, 3))
        left = max(left, 1e-12 * sums[2].sum(), 1e-300)
        # A polynomial gains nothing on noise, but always a little on what is smooth and is not lighting.
        price = _PER_DEGREE * min(fit.lighting.degree, 6) * min(slow / left, 1)
        return replace(fit, thresholds=thresholds, length=math.log(left / size) / 2 + contour / size + price)


def _colour(frames: Sequence[Frame]) -> tuple[float, ...]:
    """The first principal component of brightness and chroma."""
    if not all(frame.chroma for frame in frames):
        return (1.0, 0.0, 0.0)
    scales, samples = np.sqrt([1, 1 / 6, 2 / 9]), []  # so scaled, colours are as far apart as in RGB
    for frame in frames:
        pixels = some_pixels(frame.used, _POINTS)
        planes = np.array([blurred(plane).ravel()[pixels] for plane in (frame.image, *frame.chroma)], float)
        samples.append((planes.T - planes.mean(axis=1)) * scales)
    direction = np.linalg.eigh(moments(np.vstack(samples))[1])[1][:, -1]
    return tuple((direction * scales * (-1 if direction[0] < 0 else 1)).tolist())


def _levels(frames: Sequence[Frame], fit: _Fit) -> Tones:
    """Each level is the mean of its phase's flatter half, which a blurred outline does not reach."""
    labels, levels = [classify(each, fit.thresholds) for each in fit.smooth], set()
    for k in range(len(fit.thresholds) + 1):
        pixels = [some_pixels((own == k) & f.used, _POINTS) for own, f in zip(labels, frames, strict=True)]
        values = np.concatenate([raw.ravel()[at] for raw, at in zip(fit.raw, pixels, strict=True)])
        slopes = np.hypot(*np.hstack([gradients(*each) for each in zip(fit.smooth, pixels, strict=True)]))
        if values.size:
            levels.add(float(values[slopes <= np.median(slopes)].mean(dtype=np.float64)))
    return Tones(tuple(sorted(levels)), tuple(range(len(levels))), fit.lighting)


def _with_noise(model: Tones, frames: Sequence[Frame], points: Points, fit: _Fit) -> Tones:
    """λ is the deviation of the blurred noise, or more where that would cross the threshold."""
    tones = fit.lighting.at(points)
    ranks = np.searchsorted(model.thresholds, tones)
    model = replace(model, residual=float(np.median(np.abs(tones - np.array(model.levels)[ranks]))))
    if not model.step:
        return model
    insides = [
        interior(classify(s, fit.thresholds), 2) & f.used for s, f in zip(fit.smooth, frames, strict=True)
    ]
    slow, fine = _slow_noise(fit.smooth, insides), _white_noise(fit.raw, frames)
    # Far more than the white noise is no noise, but detail that is worth keeping.
    weight = max(slow, (_FALSE_ALARM + 1) * min(slow, 3 * fine) - model.step / 2)
    blur = min(fine / (_BLURRED_NOISE * model.step), 1.0)
    plain = int(np.mean(ranks > 0) > 0.5)
    beyond = (tones - model.levels[plain]) * (1 if plain else -1)  # on the side that no faint object reaches
    deviation = np.median(beyond[beyond >= 0]) / _MEDIAN if (beyond >= 0).any() else 0.0
    faintest = float(np.clip(2 * _FALSE_ALARM * deviation / model.step, FAINTEST, 1))
    return replace(model, weight=weight, blur=blur, plain=plain, faintest=faintest)


def _slow_noise(fields: Sequence[np.ndarray], insides: Sequence[np.ndarray]) -> float:
    """The deviation of the blurred `fields` within phases, from their mean absolute difference."""
    differences = []
    for field, inside in zip(fields, insides, strict=True):
        pairs = np.zeros_like(inside)
        pairs[:, :-_LAG] = inside[:, :-_LAG] & inside[:, _LAG:]
        pixels = some_pixels(pairs, _POINTS)
        differences.append(np.abs(field.ravel()[pixels] - field.ravel()[pixels + _LAG]))
    found = np.concatenate(differences)
    return float(found.mean(dtype=np.float64)) * math.sqrt(math.pi) / 2 if found.size else 0.0


def _white_noise(fields: Sequence[np.ndarray], frames: Sequence[Frame]) -> float:
    """Its deviation, by the median of Immerkær's (1996) second differences."""
    found = []
    for field, frame in zip(fields, frames, strict=True):
        pixels, shifts = some_pixels(shrink(frame.used, 1, rim=True), _POINTS), np.arange(-1, 2)
        patches = field.ravel()[pixels + (shifts[:, None] * field.shape[1] + shifts)[..., None]]
        found.append(np.abs(np.diff(np.diff(patches, 2, axis=0), 2, axis=1)).ravel())
    return float(np.median(np.concatenate(found))) / (6 * _MEDIAN)
