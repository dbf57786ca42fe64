"""What a frame needs of its camera's noise: the variance at each brightness, and the colour components.

Each channel's noise is a stationary field, times a standard deviation that follows the brightness. Channels
become components that share little of the scene, such as brightness and two hues, each denoised alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.images.defects import bridged, without_hot_pixels
from dprox.images.variance import VarianceFunction
from dprox.threads import share

_BRIGHTNESS_WINDOW = 5  # pixels a side, over which the brightness that sets a pixel's noise is taken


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

    levels: tuple[VarianceFunction, ...]  # of each channel
    variances: tuple[float, ...]  # their means
    basis: tuple[tuple[float, ...], ...] | None  # components = basis · channels
    limits: tuple[tuple[float, ...], ...] = ()  # the values at which each channel is clipped
    even: bool = False  # whether the variance varies too little for λ to follow it

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Camera":
        """The inverse of `dataclasses.asdict`, through JSON."""
        levels = (
            VarianceFunction(
                tuple(each["brightness"]), tuple(each["variances"]), each["gain"], each["offset"]
            )
            for each in data["levels"]
        )
        basis = None if data["basis"] is None else tuple(map(tuple, data["basis"]))
        limits = tuple(map(tuple, data.get("limits", ())))
        return cls(tuple(levels), tuple(data["variances"]), basis, limits, data.get("even", False))

    def prepare(self, fields: np.ndarray, *, scaled: bool = True, probed: bool = False) -> Frame:
        """Bridge the gaps of `fields` (channels, y, x), mend its hot pixels, and make its components."""
        fields, gaps = bridged(fields)
        planes, counts = zip(*share(without_hot_pixels, zip(fields, self.levels, strict=True)), strict=True)
        fields, scale, probe_scale = np.array(planes) if any(counts) else fields, None, None
        varies = any(level.varies for level in self.levels)
        if scaled and varies and not self.even:
            from scipy import ndimage

            brightness = ndimage.uniform_filter(fields, _BRIGHTNESS_WINDOW, axes=(1, 2))
            scale = np.sqrt(self.relative_variances(brightness), dtype=np.float32)
        if probed and (varies or any(self.limits)):
            # For counts, Stein's formula needs the variance at the count itself (Hudson 1978).
            probe_scale = np.sqrt(self.relative_variances(fields, censored=True), dtype=np.float32)
        if self.basis is not None:
            # Where only some channels are missing, their guesses stand.
            gaps = None if gaps is None else np.broadcast_to(gaps.all(axis=0), gaps.shape)
            fields = mix(np.array(self.basis), fields)
        return Frame(fields, gaps, scale, probe_scale, sum(counts))

    def relative_variances(self, brightness: np.ndarray, *, censored: bool = False) -> np.ndarray:
        """Each component's variance over its mean, at the `brightness` (channels, ...) of each channel."""
        relative = np.ones(brightness.shape, np.float32)
        for out, level, mean, each in zip(relative, self.levels, self.variances, brightness, strict=True):
            if mean:
                out[...] = level.rescaled(1, 1 / mean)(each)
        for out, limits, each in zip(relative, self.limits if censored else (), brightness, strict=False):
            out[np.isin(each, limits)] = 0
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
