"""Fit the levels and the lighting of `Tones`, and set the weight of its total variation from the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.texture.frames import Frame
from dprox.texture.levels import class_means, isodata, midpoints, otsu
from dprox.texture.lighting import CONTRAST_DEGREE, Lighting, Points, blurred, term_count, weighted_fit
from dprox.texture.masks import interior, population, some_pixels, unlike_neighbours
from dprox.texture.mixture.gaussians import moments
from dprox.texture.mixture.shading import without_lighting
from dprox.texture.threshold import classify
from dprox.texture.tone import Tones, extended, in_tone

TUNE = {"beta": 1.0, "gainmin": 0.05, "ridge": 0.01, "q": 0.5, "z": 5.0, "lmin": 0.8, "faint": 0.3, "fz": 5.0, "starts": (0,1,2,3), "top": 8, "cap": 99, "mad": 1}
_POINTS = 12_000


@dataclass(frozen=True, eq=False)
class _Split:
    """A lighting and thresholds, and what they leave unexplained."""

    lighting: Lighting
    thresholds: np.ndarray
    length: float  # of the description, in nats a pixel
    noise_share: float  # of the residual's variance, what a blur removes


def fit_tones(frames: Sequence[Frame], phases: int, lit: bool = True) -> Tones:
    """The levels of up to `phases` phases, from dark to bright. The lighting is even unless `lit`."""
    colour = _colour(frames)
    frames = [in_tone(frame, colour) for frame in frames]
    frames = [f if f.used.all() else replace(f, image=extended(f.image, f.used)) for f in frames]
    smooth = [replace(frame, image=blurred(frame.image)) for frame in frames]
    points = Points.of(frames, _POINTS)
    if not len(points.values):
        return Tones((frames[0].offset,), (0,), Lighting(), colour=colour)
    even = float(np.median(points.values))
    starts = [Lighting((even,))]
    if lit:
        shading = _from_slopes(frames)
        starts += [Lighting((even, *[0.0] * 5), (1.0, *[0.0] * 5)), *(_nearest(shading, points, d) for d in (2, 4))]
        starts = [starts[k] for k in TUNE["starts"]]
    splits = [_fit(frames, smooth, points, start, phases) for start in starts]
    best = min(splits, key=lambda s: s.length + TUNE["gainmin"] * s.lighting.degree * (1 - s.noise_share))
    if best.lighting.degree == 4 and TUNE["top"]:
        more = term_count(TUNE["top"]) - term_count(4)
        finer = _fit(frames, smooth, points, replace(best.lighting, shading=(*best.lighting.shading, *[0.0] * more)), phases)
        best = min((best, finer), key=lambda s: s.length + TUNE["gainmin"] * min(s.lighting.degree, 6) * (1 - s.noise_share))
    return replace(_finish(frames, smooth, points, best), colour=colour)


def _colour(frames: Sequence[Frame]) -> tuple[float, ...]:
    """The first principal component of brightness and chroma."""
    if not all(frame.chroma for frame in frames):
        return (1.0, 0.0, 0.0)
    # So scaled, the three are about as far apart as in RGB.
    scales, samples = np.array([1, math.sqrt(1 / 6), math.sqrt(2 / 9)]), []
    for frame in frames:
        pixels = some_pixels(frame.used, _POINTS)
        planes = np.array([blurred(plane).ravel()[pixels] for plane in (frame.image, *frame.chroma)], float)
        samples.append((planes.T - planes.mean(axis=1)) * scales)
    direction = np.linalg.eigh(moments(np.vstack(samples))[1])[1][:, -1]
    return tuple((direction * scales * (-1 if direction[0] < 0 else 1)).tolist())


def _from_slopes(frames: Sequence[Frame]) -> np.ndarray:
    """At the points, a shading that needs no labels."""
    shades = [replace(f, image=f.image - without_lighting(f.image, f.used), offset=0.0) for f in frames]
    return Points.of(shades, _POINTS).values


def _nearest(shading: np.ndarray, points: Points, degree: int) -> Lighting:
    none = np.zeros_like(shading)
    fit = weighted_fit(points.terms(degree), shading, none, misfit=none)
    lighting = Lighting(tuple(fit.tolist()), (1.0, *[0.0] * 5))
    return lighting.brightened(np.array([np.median(lighting.at(points))]))


def _fit(
    frames: Sequence[Frame], smooth: Sequence[Frame], points: Points, lighting: Lighting, phases: int
) -> _Split:
    """From Otsu's thresholds or those of a rare phase, fit the lighting and the labels in turn."""
    fields, tones = [lighting.flatten(each) for each in smooth], lighting.at(points)
    ends = [np.array([extreme([extreme(f) for f in fields])], float) for extreme in (np.min, np.max)]
    guesses = [otsu(np.concatenate([tones, *ends]), phases)]
    if phases == 2:
        guesses += [(np.median(tones) + end) / 2 for end in ends]
    raw = [lighting.flatten(each) for each in frames]
    splits = [_described(frames, raw, fields, lighting, each) for each in (*guesses, np.empty(0))]
    best = min(splits[:-1], key=lambda split: split.length)
    thresholds, rare = best.thresholds, best is not splits[0]
    for _ in range(4 if lighting.degree else 0):
        thresholds = thresholds if rare else isodata(lighting.at(points), thresholds)
        lighting, thresholds = _relit(points, lighting, thresholds)
    if lighting.degree:
        raw, fields = ([lighting.flatten(each) for each in group] for group in (frames, smooth))
    tones = (
        np.concatenate([f[frame.used] for f, frame in zip(fields, frames, strict=True)])
        if rare
        else lighting.at(points)
    )
    splits = [
        _described(frames, raw, fields, lighting, each) for each in (isodata(tones, thresholds), np.empty(0))
    ]
    return min(splits, key=lambda split: split.length)


