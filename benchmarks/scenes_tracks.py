"""Films of labels that are unlike `MergingBubbles`: other flows, shapes, collisions and faults."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

SIDE, _MARGIN = 400, 70  # bubbles live on a torus that is wider than the frame by a margin all round
_CENTRE = complex(SIDE, SIDE) / 2
_PERIOD = SIDE + 2 * _MARGIN


@dataclass
class Bubble:
    track: int
    place: complex  # x + iy
    radius: float
    heading: complex  # its own, of length 1
    born: int


@dataclass(frozen=True)
class Scene:
    """Ellipses that move at `flow(bubble, frame)`, in pixels per frame as x + iy."""

    flow: Callable[[Bubble, int], complex]
    gas: float = 0.2
    radii: tuple[float, float] = (4, 25)
    jitter: float = 0.0  # of each step, in pixels
    wobble: float = 0.05  # of the ellipses' axes
    size_noise: float = 0.01  # of the radius
    film: float = 3.0  # pixels between bubbles; below 0 their regions join as they pass
    merging: float = 0.05  # the chance per frame, for two that touch
    splitting: float = 0.02
    power: int = 2  # of the radius, that events conserve
    missed: float = 0.0  # the share of bubbles left out of each frame
    failed: float = 0.0  # the share of frames
    specks: int = 0  # per frame
    frames: int = 40
    seed: int = 0
    height = width = SIDE

    def labelled(self) -> Iterator[tuple[int, np.ndarray]]:
        """The position and labels of each frame that did not fail."""
        for index in range(self.frames):
            rng = np.random.default_rng([self.seed, index, 1])
            if rng.random() >= self.failed:
                truth = self.track_labels(index)
                tracks = self.bubbles(index)["track"]
                labels = np.isin(truth, tracks[rng.random(len(tracks)) >= self.missed]).view(np.uint8)
                for y, x, side in rng.integers((0, 0, 1), (SIDE, SIDE, 5), (self.specks, 3)):
                    labels[y : y + side, x : x + side] = 1
                yield index, labels

    def track_labels(self, index: int) -> np.ndarray:
        rng, canvas = np.random.default_rng([self.seed, index]), np.full((SIDE, SIDE), -1, np.int32)
        for track, y, x, radius in zip(*self.bubbles(index).values(), strict=True):
            radius *= 1 + self.size_noise * rng.normal()
            stretch, turn = 1 + self.wobble * rng.random(), np.exp(2j * np.pi * rng.random())
            reach = radius * stretch + 1
            box = tuple(slice(*np.clip([int(at - reach), int(at + reach) + 1], 0, SIDE)) for at in (y, x))
            rows, columns = np.ogrid[box]
            offset = (columns - x + 1j * (rows - y)) * turn
            canvas[box][np.hypot(offset.real / stretch, offset.imag * stretch) <= radius] = track
        return canvas

    def bubbles(self, index: int) -> dict[str, np.ndarray]:
        return self._history[0][index]

    def events(self) -> list[Any]:
        return self._history[1]

    @cached_property
    def _history(self) -> tuple[list[dict[str, np.ndarray]], list[Any]]:
        rng, numbers = np.random.default_rng(self.seed), itertools.count()

        def new(place: complex, radius: float, frame: int, heading: complex | None = None) -> Bubble:
            return Bubble(next(numbers), place, radius, heading or np.exp(2j * np.pi * rng.random()), frame)

        bubbles: list[Bubble] = []
        while sum(np.pi * each.radius**2 for each in bubbles) < self.gas * _PERIOD**2:
            place = complex(*rng.uniform(-_MARGIN, SIDE + _MARGIN, 2))
            bubbles.append(new(place, np.exp(rng.uniform(*np.log(self.radii))), -99))
        states, events = [], []
        for frame in range(-5, self.frames):
            for each in bubbles:
                each.place += self.flow(each, frame) + self.jitter * complex(*rng.normal(size=2))
                if (wrapped := _CENTRE + _shortest(each.place - _CENTRE)) != _CENTRE + (each.place - _CENTRE):
                    each.track, each.place = next(numbers), wrapped
            for kind, parents, children in self._events(bubbles, frame, rng):
                made = [new(place, radius, frame, parents[0].heading) for place, radius in children]
                bubbles = [each for each in bubbles if each not in parents] + made
                events.append((frame, kind, *(tuple(b.track for b in side) for side in (parents, made))))
            places, radii = self._apart(bubbles)
            tracks = np.array([each.track for each in bubbles])
            states.append({"track": tracks, "y": places.imag, "x": places.real, "radius": radii})
        return states[5:], [event for event in events if event[0] > 0]

    def _gaps(self, places: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ways = _shortest(places - places[:, None]) + np.diag(np.full(len(places), 1e9))
        return np.abs(ways) - (radii + radii[:, None]) * (1 + self.wobble) - self.film, ways

    def _events(self, bubbles: list[Bubble], frame: int, rng: np.random.Generator) -> Iterator[Any]:
        gaps, ways = self._gaps(*_arrays(bubbles))
        free, power = {k for k, each in enumerate(bubbles) if frame - each.born > 3}, self.power
        for i, j in np.argwhere(np.triu(gaps < 0)):
            large, small = sorted((bubbles[i], bubbles[j]), key=lambda each: -each.radius)
            radius = (large.radius**power + small.radius**power) ** (1 / power)
            if {i, j} <= free and radius < 1.4 * self.radii[1] and rng.random() < self.merging:
                free -= {i, j}
                place = bubbles[i].place + ways[i, j] * (bubbles[j].radius / radius) ** power
                yield "merge", [large, small], [(place, radius)]
        for parent in (bubbles[k] for k in sorted(free)):
            if (
                parent.radius > 2 * self.radii[0]
                and rng.random() < self.splitting * parent.radius / self.radii[1]
            ):
                shares = np.array([share := rng.uniform(0.15, 0.5), 1 - share])
                radii = parent.radius * shares ** (1 / power)
                way = (radii.sum() * (1 + self.wobble) + 3) * np.exp(2j * np.pi * rng.random())
                yield (
                    "split",
                    [parent],
                    list(zip(parent.place + way * shares[::-1] * (1, -1), radii, strict=True)),
                )

    def _apart(self, bubbles: list[Bubble]) -> tuple[np.ndarray, np.ndarray]:
        places, radii = _arrays(bubbles)
        for _ in range(25):
            gaps, ways = self._gaps(places, radii)
            if gaps.min() > -0.5:
                break
            places += (
                np.minimum(gaps, 0) * ways / np.abs(ways) * radii**2 / (radii**2 + radii[:, None] ** 2)
            ).sum(1)
        for each, place in zip(bubbles, places, strict=True):
            each.place = place
        return places, radii


def _arrays(bubbles: list[Bubble]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([each.place for each in bubbles]), np.array([each.radius for each in bubbles])


def _shortest(way: Any) -> Any:
    return way - _PERIOD * np.round(way / _PERIOD)


def _rising(bubble: Bubble, frame: int) -> complex:
    return -1j * (6 + 0.3 * bubble.radius)


def _vortex(bubble: Bubble, frame: int) -> complex:
    offset = bubble.place - _CENTRE
    return offset * (np.exp(0.15j * np.exp(-((abs(offset) / 170) ** 2))) - 1)


SCENES = {
    "slow": Scene(lambda b, t: -0.4j * b.radius**0.5, gas=0.3),
    "sideways, 40 px a frame": Scene(lambda b, t: 38 + 0.2 * b.radius),
    "small ones fastest, falling": Scene(lambda b, t: 1j * (8 + 40 / b.radius)),
    "every touch merges, keeping volume": Scene(_rising, merging=1, splitting=0.08, power=3),
    "45% gas": Scene(_rising, gas=0.45, radii=(8, 30)),
    "all of one size": Scene(lambda b, t: -15j, radii=(6, 6), gas=0.1, jitter=0.5, merging=0),
    "each its own direction": Scene(lambda b, t: 9 * b.heading, gas=0.08, radii=(3, 15)),
    "a vortex": Scene(_vortex),
    "zigzag": Scene(lambda b, t: _rising(b, t) + 4 * (b.heading * np.exp(0.8j * t)).real),
    "a pulsing flow": Scene(lambda b, t: _rising(b, t) - 12j * np.sin(1.3 * t)),
    "random walks": Scene(lambda b, t: 0, jitter=3, gas=0.1, radii=(3, 12)),
    "strong wobble, noisy sizes": Scene(_rising, wobble=0.3, size_noise=0.05, jitter=1),
    "regions join as they pass": Scene(_rising, film=-0.5, merging=0.02),
    "5% of bubbles missed": Scene(_rising, missed=0.05),
    "15% of frames failed": Scene(_rising, failed=0.15),
    "dense random walks of one size": Scene(lambda b, t: 0, jitter=2.5, gas=0.06, radii=(3, 3), merging=0),
    "10 specks a frame, few bubbles": Scene(_rising, gas=0.05, radii=(10, 25), specks=10),
    "40 specks a frame": Scene(_rising, specks=40),
}
