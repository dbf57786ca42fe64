"""A stack of bubbles that rise at their own speeds, jostle, merge and split, with their true tracks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprox.errors import InputError
from dprox.synthetic.textures import FILM, WOBBLE, BubbleStack, pack, paint, photograph
from dprox.validation import number

_BUBBLE = np.dtype([("track", int), ("place", float, 2), ("radius", float), ("phase", float), ("age", int)])
_SETTLING = 20  # frames simulated before the first
_REST = 5  # frames after an event in which a bubble takes part in no other
_MERGE_CHANCE, _SPLIT_CHANCE = 0.02, 0.04  # per frame: of two that touch, and of the largest bubble
_PUSHES = 40  # rounds of pushing apart, at most

Event = tuple[int, str, tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class MergingBubbles:
    """Bubbles that rise through a foam, the larger ones faster. They push past each other, merge and split.

    Area is conserved. A merge or a split takes one frame, ends its parents' tracks and begins its children's.

    Args:
        frames: the number of frames.
        height: of a frame, in pixels.
        width: likewise.
        gas_fraction: the mean over time, up to 0.5.
        radii: the smallest and the largest, in pixels.
        speeds: those of the smallest and the largest bubble when nothing is in their way, in pixels per
            frame. Between them, speed is linear in the root of the radius.
        seed: the same seed gives the same stack.

    Returns:
        A stack whose `frame(k)` is the picture. Its truth is in `labels(k)`, `track_labels(k)`, `bubbles(k)`
        and `events()`.

    Example:
        >>> from dprox.synthetic import MergingBubbles
        >>> stack = MergingBubbles(frames=20, height=320, width=240)
        >>> stack.frame(0).shape, list(stack.bubbles(0))
        ((320, 240), ['track', 'y', 'x', 'radius'])
        >>> sorted({kind for frame, kind, parents, children in stack.events()})
        ['merge', 'split']
    """

    frames: int = 50
    height: int = 768
    width: int = 512
    gas_fraction: float = 0.3
    radii: tuple[float, float] = (8.0, 40.0)
    speeds: tuple[float, float] = (17.0, 22.0)
    seed: int = 0

    def __post_init__(self) -> None:
        checked = BubbleStack(self.frames, self.height, self.width, self.gas_fraction, self.radii, self.seed)
        object.__setattr__(self, "radii", checked.radii)
        object.__setattr__(self, "speeds", tuple(number(speed, "speeds") for speed in self.speeds))
        if len(self.radii) != 2 or len(self.speeds) != 2 or self.radii[0] > self.radii[1]:
            raise InputError(
                "radii and speeds must each be two numbers: the smallest bubble's, then the largest's"
            )
        if self.gas_fraction > 0.5:
            raise InputError(
                f"gas_fraction must be at most 0.5 for bubbles to pass, not {self.gas_fraction:g}"
            )

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.frames, self.height, self.width

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8)

    def frame(self, index: int) -> np.ndarray:
        """What the camera sees, in 8 bits."""
        return photograph(self.labels(index), self.seed, index)

    def labels(self, index: int) -> np.ndarray:
        """The truth (uint8): 0 in the liquid, 1 in the gas."""
        return (self.track_labels(index) >= 0).view(np.uint8)

    def track_labels(self, index: int) -> np.ndarray:
        """The track of each pixel's bubble, or −1 in the liquid."""
        canvas = np.full((self.height, self.width), -1, np.int32)
        for track, (y, x), radius, phase, _ in self._history[0][index].tolist():
            paint(canvas, track, y, x, radius, phase + 0.4 * index)
        return canvas

    def bubbles(self, index: int) -> dict[str, np.ndarray]:
        """The `track`, centre (`y`, `x`) and `radius` of each bubble, in the frame or near it."""
        bubbles = self._history[0][index].copy()
        y, x = bubbles["place"].T
        return {"track": bubbles["track"], "y": y, "x": x, "radius": bubbles["radius"]}

    def events(self) -> list[Event]:
        """(first frame of the children, "merge" or "split", parents' tracks, children's), in view or not."""
        return list(self._history[1])

    @cached_property
    def _history(self) -> tuple[list[np.ndarray], list[Event]]:
        column = _Column(self)
        states = [column.advance(index) for index in range(-_SETTLING, self.frames)]
        return states[_SETTLING:], [event for event in column.events if event[0] > 0]


