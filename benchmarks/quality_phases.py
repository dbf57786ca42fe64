"""The accuracy tables of docs/tones.md: python -m benchmarks.quality_phases [TABLE...].

The tables are sets, objects, backlit and discs, and on request weights, strokes and films.
"""

import csv
import functools
import itertools
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import filters

import dprox
from benchmarks import quality_textures
from benchmarks.harness import DATA
from benchmarks.quality_textures import Case, best_match, read
from dprox.synthetic.discs import random_discs
from dprox.texture import Segmentation, segment_texture

PICTURES = ("wallfoam", "zerog", "sandstone", "superalloy", "emps")
VOLUMES = ("soc", "berea15", "berea40")
SLICES = slice(2, None, 6)
FRESH_SEEDS = range(5000, 5200)  # none was in view when the defaults were chosen


@functools.cache
def cases(kind: str) -> list[Case]:
    """Where a truth numbers objects, so does the case's."""
    if kind in VOLUMES:
        with np.load(DATA / "volumes" / f"{kind}.npz") as data:
            pairs = zip(data["volume"][SLICES], data["labels"][SLICES], strict=True)
            return [Case(kind, str(k), *pair) for k, pair in enumerate(pairs)]
    masks = sorted((DATA / "labelled" / kind).glob("*.mask.png"))
    return [Case(kind, path.name, read(str(path).replace(".mask", "")), read(path)) for path in masks]


def phases_of(case: Case) -> np.ndarray:
    if case.kind in ("sandstone", *VOLUMES):
        return np.unique(case.truth, return_inverse=True)[1]
    return (case.truth > 0).astype(int)


@functools.cache
def result(case: Case, **options: Any) -> Segmentation:
    return segment_texture(case.image, phases=int(phases_of(case).max()) + 1, **options)


def blur_otsu(image: np.ndarray, phases: int) -> np.ndarray:
    smooth = ndimage.gaussian_filter(image.astype(np.float32), 1)
    return np.digitize(smooth, filters.threshold_multiotsu(smooth, phases))


def sets() -> Iterator[list[str]]:
    yield ["pixels right", "blur and Otsu", "default", '`by="tone"`', "taken as tone", "warned"]
    means = []
    for kind in (*PICTURES, *VOLUMES):
        rows = []
        for case in cases(kind):
            truth, default = phases_of(case), result(case)
            tone = default if default.by == "tone" else result(case, by="tone")
            found = blur_otsu(case.image, truth.max() + 1), default.labels, tone.labels
            rows.append(
                [*(best_match(each, truth) for each in found), default is tone, bool(default.warnings)]
            )
        means.append(np.mean(rows, axis=0)[:3])
        yield [
            f"{kind} ({len(rows)})",
            *(f"{x:.1%}" for x in means[-1]),
            *(f"{n:.0f}" for n in np.sum(rows, 0)[3:]),
        ]
    yield ["mean", *(f"{x:.1%}" for x in np.mean(means, axis=0)), "", ""]


def object_f1(found: np.ndarray, truth: np.ndarray) -> float:
    """An object is found if it shares over half of their union with one that was."""
    truth = np.unique(truth, return_inverse=True)[1]
    shared = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(shared, (found, truth), 1)
    overlap = shared / np.maximum(shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared, 1)
    return 2 * np.count_nonzero(overlap[1:, 1:] > 0.5) / (sum(shared.shape) - 2)


def objects() -> Iterator[list[str]]:
    yield ["F1 of objects", "default", "by tone, round, and told dark or bright"]
    for kind in ("wallfoam", "zerog", "emps"):
        rows = []
        for case in cases(kind):
            inside = case.truth > 0
            which = "bright" if case.image[inside].mean() > case.image[~inside].mean() else "dark"
            told = result(case, by="tone", objects=which, shape="round")
            rows.append([object_f1(each.objects, case.truth) for each in (result(case), told)])
        yield [kind, *(f"{x:.3f}" for x in np.mean(rows, axis=0))]


