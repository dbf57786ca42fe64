"""Find the phases of a sample: guess labels for its cells, then fit Gaussians and relabel in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dprox.texture.cells import blur
from dprox.texture.masks import population, some_pixels
from dprox.texture.mixture.contours import core
from dprox.texture.mixture.gaussians import CLIP, Cells, Gaussian, label_cells, likelihoods, moments

_LEAST = 12  # cells of a phase: a bubble of radius 8 has as many
_LEAST_TONES = 50  # cells a phase: fewer can fall into separate levels by chance
_ROUNDS = 12
_SETTLED = 0.02  # of the smallest phase: when fewer cells move, the labels have settled
_CLUSTERED = 2000  # cells that k-means sees
REDUNDANT = 4  # cells along a stroke say about as much as one that is drawn at random
_RARE = 0.01  # of the cells: the first guess at a rare phase
_GAPS = 0.03  # of the cells: what a confluent layer leaves bare
# Cutting a spread of tones into K levels leaves this over K² of its variance. An even spread leaves 1, a bell
# curve 1.45 and a sine wave 0.76; noisy two-level images leave 0.2 to 0.6.
_SEPARATE = 0.7


@dataclass(frozen=True, eq=False)
class Partition:
    """Cells, their labels, and the Gaussians that gave those."""

    cells: Cells
    labels: np.ndarray
    looks: tuple[Gaussian, ...]
    scores: np.ndarray  # the `likelihoods`
    settled: bool = True

    def phase(self, label: int) -> np.ndarray:
        """The valid cells with that label."""
        return (self.labels == label) & self.cells.valid

    def undecided(self) -> float:
        """The share of a phase's cells, on average, that cannot tell alone which Gaussian is theirs."""
        second, best = np.sort(self.scores, axis=0)[-2:]
        unsure = best - second < CLIP
        return float(
            np.mean(
                [
                    population(unsure & p) / max(population(p), 1)
                    for p in map(self.phase, range(len(self.looks)))
                ]
            )
        )

    def likelihood(self) -> float:
        """The mean log-likelihood of the cells, but for a constant."""
        own = np.take_along_axis(self.scores, self.labels[None], axis=0)[0]
        return float(own[self.cells.valid].mean(dtype=np.float64))

    def renumbered(self, order: Sequence[int]) -> "Partition":
        """With the phase `order[k]` as label k."""
        labels = np.argsort(order).astype(np.uint8)[self.labels]
        return Partition(
            self.cells, labels, tuple(self.looks[k] for k in order), self.scores[list(order)], self.settled
        )


def classification_em(
    cells: Cells, labels: np.ndarray, count: int, rounds: int = _ROUNDS
) -> Partition | None:
    """Fit and relabel until little moves. None if a phase dies out."""
    split = None
    for _ in range(rounds):
        phases = [(labels == k) & cells.valid for k in range(count)]
        if min(map(population, phases)) < _LEAST:
            return None
        looks = _fit_gaussians([cells.at(core(phase)) for phase in phases])
        scores = likelihoods(cells, looks)
        before, (labels, _) = labels, label_cells(cells, scores)
        moved = population((labels != before) & cells.valid)
        split = Partition(cells, labels, looks, scores, moved <= _SETTLED * min(map(population, phases)))
        if split.settled:
            break
    return split if split and min(population(split.phase(k)) for k in range(count)) >= _LEAST else None


