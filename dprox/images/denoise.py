"""Denoising and deblurring of one image by isotropic total variation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.images.fit import fit_model, prepare
from dprox.images.model import DenoiseModel, Part, Problem
from dprox.images.noise import Noise, noise_of
from dprox.images.options import DenoiseOptions, as_fields
from dprox.images.residual import check_residual
from dprox.images.samples import Sample, as_frames
from dprox.labelled import takes_labelled
from dprox.plotting.display import ImageDisplay
from dprox.solvers.convolution import Convolution
from dprox.solvers.deconvolve import deconvolve_alike
from dprox.solvers.grid import TOLERANCE, GridSolution, solve_grid
from dprox.tuning.search import Tuning
from dprox.validation import announce


@dataclass(frozen=True, eq=False)
class DenoiseResult(ImageDisplay):
    """A denoised image. Where colours were denoised as components, `lam` and `order` are the first one's."""

    z: np.ndarray  # a copy of the data
    estimate: np.ndarray  # shaped as z; float32 if z is, and else float64
    lam: float
    objective: float
    gap: float  # the relative duality gap
    converged: bool
    iterations: int
    tuning: Tuning
    warnings: tuple[str, ...]
    options: DenoiseOptions
    model: DenoiseModel
    order: int = 1
    hot_pixels: int = 0  # how many were replaced

    @property
    def sigma(self) -> Any:
        """The noise's standard deviation (its root mean square), or a tuple with one per channel."""
        return self._measured.sigma if self.model.sigma is None else self.model.sigma

    @property
    def noise(self) -> str:
        """What the noise was found to be, or how a given one was understood, in words."""
        return self._measured.words if self.model.noise is None else self.model.noise

    @cached_property
    def _measured(self) -> Noise:
        """With a given λ the solve has no use for the noise, so it is measured on first use."""
        options = replace(self.options, lam=None)
        return noise_of([Sample.of([as_fields(self.z, options)[0]], options)], options)


@takes_labelled("image")
def denoise_image(
    z: ArrayLike,
    *,
    lam: float | None = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    client: Any = None,
    kernel: ArrayLike | None = None,
    channel_axis: int | None = None,
    tolerance: float = TOLERANCE,
    order: int | str = "auto",
) -> DenoiseResult:
    """Fit flat or sloping pieces to an image: the x that minimises ½‖Ax − z‖² + λ Σ_pixels ‖Dx‖.

    With no option, it finds what the noise is, replaces hot pixels, lets λ follow the noise from dark to
    bright, and denoises colours as components. `result.model` holds all that, for `dprox.images.apply_model`.

    Args:
        z: (y, x), or with channels. Integers keep their units. NaN pixels are gaps, which are bridged.
        lam: in the units of `z`; larger is smoother. None tunes it by SURE. A given one solves just the
            objective above, with one norm over the channels at each pixel.
        noise: "auto" finds photon noise, correlation in space and between colours, hot pixels and clipping.
            "white" measures one level per channel; "paper" takes the whole image's spread. Or a standard
            deviation, one per channel, a covariance between channels, or an autocovariance in an odd window.
        search: "auto" (bracketing), "grid" or "bfgs".
        seed: of SURE's random probe and of the choice of tiles.
        client: a dask client on which to tune.
        kernel: A, an injective periodic convolution: `scipy.ndimage.convolve(x, kernel, mode="wrap")`.
            The noise is then measured as white, and the order is 1.
        channel_axis: by default the last axis if it has at most 4 entries, or else the first if it has.
        tolerance: the relative duality gap at which to stop.
        order: 1 for flat pieces (D is the gradient), or 2 for sloping ones (D is the Hessian). "auto" lets
            SURE choose, but means 1 when `lam`, `noise` or `kernel` is given.

    Returns:
        The `estimate`, with its `lam`, `order`, `sigma`, `noise` in words, `gap`, `warnings` and `model`.

    Example:
        >>> import numpy as np
        >>> import dprox
        >>> y, x = np.mgrid[:128, :128]
        >>> light = 5 + 80 * np.exp(-((y - 60) ** 2 + (x - 70) ** 2) / 900)
        >>> result = dprox.denoise_image(np.random.default_rng(0).poisson(light))
        >>> result.order, result.noise.startswith("photon noise"), result.converged
        (2, True, True)
    """
    options = DenoiseOptions.of_call(locals(), besides=("z", "client"))
    frames, axis = as_frames(z, (), options)
    model = fit_model([Sample.of(frames, options)], options, client)
    result = _denoise(frames, axis, model, model.warnings)
    announce(result.warnings)
    return result


