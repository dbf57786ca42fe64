"""One-to-one links between the open tracks and a frame's regions.

A pair's score is the log of how much likelier it is as a link than as one track ending and another
beginning. It has two grounds, either of which is enough: the region has the place and size that were
expected, or it overlaps the track's moved shape. The assignment with the largest total is taken.

A link is *weak* if chance would often offer as good a one. It is made, but teaches nothing of the motion:
else specks that flicker would be linked to one another, ever further apart.
"""

import numpy as np

from dprox.tracking.forecast import Forecast
from dprox.tracking.motion import Motion
from dprox.tracking.regions import Regions, area_in_doubt, displacement, radius_of

MISS_COST = 1.5  # log-odds against each frame in which a bubble is not found
_GONE_COST = 4.0  # and against finding one that should have left the frame
_FEW, _MANY = 4, 32  # the nearest regions that are scored, for a sharp forecast and for a vague one
_SURPRISE = 0.02  # the chance that a bubble drops its forecast for the flow, and again for any direction
_CHANCE_OVERLAP = 0.1  # an intersection over union that says nothing
_UNCONFIRMED, _UNCHECKED = 0.03, 0.3  # the odds of a first step that the next frame denies, or cannot judge
_STRONG = 10  # odds against chance. Over 30, dense random walks are lost; under 4, specks are linked.
_SCORE_STEPS = 100  # scores are rounded, since scipy's sparse assignment can cycle on floats


