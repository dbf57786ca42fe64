"""The accuracy tables of docs/textures.md: python -m benchmarks.quality_textures [--searches]."""

import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, optimize

from benchmarks.harness import DATA, FRAME
from dprox.errors import DproxWarning
from dprox.physics.bubbles import measure
from dprox.synthetic.textures import BubbleStack
from dprox.texture import (
    SegmentOptions,
    apply_model,
    fit_model,
    risk_objective,
    sample_frame,
    segment_texture,
)
from dprox.tuning.grid import grid_axes, grid_chains
from dprox.tuning.objective import Evaluator
from dprox.tuning.search import tune

PROCEDURES: dict[str, dict[str, Any]] = {
    "default": {},
    "paper, octaves 1–3": {"refine": False},
    "paper, octaves 1–2": {"refine": False, "octaves": (1, 2)},
}


def read(name: str) -> np.ndarray:
    return np.load(DATA / name) if name.endswith(".npy") else np.array(Image.open(DATA / name))


def public_images() -> Iterator[list[str]]:
    yield ["pixels right", *PROCEDURES]
    ellipse = read("textures/mask.png") > 0
    for kind in ("easy", "hard"):
        images = [read(f"textures/{kind}_{k}.npy") for k in range(3)]
        scores = (
            np.mean([segment_texture(image, **options).labels == ellipse for image in images])
            for options in PROCEDURES.values()
        )
        yield [f"`textures/{kind}_*`", *(f"{score:.1%}" for score in scores)]
    published = read("foam/crop_published_mask.png") > 0
    results = [segment_texture(read("foam/crop.png"), **options) for options in PROCEDURES.values()]
    yield ["`foam/crop.png`", *(f"{np.mean(result.labels == published):.1%}" for result in results)]
    yield ["its bubbles over 500 px (4)", *(str(sum(measure(r).bubbles["area"] > 500)) for r in results)]
    truth = np.unique(read("mosaics/gt.png"), return_inverse=True)[1]
    mosaics = [read(f"mosaics/00{k}.png") for k in range(3)]
    cells = (
        ", ".join(f"{best_match(segment_texture(m, phases=5, **options).labels, truth):.0%}" for m in mosaics)
        for options in PROCEDURES.values()
    )
    yield ["`mosaics/*`, 5 phases, best numbering", *cells]


def best_match(labels: np.ndarray, truth: np.ndarray) -> float:
    table = np.zeros((256, 256))
    np.add.at(table, (labels.ravel(), truth.ravel()), 1)
    return float(table[optimize.linear_sum_assignment(-table)].sum() / truth.size)


def bubble_stack() -> Iterator[list[str]]:
    """One model for six full frames, from empty to half gas."""
    yield ["true gas fraction", "procedure", "gas fraction error", "interface error", "bubbles found"]
    stacks = [BubbleStack(1, *FRAME, gas, seed=k) for k, gas in enumerate((0, 0.02, 0.1, 0.2, 0.35, 0.5))]
    frames = [stack.frame(0) for stack in stacks]
    for name in list(PROCEDURES)[:2]:
        options = SegmentOptions(**PROCEDURES[name])
        model = fit_model([sample_frame(f, options, k, len(frames)) for k, f in enumerate(frames)], options)
        for stack, frame in zip(stacks, frames, strict=True):
            labels, truth = apply_model(frame, model).labels, stack.labels(0)
            found, length = measure(labels), stack.interface_length(0)
            rest = (
                [f"{found.interface_length / length - 1:+.1%}", found_bubbles(labels, truth)]
                if length
                else []
            )
            yield [
                f"{truth.mean():.3f}",
                name,
                f"{found.gas_fraction - truth.mean():+.4f}",
                *(rest or ["", ""]),
            ]


def found_bubbles(labels: np.ndarray, truth: np.ndarray) -> str:
    """A bubble is found if it shares over half of their union with one region."""
    (ours, count), (theirs, total) = ndimage.label(labels == 1), ndimage.label(truth)
    shared = np.bincount((theirs * (count + 1) + ours).ravel(), minlength=(total + 1) * (count + 1))
    shared = shared.reshape(total + 1, count + 1)
    overlap = shared / (shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared)
    return f"{np.count_nonzero(overlap[1:, 1:] > 0.5)} of {total}"


def searches() -> Iterator[list[str]]:
    yield ["image", "refined", "Coupled", "Joint"]
    images = {
        f"`{name}`": read(name) for name in ("foam/crop.png", "textures/easy_1.npy", "textures/hard_1.npy")
    }
    images["synthetic bubbles"] = BubbleStack(1, 200, 200, radii=(10, 40), seed=5).frame(0)
    for (name, image), refine in itertools.product(images.items(), (True, False)):
        cells = (
            against_grid(image, SegmentOptions(method, refine=refine)) for method in ("coupled", "joint")
        )
        yield [name, "yes" if refine else "no", *cells]


def against_grid(image: np.ndarray, options: SegmentOptions) -> str:
    objective = risk_objective(image, options)
    grid = [point.sure for point in Evaluator(objective.terms).chains(grid_chains(grid_axes(objective)))]
    bfgs = tune(objective, "bfgs")
    return f"{len(bfgs)}, {(bfgs.best.sure - min(grid)) / np.ptp(grid):+.1%}"


def main() -> None:
    warnings.simplefilter("ignore", DproxWarning)
    for table in (searches,) if "--searches" in sys.argv else (public_images, bubble_stack):
        for number, row in enumerate(table()):
            print(
                "| " + " | ".join(row) + " |" + ("" if number else "\n" + "|---" * len(row) + "|"), flush=True
            )
        print()


if __name__ == "__main__":
    main()