def backlit() -> Iterator[list[str]]:
    yield ["lone bubbles", "taken as", "median of area over reference", "ratio of the medians"]
    with (DATA / "backlit/lone_bubbles.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for name, group in itertools.groupby(rows, lambda row: row["image"]):
        y, x, wanted = np.array([[round(float(row[key])) for key in ("y", "x", "area")] for row in group]).T
        found = segment_texture(read(f"backlit/{name}.png"))
        areas = (np.bincount(found.objects.ravel()) * (np.arange(found.objects.max() + 1) > 0))[
            found.objects[y, x]
        ]
        ratios = np.median(areas / wanted), np.median(areas) / np.median(wanted)
        yield [f"{name} ({len(y)})", f"{found.by}, {found.model.shape}", *(f"{r:.3f}" for r in ratios)]


def discs() -> Iterator[list[str]]:
    yield ["pictures of discs", "area within 10% and count within 5%", "wrong with no warning", "warned"]
    rows = []
    for seed in FRESH_SEEDS:
        drawn = random_discs(seed)
        found = segment_texture(drawn.image)
        area, count = np.count_nonzero(found.objects) / drawn.truth.sum(), found.objects.max() / drawn.count
        right = abs(area - 1) <= 0.1 and abs(count - 1) <= 0.05
        rows.append([right, not (right or found.warnings), bool(found.warnings)])
    yield [str(len(rows)), *map(str, np.sum(rows, axis=0))]


def strokes() -> Iterator[list[str]]:
    yield ["pixels right", "best `by`, under the best numbering", "with strokes, as numbered"]
    for kind in ("sandstone", "superalloy"):
        rows = []
        for case in cases(kind):
            truth = phases_of(case)
            marks = Case(kind, case.name, case.image, truth).strokes(0)
            alone = [best_match(result(case, by=by).labels, truth) for by in ("tone", "texture")]
            rows.append([*alone, np.mean(segment_texture(case.image, strokes=marks).labels == truth)])
        tone, texture, taught = np.mean(rows, axis=0)
        yield [kind, f"{max(tone, texture):.1%}", f"{taught:.1%}"]


def weights() -> Iterator[list[str]]:
    """Each set's accuracy when tone's lead in the score is fitted on the other sets alone."""
    yield ["left out", "lead added for tone", "pixels right", "with the lead as it is"]
    groups = {kind: [(case, phases_of(case)) for case in cases(kind)] for kind in (*PICTURES, *VOLUMES)}
    groups |= {k: [(case, case.truth) for case in quality_textures.cases(k)] for k in quality_textures.SETS}
    leads, table = np.linspace(-1, 1, 21), {}
    for kind, group in groups.items():
        rows = []
        for case, truth in group:
            run = functools.partial(segment_texture, case.image, phases=max(int(truth.max()) + 1, 2))
            scores = {rival.by: -99 if rival.score is None else rival.score for rival in run().model.rivals}
            tone, texture = (best_match(run(by=by).labels, truth) for by in ("tone", "texture"))
            rows.append(np.where(scores["tone"] + leads > scores["texture"], tone, texture))
        table[kind] = np.mean(rows, axis=0)
    for kind, own in table.items():
        best = np.argmax(sum(table.values()) - own)
        yield [kind, f"{leads[best]:+.1f}", f"{own[best]:.1%}", f"{own[len(leads) // 2]:.1%}"]


def films() -> Iterator[list[str]]:
    yield ["film", "taken as", "objects a frame", "tracks", "reference"]
    references = {
        "fish/frames": "14 fish",
        "foam2d/frames": "373 regions",
        "slugs/film.mp4": "8 tracks",
        "dyedrop/film.avi": "1 track",
    }
    for name, reference in references.items():
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "film.zarr")
            summary = dprox.run_segment(DATA / "films" / name, store, track=True).inputs[0].summary
            if name.startswith("fish"):
                reference += (
                    f"; {_fish_found(dprox.open_result(store).table('bubbles')):.1%} within 10 pixels"
                )
        yield [
            Path(name).parts[0],
            summary["by"],
            f"{summary['mean_bubble_count']:.1f}",
            str(summary["tracks"]),
            reference,
        ]


def _fish_found(bubbles: Any) -> float:
    listed = np.genfromtxt(DATA / "films/fish/tracking.txt", names=True)
    near = []
    for fish in listed[listed["imageNumber"] <= bubbles["frame"].max()]:
        own = bubbles[bubbles["frame"] == fish["imageNumber"]]
        near.append(
            np.hypot(own["centroid_y"] - fish["yBody"], own["centroid_x"] - fish["xBody"]).min() <= 10
        )
    return float(np.mean(near))


def main() -> None:
    warnings.simplefilter("ignore", dprox.DproxWarning)
    tables = {each.__name__: each for each in (sets, objects, backlit, discs, weights, strokes, films)}
    for name in sys.argv[1:] or list(tables)[:4]:
        quality_textures.print_table(tables[name]())


if __name__ == "__main__":
    main()
