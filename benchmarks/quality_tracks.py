"""The tables of docs/tracks.md: python -m benchmarks.quality_tracks [--seeds FIRST COUNT] [TABLE...]."""

import argparse
import dataclasses
import importlib.util
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import dprox
from benchmarks import score_tracks as score
from benchmarks.harness import DATA
from benchmarks.scenes_tracks import SCENES
from dprox.store import Store
from dprox.synthetic import MergingBubbles

PEER = importlib.util.find_spec("trackpy") is not None
FOAMS: dict[str, dict[str, Any]] = {
    "17–22 px a frame (the default)": {},
    "2–6 px a frame": {"speeds": (2, 6)},
    "30–45 px a frame": {"speeds": (30, 45)},
}
RANGES = (4, 6, 9, 13, 19, 24, 30, 38, 48)  # trackpy's, in pixels
HEADER = ["links right", "trackpy at its best", "events found", "events false"]

Tracked = tuple[Any, np.ndarray, dict[str, Any]]  # a film, the true track of each region, and the result


def share(counts: Sequence[float]) -> str:
    """Rounded down."""
    return f"{np.floor(1e3 * counts[0] / counts[1]) / 10:.1f}%"


def scores(runs: Sequence[Tracked]) -> list[str]:
    """The cells under `HEADER`, pooled. trackpy gets its best settings for each film."""
    links = [
        score.link_counts(film, truth, found["bubbles"]["track"].to_numpy()) for film, truth, found in runs
    ]
    peer = [
        score.trackpy_counts(film, truth, found["bubbles"], RANGES) for film, truth, found in runs if PEER
    ]
    recalled, true, false, reported = np.sum([score.event_counts(*run) for run in runs], axis=0)
    return [
        share(np.sum(links, axis=0)),
        share(np.sum(peer, axis=0)) if PEER else "not installed",
        f"{recalled} of {true}",
        f"{false} of {reported}",
    ]


def from_pixels(film: MergingBubbles) -> Tracked:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "foam.zarr"
        dprox.run_segment(np.stack([film.frame(index) for index in range(film.frames)]), path)
        dprox.run_track(path)
        (group,) = Store.open(path).groups()
        return film, score.true_tracks(film, enumerate(group.array("labels")[:])), score.stored_tracks(group)


def foams(seeds: range) -> Iterator[list[str]]:
    """From pixels to tracks, at 30% gas."""
    yield ["rise", "bubbles labelled", *HEADER, "velocity error, median", "tracks within 2%"]
    for name, options in FOAMS.items():
        runs = [from_pixels(MergingBubbles(**options, seed=seed)) for seed in seeds]
        labelled = np.sum([score.labelled_counts(*run) for run in runs], axis=0)
        errors = np.concatenate([score.velocity_errors(*run) for run in runs])
        close = share([np.sum(errors <= 0.02), len(errors)])
        yield [name, share(labelled), *scores(runs), f"{np.median(errors):.2%}", close]


def from_labels(film: Any) -> Tracked:
    frames = list(film.labelled())
    return film, score.true_tracks(film, frames), score.track_labels(frames)


def scenes(seeds: range) -> Iterator[list[str]]:
    """From labels to tracks, in films that are unlike `MergingBubbles`."""
    yield ["film", *HEADER, "warns"]
    for name, scene in SCENES.items():
        run = from_labels(dataclasses.replace(scene, seed=seeds[0]))
        yield [name, *scores([run]), "yes" if run[2]["warnings"] else ""]


def dark_spots(frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Labels of what a band-pass filter finds four standard deviations darker than its surroundings."""
    for frame in frames:
        band = ndimage.gaussian_filter(frame, 1.5, output=float) - ndimage.uniform_filter(frame, 15, float)
        yield (band < -4 * 1.48 * np.median(np.abs(band))).view(np.uint8)


def colloids(seeds: range) -> Iterator[list[str]]:
    """Real particles, which have no truth: against trackpy at 5 pixels and a memory of 3 frames."""
    yield ["`bulk-water.mov`", "regions", "links by dprox", "by trackpy", "by both"]
    if PEER and DATA.is_dir():
        frames = np.asarray(dprox.open_frames(DATA / "stacks/bulk-water.mov", colour="grey"))
        bubbles = score.track_labels(enumerate(dark_spots(frames)))["bubbles"]
        ours, theirs = (
            score.links_of(tracks)
            for tracks in (bubbles["track"].to_numpy(), score.trackpy_tracks(bubbles, 5, 3))
        )
        yield [
            f"{len(frames)} frames",
            *(f"{len(each):,}" for each in (bubbles, ours, theirs, ours & theirs)),
        ]


def main() -> None:
    tables = {table.__name__: table for table in (foams, scenes, colloids)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=tables, help=", ".join(tables))
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 3), metavar=("FIRST", "COUNT"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.tables:
        for number, row in enumerate(tables[name](range(options.seeds[0], sum(options.seeds)))):
            print(f"| {' | '.join(row)} |" + ("" if number else "\n" + "|---" * len(row) + "|"), flush=True)
        print()


if __name__ == "__main__":
    main()
