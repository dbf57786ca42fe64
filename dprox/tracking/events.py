"""Merges and splits among what the one-to-one links leave over.

A track without a region may have gone into a region beside it, and a region without a track may have
come out of a track beside it. The two are one problem with time reversed: a leftover *part* joins a
*host* if that balances the host's area better than the host's own link does alone.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dprox.tracking.forecast import Forecast
from dprox.tracking.matching import MISS_COST, size_odds
from dprox.tracking.motion import Motion
from dprox.tracking.regions import area_in_doubt, radius_of
from dprox.tracking.runs import Runs, overlaps

# Log-odds that a part belongs to a host, before areas are counted: for lying within reach of it, for lying
# wholly inside it, and against a part that may simply have crossed a border.
_BESIDE, _INSIDE, _AT_BORDER = 0.5, 5.0, -3.5
# A merged bubble rounds up, away from where its smaller parent was. So a part reaches a host within its
# own radius, and so many pixels more for the film that lay between them.
_FILM = 4.0
_LEAST_BALANCE = -4.0  # log-odds: real regions also gain and lose area for no reason that can be seen
_RESHAPING = 0.02  # of the radius: the error of an area balance, beyond that of a plain link


@dataclass(frozen=True)
class Attachment:
    """A part that joins its host, with the share of its area that lies inside the host."""

    part: int
    host: int
    inside: float


@dataclass(frozen=True)
class _Side:
    """The tracks, or the regions."""

    blobs: np.ndarray
    partner: np.ndarray  # on the other side, or −1
    shapes: Runs  # all at the time of the regions
    centres: np.ndarray
    odds: np.ndarray  # what speaks against each as a part; −inf rules it out


def find_events(
    expected: Forecast, region_of: np.ndarray, track_of: np.ndarray, flow: np.ndarray, motion: Motion
) -> tuple[list[Attachment], list[Attachment]]:
    """Tracks that go into regions, and regions that come out of tracks. `flow` is that at the regions.

    A host that had no link gets one to its largest part, in `region_of` and `track_of`.
    """
    tracks, regions = expected.tracks, expected.regions
    leaving, entering = (
        regions.out_of_sight(tracks["blob"], expected.shift),
        regions.out_of_sight(regions.blobs, -flow),
    )
    odds = np.where(tracks["absorbed"], -np.inf, _AT_BORDER * leaving - MISS_COST * tracks["missed"])
    before = _Side(
        tracks["blob"], region_of, expected.footprints, tracks["blob"]["centre"] + expected.shift, odds
    )
    after = _Side(regions.blobs, track_of, regions.runs, regions.blobs["centre"], _AT_BORDER * entering)
    track, region, shared = expected.overlaps
    merges = _attach(before, after, (track, region, shared), flow, np.ones(len(flow), bool), motion)
    can_split = ~tracks["absorbed"]
    can_split[[each.part for each in merges]] = False
    return merges, _attach(after, before, (region, track, shared), expected.shift, can_split, motion)


def _attach(
    parts: _Side,
    hosts: _Side,
    shared: tuple[np.ndarray, ...],
    moved: np.ndarray,
    can_host: np.ndarray,
    motion: Motion,
) -> list[Attachment]:
    inside = _within_reach(parts, hosts, shared)
    offers: dict[int, dict[int, float]] = defaultdict(dict)
    for (part, host), share in inside.items():
        if can_host[host]:
            offers[host][part] = _BESIDE + _INSIDE * share + parts.odds[part]
    choices = [
        (host, group) for host, odds in offers.items() for group in _groups(odds, hosts.partner[host] >= 0)
    ]
    if not choices:
        return []
    gains = _balance_gains(parts, hosts, choices, moved, motion)
    gains += [sum(offers[host][part] for part in group) for host, group in choices]
    attachments: list[Attachment] = []
    served, taken = set(), set[int]()
    for choice in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]:
        host, group = choices[choice]
        if host in served or taken.intersection(group):
            continue
        served.add(host)
        taken.update(group)
        if hosts.partner[host] < 0:
            largest, *group = sorted(group, key=lambda part: -parts.blobs["area"][part])
            hosts.partner[host], parts.partner[largest] = largest, host
        attachments += [Attachment(part, host, inside[part, host]) for part in group]
    return attachments


def _within_reach(parts: _Side, hosts: _Side, shared: tuple[np.ndarray, ...]) -> dict[tuple[int, int], float]:
    """For each leftover part and each host that it reaches, the share of the part inside the host."""
    free = (parts.partner < 0) & np.isfinite(parts.odds)
    if not free.any():
        return {}
    reach = Runs.of_discs(parts.centres[free], 2 * parts.blobs["radius"][free] + _FILM, np.flatnonzero(free))
    part, host, _ = overlaps(reach, hosts.shapes)
    inside = dict.fromkeys(zip(part.tolist(), host.tolist(), strict=True), 0.0)
    part, host, pixels = (column[free[shared[0]]] for column in shared)
    shares = (pixels / parts.blobs["area"][part]).tolist()
    return inside | dict(zip(zip(part.tolist(), host.tolist(), strict=True), shares, strict=True))


def _groups(odds: dict[int, float], linked: bool) -> list[list[int]]:
    """The sets of parts to try on a host: each alone, then the likeliest two, three, and so on."""
    ranked = sorted(odds, key=lambda part: -odds[part])
    return [[part] for part in ranked if linked] + [ranked[:count] for count in range(2, len(ranked) + 1)]


def _balance_gains(
    parts: _Side, hosts: _Side, choices: list[tuple[int, list[int]]], moved: np.ndarray, motion: Motion
) -> np.ndarray:
    """By how much each group of parts raises the log-odds of its host's area."""
    host = np.array([host for host, _ in choices])
    whole, linked = hosts.blobs.take(host), hosts.partner[host] >= 0
    partner = parts.blobs.take(hosts.partner[host])
    partner[~linked] = whole[~linked]
    areas = parts.blobs["area"].tolist()
    own = partner["area"] * linked
    # Gas between plates keeps its area, and free spheres keep their volume. Anything between will do.
    most = radius_of(own + [math.fsum(areas[part] for part in group) for _, group in choices])
    volume = own**1.5 + [math.fsum(areas[part] ** 1.5 for part in group) for _, group in choices]
    least, radius = radius_of(volume ** (2 / 3)), whole["radius"]
    doubt = radius_of(whole["area"] + area_in_doubt(partner, whole, moved[host]) / 2) - radius
    error = np.hypot(motion.radius_error(radius), doubt)
    together = size_odds(
        radius - np.clip(radius, least, most),
        np.hypot(error, (most - least) / 4 + _RESHAPING * (most - radius_of(own))),
        radius,
    )
    alone = size_odds(radius - partner["radius"], error, radius)
    floor = math.exp(_LEAST_BALANCE)
    return np.log(together + floor) - np.where(linked, np.log(alone + floor), -_LEAST_BALANCE / 2)
