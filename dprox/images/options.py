"""What a user may ask of the image denoiser, and the checks on an image."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.options import (
    POSITIVE,
    Options,
    Values,
    numbers,
    one_of,
    option,
    whole,
)
from dprox.solvers.grid import TOLERANCE
from dprox.tuning.covariance import Covariance
from dprox.tuning.search import SEARCHES
from dprox.validation import choice, nested_tuples, number, real_array

NOISES = ("auto", "white", "paper")
_MOST_CHANNELS = 64  # the sweep is compiled for its number of channels
_COLOURS = 4  # an axis this short is taken for channels
_SIZES = 1e-100, 1e100  # sums of squares must stay inside float64


def _noise(value: Any, name: str) -> Any:
    if isinstance(value, Real):
        return number(value, name, positive=True)
    return nested_tuples(value.lags if isinstance(value, Covariance) else value, name)


def _kernel(value: Any, name: str) -> Any:
    kernel = real_array(value, name)
    if kernel.ndim != 2:
        raise InputError(f"an image's kernel must be 2-D, not of shape {kernel.shape}")
    return nested_tuples(kernel, name)


def _axis(value: Any, name: str) -> int:
    choice(value, name, range(-3, 3))
    return int(value)


@dataclass(frozen=True)
class DenoiseOptions(Options):
    """The keyword arguments of `denoise_image`. Arrays become nested tuples."""

    lam: float | None = option(
        None, numbers(number), "λ, in the data's units; larger is smoother. Tuned unless given."
    )
    noise: Any = option(
        "auto",
        numbers(_noise, *NOISES),
        "A model, a standard deviation (or one per channel), or a covariance.",
    )
    search: str = option("auto", one_of(*SEARCHES), "How SURE is minimised.")
    seed: int = option(0, whole(), "Seeds the tuning's random probe.")
    kernel: Any = option(None, numbers(_kernel), "A known blur: a file of its coefficients.")
    channel_axis: int | None = option(None, Values(_axis), "The axis of the colours.", scope="python")
    tolerance: float = option(TOLERANCE, POSITIVE, "The relative duality gap at which a solve stops.")
    order: Any = option(
        "auto",
        one_of(1, 2, "auto"),
        "Flat pieces (1) or sloping ones (2). auto chooses, but is 1 with --lam, --noise or --kernel.",
        before=1,
    )

    def check(self) -> None:
        if self.kernel is not None and self.order == 2:
            raise InputError("a kernel is undone at order 1; leave out order")

    @property
    def finds_noise(self) -> bool:
        """Whether the noise may be anything that a camera gives, and not only white."""
        return self.noise == "auto" and self.kernel is None

    @property
    def orders(self) -> tuple[int, ...]:
        """Those that SURE chooses between."""
        if self.order != "auto":
            return (self.order,)
        return (1, 2) if self.finds_noise and self.lam is None else (1,)


def as_fields(image: ArrayLike, options: DenoiseOptions, name: str = "z") -> tuple[np.ndarray, int | None]:
    """`image` as (channels, y, x), float32 if it was and else float64; and its channels' axis."""
    single = getattr(image, "dtype", None) == np.float32
    array = real_array(image, name, dtype=np.float32 if single else np.float64, allow_nan=True)
    axis = options.channel_axis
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
    size = max(float(np.fmax.reduce(fields, None)), -float(np.fmin.reduce(fields, None)))
    if np.isnan(size):
        raise InputError(f"{name} is NaN everywhere, so there is nothing to denoise")
    if size and not _SIZES[0] < size < _SIZES[1]:
        raise InputError(f"{name} has values of size {size:.0e}, beyond what can be squared; rescale it")
    return fields, axis
