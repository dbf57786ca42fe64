"""The accuracy tables of docs/textures.md: python -m benchmarks.quality_textures [TABLE...].

The tables are real, warned, foam, scratches, fractals, bubbles and discs, and on request searches.
"""

import functools
import itertools
import json
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage import data as skimage_data
from skimage import filters, morphology
from skimage.measure import perimeter_crofton

from benchmarks.harness import DATA, FRAME
from dprox.errors import DproxWarning
from dprox.physics.bubbles import measure
from dprox.synthetic.textures import BubbleStack, photograph
from dprox.texture import (
    Segmentation,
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
SETS = {
    "livecell": "LIVECell, Dice",
    "nist": "NIST colonies, Dice",
    "uhcs": "steel, spheroidite against the rest",
    "outex": "Outex 003–008, five phases",
    "other outex": "Outex 000–002, five phases",
    "pairs": "brick, grass and gravel in pairs",
}
STROKES, STROKE_LENGTH, STROKE_WIDTH = 8, 61, 3  # for each phase


def read(name: object) -> np.ndarray:
    path = DATA / str(name)
    return np.load(path) if path.suffix == ".npy" else np.array(Image.open(path))


@dataclass(frozen=True, eq=False)
class Case:
    """A real image and its true labels."""

    kind: str
    name: str
    image: np.ndarray
    truth: np.ndarray

    @property
    def phases(self) -> int:
        return max(int(self.truth.max()) + 1, 2)

    def accuracy(self, labels: np.ndarray) -> float:
        """Two phases count as they are numbered, but for two photographs: neither is a background."""
        if self.phases > 2 or self.kind == "pairs":
            return best_match(labels, self.truth)
        return float(np.mean(labels == self.truth))

    def score(self, labels: np.ndarray) -> float:
        if "Dice" not in SETS[self.kind]:
            return self.accuracy(labels)
        found = labels == 1
        return float(2 * np.sum(found & (self.truth == 1)) / (found.sum() + self.truth.sum()))

    def strokes(self, seed: int) -> np.ndarray:
        """Level or upright strokes through random pixels of each phase, cut where they leave it."""
        rng, marks = np.random.default_rng(seed), np.zeros(self.truth.shape, np.uint8)
        for label in range(self.phases):
            for centre in rng.choice(np.argwhere(self.truth == label), STROKES):
                halves = rng.permutation([STROKE_LENGTH // 2, STROKE_WIDTH // 2])
                box = tuple(slice(max(c - h, 0), c + h + 1) for c, h in zip(centre, halves, strict=True))
                marks[box][self.truth[box] == label] = label + 1
        return marks


@functools.cache
def cases(kind: str) -> list[Case]:
    if "outex" in kind:
        truth = np.unique(read("mosaics/gt.png"), return_inverse=True)[1]
        numbers = range(3, 9) if kind == "outex" else range(3)
        return [Case(kind, f"00{k}", read(f"mosaics/00{k}.png"), truth) for k in numbers]
    if kind == "pairs":
        y, x = np.ogrid[-256:256, -256:256]
        blob = np.hypot(y, x) < 150 + 30 * np.cos(3 * np.arctan2(y, x))
        photos = {name: getattr(skimage_data, name)() for name in ("brick", "grass", "gravel")}
        return [
            Case(kind, f"{b} in {a}", np.where(blob, photos[b], photos[a]), blob.astype(int))
            for a, b in itertools.permutations(photos, 2)
        ]
    masks = sorted((DATA / "labelled" / kind).glob("*.mask.png"))
    truths = [(read(path) == 2 if kind == "uhcs" else read(path) > 0).astype(int) for path in masks]
    return [
        Case(kind, path.name.split(".")[0], read(str(path).replace(".mask", "")), truth)
        for path, truth in zip(masks, truths, strict=True)
    ]


def best_match(labels: np.ndarray, truth: np.ndarray) -> float:
    table = np.zeros((256, 256))
    np.add.at(table, (labels.ravel(), truth.ravel()), 1)
    return float(table[optimize.linear_sum_assignment(-table)].sum() / truth.size)


def entropy_otsu(image: np.ndarray, phases: int = 2) -> np.ndarray:
    """Entropy in a disc of radius 5, Otsu's thresholds, and specks under 100 pixels dropped."""
    if image.dtype != np.uint8:
        image = np.rint(255 * (image - image.min()).astype(float) / np.ptp(image)).astype(np.uint8)
    entropy = filters.rank.entropy(image, morphology.disk(5))
    if phases > 2:
        return np.digitize(entropy, filters.threshold_multiotsu(entropy, phases, nbins=64))
    return morphology.remove_small_objects(entropy > filters.threshold_otsu(entropy), max_size=99).astype(int)


def segment(frames: list[np.ndarray], phases: int = 2, strokes: Any = None) -> list[Segmentation]:
    """The default labels under one model. They do not depend on λ and α, which are therefore not tuned."""
    options, picks = SegmentOptions(phases=phases), frames[:: 1 + len(frames) // 16]
    samples = [sample_frame(f, options, k, len(picks), strokes=strokes) for k, f in enumerate(picks)]
    model = fit_model(samples, options, fields=False)
    return [apply_model(frame, model) for frame in frames]


@functools.cache
def default(case: Case) -> Segmentation:
    return segment([case.image], case.phases)[0]


def floored(value: float, digits: int = 1) -> str:
    return f"{np.floor(value * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def real() -> Iterator[list[str]]:
    yield ["images", "entropy + Otsu", "default", "its worst image", "with strokes, pixels right"]
    for kind, title in SETS.items():
        group = cases(kind)
        peer = [case.score(entropy_otsu(case.image, case.phases)) for case in group]
        ours = [case.score(default(case).labels) for case in group]
        taught = [
            np.mean(segment([case.image], case.phases, case.strokes(seed))[0].labels == case.truth)
            for case in group
            if np.ptp(case.truth)
            for seed in range(2)
        ]
        figures = map(floored, (np.mean(ours), min(ours), np.mean(taught)))
        yield [f"{title} ({len(group)})", f"{np.mean(peer):.1%}", *figures]


def warned() -> Iterator[list[str]]:
    yield ["real images", "how many", "with a warning"]
    results = [(c.accuracy(default(c).labels), default(c)) for kind in SETS for c in cases(kind)]
    for title, low, high in (("under 75% right", 0, 0.75), ("75 to 90%", 0.75, 0.9), ("over 90%", 0.9, 2)):
        flags = [bool(result.warnings) for accuracy, result in results if low <= accuracy < high]
        yield [title, str(len(flags)), str(sum(flags))]
    lone = [segment([read(path)])[0] for path in sorted((DATA / "labelled/one_phase").glob("*.png"))]
    yield ["of one texture", str(len(lone)), str(sum(bool(result.warnings) for result in lone))]


def foam() -> Iterator[list[str]]:
    image, boxes = read("foam/full_frame.png"), json.loads((DATA / "foam/full_frame_boxes.json").read_text())
    yield ["labelled as gas", *(name.replace("_", " ") for name in boxes), "whole frame"]
    for name, labels in (("default", segment([image])[0].labels), ("entropy + Otsu", entropy_otsu(image))):
        inside = (
            np.concatenate([labels[top:bottom, left:right].ravel() for top, bottom, left, right in each])
            for each in boxes.values()
        )
        yield [name, *(f"{np.mean(each == 1):.2%}" for each in (*inside, labels))]


def scratches() -> Iterator[list[str]]:
    yield ["cover, %", "by", "at every fifth frame, or at each"]
    published = np.loadtxt(DATA / "sequences/scratch_phase_contrast.csv", delimiter=",", skiprows=1)[:, 1]
    yield ["phase contrast", "its authors", " ".join(f"{cover:.1f}" for cover in published)]
    for title, step in (("phase contrast", 5), ("flat jpeg", 1)):
        paths = sorted((DATA / "sequences" / f"scratch {title}".replace(" ", "_")).glob("*.jpg"))
        frames = [np.array(Image.open(path).convert("L")) for path in paths]
        ours = [result.labels for result in segment(frames)[::step]]
        for name, labels in (("default", ours), ("entropy + Otsu", map(entropy_otsu, frames[::step]))):
            yield [title, name, " ".join(f"{100 * np.mean(each == 1):.1f}" for each in labels)]


def fractals() -> Iterator[list[str]]:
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


def bubbles() -> Iterator[list[str]]:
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


def discs() -> Iterator[list[str]]:
    """The raw outlines of discs with the foam's textures, by scikit-image's Crofton formula."""
    yield ["radius", "outline against the true disc's"]
    y, x = np.ogrid[:640, :640]
    for radius in (10, 20, 40, 70):
        truth = np.hypot(y % 160 - 79.7, x % 160 - 80.4) < radius
        labels = segment([photograph(truth, radius, 0)])[0].labels == 1
        yield [str(radius), f"{perimeter_crofton(labels) / (16 * 2 * np.pi * radius) - 1:+.1%}"]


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


def print_table(rows: Iterator[list[str]]) -> None:
    for number, row in enumerate(rows):
        print("| " + " | ".join(row) + " |" + ("" if number else "\n" + "|---" * len(row) + "|"), flush=True)
    print()


def main() -> None:
    warnings.simplefilter("ignore", DproxWarning)
    tables = {
        each.__name__: each for each in (real, warned, foam, scratches, fractals, bubbles, discs, searches)
    }
    for name in sys.argv[1:] or list(tables)[:-1]:
        print_table(tables[name]())


if __name__ == "__main__":
    main()
