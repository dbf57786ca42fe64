import numpy as np
import pytest

from dprox import tracking


def tracks_of(times, speed=3.0):
    """Three discs that drift along x, filmed at these times. A pause does not move them."""
    timeline, (y, x) = tracking.Timeline.of(times), np.ogrid[:90, :200]
    moving = np.cumsum([0, *np.where(np.diff(times) > 100, 1, np.diff(times))])
    masks = [sum(np.hypot(y - row, x - 20 - speed * t) < 7 for row in (15, 45, 75)) for t in moving]
    frames = zip(timeline.ticks.tolist(), (tracking.find_regions(mask, 1) for mask in masks), strict=True)
    lineage = tracking.trace_lineage(tracking.link_frames(frames, 3 * len(times), timeline.resumed))
    (table,) = tracking.TrackTables(lineage, np.arange(len(times)), times, 1.0).tracks()
    return table, tracking.doubts(lineage, masks[0].shape)


def test_dropped_frames_change_no_track_and_no_velocity():
    table, warnings = tracks_of(np.delete(np.arange(30.0), [9, 15, 16, 17, 22]))
    assert (list(table["last_frame"]), warnings) == ([24] * 3, [])
    np.testing.assert_allclose(table["velocity_x"], 3)


def test_no_track_crosses_a_pause():
    table, warnings = tracks_of(np.arange(20.0) + 600 * (np.arange(20) >= 12))
    assert list(table["began"]) == ["start"] * 3 + ["pause"] * 3
    assert list(table["ended"]) == ["pause"] * 3 + ["end"] * 3
    assert "pauses once" in warnings[0]
    np.testing.assert_allclose(table["velocity_x"], 3)


@pytest.mark.parametrize(
    ("steps", "pauses"),
    [([1] * 9 + [10] * 5, 0), ([1, 1, 50, 50, 1, 1, 1], 2), ([50, 1, 1, 1], 1), ([1, 20] * 4 + [1], 4)],
)
def test_a_change_of_rate_is_no_pause(steps, pauses):
    assert len(tracking.Timeline.of(np.cumsum([0.0, *steps])).resumed) == pauses


def test_numbered_objects_stay_apart_where_they_touch():
    objects = np.random.default_rng(0).choice([0, 0, 3, 4, 900], (20, 30)).astype(np.uint16)
    blobs = tracking.find_regions(np.sign(objects), 1, objects).blobs
    assert list(blobs["area"]) == [np.sum(objects == number) for number in (3, 4, 900)]
    np.testing.assert_allclose(blobs["centre"][2], np.argwhere(objects == 900).mean(axis=0))
