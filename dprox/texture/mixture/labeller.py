"""The default labeller once it is fitted: Gaussians label the cells, then pixels place the contours."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprox.texture.frames import Frame
from dprox.texture.labeller import Evidence, Verdict
from dprox.texture.mixture.autoregression import Predictor
from dprox.texture.mixture.contours import Microtexture, PairWeights, contour_evidence, place_contours
from dprox.texture.mixture.gaussians import Cells, FilterBank, Gaussian, label_cells, likelihoods
from dprox.texture.mixture.scene import Scene, view
from dprox.texture.options import MOST_PHASES, SegmentOptions
from dprox.validation import real_array

# The median squared distance of cells from their Gaussian, per feature, is under 1 in the sample.
# A gain of 2.5 takes it beyond this.
_FAMILIAR = 2.5


@dataclass(frozen=True)
class Mixture:
    """For each phase a Gaussian, a microtexture and a number, and weights for each pair."""

    bank: FilterBank
    looks: tuple[Gaussian, ...]
    numbers: tuple[int, ...] = (0,)
    grains: tuple[Microtexture, ...] = ()
    borders: tuple[PairWeights, ...] = ()
    by: ClassVar[str] = "texture"

    def observe(self, frame: Frame) -> Evidence:
        scene, margin, frame = view(frame)
        scene = scene.matched(self.bank.levels)
        return self.observe_cells(frame, scene, margin, self.bank.describe(scene))

    def observe_cells(self, frame: Frame, scene: Scene, margin: np.ndarray, cells: Cells) -> Evidence:
        """As `observe`, from features that are at hand."""
        scores = likelihoods(cells, self.looks)
        spreads = np.array([[look.spread] for look in self.looks], np.float32)
        distances = (-2 * scores[:, ::3, ::3][:, cells.valid[::3, ::3]] - spreads).min(axis=0)
        familiar = not distances.size or bool(np.median(distances) < _FAMILIAR * self.bank.size)
        if len(self.looks) == 1:
            return Evidence(frame, lambda *_: (np.zeros(scene.image.shape, np.uint8), []), familiar)
        fields = contour_evidence(scene, self.grains, self.borders)

        def solve(stiffness: float, tolerance: float | None) -> tuple[np.ndarray, list[Verdict]]:
            coarse, verdict = label_cells(cells, scores, stiffness, tolerance)
            labels, verdicts = place_contours(
                scene, coarse, cells, fields, self.borders, stiffness, tolerance
            )
            np.copyto(labels, 0, where=margin)
            if self.numbers[-1] >= len(self.numbers):
                labels = np.array(self.numbers, np.uint8)[labels]
            return labels, [verdict, *verdicts]

        return Evidence(frame, solve, familiar)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Mixture":
        """Kernels do not check bounds, so every shape is checked here."""
        entry = data["bank"]
        levels = tuple(_numbers(each, max(len(each), 1)) for each in entry["levels"])
        scale = SegmentOptions(scale=float(entry["scale"])).scale or 0.0
        bank = FilterBank(
            scale,
            float(entry["floor"]),
            levels,
            _numbers(entry["knees"], len(levels)),
            bool(entry["context"]),
            bool(entry["textured"]),
        )
        looks = tuple(
            Gaussian(
                _numbers(each["mean"], bank.size),
                tuple(_numbers(row, bank.size) for row in each["covariance"]),
            )
            for each in data["looks"]
        )
        np.linalg.cholesky([look.covariance for look in looks])  # raises a ValueError unless they are sound
        grains = tuple(
            Microtexture(
                Predictor.from_dict(each["predictor"]),
                *(_numbers(each[name], len(levels)) for name in ("tones", "deviations")),
            )
            for each in data["grains"]
        )
        borders = tuple(
            PairWeights(
                **{name: _numbers(each[name], 2) for name in ("steering", "shares", "pulls")},
                **{name: _numbers(each[name], 1)[0] for name in ("limit", "level", "weight")},
            )
            for each in data["borders"]
        )
        numbers, count = tuple(map(int, data["numbers"])), len(looks)
        scales = [bank.floor, *bank.knees, *(min(each.limit, each.weight) for each in borders)]
        if (
            (len(numbers), len(grains), 2 * len(borders)) != (count, count * (count > 1), count * (count - 1))
            or list(numbers) != sorted(set(numbers) & set(range(MOST_PHASES)))
            or not levels
            or real_array(scales + [min(each.deviations) for each in grains], "scales").min() <= 0
        ):
            raise ValueError("its phases do not fit together")
        return cls(bank, looks, numbers, grains, borders)


def _numbers(values: Any, count: int) -> Any:
    return tuple(real_array(values, "a number").reshape(count).tolist())
