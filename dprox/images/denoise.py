"""Denoising and deblurring of one image by isotropic total variation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.images.model import DenoiseModel, Sample, fit_model, noise_level
from dprox.images.options import DenoiseOptions, as_fields
from dprox.plotting.display import ImageDisplay
from dprox.solvers.convolution import Convolution
from dprox.solvers.deconvolve import deconvolve_alike
from dprox.solvers.grid import TOLERANCE, solve_grid
from dprox.tuning.search import Tuning
from dprox.validation import announce


@dataclass(frozen=True, eq=False)
class DenoiseResult(ImageDisplay):
    """A denoised image."""

    z: np.ndarray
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

    @cached_property
    def sigma(self) -> Any:
        """The noise's standard deviation, or a tuple with one per channel.

        With a given λ the solve has no use for it, so it is measured on first use.
        """
        return noise_level(self.z, self.options) if self.model.sigma is None else self.model.sigma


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
) -> DenoiseResult:
    """Fit a piecewise constant image x to `z`, minimising ½‖Ax − z‖² + λ Σ_pixels ‖∇x‖.

    Args:
        z: (y, x), or with channels, which share one norm at each pixel. Integers keep their units.
        lam: in the units of `z`; larger is smoother. None tunes it by SURE.
        noise: "auto" measures noise that is white in space; "white" also takes the channels as independent;
            "paper" takes the whole image's spread. Or a standard deviation, one per channel, or a covariance.
        search: "auto" (bracketing), "grid" or "bfgs".
        seed: of SURE's random probe and of the choice of tiles.
        client: a dask client on which to tune.
        kernel: A, an injective periodic convolution: `scipy.ndimage.convolve(x, kernel, mode="wrap")`.
        channel_axis: by default the last axis if it has at most 4 entries, or else the first if it has.
        tolerance: the relative duality gap at which to stop.
    """
    options = DenoiseOptions.of_call(locals(), besides=("z", "client"))
    fields, axis = as_fields(z, options)
    model = fit_model([Sample.of(fields, options)], options, client)
    result = _solve(fields, axis, model, model.warnings)
    announce(result.warnings)
    return result


def apply_model(frame: ArrayLike, model: DenoiseModel) -> DenoiseResult:
    """Denoise one frame with a fitted model. The model's own warnings are not repeated."""
    return _solve(*as_fields(frame, model.options), model, ())


def _solve(
    fields: np.ndarray, axis: int | None, model: DenoiseModel, warnings: tuple[str, ...]
) -> DenoiseResult:
    options = model.options
    if options.kernel is None:
        solution = solve_grid(fields, model.lam, tolerance=options.tolerance)
    else:
        blur = Convolution(options.kernel, fields.shape[1:])
        [solution] = deconvolve_alike([fields], model.lam, blur, options.tolerance)
    if not solution.converged:
        warnings += (
            f"the solver stopped after {solution.iterations} iterations at a gap of {solution.gap:.1e}, "
            f"above the tolerance of {options.tolerance:g}",
        )
    z, estimate = (x[0] if axis is None else np.moveaxis(x, 0, axis) for x in (fields, solution.x))
    return DenoiseResult(
        z=z,
        estimate=np.ascontiguousarray(estimate),
        lam=model.lam,
        objective=solution.objective,
        gap=solution.gap,
        converged=solution.converged,
        iterations=solution.iterations,
        tuning=model.tuning,
        warnings=warnings,
        options=options,
        model=model,
    )