def _relit(points: Points, lighting: Lighting, thresholds: np.ndarray) -> tuple[Lighting, np.ndarray]:
    """One round of regression on the labels. The commonest phase is moved to the level 0."""
    tones, count = lighting.at(points), len(thresholds) + 1
    labels = np.searchsorted(thresholds, tones)
    levels, commonest = class_means(tones, labels, count), np.bincount(labels).argmax()
    misfit = (tones - levels[labels]) * lighting.contrast_at(points)
    own, shading = (levels - levels[commonest])[labels], points.terms(lighting.degree)
    others = [labels == k for k in range(count) if k != commonest]
    # The contrast is a polynomial of its own, plus a share of the shading: all of it, if light multiplies.
    light = np.array([0, *lighting.shading[1:]])
    light /= np.sqrt(np.mean(np.einsum("k,kn->n", light, shading) ** 2)) * 2 + 1e-300
    varying = np.vstack([np.einsum("k,kn->n", light, shading), points.terms(CONTRAST_DEGREE)[1:]])
    terms = np.vstack([varying * own, shading, *others])
    ridge = np.zeros(len(terms))
    ridge[: len(varying)] = TUNE["ridge"] * np.mean(own**2)
    # It is fitted afresh, so that its ridge pulls it towards 1.
    target = misfit + own * (lighting.contrast_at(points) - 1)
    shares, change = np.split(weighted_fit(terms, target, points.slopes, ridge, misfit), [len(varying)])
    contrast = shares[0] * light
    contrast[: len(shares)] += [1, *shares[1:]]
    lighting = lighting.brightened(change[: len(shading)]).brightened(np.array(lighting.contrast) * levels[commonest])
    return replace(lighting, contrast=tuple(contrast.tolist())), thresholds - levels[commonest]


def _described(
    frames: Sequence[Frame],
    raw: Sequence[np.ndarray],
    fields: Sequence[np.ndarray],
    lighting: Lighting,
    thresholds: np.ndarray,
) -> _Split:
    """The length of a two-part code: the contours, then the pixels as their levels and a white noise."""
    count, contour, size = len(thresholds) + 1, 0, 0
    sums = np.zeros((5, count))
    for frame, pixels, field in zip(frames, raw, fields, strict=True):
        labels = classify(field, thresholds)
        contour += unlike_neighbours(labels, frame.used)
        size += population(frame.used)
        for k in range(count):
            some = some_pixels(where := (labels == k) & frame.used, 20_000)
            if some.size:
                y, x = np.divmod(some, field.shape[1])
                scale = lighting.contrast_in(frame, y, x) ** 2
                a, b = (each.ravel()[some].astype(np.float64) for each in (pixels, field))
                sums[:, k] += population(where) * np.mean(
                    [scale, scale * a, scale * a * a, scale * b, scale * b * b], axis=1
                )
    noisy, calm = (np.sum(sums[k + 1] - sums[k] ** 2 / np.maximum(sums[0], 1e-300)) / size for k in (1, 3))
    floor = 1e-12 * sums[2].sum() / size + 1e-300
    length = math.log(max(noisy, floor)) / 2 + TUNE["beta"] * contour / size
    return _Split(lighting, thresholds, length, 1 - calm / max(noisy, floor))


