"""The decorator by which a function of plain arrays takes labelled ones."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

from dprox.errors import InputError
from dprox.labelled.labels import SECONDS, Labels, is_labelled, unwrap
from dprox.labelled.results import attach, labels_of
from dprox.validation import announce

P = ParamSpec("P")
R = TypeVar("R")

# Of a step. Positions this near an even grid are even, as in the readers.
_EVEN_WITHIN = 0.01


def takes_labelled(kind: Literal["signal", "image"]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let the first argument be an xarray or pandas object, and give its labels to the result.

    Axes are put in the order that the function wants. Whichever of `times`, `rate`, `channel_axis`,
    `pixel_size` and `slice_spacing` it has, and was not given, come from the coordinates.
    """

    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        parameters = inspect.signature(function).parameters
        first = next(iter(parameters))

        @functools.wraps(function)
        def wrapped(*args: Any, **given: Any) -> R:
            data = args[0] if args else given.get(first)
            labels = labels_of(data)  # an earlier result's
            if is_labelled(data):
                values, labels = unwrap(data)
                order = _signal_order(labels) if kind == "signal" else _image_order(labels, parameters)
                data, labels = (
                    np.transpose(values, list(map(labels.dims.index, order))),
                    labels.transposed(order),
                )
            if labels is None:
                return function(*args, **given)
            given.pop(first, None)
            unset = {name for name in parameters if given.get(name) is None}
            if kind == "signal":
                taken = _from_times(labels, unset)
            else:
                given = {name: _aligned(value, labels) for name, value in given.items()}
                taken = _from_positions(labels, unset, in_pixels="pixel_size" not in parameters)
            return attach(function(data, *args[1:], **given | taken), labels, taken)

        return wrapped

    return decorate


def _signal_order(labels: Labels) -> list[str]:
    """Time comes last. A table far wider than it is long has a channel in each row, as an array has."""
    along = labels.named("t")
    if labels.dims[1:] and along in (None, labels.dims[0]) and labels.dims[-1] == "channel":
        along = labels.dims[-1] if labels.shape[-1] > 4 * labels.shape[0] else labels.dims[0]
    elif along is None and labels.dims:
        along = max(reversed(labels.dims), key=lambda dim: labels.shape[labels.dims.index(dim)])
    return sorted(labels.dims, key=lambda dim: dim == along)


def _image_order(labels: Labels, parameters: Any) -> list[str]:
    """Rows, columns, then colours, where they are named. A function with a `channel_axis` takes any order."""
    y, x = labels.named("y"), labels.named("x")
    if "channel_axis" in parameters or not (y and x):
        return list(labels.dims)
    ranks = {y: 1, x: 2, labels.named("s"): 3, labels.named("c"): 3, labels.picture()[2]: 3}
    return sorted(labels.dims, key=lambda dim: ranks.get(dim, 0))


def _aligned(value: Any, labels: Labels) -> Any:
    """A mask or the like, with its axes in the image's order."""
    if not is_labelled(value):
        return value
    values, own = unwrap(value)
    if not set(own.dims) <= set(labels.dims):
        return values
    for dim in own.coords.keys() & labels.coords.keys() & set(own.dims):
        ours, theirs = labels.coords[dim].numbers(), own.coords[dim].numbers()
        if ours is None or theirs is None or ours.shape != theirs.shape:
            continue
        if np.abs(ours - theirs).max() > _EVEN_WITHIN * np.ptp(ours) / len(ours):
            raise InputError(f"two of the pictures differ in their coordinate {dim!r}; align them first")
    return np.transpose(values, [own.dims.index(dim) for dim in labels.dims if dim in own.dims])


def _from_times(labels: Labels, unset: set[str]) -> dict[str, Any]:
    if not (labels.dims and unset & {"times", "rate"}):
        return {}
    stamps, unit, doubts = labels.stamps(labels.dims[-1])
    announce(doubts)
    if stamps is None or "times" in unset:
        return {} if stamps is None else {"times": stamps}
    if unit not in SECONDS or not _is_even(stamps):
        raise InputError(
            "the rate cannot be told from times that are uneven, or of an unknown unit; give `rate`"
        )
    return {"rate": float(f"{(len(stamps) - 1) / (np.ptp(stamps) * SECONDS[unit]):.12g}")}


def _is_even(positions: np.ndarray) -> bool:
    line = np.linspace(positions[0], positions[-1], len(positions))
    return len(positions) > 1 and np.abs(positions - line).max() <= _EVEN_WITHIN * abs(line[1] - line[0])


def _from_positions(labels: Labels, unset: set[str], *, in_pixels: bool) -> dict[str, Any]:
    found: dict[str, Any] = {}
    y, x, _ = labels.picture()
    if "channel_axis" in unset and len(labels.dims) == 3:
        others = set(labels.dims) - set(map(labels.named, "yxtz"))
        if (
            channel := labels.named("c")
            or labels.named("s")
            or (others.pop() if len(others) == 1 and {y, x}.isdisjoint(others) else None)
        ):
            found["channel_axis"] = labels.dims.index(channel)
    if "pixel_size" in unset and (steps := list(filter(None, map(labels.spacing, (y, x))))):
        square = math.isclose(steps[0][0], steps[-1][0], rel_tol=1e-3) and steps[0][1] == steps[-1][1]
        positions = [labels.coords[dim].numbers() for dim in (y, x) if dim and labels.spacing(dim)]
        if not (square and all(each is not None and _is_even(each) for each in positions)):
            raise InputError(
                "the coordinates give pixels that are not all square; resample, or give `pixel_size`"
            )
        found["pixel_size"] = steps[-1][0]
    if "slice_spacing" in unset and (step := labels.spacing(labels.named("z"))):
        width = labels.spacing(x) or (1.0, step[1])
        if width[1] != step[1]:
            raise InputError(
                f"z is in {step[1]!r} and x in {width[1]!r}; convert one, or give `slice_spacing`"
            )
        found["slice_spacing"] = step[0] / (width[0] if in_pixels else 1)
    return found
