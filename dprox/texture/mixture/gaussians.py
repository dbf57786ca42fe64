"""What each phase looks like from a distance: a Gaussian over the features of a cell.

The features are the log-energies of a filter bank at several octaves, then the tones. A plain phase gets a
narrow Gaussian, and a mixture of textures a broad one, which then claims whatever is unlike the plain one.
Labels maximise the clipped log-likelihood less a weight times the length of their contours.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dprox.kernels.cells import squared_distances
from dprox.solvers.grid import solve_grid
from dprox.texture.cells import BANDS, blur, covered, energies, pool
from dprox.texture.labeller import Verdict
from dprox.texture.masks import population, shrink, some_pixels
from dprox.texture.mixture.scene import TONE_SIDE, Levels, Scene

CLIP = 3.0  # nats from one cell, at most: a speck of dust must not outvote its surroundings
_SMALLEST_CELL = 4  # pixels: the log of a mean of 16 squares is about Gaussian
_HEAVIEST = 4  # nats for a cell's side of contour; where more is needed, cells are made larger
_CONTEXT = 3  # cells
_FITTED = 4000  # cells of each phase; more would not change a covariance
_RIDGE = 0.01  # a feature is never trusted to better than a tenth
_FAINTEST = 1e-4  # of the mean energy: less is as good as flat
_EVEN, _MIXED = 0.9, 1.4  # quartile ranges of a phase's loudness. Gaussian textures stay under the first
_TOLERANCE = 3e-3  # of the duality gap


@dataclass(frozen=True)
class FilterBank:
    """How a scene becomes features. A patch much narrower than `scale` pixels cannot pay for its contour."""

    scale: float
    floor: float  # the energy of the data's rounding, which is added to every other
    levels: Levels
    knees: tuple[float, ...]  # for each channel, the tone beyond which a feature grows as its logarithm
    context: bool = False  # whether each cell also gets the features of its surroundings
    textured: bool = True  # else the features are the tones alone

    @classmethod
    def fit(cls, scene: Scene, scale: float) -> "FilterBank":
        """With the floor and the knees that suit `scene`."""
        pixels = some_pixels(scene.usable, 20_000)
        steps = np.abs(
            np.diff(scene.image.ravel()[np.minimum(pixels[:, None] + (0, 1), scene.image.size - 1)])
        )
        energy = np.square(steps, dtype=np.float64).mean()
        quantum = np.min(steps[steps > 1e-4 * steps.max()]) if steps.any() else 1.0
        floor = max(float(quantum) ** 2 / 6, _FAINTEST * float(energy))
        kept = covered(scene.usable, _SMALLEST_CELL)
        knees = []
        for tone in scene.tones:
            means = np.abs(pool(tone, _SMALLEST_CELL // TONE_SIDE))
            # Twice the lower quartile is about the deviation within the commonest phase.
            knees.append(
                math.hypot(2 * np.quantile(means[kept] if kept.any() else means, 0.25), math.sqrt(floor))
            )
        return cls(scale, floor, scene.levels, tuple(knees))

    @property
    def side(self) -> int:
        """Of a cell, in pixels."""
        return cell_side(self.scale)

    @property
    def octaves(self) -> int:
        """How many there are: the last one's step is at most a cell, and half the scale."""
        return max(2, int(min(self.side, self.scale / 2)).bit_length()) if self.textured else 0

    @property
    def size(self) -> int:
        """The number of features."""
        return (BANDS * self.octaves + len(self.knees)) * (1 + self.context)

    def describe(self, scene: Scene) -> "Cells":
        """The features of each cell of a scene whose tones are measured from `levels`."""
        cells = scene.once(
            ("cells", self.side, self.octaves, self.floor, self.knees), lambda: self._own(scene)
        )
        if not self.context:
            return Cells(cells.features, cells.valid, self)
        around = scene.once(
            ("context", self.side, self.octaves, self.floor, self.knees), lambda: cells.blurred(_CONTEXT)
        )
        return Cells(np.concatenate([cells.features, around], axis=1), cells.valid, self)

    def _own(self, scene: Scene) -> "Cells":
        features = np.arcsinh(cell_tones(scene, self.side) / np.array(self.knees, np.float32)[:, None])
        valid = covered(scene.usable, self.side)
        if self.textured:
            logs = energies(scene.image, self.side, self.octaves)
            # Smoothing takes about two thirds of the rounding's energy at each octave.
            logs *= np.float32(1 / self.floor)
            logs += (3.0 ** -np.arange(self.octaves)).repeat(BANDS).astype(np.float32)[:, None]
            features = np.concatenate([np.log(logs, out=logs), features], axis=1)
            # The coarsest filters reach two cells away. A narrow mask must do with less.
            inner = (shrink(valid, reach) for reach in (2, 1))
            valid = next((each for each in inner if population(each) > population(valid) / 2), valid)
        return Cells(features, valid, self)


