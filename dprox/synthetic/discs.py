"""Pictures that anyone can count: separate discs, with every nuisance drawn independently."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Discs:
    """An image, the pixels whose centres lie in a disc, and how many discs there are."""

    image: np.ndarray
    truth: np.ndarray
    count: int


def random_discs(seed: int, side: int = 256) -> Discs:
    """1 to 150 discs of radius 4 to 50, dark or bright, covering up to about half of the frame.

    The blur is up to 2 pixels, and a quarter of the smallest radius. The noise is 2 to 30% of the contrast,
    and may be correlated. The lighting, a slope and a vignette, is added or multiplies.
    """
    from scipy import ndimage

    rng = np.random.default_rng([seed, 21])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    shape = side, int(side * rng.uniform(1, 1.5))
    smallest, spread, wanted = log_uniform(4, 25), rng.uniform(1, 2), round(log_uniform(1, 150))
    blur = rng.uniform(0, min(2, smallest / 4))
    discs = np.empty((0, 3))
    for radius in smallest * rng.uniform(1, spread, 20 * wanted):
        centre = rng.uniform(radius + 2, np.array(shape) - radius - 2)
        gaps = np.hypot(*(discs[:, :2] - centre).T) - discs[:, 2] - radius
        if len(discs) < wanted and (gaps > 3 + 2 * blur).all():
            discs = np.vstack([discs, [*centre, radius]])
    y, x = np.ogrid[: shape[0], : shape[1]]
    depth = np.full(shape, -np.inf)
    for row, column, radius in discs:
        np.maximum(depth, radius - np.hypot(y - row, x - column), out=depth)

    contrast = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
    scene = 0.45 + contrast * (ndimage.gaussian_filter(np.clip(depth + 0.5, 0, 1), blur) - 0.5)
    down, across = 2 * y / shape[0] - 1, 2 * x / shape[1] - 1
    slopes, vignette = rng.uniform(-0.15, 0.15, 2), rng.uniform(0, 0.2)
    light = rng.choice([0, 1, 1]) * (slopes[0] * down + slopes[1] * across - vignette * (down**2 + across**2))
    scene = scene * (1 + light) if rng.random() < 0.5 else scene + 0.3 * light
    noise = ndimage.gaussian_filter(rng.normal(size=shape), rng.choice([0, 0, 0.7]))
    scene += abs(contrast) * log_uniform(0.02, 0.3) * noise / noise.std()
    top = rng.choice([1, 255, 4095, 65535])
    if top > 1:
        scene = np.rint(top * np.clip(scene, 0, 1)).astype(np.uint8 if top == 255 else np.uint16)
    return Discs(scene, depth > 0, len(discs))
