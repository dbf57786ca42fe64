"""What a user may ask of the signal filter, and the checks on a record."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.tuning.covariance import Covariance
from dprox.tuning.search import SEARCHES
from dprox.validation import choice, integer, nested_tuples, number, real_array

NOISES = ("auto", "white", "paper")
COUPLINGS = ("joint", "shared", "independent")
SOLVERS = ("auto", "primal-dual")
MOST_CHANNELS = 1024
# Squares of the samples, summed over a long record, must stay inside float64.
_LARGEST, _SMALLEST = 1e100, 1e-100


@dataclass(frozen=True)
class FilterOptions:
    """The keyword arguments of `filter_signal` that do not depend on a record. Arrays become tuples."""

    order: int = 2
    lam: Any = None
    noise: Any = "auto"
    search: str = "auto"
    seed: int = 0
    coupling: str = "joint"
    kernel: Any = None
    solver: str = "auto"
    refit: bool = False
    clean: bool | None = None

    def __post_init__(self) -> None:
        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        choice(self.order, "order", (1, 2))
        store("order", integer(self.order, "order"))
        store("seed", integer(self.seed, "seed"))
        choice(self.search, "search", SEARCHES)
        choice(self.coupling, "coupling", COUPLINGS)
        choice(self.solver, "solver", SOLVERS)
        if isinstance(self.lam, list | tuple) or np.ndim(self.lam):
            store("lam", tuple(number(value, "lam") for value in self.lam))
        elif self.lam is not None:
            store("lam", number(self.lam, "lam"))
        if isinstance(self.noise, str):
            choice(self.noise, "noise", NOISES)
        else:
            store(
                "noise",
                nested_tuples(self.noise.lags if isinstance(self.noise, Covariance) else self.noise, "noise"),
            )
            if isinstance(self.noise, float):
                number(self.noise, "noise", positive=True)
        if self.kernel is not None:
            store("kernel", nested_tuples(self.kernel, "kernel"))
            if np.ndim(self.kernel) != 1:
                raise InputError(f"a signal's kernel must be 1-D, not of shape {np.shape(self.kernel)}")
        for name in ("refit",) if self.clean is None else ("refit", "clean"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
            store(name, bool(getattr(self, name)))
        if self.refit and self.kernel is not None:
            raise InputError("refit is not available with a kernel; leave one of them out")

    @property
    def cleans(self) -> bool:
        """Whether spikes and hum are looked for. By default, a given λ solves the plain objective."""
        if self.clean is not None:
            return self.clean
        takes_weights = self.kernel is None or self.solver == "auto"
        return self.lam is None and self.noise == "auto" and takes_weights

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, which `FilterOptions(**data)` reads back."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: np.array(v).tolist() if isinstance(v, tuple) else v for name, v in values.items()}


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
