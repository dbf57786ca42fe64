"""A camera's noise: measured on patches, said in words, and applied to a frame.

Each channel's noise is a stationary field, times a standard deviation that follows the brightness. Channels
become components that share little of the scene, such as brightness and two hues, each denoised alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.images.defects import bridged, without_hot_pixels
from dprox.images.shape import Level, Spectrum, find_level, find_spectrum, neighbour_correlation
from dprox.images.spectra import FEWEST_PATCHES, MIDDLE, RING, SIDE, Spectra
from dprox.images.white import cosines
from dprox.threads import share

_BRIGHTNESS_WINDOW = 5  # pixels a side, over which the brightness that sets a pixel's noise is taken
_RELATED = 0.3  # the correlation of two channels' detail from which they are better denoised as components
_UNEQUAL = 2.0  # the ratio of two channels' noise from which it is evened out before they are mixed
_SILENT = 1e-9  # of the largest variance: what rounding leaves in a component of grey saved as colour
_MANY_HOT = 2e-4  # of the pixels, from which they would spoil a twentieth of the patches
_CLIPPED = 1e-3  # of the pixels, at the very lowest or highest value
_SAME_VARIANCE = 1.1  # two measures of one noise agree within this ratio
_STILL = 2.0  # a frame's slow power over a difference's: half of what calm patches show stays in place
_MENTIONED = 0.1  # the least correlation that is put in words


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame as it is denoised: components (C, H, W), with guesses in their gaps."""

    fields: np.ndarray
    gaps: np.ndarray | None
    scale: np.ndarray | None = None  # the noise's standard deviation, over that of the whole component
    probe_scale: np.ndarray | None = None  # the same as SURE needs it; see `Camera.prepare`
    hot_pixels: int = 0

    def __getitem__(self, part: slice) -> "Frame":
        arrays = self.gaps, self.scale, self.probe_scale
        gaps, scale, probe_scale = (None if each is None else each[part] for each in arrays)
        return Frame(self.fields[part], gaps, scale, probe_scale)


@dataclass(frozen=True)
class Camera:
    """All that a frame needs of the noise that was found."""

    levels: tuple[Level, ...]  # of each channel
    variances: tuple[float, ...]  # their means
    basis: tuple[tuple[float, ...], ...] | None  # components = basis · channels

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Camera":
        """The inverse of `dataclasses.asdict`, through JSON."""
        levels = (
            Level(tuple(each["brightness"]), tuple(each["variances"]), each["gain"], each["offset"])
            for each in data["levels"]
        )
        basis = None if data["basis"] is None else tuple(map(tuple, data["basis"]))
        return cls(tuple(levels), tuple(data["variances"]), basis)

    def prepare(self, fields: np.ndarray, *, scaled: bool = True) -> Frame:
        """Bridge the gaps of `fields` (channels, y, x), mend its hot pixels, and make its components."""
        fields, gaps = bridged(fields)
        planes, counts = zip(*share(without_hot_pixels, zip(fields, self.levels, strict=True)), strict=True)
        fields, scale, probe_scale = np.array(planes) if any(counts) else fields, None, None
        if scaled and any(level.varies for level in self.levels):
            from scipy import ndimage

            brightness = ndimage.uniform_filter(fields, _BRIGHTNESS_WINDOW, axes=(1, 2))
            scale = np.sqrt(self.relative_variances(brightness), dtype=np.float32)
            # For skewed counts, Stein's formula needs the variance at the count itself.
            probe_scale = np.sqrt(self.relative_variances(fields), dtype=np.float32)
        if self.basis is not None:
            # Where only some channels are missing, their guesses stand.
            gaps = None if gaps is None else np.broadcast_to(gaps.all(axis=0), gaps.shape)
            fields = mix(np.array(self.basis), fields)
        return Frame(fields, gaps, scale, probe_scale, sum(counts))

    def relative_variances(self, brightness: np.ndarray) -> np.ndarray:
        """Each component's variance over its mean, at the `brightness` (channels, ...) of each channel."""
        relative = np.ones(brightness.shape, np.float32)
        for out, level, mean, each in zip(relative, self.levels, self.variances, brightness, strict=True):
            if level.varies and mean:
                out[...] = level.rescaled(1, 1 / mean)(each)
        if self.basis is None:
            return relative
        shares = np.square(self.basis) * self.variances + 1e-300
        return mix(shares / shares.sum(axis=1, keepdims=True), relative)

    def channels(self, components: np.ndarray) -> np.ndarray:
        """The reverse of the last step of `prepare`."""
        return components if self.basis is None else mix(np.linalg.inv(self.basis), components)