def follow_marks(cells: Cells, marks: np.ndarray, rounds: int) -> Partition:
    """Fit to `marks`, the share (phase, rows, columns) of each cell that is painted, and relabel.

    Strokes see little of a phase. So in each of `rounds` more, the cells that got its label count as much.
    """
    # A cell that a stroke only grazes may lie in the next phase.
    painted = [cells.at(plane >= plane[plane > 0].mean() / 2) for plane in marks]
    points = painted
    for _ in range(rounds + 1):
        looks = _fit_gaussians(
            points, [len(each) / REDUNDANT if points is painted else len(each) for each in points]
        )
        scores = likelihoods(cells, looks)
        split = Partition(cells, label_cells(cells, scores)[0], looks, scores)
        found = [cells.at(core(split.phase(k))) for k in range(len(marks))]
        points = [
            np.vstack([own.repeat(max(len(more) // len(own), 1), axis=0), more])
            for own, more in zip(painted, found, strict=True)
        ]
    return split


def _fit_gaussians(points: Sequence[np.ndarray], counts: Sequence[float] = ()) -> tuple[Gaussian, ...]:
    """A phase with few cells for so many features borrows the others' covariance."""
    fitted = [moments(each) for each in points]
    common = np.average(
        [covariance for _, covariance in fitted], axis=0, weights=[len(each) for each in points]
    )
    shares = [len(common) / (len(common) + count) for count in counts or map(len, points)]
    return tuple(
        Gaussian.of(m, c + share * (common - c)) for (m, c), share in zip(fitted, shares, strict=True)
    )


def guesses(cells: Cells, count: int, seed: int) -> Iterator[np.ndarray]:
    """First labels: by the largest differences, then by the most lasting ones."""
    if population(cells.valid) < count * _LEAST:
        return
    rng = np.random.default_rng(seed)
    smooth = cells.blurred(2)
    yield _cluster(smooth, cells.valid, count, rng)
    yield _cluster(_slow_features(smooth, cells.valid, count), cells.valid, count, rng)


def rare_guess(cells: Cells) -> np.ndarray:
    """First labels for a rare phase: the cells that are least like the typical one."""
    smooth = Cells(cells.blurred(2), cells.valid, cells.bank)
    typical = np.median(smooth.at(cells.valid), axis=0).astype(np.float32)
    return _lowest(-np.square(smooth.features - typical[:, None]).sum(axis=1), cells.valid, _RARE)


def gaps_guess(cells: Cells) -> np.ndarray:
    """Labels for a texture that leaves little of its background in view: 0 on the quietest cells."""
    return ~_lowest(blur(cells.log_energy(), 1), cells.valid, _GAPS)


def tone_guess(tones: np.ndarray, valid: np.ndarray, count: int, seed: int) -> np.ndarray | None:
    """First labels from `cell_tones` alone, if those gather around `count` separate levels."""
    if population(valid) < count * _LEAST_TONES:
        return None
    labels = _cluster(tones, valid, count, np.random.default_rng(seed))
    y, x = np.divmod(some_pixels(valid, 5 * _CLUSTERED), valid.shape[1])
    points, own = tones[y, :, x].astype(np.float64), labels[y, x]
    left = sum(points[own == k].var(axis=0).sum() * np.mean(own == k) for k in np.unique(own))
    return labels if left < _SEPARATE / count**2 * points.var(axis=0).sum() else None


def _lowest(field: np.ndarray, valid: np.ndarray, share: float) -> np.ndarray:
    """That `share` of the `valid` cells, or enough for a phase."""
    return field <= np.quantile(field[valid], min(max(share, 2 * _LEAST / population(valid)), 0.5))


def _cluster(fields: np.ndarray, valid: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The best of several runs of k-means, each from centres drawn far apart (k-means++).

    scipy's `kmeans2` would save 6 to 60 ms, but takes 450 ms to import in each process that fits a model.
    """
    y, x = np.divmod(some_pixels(valid, _CLUSTERED), valid.shape[1])
    points = fields[y, :, x].astype(np.float64)
    runs = []
    for _ in range(2 * count):
        centres = points[[rng.integers(len(points))]]
        while len(centres) < count:
            far = np.square(points[:, None] - centres).sum(axis=2).min(axis=1) + 1e-12
            centres = np.vstack([centres, points[rng.choice(len(points), p=far / far.sum())]])
        for _ in range(12):
            costs = np.square(centres).sum(axis=1) - 2 * np.einsum("nd,kd->nk", points, centres)
            members = np.eye(count)[costs.argmin(axis=1)].T + 1e-12
            centres = np.einsum("kn,nd->kd", members, points) / members.sum(axis=1, keepdims=True)
        runs.append((costs.min(axis=1).sum(), centres))
    centres = min(runs, key=lambda run: run[0])[1].astype(np.float32)
    costs = np.square(centres).sum(axis=1)[:, None] - 2 * np.einsum("kd,ydx->ykx", centres, fields)
    return costs.argmin(axis=1).astype(np.uint8)


def _slow_features(smooth: np.ndarray, valid: np.ndarray, count: int) -> np.ndarray:
    """The mixtures of features that vary most over the sample, for how little they vary nearby."""
    y, x = np.divmod(some_pixels(valid, _CLUSTERED), valid.shape[1])
    points = smooth[y, :, x].astype(np.float64)
    lag = 5 if len(valid) > 1 else 15  # cells: beyond most of the blur
    beside = smooth[y, :, np.minimum(x + lag, valid.shape[1] - 1)], smooth[np.maximum(y - lag, 0), :, x]
    nearby = moments(np.vstack([points - each for each in beside]))[1] + 1e-3 * np.eye(points.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(nearby))
    directions = np.linalg.eigh(whitening @ moments(points)[1] @ whitening.T)[1][
        :, -(count if count > 2 else 1) :
    ]
    return np.einsum("kd,ydx->ykx", np.float32(directions.T @ whitening), smooth)
