"""Tracks of labels whose truth is known."""

import dataclasses

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.scenes_tracks import SCENES
from benchmarks.score_tracks import event_counts, link_counts, track_labels, true_tracks
from dprox.errors import InputError
from dprox.physics.bubbles import measure
from dprox.synthetic import MergingBubbles
from dprox.tracking import GasTime, find_regions
from dprox.tracking.runs import overlaps

Y, X = np.mgrid[:160, :240]


def discs(*bubbles):
    """Labels with a disc for each (y, x, radius)."""
    labels = np.zeros(Y.shape, np.uint8)
    for y, x, radius in bubbles:
        labels[np.hypot(Y - y, X - x) <= radius] = 1
    return labels


def follow(scene, frames):
    """The tracks of the discs `scene(t)`."""
    return track_labels((t, discs(*scene(t))) for t in frames)


def rows(table, *columns):
    return list(table[list(columns)].itertuples(index=False, name=None))


def blotches(rng, shape, masked=False):
    labels = (ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(0.5, 3)) > 0.05).view(np.uint8)
    labels[: masked * shape[0] // 3, : shape[1] // 2] = 255
    return labels


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(4))
def test_regions_are_the_rows_of_the_table_of_bubbles(seed):
    labels = blotches(np.random.default_rng(seed), (50, 70), masked=seed % 2)
    blobs, bubbles = find_regions(labels, 1).blobs, measure(labels).bubbles
    np.testing.assert_array_equal(blobs["area"], bubbles["area"])
    np.testing.assert_allclose(blobs["centre"].T, [bubbles["centroid_y"], bubbles["centroid_x"]], atol=1e-9)
    np.testing.assert_array_equal(blobs["cut"], bubbles["touches_border"])


def test_overlaps_of_moved_shapes_agree_with_counting_pixels():
    rng = np.random.default_rng(0)
    first, second = blotches(rng, (40, 50)), blotches(rng, (40, 50))
    (ours, count), theirs = ndimage.label(first), ndimage.label(second)[0]
    shifts, expected = rng.integers(-9, 10, (count, 2)), {}
    for shape, shift in enumerate(shifts):
        under = theirs[ndimage.shift(ours == shape + 1, shift, order=0)]
        expected |= {(shape, k - 1): n for k, n in enumerate(np.bincount(under)) if k and n}
    found = overlaps(find_regions(first, 1).runs.moved(shifts), find_regions(second, 1).runs)
    assert expected and {(a, b): n for a, b, n in zip(*found, strict=True)} == expected


def test_the_share_of_time_in_gas_counts_only_frames_that_show_the_pixel():
    rng = np.random.default_rng(0)
    frames = np.stack([blotches(rng, (30, 40), masked=k % 2) for k in range(5)])
    frames[:, -1, -1] = 255
    counter = GasTime((30, 40))
    for labels in frames:
        counter.add(find_regions(labels, 1))
    expected = np.ma.masked_array(frames == 1, frames == 255).mean(axis=0).filled(np.nan)
    np.testing.assert_allclose(counter.share(), expected, rtol=1e-6)


@pytest.mark.quick
def test_small_bubbles_that_move_three_widths_a_frame_keep_their_tracks():
    # The nearest bubble in the next frame is the one behind.
    found = follow(lambda t: [(80, 6 + 20 * t, 3), (92, 22 + 20 * t, 3), (30, 40 + 5 * t, 20)], range(10))
    assert rows(found["tracks"], "frames_seen", "velocity_y", "velocity_x", "path_length") == [
        (10, 0, 5, 45),
        (10, 0, 20, 180),
        (10, 0, 20, 180),
    ]


def test_a_train_of_equal_bubbles_from_a_nozzle_is_followed():
    tracks = follow(lambda t: [(80, 30 * k + 11 * t, 5) for k in range(-8, 9)], range(20))["tracks"]
    whole = tracks[tracks["frames_whole"] > 1]
    assert len(whole) >= 12 and set(whole["velocity_x"]) == {11}


@pytest.mark.quick
def test_a_missed_bubble_and_failed_frames_are_bridged():
    def scene(t):
        return [(40, 20 + 12 * t, 9)] + [(110, 20 + 15 * t, 5)] * (t != 4)

    tracks = follow(scene, [0, 1, 2, 3, 4, 5, 6, 11, 12])["tracks"]
    assert rows(tracks, "last_frame", "frames_seen", "velocity_x") == [(12, 9, 12), (12, 8, 15)]


@pytest.mark.quick
@pytest.mark.parametrize("kind", ["merge", "split"])
def test_an_event_ends_its_parents_and_begins_its_children(kind):
    def scene(t):
        t = t if kind == "merge" else 9 - t
        return [(66, 40 + 9 * t, 12), (98, 40 + 9 * t, 16)] if t < 5 else [(86, 40 + 9 * t, 20)]

    found = follow(scene, range(10))
    pairs = [(0, 2), (1, 2)] if kind == "merge" else [(0, 1), (0, 2)]
    events = rows(found["track_events"], "event", "kind", "frame", "parent", "child")
    assert sorted(events) == [(0, kind, 5, *pair) for pair in pairs]
    ends = rows(found["tracks"], "began", "ended")
    assert len(ends) == 3 and (ends[0], ends[2]) == (("start", kind), (kind, "end"))


def test_a_bubble_that_takes_in_a_crumb_keeps_its_track():
    found = follow(lambda t: [(70, 60 + 4 * t, 50)] + [(128, 60 + 4 * t, 5)] * (t < 5), range(10))
    assert rows(found["tracks"], "frames_seen", "began", "ended") == [
        (10, "start", "end"),
        (5, "start", "merge"),
    ]
    assert rows(found["track_events"], "frame", "parent", "child") == [(5, 0, 0), (5, 1, 0)]