@takes_labelled("image")
def apply_model(
    frame: ArrayLike, model: DenoiseModel, *, neighbours: Sequence[ArrayLike] = ()
) -> DenoiseResult:
    """Denoise one frame with a fitted model, tuning nothing.

    Args:
        frame: an image with the model's channels and units, of any size.
        model: the `model` of a result, or a store's as read by `DenoiseModel.from_dict`.
        neighbours: the frames around it, for a model that was fitted with `neighbours`.

    Returns:
        As `denoise_image` does. The `warnings` are this frame's own, and are not raised.

    Example:
        >>> import numpy as np
        >>> import dprox
        >>> from dprox.images import apply_model
        >>> first, second = np.tri(64) + np.random.default_rng(0).normal(0, 0.2, (2, 64, 64))
        >>> model = dprox.denoise_image(first).model
        >>> apply_model(second, model).lam == model.lam
        True
    """
    return _denoise(*as_frames(frame, neighbours, model.options), model, ())


class Solved(NamedTuple):
    """A frame's estimate (channels, y, x), and the solve of each of its parts."""

    x: np.ndarray
    parts: list[tuple[Part, Problem, GridSolution]]
    warnings: tuple[str, ...]
    hot_pixels: int


def solve_frame(
    frames: list[np.ndarray], model: DenoiseModel, tolerance: float, counted: Any = None
) -> Solved:
    """The first of `frames`, each (channels, y, x). `counted` is as in `solve_grid`."""
    kernel, camera, count = model.options.kernel, model.camera, len(frames[0])
    parts = model.parts or (Part(0, count, model.lam),)
    if camera is None and len(parts) == 1:
        parts = (replace(parts[0], stop=count),)
    elif parts[-1].stop != count:
        raise InputError(f"the model is for {parts[-1].stop} channel(s), not {count}; fit another")
    prepared = prepare(frames if any(part.bandwidth for part in parts) else frames[:1], camera)
    solves = []
    for part in parts:
        frame, *neighbours = (each[part.start : part.stop] for each in prepared)
        data, weights, gaps = problem = part.problem(frame, neighbours)
        if kernel is None:
            solution = solve_grid(
                data,
                part.lam,
                tolerance=tolerance,
                order=part.order,
                weights=weights,
                gaps=gaps,
                counted=counted,
            )
        else:
            [solution] = deconvolve_alike([data], part.lam, Convolution(kernel, data.shape[1:]), tolerance)
        solves.append((part, problem, solution))
    x = solution.x if len(parts) == 1 else np.concatenate([solution.x for *_, solution in solves])
    warnings = () if camera is None else check_residual(prepared[0], x, parts[0])
    if kernel is not None and prepared[0].gaps is not None:
        warnings += ("gaps were filled in before the kernel was undone, so the estimate is rough near them",)
    return Solved(x if camera is None else camera.channels(x), solves, warnings, prepared[0].hot_pixels)


def _denoise(
    frames: list[np.ndarray], axis: int | None, model: DenoiseModel, warnings: tuple[str, ...]
) -> DenoiseResult:
    solved = solve_frame(frames, model, model.options.tolerance)
    solutions, warnings = [solution for *_, solution in solved.parts], warnings + solved.warnings
    worst = max(solutions, key=lambda solution: solution.gap)
    if not worst.converged:
        warnings += (
            f"the solver stopped after {worst.iterations} iterations at a gap of {worst.gap:.1e}, "
            f"above the tolerance of {model.options.tolerance:g}",
        )
    z, estimate = (each[0] if axis is None else np.moveaxis(each, 0, axis) for each in (frames[0], solved.x))
    return DenoiseResult(
        z=z.copy(),
        estimate=np.ascontiguousarray(estimate),
        lam=model.lam,
        objective=sum(solution.objective for solution in solutions),
        gap=worst.gap,
        converged=worst.converged,
        iterations=max(solution.iterations for solution in solutions),
        tuning=model.tuning,
        warnings=warnings,
        options=model.options,
        model=model,
        order=model.order,
        hot_pixels=solved.hot_pixels,
    )
