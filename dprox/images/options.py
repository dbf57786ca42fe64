"""What a user may ask of the image denoiser, and the checks on an image."""

import numbers
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.solvers.grid import TOLERANCE
from dprox.tuning.covariance import Covariance
from dprox.tuning.search import SEARCHES
from dprox.validation import choice, integer, nested_tuples, number, real_array

NOISES = ("auto", "white", "paper")
_MOST_CHANNELS = 64  # the sweep is compiled for its number of channels
_COLOURS = 4  # an axis this short is taken for channels
_SIZES = 1e-100, 1e100  # sums of squares must stay inside float64


@dataclass(frozen=True)
class DenoiseOptions:
    """The keyword arguments of `denoise_image`. Arrays become nested tuples."""

    lam: float | None = None
    noise: Any = "auto"
    search: str = "auto"
    seed: int = 0
    kernel: Any = None
    channel_axis: int | None = None
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        choice(self.search, "search", SEARCHES)
        checked: dict[str, Any] = {
            "seed": integer(self.seed, "seed"),
            "tolerance": number(self.tolerance, "tolerance", positive=True),
        }
        if self.lam is not None:
            checked["lam"] = number(self.lam, "lam")
        if isinstance(self.noise, str):
            choice(self.noise, "noise", NOISES)
        elif isinstance(self.noise, numbers.Real):
            checked["noise"] = number(self.noise, "noise", positive=True)
        else:
            lags = self.noise.lags if isinstance(self.noise, Covariance) else self.noise
            checked["noise"] = nested_tuples(lags, "noise")
        if self.kernel is not None:
            kernel = real_array(self.kernel, "kernel")
            if kernel.ndim != 2:
                raise InputError(f"an image's kernel must be 2-D, not of shape {kernel.shape}")
            checked["kernel"] = nested_tuples(kernel, "kernel")
        if self.channel_axis is not None:
            choice(self.channel_axis, "channel_axis", range(-3, 3))
            checked["channel_axis"] = int(self.channel_axis)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, which `DenoiseOptions(**data)` reads back."""
        return {k: np.array(v).tolist() if isinstance(v, tuple) else v for k, v in asdict(self).items()}


def as_fields(image: ArrayLike, options: DenoiseOptions, name: str = "z") -> tuple[np.ndarray, int | None]:
    """`image` as (channels, y, x), in float32 if it was and else in float64; and where its channels were."""
    single = getattr(image, "dtype", None) == np.float32
    array, axis = real_array(image, name, dtype=np.float32 if single else np.float64), options.channel_axis
    if array.ndim not in (2, 3):
        raise InputError(f"{name} must be an image, (y, x) or (y, x, channel), not of shape {array.shape}")
    if array.ndim == 2 and axis is not None:
        raise InputError(f"{name} is shaped {array.shape} and so has no channels; leave out channel_axis")
    if array.ndim == 3 and axis is None:
        if min(array.shape[0], array.shape[2]) > _COLOURS:
            raise InputError(
                f"{name} is shaped {array.shape}; give channel_axis if it is one image with many channels, "
                "or use dprox.run_denoise if it is a stack"
            )
        axis = -1 if array.shape[2] <= _COLOURS else 0
    fields = array[None] if axis is None else np.ascontiguousarray(np.moveaxis(array, axis, 0))
    if min(fields.shape[1:]) < 2 or not len(fields):
        raise InputError(f"{name} is too small, {array.shape}: an image needs 2×2 pixels; see filter_signal")
    if len(fields) > _MOST_CHANNELS:
        raise InputError(f"{name} has {len(fields)} channels; denoise at most {_MOST_CHANNELS} at a time")
    size = 0 if single else max(float(fields.max()), -float(fields.min()))
    if size and not _SIZES[0] < size < _SIZES[1]:
        raise InputError(f"{name} has values of size {size:.0e}, beyond what can be squared; rescale it")
    return fields, axis
