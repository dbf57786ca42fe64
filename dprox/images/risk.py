"""SURE and SUGAR for the estimators on a grid: one tile, as a term of a tuning objective."""

import functools
import math

import numpy as np

from dprox.images.camera import mix
from dprox.solvers.convolution import Convolution
from dprox.solvers.deconvolve import deconvolve_alike
from dprox.solvers.grid import GridSolution, solve_alike
from dprox.tuning.covariance import Covariance
from dprox.tuning.risk import Risk, Stein


class GridRisk:
    """The risk of total variation on `z` (C, H, W), whose noise has the given `covariance`.

    Without a `design`, the parameter is (λ,) and the risk is that of all the fields, which z may show
    through a `blur`. With a design J (C, 2), the model is z = J·(h, v), the parameters are (λ, α), and the
    risk is that of h alone.
    `weights` (H, W) weigh the pixels that count. `truth` is what the estimate should be.
    """

    def __init__(
        self,
        z: np.ndarray,
        covariance: Covariance,
        *,
        design: np.ndarray | None = None,
        coupled: bool = True,
        blur: Convolution | None = None,
        seed: int | tuple[int, ...] = 0,
        weights: np.ndarray | None = None,
        truth: np.ndarray | None = None,
        tolerance: float = 1e-3,
    ) -> None:
        self.coupled, self.blur, self.truth, self.tolerance = coupled, blur, truth, tolerance
        if design is None:
            self.stein = Stein(z, covariance, blur.invert if blur else None, seed=seed, weights=weights)
            self.regression = self.metric = None
            self.directions = np.ones((1, len(z)))
        else:
            self.regression = regression = np.linalg.pinv(design)
            self.stein = Stein(
                z, covariance, functools.partial(mix, regression[:1]), seed=seed, weights=weights
            )
            self.metric = np.einsum("ji,jk->ik", design, design, dtype=np.float64)
            self.directions = np.array([[1.0, 1.0], [1.0, 0.0]])  # the weights are (λα, λ)

    @property
    def datasets(self) -> list[np.ndarray]:
        """The solver's data for z and z + εδ. Not made in advance, so that workers share the drawing of δ."""
        pair = [self.stein.z, self.stein.perturbed]
        return pair if self.regression is None else [mix(self.regression, z) for z in pair]

    def __call__(
        self, params: tuple[float, ...], *, gradient: bool = False, start: list[GridSolution] | None = None
    ) -> Risk:
        if self.blur is not None:
            pair = deconvolve_alike(
                self.datasets, params[0], self.blur, self.tolerance, starts=start, derivative=gradient
            )
        else:
            lam = np.prod(np.power(np.array(params)[:, None], self.directions), axis=0)
            problem = self.datasets, lam, self.metric, self.coupled, self.tolerance
            pair = solve_alike(*problem, starts=start, directions=self.directions if gradient else None)
        counted = len(self.stein.naive)
        x, x_perturbed = (solution.x[:counted] for solution in pair)
        dx, dx_perturbed = (solution.derivatives[:, :counted] for solution in pair)
        return Risk(
            sure=self.stein.monte_carlo(x, x_perturbed),
            gradient=self.stein.sugar(x, dx, dx_perturbed) if gradient else None,
            gap=pair[0].gap,
            converged=pair[0].converged,
            error=None if self.truth is None else self.stein.error(x, self.truth),
            state=pair,
        )


def centred(tile: np.ndarray, covariance: Covariance, centre: np.ndarray) -> np.ndarray:
    """`tile` less `centre`, which changes no risk, in float32 if that can hold the noise and its square."""
    values, sigma = tile - centre, covariance.sigmas.max()
    return values.astype(np.float32) if 1e-9 < sigma < 1e9 and np.ptp(values) < 2e3 * sigma else values


def first_guess(tiles: list[np.ndarray], covariance: Covariance) -> tuple[float, float]:
    """The size of the noise, and a λ for order 1 from which to search."""
    # The dual must reach the size of the noise, and correlated noise is stronger over a patch.
    variance = np.trace(covariance.variance)
    size = float(variance * max(np.trace(covariance.lags).sum(), variance)) ** 0.25
    # Detail lowers the best λ. It is the mean step between pixels over that of the noise alone.
    noise = math.sqrt(4 / math.pi * variance)
    steps = (np.linalg.norm(np.diff(tile[:, ::8].astype(np.float64)), axis=0) / noise for tile in tiles)
    # A few tall edges say little about λ.
    roughness = max(float(np.mean([np.minimum(step, 30).mean() for step in steps])), 1.0)
    return size, 0.9 * size / roughness**0.75
