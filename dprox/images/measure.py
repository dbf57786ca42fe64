"""A camera's noise, measured on patches: each channel's, then each colour component's, and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.images.camera import Camera, mix
from dprox.images.defects import without_hot_pixels
from dprox.images.likelihood import first_guess
from dprox.images.selection import HARMFUL, PlaneNoise, select_noise, select_spectrum
from dprox.images.spectra import COARSE, FREQUENCY, MEAN, SIDE, White, band_powers, cosine_modes
from dprox.images.variance import NO_VARIANCE, VarianceFunction, hat_functions
from dprox.threads import share

_RELATED = 0.3  # the correlation of two channels' detail from which they are better denoised as components
_SILENT = 1e-9  # of the largest variance: what rounding leaves in a component of grey saved as colour
_MENTIONED = 0.1  # the least correlation between colours that is put in words


@dataclass(frozen=True, eq=False)
class Patches:
    """Those of all the samples."""

    pixels: np.ndarray  # (1 or 2 frames, channels, n, SIDE, SIDE)
    relief: np.ndarray  # as in a `Sample`
    count: float  # how many are independent


@dataclass(frozen=True, eq=False)
class Measurement:
    """`planes` has each component's noise in `unit`s, or None if it has none."""

    camera: Camera
    planes: list[PlaneNoise | None]
    unit: float
    correlations: np.ndarray  # of the noise between channels
    striped: bool
    words: list[str]

    @property
    def score(self) -> float:
        """It is highest for patches of noise alone."""
        return float(np.mean([plane.fit.score for plane in self.planes if plane] or -math.inf))


def measure_camera(patches: Patches, *, white: bool, mixed: bool) -> Measurement:
    """With `white`, the noise is taken to be white and even. With `mixed`, channels may become components.

    The difference of two frames is a rival to the first: it cancels a still scene, but holds what moved. So
    it may show more noise than the frame does only if it holds nothing else.
    """
    first, second = patches.pixels[0], patches.pixels[-1]
    limits = tuple(map(_clipping, first))
    unclipped = np.array([~np.isin(*pair) for pair in zip(first, limits, strict=True)])
    best = _measure(first, first, unclipped, patches, white, mixed)
    # A camera or a codec may repeat a frame.
    fresh = (first != second).any(axis=(0, 2, 3))
    if not white and 2 * fresh.sum() >= len(fresh):
        first, second, unclipped = first[:, fresh], second[:, fresh], unclipped[:, fresh]
        rival = _measure((first - second) / 2**0.5, first / 2 + second / 2, unclipped, patches, white, mixed)
        rival.words.append("measured on frame differences")
        quieter = sum(rival.camera.variances) <= sum(best.camera.variances)
        if rival.score > best.score and (quieter or all(plane.bare for plane in rival.planes if plane)):
            best = rival
    if values := sorted(set().union(*limits)):
        best.words.insert(1, "clipped at " + " and ".join(f"{value:.6g}" for value in values))
    return replace(best, camera=replace(best.camera, limits=limits))


def _measure(
    noisy: np.ndarray, scene: np.ndarray, unclipped: np.ndarray, patches: Patches, white: bool, mixed: bool
) -> Measurement:
    # A power of two that brings the patches within the range of float32's squares.
    unit = math.ldexp(1, math.frexp(float(np.ptp(scene / 2, axis=(1, 2, 3)).max()))[1])
    relief, count = patches.relief / unit / unit, patches.count
    calls = [
        (*each, unit, count, white) for each in zip(noisy, scene, unclipped, relief.diagonal(), strict=True)
    ]
    found = share(_channel, calls)
    modes, planes = np.array([each for each, _ in found]), [plane for _, plane in found]
    levels = tuple(plane.level.rescaled(unit, 1) if plane else NO_VARIANCE for plane in planes)
    variances = tuple(float(plane.fit.lags.max()) * unit * unit if plane else 0.0 for plane in planes)
    # The scene is left out with the coarse modes and the busier half of the patches.
    detail = band_powers(modes).sum(axis=0)[:, COARSE].sum(axis=1)
    flat = modes[:, detail <= np.median(detail)]
    correlations = _moments(flat[..., FREQUENCY[SIDE - 1] < FREQUENCY])[1]
    words = _words(levels, variances, [plane.fit.lags for plane in planes if plane], correlations)

    basis = _basis(cosine_modes(scene, unit), np.sqrt(variances)) if mixed and len(modes) > 1 else None
    even = all(np.ptp(np.log(plane.fit.variances)) < math.log(HARMFUL) for plane in planes if plane)
    camera = Camera(levels, variances, None if basis is None else tuple(map(tuple, basis.tolist())), (), even)
    if basis is not None:
        components, means = mix(basis, modes), scene.mean(axis=(2, 3), dtype=np.float64)
        designs = camera.relative_variances(means)[..., None].astype(np.float64)
        sizes = _moments(components[..., 1:])[0].diagonal()

        def component(at: int) -> PlaneNoise | None:
            own = None if at else basis[0] @ relief @ basis[0]
            silent = sizes[at] <= _SILENT * sizes.max()
            return None if silent else select_spectrum(band_powers(components[at]), designs[at], count, own)

        planes = share(component, zip(range(len(basis))))
    return Measurement(camera, planes, unit, correlations, _striped(flat), words)