def test_bubbles_that_touch_and_part_did_not_merge():
    found = follow(lambda t: [(60, 40 + 8 * t, 18), (89 + 2 * abs(t - 5), 40 + 8 * t, 12)], range(11))
    assert found["track_events"].empty
    assert rows(found["tracks"], "first_frame", "last_frame") == [(0, 10), (0, 10)]
    np.testing.assert_allclose(found["tracks"]["mean_diameter"], [36, 24], rtol=0.02)


def test_bubbles_that_touch_as_the_film_ends_did_not_merge():
    found = follow(lambda t: [(60, 40 + 8 * t, 18), (89 + 2 * (6 - t), 40 + 8 * t, 12)], range(7))
    assert found["bubbles"]["frame"].value_counts()[6] == 1 and found["track_events"].empty


def test_a_front_keeps_its_speed_when_it_touches_another_as_the_film_ends():
    frames = ((t, ((60 + 3 * t > X) | (108 - 3 * t <= X)).view(np.uint8)) for t in range(9))
    assert track_labels(frames)["tracks"]["velocity_x"].tolist() == [3, -3]


def test_a_crumb_that_goes_in_is_not_the_one_that_comes_out_far_away():
    def scene(t):
        return [(80, 120, 70)] + [(80, 43, 4)] * (t < 5) + [(80, 197, 4)] * (t > 5)

    tracks = follow(scene, range(11))["tracks"]
    assert rows(tracks, "began", "ended") == [("start", "end"), ("start", "merge"), ("split", "end")]


def test_a_bubble_that_crosses_the_frame_has_its_whole_size_and_speed():
    tracks = follow(lambda t: [(200 - 13 * t, 100, 20)], range(20))["tracks"]
    assert rows(tracks, "began", "ended", "velocity_y") == [("entered", "left", -13)]
    assert tracks["mean_diameter"][0] == pytest.approx(40, rel=0.01)


def test_specks_that_flicker_are_not_strung_together():
    rng = np.random.default_rng(0)

    def scene(t):
        return [(80, 30, 25), *rng.uniform((5, 110, 1.5), (155, 130, 4), (6, 3))]

    found = follow(scene, range(40))
    seen = found["tracks"]["frames_seen"]
    assert seen.max() == 40 and np.mean(seen == 1) > 0.7
    assert "continue no track" in found["warnings"][0]


@pytest.mark.parametrize(
    "name", ["sideways, 40 px a frame", "each its own direction", "a vortex", "random walks"]
)
def test_other_flows_need_no_setting(name):
    film = dataclasses.replace(SCENES[name], frames=14, seed=3)
    frames = list(film.labelled())
    found = track_labels(frames)
    right, links = link_counts(film, true_tracks(film, frames), found["bubbles"]["track"].to_numpy())
    assert right > 0.98 * links > 300 and not found["warnings"]


@pytest.mark.quick
def test_the_synthetic_foam_gives_its_true_tracks_and_events():
    film = MergingBubbles(frames=30, height=512, width=384, seed=2)
    frames = [(index, film.labels(index)) for index in range(film.frames)]
    found, truth = track_labels(frames), true_tracks(film, frames)
    right, links = link_counts(film, truth, found["bubbles"]["track"].to_numpy())
    recalled, true, false, reported = event_counts(film, truth, found)
    assert right > 0.99 * links and recalled >= 0.9 * true > 9 and false <= 0.1 * reported
    assert not found["warnings"]


def test_the_synthetic_foam_keeps_its_gas_and_its_large_bubbles_rise_faster():
    film = MergingBubbles(frames=20, height=400, width=300, gas_fraction=0.1, seed=0)
    areas = [np.sum(film.bubbles(index)["radius"] ** 2) for index in range(film.frames)]
    assert film.events() and np.allclose(areas, areas[0])
    before, after = film.bubbles(0), film.bubbles(1)
    _, old, new = np.intersect1d(before["track"], after["track"], return_indices=True)
    assert np.corrcoef(before["radius"][old], before["y"][old] - after["y"][new])[0, 1] > 0.8
    with pytest.raises(InputError, match=r"at most 0\.5"):
        MergingBubbles(gas_fraction=0.6)


def test_unrelated_frames_get_a_warning():
    frames = (MergingBubbles(1, 256, 256, radii=(5, 20), seed=seed).labels(0) for seed in range(8))
    assert track_labels(enumerate(frames))["warnings"]


@pytest.mark.parametrize("seed", range(8))
def test_any_labels_give_consistent_tables(seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=(12, 48, 64)), (rng.uniform(0, 2), 2, 2))
    frames = (field > rng.uniform(0, 1.5) * field.std()).view(np.uint8)
    frames[rng.integers(12)] = seed % 2
    frames[:, : seed % 3 * 9, :20] = 255
    found = track_labels((t, labels) for t, labels in enumerate(frames) if t != seed)
    bubbles, tracks, events = found["bubbles"], found["tracks"], found["track_events"]
    assert not bubbles.duplicated(["track", "frame"]).any()
    spans = bubbles.groupby("track")["frame"].agg(["min", "max", "size"]).reset_index()
    np.testing.assert_array_equal(spans, tracks[["track", "first_frame", "last_frame", "frames_seen"]])
    assert np.all(tracks["first_frame"][events["parent"]].to_numpy() < events["frame"])
    assert set(rows(events, "child", "frame")) <= set(rows(bubbles, "track", "frame"))
    for kind in ("merge", "split"):
        chosen = events[events["kind"] == kind]
        assert set(tracks["track"][tracks["began"] == kind]) <= set(chosen["child"])
        assert set(tracks["track"][tracks["ended"] == kind]) <= set(chosen["parent"])
