"""Noisy images with a known truth. Scene, gain, correlation, clipping and hot pixels are drawn apart."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial
from skimage import data

Scene = Callable[[np.random.Generator, int], np.ndarray]


def _photograph(name: str) -> Scene:
    def crop(rng: np.random.Generator, side: int) -> np.ndarray:
        image = np.atleast_3d(getattr(data, name)()).mean(axis=2)
        image = np.pad(image, [(0, max(side - size, 0)) for size in image.shape], "symmetric")
        y, x = (rng.integers(size - side + 1) for size in image.shape)
        return image[y : y + side, x : x + side]

    return crop


def _discs(rng: np.random.Generator, side: int) -> np.ndarray:
    """Overlapping flat discs on a slope."""
    y, x = np.indices((side, side))
    scene = rng.uniform(0, 0.4) * x / side
    for _ in range(rng.integers(5, 80)):
        inside = np.hypot(y - rng.uniform(0, side), x - rng.uniform(0, side)) < _between(rng, 4, 50)
        scene[inside] = rng.random()
    return ndimage.gaussian_filter(scene, rng.uniform(0, 1.2))


def _spots(rng: np.random.Generator, side: int) -> np.ndarray:
    """Glowing spots on a haze."""
    points = rng.exponential(1, (side, side)) * (rng.random((side, side)) < _between(rng, 3e-4, 5e-3))
    spots, haze = (ndimage.gaussian_filter(points, width) for width in (_between(rng, 1.5, 6), 30))
    return spots / spots.max() + rng.uniform(0, 0.4) * haze / haze.max()


def _cells(rng: np.random.Generator, side: int) -> np.ndarray:
    """Grains or foam: cells of even tone with dark walls."""
    seeds, places = rng.uniform(0, side, (rng.integers(10, 150), 2)), np.indices((side, side)).T
    distances, nearest = spatial.KDTree(seeds).query(places, 2)
    walls = np.diff(distances)[..., 0] < rng.uniform(1, 4)
    tones = rng.uniform(0.5, 1, len(seeds))[nearest[..., 0]]
    return ndimage.gaussian_filter(tones * ~walls, rng.uniform(0.5, 1.5))


def _clouds(rng: np.random.Generator, side: int) -> np.ndarray:
    """A Gaussian field with a power law for its spectrum."""
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2)) + 1 / side
    return np.fft.ifft2(np.fft.fft2(rng.normal(size=(side, side))) / frequency ** rng.uniform(1.3, 2)).real


def _fibres(rng: np.random.Generator, side: int) -> np.ndarray:
    """Thin bright curves on a dark ground."""
    scene = np.zeros((side, side))
    for _ in range(rng.integers(5, 60)):
        heading = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.04, 2 * side))
        path = rng.uniform(0, side, (2, 1)) + np.cumsum([np.sin(heading), np.cos(heading)], axis=1) / 2
        np.add.at(scene, tuple(path.astype(int) % side), rng.uniform(0.2, 1))
    return ndimage.gaussian_filter(scene, rng.uniform(0.8, 2))


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


# The defaults were chosen on seeds under 160 of the first kinds. The others were only scored.
SEEN = {"discs": _discs, "spots": _spots, "clouds": _clouds} | {
    name: _photograph(name)
    for name in ("camera", "coins", "moon", "text", "grass", "brick", "astronaut", "immunohistochemistry")
}
UNSEEN = {"cells": _cells, "fibres": _fibres} | {
    name: _photograph(name) for name in ("rocket", "coffee", "chelsea", "page", "cell", "hubble_deep_field")
}


@dataclass(frozen=True)
class NoisyImage:
    """`truth` runs from 0 to 200 above a black level, and is clipped as `noisy` is."""

    noisy: np.ndarray
    truth: np.ndarray
    recipe: str


def noisy_image(seed: int, scenes: dict[str, Scene] = SEEN | UNSEEN) -> NoisyImage:
    rng = np.random.default_rng(seed)
    name, side = str(rng.choice(list(scenes))), int(rng.choice([128, 192, 256, 384]))
    light = scenes[name](rng, side)
    light = 200 * (light - light.min()) / np.ptp(light)
    gain = _between(rng, 0.2, 20) * (rng.random() < 0.6)
    read = _between(rng, 0.5, 6) if gain else _between(rng, 3, 40)
    noise = rng.normal(0, read, light.shape) + (gain * rng.poisson(light / gain) - light if gain else 0)
    # The blur keeps the variance, may differ between the axes, and may come before some white noise.
    widths = rng.uniform(0.4, 1.3) * np.array([1, rng.choice([1, 1, 1, 0.6, 0])]) * (rng.random() < 0.5)
    kept = np.linalg.norm(ndimage.gaussian_filter(np.pad([[1.0]], 8), widths))
    floor = rng.choice([0, 0.3]) * noise.std() * widths.any()
    noisy = light + ndimage.gaussian_filter(noise, widths) / kept + rng.normal(0, floor, light.shape)
    hot = _between(rng, 1e-4, 5e-3) * (rng.random() < 0.3)
    noisy += (rng.random(light.shape) < hot) * rng.uniform(100, 400, light.shape)
    low = 0 if rng.random() < 0.2 else -np.inf
    high = np.quantile(light, rng.uniform(0.85, 1)) if rng.random() < 0.3 else np.inf
    black = rng.choice([0, 100])
    recipe = (
        f"{name} {side}², gain {gain:.2g}, read {read:.2g}, blur {widths[0]:.1f}×{widths[1]:.1f}, "
        f"floor {floor:.2g}, hot {hot:.1g}, clipped to {low:.0f}…{high:.0f}"
    )
    return NoisyImage(black + noisy.clip(low, high).round(), black + light.clip(low, high), recipe)