@dataclass(frozen=True, eq=False)
class Cells:
    """A scene's features (rows, feature, columns), and the cells in which they see usable pixels only."""

    features: np.ndarray
    valid: np.ndarray
    bank: FilterBank

    def at(self, where: np.ndarray, enough: int = _FITTED) -> np.ndarray:
        """The features (cell, feature) of about `enough` cells of `where`."""
        y, x = np.divmod(some_pixels(where, enough), where.shape[1])
        return self.features[y, :, x].astype(np.float64)

    def blurred(self, width: float) -> np.ndarray:
        """The features' means over the valid cells within about `width`."""
        weights = self.valid[:, None].astype(np.float32) + np.float32(1e-4)
        return blur(self.features * weights, width) / blur(weights, width)

    def log_energy(self) -> np.ndarray:
        """Each cell's mean log-energy at the second octave: the first is mostly the camera's noise."""
        return self.features[:, BANDS : 2 * BANDS].mean(axis=1)

    def heterogeneity(self, where: np.ndarray) -> float:
        """From 0 if the cells of `where` are equally loud to 1 for a mixture of textures."""
        if not (self.bank.textured and where.any()):
            return 0.0
        low, high = np.quantile(self.log_energy()[where], [0.25, 0.75])
        return float(np.clip((high - low - _EVEN) / (_MIXED - _EVEN), 0, 1))


@dataclass(frozen=True)
class Gaussian:
    """One phase's Gaussian."""

    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        """From the moments of a phase's features."""
        return cls(
            tuple(mean.tolist()), tuple(map(tuple, (covariance + _RIDGE * np.eye(len(mean))).tolist()))
        )

    def distances(self, cells: Cells) -> np.ndarray:
        """Each cell's squared Mahalanobis distance."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance))
        out = np.zeros(cells.valid.shape, np.float32)
        squared_distances(
            cells.features, whitening.astype(np.float32), np.float32(whitening @ self.mean), out
        )
        return out

    @property
    def spread(self) -> float:
        """The log-determinant of the covariance."""
        return float(np.linalg.slogdet(self.covariance)[1])


def cell_side(scale: float) -> int:
    """The side in pixels of the cells for a `scale`."""
    return max(_SMALLEST_CELL, 2 ** math.ceil(math.log2(scale / _HEAVIEST)))


def cell_tones(scene: Scene, side: int) -> np.ndarray:
    """The mean tones (rows, channel, columns) in cells of `side` pixels."""
    return np.stack([pool(tone, side // TONE_SIDE) for tone in scene.tones], axis=1)


def moments(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of `points` (point, feature), with no BLAS, whose sums vary with threads."""
    mean = points.mean(axis=0)
    centred = np.ascontiguousarray((points - mean).T)
    return mean, np.einsum("in,jn->ij", centred, centred) / len(points)


def likelihoods(cells: Cells, looks: Sequence[Gaussian]) -> np.ndarray:
    """(phase, rows, columns): each cell's log-likelihood under each Gaussian, but for a constant."""
    return np.stack([(look.distances(cells) + look.spread) / -2 for look in looks])


def label_cells(
    cells: Cells, scores: np.ndarray, stiffness: float = 1.0, tolerance: float | None = None
) -> tuple[np.ndarray, Verdict]:
    """Labels (uint8) from the `likelihoods`: where their total-variation denoising is highest."""
    # On a signal a contour is a point, and must outweigh a longer run of chance.
    weight = stiffness * cells.bank.scale / cells.bank.side * (1 if scores.shape[1] > 1 else 3)
    if len(scores) == 2:
        fields = np.clip(scores[1:] - scores[0], -CLIP, CLIP)
    else:  # two fields jump at each contour
        fields, weight = np.maximum(scores - scores.max(axis=0), -2 * CLIP), weight * math.sqrt(2)
    solution = solve_grid(fields * cells.valid, weight, tolerance=tolerance or _TOLERANCE)
    labels = solution.x[0] > 0 if len(scores) == 2 else solution.x.argmax(axis=0)
    return labels.astype(np.uint8), Verdict(solution.gap, solution.converged)