def mix(matrix: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """`matrix` applied along the first axis of `fields`."""
    return np.einsum("ij,j...->i...", matrix.astype(fields.dtype), fields)


@dataclass(frozen=True, eq=False)
class Findings:
    """What `measure_camera` found."""

    camera: Camera
    spectra: list[Spectrum]  # of each component, at its mean variance
    correlated: bool  # plainly so, in space
    words: list[str]


def measure_camera(samples: Sequence[np.ndarray], *, mixed: bool = True) -> Findings:
    """From the `patches` of some samples. Where all have two frames, their difference may show the noise."""
    frames = min(len(sample) for sample in samples)
    patches = np.concatenate([each[:frames] for each in samples], axis=2) if len(samples) > 1 else samples[0]
    alone = _measure(patches[:1], mixed)
    strips = patches[0].reshape(patches.shape[1], -1, SIDE)
    planes, counts = zip(*map(without_hot_pixels, strips, alone.camera.levels), strict=True)
    if sum(counts) > _MANY_HOT * strips.size:
        alone = _measure(np.reshape(planes, patches[:1].shape), mixed)
    if frames == 1:
        return alone
    # A camera or a codec may repeat a frame.
    fresh = (patches[0] != patches[1]).any(axis=(0, 2, 3))
    if np.count_nonzero(fresh) < FEWEST_PATCHES:
        return alone
    in_time = _measure(patches[:, :, fresh], mixed)
    return in_time if _shows_only_noise(in_time, alone) else alone


def _shows_only_noise(in_time: Findings, alone: Findings) -> bool:
    """Whether to trust the differences of frames, which hold whatever moved, over frames `alone`."""
    if sum(in_time.camera.variances) <= _SAME_VARIANCE * sum(alone.camera.variances):
        return True
    # Either a still texture hid the noise's correlation, or a moving one passes for it.
    difference, frame = in_time.spectra[0], alone.spectra[0]
    still = frame.slow > _STILL * difference.slow
    return difference.steady and (still or not (frame.textured or in_time.correlated > alone.correlated))


def _measure(patches: np.ndarray, mixed: bool) -> Findings:
    scene = patches[0] if len(patches) == 1 else patches[0] / 2 + patches[1] / 2
    noisy = patches[0] if len(patches) == 1 else (patches[0] - patches[1]) / math.sqrt(2)
    brightness = scene.mean(axis=(2, 3), dtype=np.float64)
    lows, highs = patches[0].min(axis=(1, 2, 3)), patches[0].max(axis=(1, 2, 3))
    # A power of two that brings the patches within the range of float32's squares.
    unit = math.ldexp(1, math.frexp(float((highs / 2 - lows / 2).max()))[1])
    modes = _modes(noisy, unit)
    clipping = [_clipping(*each) for each in zip(patches[0], lows, highs, strict=True)]

    spectra = [Spectra.of(each) for each in modes]
    found = list(map(find_level, spectra, brightness / unit, [shares for _, shares in clipping]))
    correlated = 2 * sum(verdict for _, verdict in found) > (highs > lows).sum()
    levels, variances, shapes = [], [], []
    for (level, _), own, each in zip(found, spectra, brightness / unit, strict=True):
        local = level(each)
        shapes.append(find_spectrum(own.over(local / local.mean()), correlated, level.gain > 0))
        variances.append(shapes[-1].variance * unit * unit)
        levels.append(level.rescaled(unit, shapes[-1].variance / local.mean()))
    words = _words(levels, variances, shapes)

    basis = None
    if len(modes) > 1:
        if (shared := _shared_noise(modes, spectra)) > _MENTIONED:
            words.append(f"correlated between colours ({shared:.2f})")
        if mixed:
            basis = _basis(modes if len(patches) == 1 else _modes(scene, unit), np.sqrt(variances))
    camera = Camera(
        tuple(levels), tuple(variances), None if basis is None else tuple(map(tuple, basis.tolist()))
    )
    if basis is not None:
        components = zip(mix(basis, modes), camera.relative_variances(brightness), strict=True)
        photon = any(level.gain for level in levels)
        shapes = [find_spectrum(Spectra.of(*each), correlated, photon) for each in components]
    loudest = max(each.variance for each in shapes)
    shapes = [
        replace(each, lags=each.lags * unit * unit, slow=each.slow * unit * unit)
        if each.variance > _SILENT * loudest
        else Spectrum(np.zeros((1, 1)), False, False, 0.0, True)
        for each in shapes
    ]
    if limits := sorted({limit for each, _ in clipping for limit in each}):
        words.append("clipped at " + " and ".join(f"{limit:.6g}" for limit in limits))
    if len(patches) == 2:
        words.append("measured on frame differences")
    return Findings(camera, shapes, correlated, words)


def _modes(patches: np.ndarray, unit: float) -> np.ndarray:
    """The cosine coefficients, (channels, n, 256), in `unit`s and without the mean."""
    matrix = cosines(SIDE).astype(np.float32)
    centred = np.divide(patches - patches[..., :1, :1], unit, out=np.empty(patches.shape, np.float32))
    return (matrix @ centred @ np.ascontiguousarray(matrix.T)).reshape(*patches.shape[:2], -1)


def _clipping(patches: np.ndarray, low: float, high: float) -> tuple[list[float], np.ndarray]:
    """The extreme values at which the pixels of a channel pile up, and their share of each patch."""
    limits, shares = [], np.zeros(len(patches))
    pixels = patches[:, ::4].reshape(len(patches), -1)
    for limit in (low, high) if low < high else ():
        there = pixels == limit
        if (count := np.count_nonzero(there)) > max(_CLIPPED * pixels.size, 20):
            distances = np.abs(pixels[~there] - limit)
            if count > 1.5 * np.count_nonzero(distances == distances.min(initial=np.inf)):
                limits.append(float(limit))
                shares += there.mean(axis=1)
    return limits, shares


def _correlations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second moments between the channels of `values` (channels, n, modes), and their correlations."""
    moments = np.einsum("anm,bnm->ab", values, values, dtype=np.float64)
    sizes = np.sqrt(moments.diagonal()) + 1e-150
    return moments, moments / np.outer(sizes, sizes) - np.eye(len(values))


def _shared_noise(modes: np.ndarray, spectra: list[Spectra]) -> float:
    """The largest correlation of two channels' noise. The scene's is left out with the slow modes."""
    calm = max(spectra, key=lambda each: each.rings.sum()).calmest(MIDDLE)[:, 0]
    return float(np.abs(np.triu(_correlations(modes[:, calm][:, :, RING >= 12])[1], 1)).max())


def _basis(modes: np.ndarray, sigmas: np.ndarray) -> np.ndarray | None:
    """The principal axes of the scene's detail in equally noisy channels; None if they share none."""
    live = np.flatnonzero(sigmas > math.sqrt(_SILENT) * sigmas.max())
    if len(live) < 2:
        return None
    gains = np.sqrt(np.mean(sigmas[live] ** 2)) / sigmas[live]
    if gains.max() < _UNEQUAL * gains.min():
        gains = np.ones(len(live))
    slow = (RING > 0) & (RING <= 4)
    # Finer detail counts as much as coarser, which is louder.
    moments, correlations = _correlations(modes[:, :, slow][live] * RING[slow] * gains[:, None, None])
    if np.abs(correlations).max() < _RELATED:
        return None
    axes = np.linalg.eigh(moments)[1].T[::-1]
    basis = np.zeros((len(sigmas),) * 2)
    basis[: len(live), live] = axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1) * gains
    basis[len(live) :] = np.delete(np.eye(len(sigmas)), live, axis=0)
    return basis


def _words(levels: list[Level], variances: list[float], shapes: list[Spectrum]) -> list[str]:
    def listed(values: Sequence[float]) -> str:
        return "/".join(f"{value:.3g}" for value in values[:4]) + "/…" * (len(values) > 4)

    sigma = f"σ = {listed([math.sqrt(each) for each in variances])}"
    correlation = max(neighbour_correlation(each.lags) for each in shapes)
    varying = [level for level in levels if level.varies]
    if varying and all(level.gain for level in varying):
        gains, offsets = (listed([getattr(level, name) for level in levels]) for name in ("gain", "offset"))
        line = f"variance = gain × brightness + offset, gain {gains}, offset {offsets}"
        words = [f"photon noise, {sigma} on average ({line})"]
    elif varying:
        words = [f"noise that varies with brightness, {sigma} on average"]
    else:
        words = [f"{'white ' * (correlation < _MENTIONED)}noise, {sigma}"]
    if correlation >= _MENTIONED:
        words.append(f"correlated in space ({correlation:.2f} between neighbours)")
    return words
