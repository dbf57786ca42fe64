"""A frame averaged with its neighbours in time, wherever they show the same thing.

At each pixel a neighbour's weight falls as its difference from the frame exceeds what noise explains: pixel
by pixel, which shows sharp things moving, or once blurred, which shows faint ones. How fast it falls is the
`bandwidth`, which SURE chooses. What is left of the noise is then smoothed in space, less where less is left.
"""

from collections.abc import Sequence

import numpy as np

from dprox.images.camera import Frame

# The excess, in variances, at which a neighbour counts half.
BANDWIDTHS = (0.5, 1.0, 2.0, 4.0)
_WINDOW = 5  # pixels a side
WHITE_SHARE = 1 / _WINDOW**2  # the `blurred_share` of white noise
_BLURRED_WEIGHT = 0.25  # a blurred difference's energy scatters four times more than a sharp one's


def blend(
    frame: Frame, neighbours: Sequence[Frame], sigma: float, blurred_variance: float, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean (C, H, W), and the share (H, W) of the noise's variance that is left in it.

    `sigma` is the fields' noise, and `blurred_variance` is `blurred_share` of its covariance.
    """
    from scipy import ndimage

    def box(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, _WINDOW, axes=(-2, -1))

    spread = 2**0.5 * sigma * (1 if frame.scale is None else frame.scale.astype(frame.fields.dtype))
    change = np.zeros_like(frame.fields)
    total, squares = np.ones((2, *frame.fields.shape[1:]), np.float32)
    for other in neighbours:
        difference = other.fields - frame.fields
        if other.gaps is not None:
            difference[other.gaps] = 0
        # Capped, so that the running sums of the filter keep their small terms.
        score = np.clip(difference / spread, -1e3, 1e3).astype(np.float32)
        sharp = box(np.square(score).mean(axis=0)) - 1
        blurred = box(np.square(box(score)).mean(axis=0)) / blurred_variance - 1
        excess = np.maximum(sharp, 0) + _BLURRED_WEIGHT * np.maximum(blurred, 0)
        weight = 1 / (1 + np.square(np.square(excess / bandwidth)))
        if other.gaps is not None:
            weight[other.gaps.any(axis=0)] = 0
        change += weight * difference
        total += weight
        squares += weight * weight
    change /= total
    # A lamp may flicker, and the frame is to keep its own mean.
    return frame.fields + (change - change.mean(axis=(1, 2), keepdims=True)), squares / (total * total)


def blurred_share(lags: np.ndarray) -> float:
    """The variance of a noise's mean over the window, over its own. `lags` are those of a `Covariance`."""
    own = np.trace(lags)
    y, x = (np.maximum(_WINDOW - np.abs(np.arange(size) - size // 2), 0) for size in own.shape)
    return float((own * np.outer(y, x)).sum() / _WINDOW**4 / own.max()) if own.any() else 1.0
