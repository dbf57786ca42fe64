"""Total variation through a known convolution A:  minimise ½‖Ax − z‖² + λ Σ_pixels ‖∇x‖.

Explicit steps would slow down with the condition number of A, so this is ADMM, whose linear step is exact
in the Fourier basis. That needs a periodic ∇; its differences across the wrap simply cost nothing, which
leaves the objective of `solvers.grid`. With r the split variable before shrinking, and u its projection on
the ball of radius λ/ρ:

    x = (AᵀA + ρ∇ᵀ∇)⁻¹ (Aᵀz + ρ∇ᵀ(r − 2u));   r += relaxation·(∇x − r + u)

ρu is always a feasible dual, so the iteration stops on the duality gap.
"""

import math
from collections.abc import Sequence

import numpy as np

from dprox.kernels.splitting import split_step
from dprox.solvers.convolution import Convolution
from dprox.solvers.grid import GridSolution

MAX_ITERATIONS = 5000
_RELAXATION = 1.8
_ROUND = 8  # iterations between two looks at the gap


def deconvolve_alike(
    datasets: Sequence[np.ndarray],
    lam: float,
    blur: Convolution,
    tolerance: float,
    max_iterations: int = MAX_ITERATIONS,
    starts: Sequence[GridSolution] | None = None,
    derivative: bool = False,
) -> list[GridSolution]:
    """As `solvers.grid.solve_alike`, for coupled fields (C, H, W) and the `derivative` in log λ."""
    means = np.array([data.mean(axis=(1, 2), dtype=np.float64, keepdims=True) for data in datasets])
    z, dtype, systems = np.array(datasets) - means, datasets[0].dtype, 1 + derivative
    levels, lams = means / blur.spectrum[0, 0].real, np.full(z.shape[1], lam)
    scale, gain = float(np.abs(z).max()), float(np.abs(blur.spectrum).max())
    if scale == 0 or lam < 1e-16 * scale * gain:
        still = np.zeros((systems - 1, *z.shape[1:]), dtype)
        inverses = (blur.invert(z) + levels).astype(dtype)
        return [GridSolution(x, 0.0, 0.0, True, 0, lams, still, None) for x in inverses]

    admm = _Splitting(z / scale, min(lam / (scale * gain), 1e9), blur.spectrum / gain, systems)
    for n, start in enumerate(starts or ()):
        if start.duals is not None and len(start.duals) >= systems:
            admm.x[n] = np.array([start.x - levels[n], *start.derivatives[: systems - 1]]) * (gain / scale)
            admm.dual[n] = start.duals[:systems]
    objective, gap, iterations = admm.run(tolerance, max_iterations)
    x = admm.x * (scale / gain)
    x[:, 0] += levels
    verdict = objective * scale * scale, gap, gap <= tolerance, iterations
    pairs = zip(x.astype(dtype), admm.dual, strict=True)
    return [GridSolution(fields[0], *verdict, lams, fields[1:], duals) for fields, duals in pairs]


class _Splitting:
    """The iteration, for centred data and a kernel that both peak at 1.

    The axes of `x` are: dataset; the solution, then its derivative; channel; y; x. Those of `dual` have
    across and down before the channel. The first dataset makes every decision.
    """

    def __init__(self, z: np.ndarray, weight: float, spectrum: np.ndarray, systems: int) -> None:
        self.z, self.weight, self.spectrum, self.shape = z, weight, spectrum, z.shape[2:]
        self.x = np.zeros((len(z), systems, *z.shape[1:]))
        self.x[:, 0] = z
        self.dual = np.zeros((len(z), systems, 2, *z.shape[1:]))

    def run(self, tolerance: float, limit: int) -> tuple[float, float, int]:
        """Return the objective, the relative gap and the iterations run."""
        from scipy import fft

        frequencies = np.fft.fftfreq(self.shape[0])[:, None], np.fft.rfftfreq(self.shape[1])
        laplacian = sum(4 * np.sin(np.pi * frequency) ** 2 for frequency in frequencies)
        adjoint = fft.rfft2(self.z) * self.spectrum.conj()
        slope = float(np.sqrt(_squares(_gradient(self.z[0])).mean()))
        stiffest = max(self.shape)  # the best ρ for an image that is flat throughout
        rho = min(4 * self.weight / max(slope, 1e-3), stiffest)
        r = _gradient(self.x) + self._ball(self.weight / rho)
        right, done, changes = np.empty_like(self.x), 0, 0
        while True:
            inverse = 1 / (np.abs(self.spectrum) ** 2 + rho * laplacian)
            fitted, response = adjoint * inverse, rho * inverse
            for step in range(_ROUND + 1):
                if step:
                    spectra = fft.rfft2(right) * response
                    spectra[:, 0] += fitted
                    self.x = fft.irfft2(spectra, self.shape, overwrite_x=True)
                for x, split, dual, target in zip(self.x, r, self.dual, right, strict=True):
                    split_step(x, split, self.weight / rho, _RELAXATION * (step > 0), dual, target)
            done += _ROUND
            objective, stationarity, complementarity = self._certify(tolerance)
            gap = max(stationarity + complementarity, 0) / objective if objective else 0.0
            if gap <= tolerance or done >= limit:
                return objective, gap, done
            # A larger ρ favours complementarity. It must settle in the end, or ADMM need not converge.
            balance = math.log(max(complementarity, 1e-300) / max(stationarity / 2, 1e-300))
            if abs(balance) > math.log(4) and changes < 40:
                better = min(rho * math.exp(max(-1.0, min(balance / 4, 1.0))), stiffest)
                r += self._ball(self.weight / better - self.weight / rho)
                rho, changes = better, changes + 1

    def _ball(self, radius: float) -> np.ndarray:
        """u = radius·dual, and its derivative."""
        u = radius * self.dual
        u[:, 1:] += u[:, :1]
        return u

    def _certify(self, tolerance: float) -> tuple[float, float, float]:
        """The objective, and the gap's two parts: ½‖Ax − z + λA⁻ᵀ∇ᵀp‖² and λ(‖∇x‖ − ⟨p, ∇x⟩)."""
        from scipy import fft

        x, p, z = self.x[0, 0], self.dual[0, 0], self.z[0]
        slopes = _gradient(x)
        slopes[0, ..., -1] = slopes[1, ..., -1, :] = 0
        flux = np.roll(p[0], 1, -1) - p[0] + np.roll(p[1], 1, -2) - p[1]
        residual = fft.irfft2(fft.rfft2(x) * self.spectrum, self.shape) - z
        explained = self.weight * fft.irfft2(fft.rfft2(flux) / self.spectrum.conj(), self.shape)
        penalty = self.weight * float(np.sqrt(_squares(slopes)).sum())
        objective = _energy(residual) + penalty
        # A huge λ multiplies any ripple, so the flat image is a candidate too.
        if (flat := _energy(z)) < objective and (gap := _energy(explained - z)) <= tolerance * flat:
            self.x[:] = 0
            return flat, gap, 0.0
        return objective, _energy(residual + explained), penalty - self.weight * float((p * slopes).sum())


def _energy(field: np.ndarray) -> float:
    return float(np.square(field).sum()) / 2


def _gradient(x: np.ndarray) -> np.ndarray:
    """Periodic differences of (..., C, H, W), as (..., 2, C, H, W)."""
    return np.stack([np.roll(x, -1, -1) - x, np.roll(x, -1, -2) - x], axis=-4)


def _squares(slopes: np.ndarray) -> np.ndarray:
    return np.square(slopes).sum(axis=(0, 1))