class _Column:
    """Bubbles between two walls. One that has left at the top comes back at the bottom, as a new track."""

    def __init__(self, stack: MergingBubbles) -> None:
        self.stack, self.rng = stack, np.random.default_rng([stack.seed, 1 << 31])
        self.margin = stack.radii[1] * (1 + WOBBLE) + max(stack.speeds) + FILM
        self.period = math.ceil(stack.height + 2 * self.margin)
        placed = np.reshape(
            pack(self.period, stack.width, stack.gas_fraction, stack.radii, stack.seed), (-1, 4)
        )
        self.count, self.bubbles = 0, np.zeros(0, _BUBBLE)
        self.events: list[Event] = []
        for y, x, radius, _ in placed:
            self._add(np.array([y - self.margin, x]), radius)

    def advance(self, index: int) -> np.ndarray:
        """The bubbles of frame `index`, which is the next."""
        self.bubbles["place"][:, 0] -= np.interp(
            self.bubbles["radius"] ** 0.5, np.sqrt(self.stack.radii), self.stack.speeds
        )
        self.bubbles["age"] += 1
        self._merge(index)
        self._split(index)
        self._push_apart()
        y = self.bubbles["place"][:, 0]
        turns = (y + self.margin) // self.period
        y -= turns * self.period
        for bubble in np.flatnonzero(turns):
            self.bubbles["track"][bubble], self.count = self.count, self.count + 1
        return self.bubbles.copy()

    def _add(self, place: np.ndarray, radius: float) -> int:
        bubble = np.array([(self.count, place, radius, self.rng.uniform(0, 2 * np.pi), 0)], _BUBBLE)
        self.bubbles, self.count = np.concatenate([self.bubbles, bubble]), self.count + 1
        return self.count - 1

    def _between(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The shortest way from `start` to `end`."""
        way = end - start
        way[..., 0] -= self.period * np.rint(way[..., 0] / self.period)
        return way

    def _neighbours(self) -> np.ndarray:
        from scipy.spatial import KDTree

        y, x = self.bubbles["place"].T
        # Twice, since the remainder of a tiny negative number rounds to the period.
        tree = KDTree(np.column_stack([y % self.period % self.period, x]), boxsize=(self.period, 0))
        pairs = tree.query_pairs(3 * self.stack.radii[1] + 2 * FILM, output_type="ndarray")
        return pairs[np.lexsort(pairs.T)]

    def _crowding(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much each pair is too close, and the direction from its first to its second."""
        places, radii = self.bubbles["place"], self.bubbles["radius"]
        way = self._between(places[pairs[:, 0]], places[pairs[:, 1]])
        distance = np.hypot(*way.T) + 1e-9
        return radii[pairs].sum(axis=1) * (1 + WOBBLE) + FILM - distance, way / distance[:, None]

    def _push_apart(self) -> None:
        """The lighter of two gives way more."""
        pairs = self._neighbours()
        places, radii = self.bubbles["place"], self.bubbles["radius"]
        wall = np.minimum(radii * (1 + WOBBLE) + FILM, self.stack.width / 2)
        for _ in range(_PUSHES):
            places[:, 1] = np.clip(places[:, 1], wall, self.stack.width - wall)
            excess, direction = self._crowding(pairs)
            if excess.max(initial=0) < 0.5:
                return
            close = excess > 0
            masses = radii[pairs[close]] ** 2
            push = direction[close] * (excess[close] / masses.sum(axis=1))[:, None]
            np.add.at(places, pairs[close, 0], -push * masses[:, 1:])
            np.add.at(places, pairs[close, 1], push * masses[:, :1])

    def _merge(self, index: int) -> None:
        pairs, merged = self._neighbours(), []
        for pair in pairs[(self._crowding(pairs)[0] > 0) & (self.rng.random(len(pairs)) < _MERGE_CHANCE)]:
            parents = self.bubbles[pair]
            radius = math.hypot(*parents["radius"])
            if radius <= self.stack.radii[1] and parents["age"].min() >= _REST:
                way = self._between(*parents["place"])
                child = self._add(parents["place"][0] + way * (parents["radius"][1] / radius) ** 2, radius)
                self.events.append((index, "merge", tuple(parents["track"].tolist()), (child,)))
                self.bubbles["age"][pair] = 0
                merged += pair.tolist()
        self.bubbles = np.delete(self.bubbles, merged)

    def _split(self, index: int) -> None:
        (least, most), radii = self.stack.radii, self.bubbles["radius"]
        able = (radii >= least * 2**0.5) & (self.bubbles["age"] >= _REST)
        chosen = np.flatnonzero(able & (self.rng.random(len(radii)) < _SPLIT_CHANCE * (radii / most) ** 2))
        parents, self.bubbles = self.bubbles[chosen], np.delete(self.bubbles, chosen)
        for track, place, radius, _, _ in parents.tolist():
            small = math.exp(self.rng.uniform(math.log(least), math.log(radius / 2**0.5)))
            sizes = np.array([small, math.sqrt(radius**2 - small**2)])
            # The centre of mass stays. Of a few directions, the one with the most room is taken.
            offsets = (sizes.sum() * (1 + WOBBLE) + FILM) * (sizes[::-1] / radius) ** 2 * (1, -1)
            angles = self.rng.uniform(0, 2 * np.pi, 8)
            places = place + np.column_stack([np.sin(angles), np.cos(angles)])[:, None] * offsets[:, None]
            distances = np.linalg.norm(self._between(places[:, :, None], self.bubbles["place"]), axis=-1)
            room = (distances - self.bubbles["radius"] - sizes[:, None]).min(axis=(1, 2), initial=np.inf)
            walls = (np.minimum(places[..., 1], self.stack.width - places[..., 1]) - sizes).min(axis=1)
            children = tuple(map(self._add, places[np.argmax(np.minimum(room, walls))], sizes))
            self.events.append((index, "split", (track,), children))