def _channel(
    noisy: np.ndarray,
    scene: np.ndarray,
    unclipped: np.ndarray,
    relief: float,
    unit: float,
    count: float,
    white: bool,
) -> tuple[np.ndarray, PlaneNoise | None]:
    """The modes of one channel without its hot pixels, and its noise."""
    modes, brightness = cosine_modes(noisy, unit), _quarters(scene) / unit
    if not modes[:, MEAN.any(axis=0)].any():
        return modes, None
    live = np.maximum(_quarters(unclipped), 1 / SIDE**2)
    if white:
        whole = modes[live.sum(axis=1) >= np.median(live.sum(axis=1))]
        return modes, select_spectrum(band_powers(whole), np.ones((len(whole), 1)), count, relief, white)
    # Hot pixels would pass for noise, so they are found against a first guess at it.
    knots, design = hat_functions(brightness, live, 2)
    floor = VarianceFunction.through(knots, first_guess(band_powers(modes), design, White())[0]).rescaled(
        unit, 1
    )
    mended, hot = without_hot_pixels(noisy.reshape(-1, SIDE), floor)
    modes = cosine_modes(mended.reshape(noisy.shape), unit) if hot else modes
    return modes, select_noise(band_powers(modes), brightness, live, count, relief)


def _quarters(patches: np.ndarray) -> np.ndarray:
    """The means of each patch's four quarters."""
    halves = patches.reshape(-1, 2, SIDE // 2, SIDE).mean(axis=2, dtype=np.float64)
    return halves.reshape(-1, 4, SIDE // 2).mean(axis=2)


def _clipping(patches: np.ndarray) -> tuple[float, ...]:
    """The extreme values that more pixels have than the next value, by four standard deviations."""
    values, counts = np.unique(patches[:, ::4, ::4], return_counts=True)
    ends = ((0, 1), (-1, -2)) if len(values) > 1 else ()
    return tuple(float(values[at]) for at, near in ends if counts[at] - counts[near] > 4 * counts[at] ** 0.5)


def _striped(modes: np.ndarray) -> bool:
    """Whether fine modes that are constant along rows, or columns, outweigh the next in 9 patches of 10."""
    power = np.square(modes).sum(axis=0).reshape(-1, SIDE, SIDE)
    pairs = (each[:, :2, SIDE // 2 :].sum(axis=2) for each in (power, power.swapaxes(1, 2)))
    return any(np.mean(pair[:, 0] > HARMFUL * pair[:, 1]) > 0.9 for pair in pairs)


def _moments(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second moments between the channels of `modes`, and their correlations."""
    moments = np.einsum("anm,bnm->ab", modes, modes, dtype=np.float64)
    sizes = np.sqrt(moments.diagonal()) + 1e-150
    return moments, moments / np.outer(sizes, sizes)


def _basis(modes: np.ndarray, sigmas: np.ndarray) -> np.ndarray | None:
    """The principal axes of the scene's gradient in equally noisy channels; None if they share little."""
    live = np.flatnonzero(sigmas > math.sqrt(_SILENT) * sigmas.max())
    if len(live) < 2:
        return None
    gains, coarse = np.sqrt(np.mean(sigmas[live] ** 2)) / sigmas[live], FREQUENCY < 1
    moments, correlations = _moments(modes[..., coarse][live] * FREQUENCY[coarse] * gains[:, None, None])
    if np.abs(np.triu(correlations, 1)).max() < _RELATED:
        return None
    axes = np.linalg.eigh(moments)[1].T[::-1]
    basis = np.zeros((len(sigmas),) * 2)
    basis[: len(live), live] = axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1) * gains
    basis[len(live) :] = np.delete(np.eye(len(sigmas)), live, axis=0)
    return basis


def _words(
    levels: Sequence[VarianceFunction], variances: Sequence[float], lags: list[np.ndarray], shared: np.ndarray
) -> list[str]:
    def listed(values: Sequence[float]) -> str:
        return "/".join(f"{value:.3g}" for value in values[:4]) + "/…" * (len(values) > 4)

    sigma = f"σ = {listed([math.sqrt(each) for each in variances])}"
    # The second largest lag is that of a neighbour.
    neighbours = max((np.sort(each, None)[-2] / each.max() for each in lags if each.size > 1), default=0)
    varying = [level for level in levels if level.varies]
    if varying and all(level.gain for level in varying):
        gains, offsets = (listed([getattr(level, name) for level in levels]) for name in ("gain", "offset"))
        line = f"variance = gain × brightness + offset, gain {gains}, offset {offsets}"
        words = [f"photon noise, {sigma} on average ({line})"]
    elif varying:
        words = [f"noise that varies with brightness, {sigma} on average"]
    else:
        words = [f"{'white ' * (not neighbours)}noise, {sigma}"]
    if neighbours:
        words.append(f"correlated in space ({neighbours:.2f} between neighbours)")
    if (most := np.abs(np.triu(shared, 1)).max()) > _MENTIONED:
        words.append(f"correlated between colours ({most:.2f})")
    return words