def match(
    expected: Forecast, motion: Motion, ahead: tuple[int, Regions] | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each track, its region or −1; and for each region, whether it has a weak link.

    `ahead` is the next frame, after so many frames' time.
    """
    tracks, blobs = expected.tracks, expected.regions.blobs
    weak = np.zeros(len(blobs), bool)
    if not (len(tracks) and len(blobs)):
        return np.full(len(tracks), -1), weak
    overlapping, overlapped, shared = expected.overlaps
    pairs = np.union1d(_near_pairs(expected), overlapping * len(blobs) + overlapped)
    track, region = np.divmod(pairs, len(blobs))
    evidence = _motion_evidence(expected, track, region, motion, ahead)
    low, high = (tracks["blob"][corner] + expected.shift for corner in ("low", "high"))
    gone = ((high < 0) | (low >= expected.regions.shape)).any(axis=1)
    scores = evidence + (motion.link_odds(tracks["blob"]["radius"]) - _GONE_COST * gone)[track]
    union = tracks["blob"]["area"][overlapping] + blobs["area"][overlapped] - shared
    by_overlap = np.where(
        tracks["absorbed"][overlapping], -np.inf, 1.5 * np.log(shared / union / _CHANCE_OVERLAP)
    )
    at = np.searchsorted(pairs, overlapping * len(blobs) + overlapped)
    scores[at], evidence[at] = np.logaddexp([scores[at], evidence[at]], by_overlap)
    region_of = _assign(track, region, scores - MISS_COST * tracks["missed"][track], len(tracks), len(blobs))
    weak[region[(region_of[track] == region) & (evidence < np.log(_STRONG))]] = True
    return region_of, weak


def step_density(miss: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """Student's law with 4 degrees of freedom for a (y, x) `miss`, given the median of its length."""
    variance = (error / 1.287) ** 2
    spread = 1 + (miss[..., 0] ** 2 + miss[..., 1] ** 2) / (4 * variance)
    return 1 / (2 * np.pi * variance * spread * spread * spread)


def size_odds(change: np.ndarray, error: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """How much likelier a `change` of radius is for one bubble than for two that are unrelated.

    For one it follows Student's law with 3 degrees of freedom and a median size of `error`. Unrelated
    radii are taken to spread evenly over about twice the `radius`.
    """
    scale = error / 0.765
    return 0.3676 / scale / (1 + (change / scale) ** 2 / 3) ** 2 * 2 * np.maximum(radius, scale)


def _near_pairs(expected: Forecast) -> np.ndarray:
    """Each track with the regions nearest to its forecast, as track × regions + region."""
    tracks, count = expected.tracks, len(expected.regions.blobs)
    tree, places = expected.regions.tree, tracks["blob"]["centre"] + expected.shift
    vague = (tracks["steps"] == 0) & (tracks["missed"] == 0) | (expected.error > expected.spacing / 4)
    pairs = []
    for chosen, most in ((np.flatnonzero(~vague), _FEW), (np.flatnonzero(vague), _MANY)):
        nearest = tree.query(places[chosen], range(1, min(most, count) + 1))[1]
        pairs.append((chosen[:, None] * count + nearest).ravel())
    return np.concatenate(pairs)


def _motion_evidence(
    expected: Forecast,
    track: np.ndarray,
    region: np.ndarray,
    motion: Motion,
    ahead: tuple[int, Regions] | None,
) -> np.ndarray:
    """The log-odds of each pair's step and change of size, for one bubble against two that are unrelated."""
    tracks = expected.tracks
    before, after = tracks["blob"].take(track), expected.regions.blobs.take(region)
    elapsed, new = expected.elapsed[track], tracks["steps"][track] == 0
    moved = displacement(before, after)
    step = moved / elapsed[:, None]
    error = np.where(before["cut"] | after["cut"], expected.cut_error[track], expected.error[track])
    # A bubble with a past may turn or stop. One without may be going anywhere.
    anywhere = np.where(new, expected.spacing, np.hypot(*expected.velocity[track].T) / 2 + error)
    density = (
        step_density(step - expected.velocity[track], error)
        + _SURPRISE * step_density(step - expected.flow[track], np.maximum(expected.flow_error[track], error))
        + _SURPRISE * step_density(step, anywhere)
    )
    smaller = np.minimum(before["area"], after["area"])
    doubt = radius_of(smaller + area_in_doubt(before, after, moved) / 2) - radius_of(smaller)
    radius_error = np.hypot(motion.radius_error(tracks["blob"]["radius"])[track], doubt)
    odds = density * (expected.spacing / elapsed) ** 2
    odds *= size_odds(after["radius"] - before["radius"], radius_error, after["radius"])
    odds[new] *= _confirmation(after[new], step[new], expected.spacing, motion, ahead)
    return np.log(odds)


def _confirmation(
    blobs: np.ndarray, steps: np.ndarray, spacing: float, motion: Motion, ahead: tuple[int, Regions] | None
) -> np.ndarray:
    """The odds that the next frame gives to first steps: a true one is followed by another like it."""
    if ahead is None or not len(ahead[1].blobs):
        return np.full(len(blobs), _UNCHECKED)
    elapsed, regions = ahead
    places = blobs["centre"] + elapsed * steps
    found = regions.blobs.take(regions.tree.query(places)[1])
    error = elapsed * motion.last_step_error.scale(blobs["radius"], 1 + 0.05 * np.hypot(*steps.T), 0.5)
    odds = step_density(found["centre"] - places, error) * spacing**2
    odds *= size_odds(
        found["radius"] - blobs["radius"], motion.radius_error(blobs["radius"]), blobs["radius"]
    )
    # The root keeps a chance alignment from outbidding a track with a past, which gets no such bonus.
    return np.sqrt(odds) + np.where(regions.out_of_sight(blobs, elapsed * steps), _UNCHECKED, _UNCONFIRMED)


def _assign(
    track: np.ndarray, region: np.ndarray, scores: np.ndarray, tracks: int, regions: int
) -> np.ndarray:
    """Each track may instead take a column of its own, which scores nothing."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    good, alone = scores > 0, np.arange(tracks)
    gains = np.concatenate([np.ceil(_SCORE_STEPS * scores[good]), np.zeros(tracks)])
    rows, columns = np.concatenate([track[good], alone]), np.concatenate([region[good], regions + alone])
    places = rows.astype(np.int32), columns.astype(np.int32)
    costs = csr_array((gains.max() + 1 - gains, places), shape=(tracks, regions + tracks))
    chosen = min_weight_full_bipartite_matching(costs)[1]
    return np.where(chosen < regions, chosen, -1)