def _finish(frames: Sequence[Frame], smooth: Sequence[Frame], points: Points, split: _Split) -> Tones:
    """Each level is that of its phase's flatter half, which a blurred outline does not reach."""
    count = len(split.thresholds) + 1
    raw = [split.lighting.flatten(frame) for frame in frames]
    fields = [split.lighting.flatten(frame) for frame in smooth]
    labels = [classify(field, split.thresholds) for field in fields]
    levels = []
    for k in range(count):
        values, slopes = [], []
        for frame, pixels, field, own in zip(frames, raw, fields, labels, strict=True):
            some, width = some_pixels((own == k) & frame.used, _POINTS), field.shape[1]
            around = field.take(some + np.array([[1], [-1], [width], [-width]]), mode="clip")
            values.append(pixels.ravel()[some])
            slopes.append(np.hypot(around[0] - around[1], around[2] - around[3]))
        value, slope = np.concatenate(values), np.concatenate(slopes)
        if value.size:
            levels.append(value[slope <= np.quantile(slope, TUNE["q"])].mean(dtype=np.float64))
    found = np.unique(levels)
    tones = split.lighting.at(points)
    residual = float(np.median(np.abs(tones - found[np.searchsorted(midpoints(found), tones)])))
    model = Tones(tuple(found.tolist()), tuple(range(len(found))), split.lighting, residual=residual)
    if len(found) == 1:
        return model
    insides = [interior(own, 2) & frame.used for own, frame in zip(labels, frames, strict=True)]
    model = replace(model, weight=_weight(raw, insides, model.step))
    if len(found) > 2:
        return model
    plain = int(np.mean(tones > model.thresholds[0]) > 0.5)
    beyond = (tones - found[plain]) * (1 if plain else -1)
    deviation = np.median(beyond[beyond >= 0]) / 0.6745 if (beyond >= 0).any() else 0.0
    faintest = float(np.clip(2 * TUNE["fz"] * deviation / model.step, TUNE["faint"], 1))
    return replace(model, plain=plain, faintest=faintest)


def _weight(fields: Sequence[np.ndarray], insides: Sequence[np.ndarray], step: float) -> float:
    """The least λ at which noise makes no speck of 1 to 3 pixels a side, even at 5 deviations (3 in 10⁷).

    A square of side b, whose outline is about 3.5·b long, crosses a threshold when its mean is off by more
    than step / 2 + 3.5·λ / b.
    """
    weight = 0.0
    from scipy import ndimage
    fine = np.mean([np.abs(np.diff(np.diff(f,2,axis=0),2,axis=1)).mean() for f in fields]) / 6 / .8
    for side in (1, 2, 3):
        lag, differences = side + 2, []
        for field, inside in zip(fields, insides, strict=True):
            width = field.shape[1]
            pairs = np.zeros_like(inside)
            pairs[: 1 - side or None, : -lag - side] = (inside[:, :-lag] & inside[:, lag:])[
                : 1 - side or None, :-side
            ]
            square = (np.arange(side)[:, None] * width + np.arange(side)).reshape(-1, 1) + some_pixels(
                pairs, _POINTS
            )
            differences.append(
                (field.ravel()[square] - field.ravel()[square + lag]).mean(axis=0, dtype=np.float64)
            )
        if (found := np.concatenate(differences)).size:
            deviation = (np.quantile(np.abs(found), TUNE.get("nq",.5)) / {.5:.6745,.25:.3186}[TUNE.get("nq",.5)] if TUNE["mad"] else found.std()) / math.sqrt(2)
            deviation = min(deviation, TUNE["cap"] * fine / side)
            weight = max(
                weight, (TUNE["z"] * deviation - step / 2) * side / 3.5, TUNE["lmin"] * deviation * side
            )
    return float(weight)
