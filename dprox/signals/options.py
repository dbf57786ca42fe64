"""What a user may ask of the signal filter, and the checks on a record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.options import SWITCH, Options, numbers, one_of, option, whole
from dprox.tuning.covariance import Covariance
from dprox.tuning.search import SEARCHES
from dprox.validation import nested_tuples, number, real_array

NOISES = ("auto", "white", "paper")
COUPLINGS = ("joint", "shared", "independent")
SOLVERS = ("auto", "primal-dual")
MOST_CHANNELS = 1024
# Squares of the samples, summed over a long record, must stay inside float64.
_LARGEST, _SMALLEST = 1e100, 1e-100


def _lam(value: Any, name: str) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(number(each, name) for each in value)
    return number(value, name)


def _noise(value: Any, name: str) -> Any:
    levels = nested_tuples(value.lags if isinstance(value, Covariance) else value, name)
    return number(levels, name, positive=True) if isinstance(levels, float) else levels


def _kernel(value: Any, name: str) -> tuple[float, ...]:
    kernel = nested_tuples(value, name)
    if np.ndim(kernel) != 1:
        raise InputError(f"a signal's kernel must be 1-D, not of shape {np.shape(kernel)}")
    return kernel


@dataclass(frozen=True)
class FilterOptions(Options):
    """The keyword arguments of `filter_signal` that do not depend on a record. Arrays become tuples."""

    order: int = option(2, one_of(1, 2), "1: piecewise constant. 2: piecewise linear.")
    lam: Any = option(None, numbers(_lam), "λ, in the data's units; larger is smoother. Tuned unless given.")
    noise: Any = option(
        "auto",
        numbers(_noise, *NOISES),
        "A model, a standard deviation (or one per channel), or a covariance.",
    )
    search: str = option("auto", one_of(*SEARCHES), "How SURE is minimised.")
    seed: int = option(0, whole(), "Seeds the tuning's random probe.")
    coupling: str = option(
        "joint",
        one_of(*COUPLINGS),
        "Channels share their knots, with a λ each (joint) or one λ (shared); or they are independent.",
    )
    kernel: Any = option(None, numbers(_kernel), "A known blur: its coefficients, or a file of them.")
    solver: str = option("auto", one_of(*SOLVERS), "primal-dual is the paper's, and slow.")
    refit: bool = option(False, SWITCH, "Refit the segments without shrinkage.")
    clean: bool | None = option(None, SWITCH, "Remove spikes and hum. By default, only when tuning.")

    def check(self) -> None:
        if self.refit and self.kernel is not None:
            raise InputError("refit is not available with a kernel; leave one of them out")

    @property
    def cleans(self) -> bool:
        """Whether spikes and hum are looked for. By default, a given λ solves the plain objective."""
        if self.clean is not None:
            return self.clean
        takes_weights = self.kernel is None or self.solver == "auto"
        return self.lam is None and self.noise == "auto" and takes_weights


def check_record(z: ArrayLike, options: FilterOptions) -> np.ndarray:
    """`z` as float64, in its own shape, if the filter can use it. NaN marks a gap."""
    z = real_array(z, "z", allow_nan=True)
    if z.ndim not in (1, 2) or not z.size:
        raise InputError(f"z must be shaped (samples,) or (channels, samples), not {z.shape}")
    rows, least = np.atleast_2d(z), options.order + 1
    if len(rows) > 1 and (
        rows.shape[1] < least or len(rows) > MOST_CHANNELS or len(rows) > 4 * rows.shape[1]
    ):
        raise InputError(
            f"z has {len(rows)} channels of {rows.shape[1]} samples; time must be the last axis (try z.T)"
        )
    for index, row in enumerate(rows):
        name, count = "z" if z.ndim == 1 else f"channel {index}", len(row) - np.count_nonzero(np.isnan(row))
        if count < least:
            gaps = " that are not NaN" if count < len(row) else ""
            raise InputError(
                f"{name} is too short: order {options.order} needs {least} samples{gaps}, not {count}"
            )
        size = max(np.fmax.reduce(row), -np.fmin.reduce(row))
        if size and not _SMALLEST < size < _LARGEST:
            raise InputError(f"{name} has values of size {size:.0e}, beyond what can be squared; rescale it")
    if isinstance(options.lam, tuple) and len(options.lam) != len(rows):
        raise InputError(
            f"lam has {len(options.lam)} values for {len(rows)} channel(s); give one, or one each"
        )
    return z


def check_times(times: ArrayLike, samples: int) -> np.ndarray:
    """Time stamps as float64. Dates and durations become seconds from the first."""
    stamps = np.asanyarray(times)
    if stamps.dtype.kind in "mM" and stamps.size:
        stamps = (stamps - stamps.flat[0]) / np.timedelta64(1, "s")
    stamps = real_array(stamps, "times")
    if stamps.shape != (samples,):
        raise InputError(f"times must hold one stamp per sample, {samples} in all, not shape {stamps.shape}")
    stalled = np.flatnonzero(np.diff(stamps) <= 0)
    if len(stalled):
        raise InputError(
            f"times must rise strictly, but do not at index {stalled[0] + 1}; sort or merge the samples"
        )
    return stamps


def in_steps(times: np.ndarray | None, options: FilterOptions) -> np.ndarray | None:
    """`times` in units of the median step, so that λ keeps its meaning. None where they do not matter."""
    if times is None:
        return None
    scaled = (times - times[0]) / np.median(np.diff(times))
    rounding = 8 * np.spacing(np.abs(times).max()) * scaled[-1] / (times[-1] - times[0])
    if np.abs(np.diff(scaled) - 1).max() <= max(1e-9, min(rounding, 1e-3)):
        return None
    if options.kernel is not None:
        raise InputError("a kernel needs evenly spaced samples; resample the record or leave out times")
    return scaled if options.order == 2 else None
