"""Voxels right, porosity and area on tomograms, beside a 3-D blur and Otsu's threshold.

python -m benchmarks.quality_volumes
"""

import warnings
from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_multiotsu
from skimage.measure import marching_cubes, mesh_surface_area

from benchmarks.harness import DATA
from dprox import segment_texture

SHAPE = (64, 144, 144)
Case = tuple[str, np.ndarray, np.ndarray]


def scanned(solid: np.ndarray, noise: float, rng: np.random.Generator, grain: float = 0) -> np.ndarray:
    """A blur of one voxel, and noise as a share of the contrast, correlated over `grain` voxels."""
    field = ndimage.gaussian_filter(rng.normal(size=solid.shape), grain)
    return ndimage.gaussian_filter(solid.astype(np.float32), 1) + noise * field / field.std()


def grain_pack(rng: np.random.Generator, radius: float, porosity: float, shape: tuple = SHAPE) -> np.ndarray:
    """Overlapping balls, whose pores have sharp corners."""
    distance = ndimage.distance_transform_edt(rng.random(shape) > -np.log(porosity) / (4.19 * radius**3))
    return distance < np.quantile(distance, 1 - porosity)


def cases() -> Iterator[Case]:
    """The public volumes, then other kinds of rock, each under three noises."""
    for name in ("soc", "berea15", "berea40"):
        data = np.load(DATA / "volumes" / f"{name}.npz")
        yield name, data["volume"], data["labels"]
    rng = np.random.default_rng(2024)
    fields = [ndimage.gaussian_filter(rng.normal(size=SHAPE), 8) for _ in range(2)]
    rocks = {
        "fine grains": grain_pack(rng, 7, 0.2),
        "coarse grains": grain_pack(rng, 18, 0.13),
        "cracks": np.minimum(*(abs(each) / each.std() for each in fields)) > 0.1,
        "the fuel cell's pores": np.load(DATA / "volumes" / "soc.npz")["labels"] > 0,
    }
    for name, solid in rocks.items():
        for noise, grain in ((0.15, 0), (0.4, 0), (0.2, 0.7)):
            yield (
                f"{name}, {noise:.0%} {'correlated ' * (grain > 0)}noise",
                scanned(solid, noise, rng, grain),
                solid,
            )


def right(labels: np.ndarray, truth: np.ndarray) -> float:
    """Under the best numbering."""
    return max(np.mean(np.array(order)[labels] == truth) for order in permutations(range(truth.max() + 1)))


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "| volume | right | blur, Otsu | porosity error, points | blur, Otsu | area / true mask's |\n"
        + "|---" * 6
        + "|"
    )
    for name, grey, truth in cases():
        truth = truth.astype(int)
        found = segment_texture(grey, volume=True, phases=truth.max() + 1, objects="dark")
        smooth = ndimage.gaussian_filter(grey.astype(np.float32), 1)
        plain = np.digitize(smooth, threshold_multiotsu(smooth, truth.max() + 1))
        summary, pores = found.measures.summary, truth == 0
        area = mesh_surface_area(*marching_cubes(ndimage.gaussian_filter(1.0 * pores, 0.7), 0.5)[:2])
        errors = 100 * (np.array([summary["volume_fraction"], np.mean(plain == 0)]) - pores.mean())
        print(
            f"| {name}{' (warned)' * bool(found.warnings)} | {right(found.labels, truth):.1%} | "
            f"{right(plain, truth):.1%} | {errors[0]:+.1f} | {errors[1]:+.1f} | "
            f"{summary['interface_area'] / area:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
