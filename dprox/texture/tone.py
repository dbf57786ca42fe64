"""The model of `by="tone"`: each phase has one level, under a smooth lighting.

    frame(y, x) = shading(y, x) + contrast(y, x)·level[label(y, x)] + noise

The shading and the contrast are polynomials, so the lighting may add, multiply, or both. With them taken
out, the frame is denoised by total variation and cut half-way between the levels. For two phases that is the
exact minimum of the piecewise-constant Mumford–Shah energy (Chan, Esedoḡlu and Nikolova 2006).
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dprox.solvers.grid import solve_grid
from dprox.texture.annotations import without_annotations
from dprox.texture.frames import Frame
from dprox.texture.labeller import Evidence, Solver, Verdict
from dprox.texture.levels import midpoints
from dprox.texture.lighting import Lighting, Points, blurred, weighted_fit
from dprox.texture.options import MOST_PHASES
from dprox.texture.outlines import half_height
from dprox.texture.threshold import classify
from dprox.validation import real_array

_TOLERANCE = 1e-2  # of the duality gap: labels have settled by then
_FOLLOWED = 3000  # points on which a frame's own shading is fitted
_FAMILIAR = 2.5  # times the residual of the fitted frames


@dataclass(frozen=True)
class Tones:
    """The rising `levels` of the phases, and the label of each."""

    levels: tuple[float, ...]
    labels: tuple[int, ...]
    lighting: Lighting
    weight: float = 0.0  # λ of the total variation, in the units of the levels
    residual: float = 0.0  # the median distance of a pixel's neighbourhood from its level
    colour: tuple[float, ...] = (1.0, 0.0, 0.0)  # the shares of brightness and of the two chromas in the tone
    blur: float = 0.0  # the share of a blur of 1 pixel that comes before the total variation
    plain: int = 0  # of two levels, the commoner
    faintest: float = (
        1.0  # of the step: the least contrast with the plain level that is still the other phase
    )
    by: ClassVar[str] = "tone"

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.labels)))

    @property
    def thresholds(self) -> np.ndarray:
        """Half-way between the levels."""
        return midpoints(np.array(self.levels))

    @property
    def step(self) -> float:
        """The smallest between two levels, or 0."""
        return float(min(np.diff(self.levels), default=0.0))

    def flattened(self, frame: Frame) -> np.ndarray:
        """The frame's tone with the model's lighting taken out, to compare with `levels`."""
        return self.lighting.flatten(in_tone(frame, self.colour))

    def observe(self, frame: Frame) -> Evidence:
        bare, banner = without_annotations(frame)
        toned = in_tone(bare, self.colour)
        lighting, residual = self._follow(toned)
        familiar = not self.step or residual <= max(_FAMILIAR * self.residual, self.step / 4)
        return Evidence(frame, self.solver(lighting.flatten(toned), bare.used, banner), familiar)

    def solver(self, field: np.ndarray, known: np.ndarray, banner: np.ndarray | None = None) -> Solver:
        """For a `field` that is `flattened` already. The rows of a `banner` get the label 0."""
        if not known.all():
            field = extended(field, known)
        if self.blur:
            change = blurred(field)
            change -= field
            change *= np.float32(self.blur)
            field = np.add(field, change, out=change)

        def solve(stiffness: float, tolerance: float | None) -> tuple[np.ndarray, list[Verdict]]:
            # A clean picture needs no smoothing, so a stiffness above 1 counts from a tenth of the step.
            weight = max(stiffness * self.weight, (stiffness - 1) * self.step / 10)
            fit, verdicts = field, []
            if weight > 0:
                solution = solve_grid(field[None], weight, tolerance=tolerance or _TOLERANCE)
                fit, verdicts = solution.x[0], [Verdict(solution.gap, solution.converged)]
            ranks = self._ranks(fit)
            labels = ranks ^ 1 if self.labels == (1, 0) else ranks
            if self.labels not in ((1, 0), tuple(range(len(self.labels)))):
                labels = np.array(self.labels, np.uint8)[ranks]
            if banner is not None:
                labels[banner] = self.numbers[0]
            return labels, verdicts

        return solve

    def _ranks(self, fit: np.ndarray) -> np.ndarray:
        """Which of the levels each pixel of a denoised field has."""
        if len(self.levels) != 2:
            return classify(fit, self.thresholds)
        contrast = fit - np.float32(self.levels[self.plain])
        contrast *= np.float32((1 - 2 * self.plain) / self.step)
        return half_height(contrast, self.faintest).view(np.uint8) ^ np.uint8(self.plain)

    def _follow(self, frame: Frame) -> tuple[Lighting, float]:
        """The frame's own shading, as the lamp may drift, and its residual. Windows keep the model's."""
        points, levels = Points.of([frame], _FOLLOWED), np.array(self.levels)

        def misfit(lighting: Lighting) -> np.ndarray:
            tones = lighting.at(points)
            return tones - levels[np.searchsorted(self.thresholds, tones)]

        def size(lighting: Lighting) -> float:
            return float(np.median(np.abs(misfit(lighting))))

        lighting = self.lighting
        if frame.window is not None or not len(points.values):
            return lighting, size(lighting) if len(points.values) else 0.0
        terms = points.terms(lighting.degree)
        for _ in range(3):
            change = weighted_fit(terms, misfit(lighting) * lighting.contrast_at(points), points.slopes)
            lighting = lighting.brightened(change)
        # A change that gains little is the scene's, and would only make areas jitter.
        return min(
            (self.lighting, size(self.lighting) * 0.8), (lighting, size(lighting)), key=lambda each: each[1]
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Tones":
        """Kernels do not check bounds, so every shape is checked here."""
        levels, colour = (tuple(real_array(data[name], name).tolist()) for name in ("levels", "colour"))
        names = "weight", "residual", "blur", "faintest"
        numbers = dict(zip(names, real_array([data[name] for name in names], "weight").tolist(), strict=True))
        labels = tuple(map(int, data["labels"]))
        known = set(labels) <= set(range(MOST_PHASES))
        if not known or len(levels) != len(labels) or len(colour) != 3 or (np.diff(levels) <= 0).any():
            raise ValueError("its phases do not fit together")
        lighting = Lighting.from_dict(data["lighting"])
        return cls(levels, labels, lighting, colour=colour, plain=int(bool(data["plain"])), **numbers)


def in_tone(frame: Frame, colour: tuple[float, ...]) -> Frame:
    """The frame as one channel: that mixture of its brightness and chromas."""
    if colour[0] == 1:
        return frame
    planes = zip(colour, (frame.image, *frame.chroma), strict=False)
    image: Any = sum(np.float32(share) * plane for share, plane in planes)
    return replace(frame, image=image, offset=frame.offset * colour[0], chroma=())


def extended(field: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`field`, with each pixel that is not `known` given the value of the nearest one that is."""
    from scipy import ndimage

    return field[*ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)]
