import numpy as np
import pytest
from scipy import ndimage

import dprox
from dprox.jobs.frames import tiles
from dprox.physics.bubbles import measure
from dprox.store import Store

SHAPE = (500, 640)
Y, X = np.indices(SHAPE)


@pytest.fixture
def tiled(monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "SIDE", 192)
    monkeypatch.setattr(tiles, "LARGE_FRAME", 10_000)

    def run(frame, **options):
        out = tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr"
        assert dprox.run_segment(frame[None], out, **options).complete
        (group,) = Store(out).groups()
        assert group.attrs["tiles"]["per_frame"] == 12
        return group

    return run


def bubbles(rng):
    """Backlit ones under an uneven light, of which one is wider than a tile's halo."""
    discs = [(200, 380, 110), *zip(*rng.uniform((0, 0, 8), (*SHAPE, 24), (50, 3)).T, strict=True)]
    dark = np.any([abs(np.hypot(Y - y, X - x) - 0.8 * r) < 0.2 * r + 2 for y, x, r in discs], axis=0)
    return ndimage.gaussian_filter(1 - 0.6 * dark, 1) * (200 + X / 20) + 6 * rng.normal(size=SHAPE)


def assert_measured_as_whole(group, labels, objects=None):
    expected = dprox.objects.measure_objects(
        ndimage.label(labels == 1)[0] if objects is None else objects, unseen=labels == 255
    )
    for name, column in expected.bubbles.items():
        np.testing.assert_allclose(group.table("bubbles")[name], column, err_msg=name)
    assert group.table("frames")["gas_fraction"] == pytest.approx([expected.gas_fraction])


@pytest.mark.parametrize("shape", ["any", "round"])
def test_tones_in_tiles_are_those_of_the_whole(tiled, shape):
    frame = bubbles(np.random.default_rng(0))
    whole = dprox.segment_texture(frame, by="tone", objects="dark", shape=shape)
    group = tiled(frame, model=whole.model)
    labels = group.array("labels")[0]
    assert np.mean(labels == whole.labels) > 0.999
    assert len(group.table("bubbles")["area"]) == measure(whole).bubble_count
    np.testing.assert_array_equal(group.array("pyramid/1/labels")[0], labels[::2, ::2])
    assert_measured_as_whole(group, labels, group.array("objects")[0] if shape == "round" else None)


def test_a_mask_and_a_region_with_a_model_of_their_own(tiled):
    frame, mask = bubbles(np.random.default_rng(1)), X + Y < 700
    options = {"by": "tone", "objects": "dark", "shape": "any"}
    labels = tiled(frame, mask=mask, roi="30:490,200:", **options).array("labels")[0]
    whole = dprox.segment_texture(frame, mask=mask & (Y >= 30) & (Y < 490) & (X >= 200), **options)
    assert np.mean(labels == whole.labels) > 0.998


def test_texture_in_tiles_is_that_of_the_whole(tiled):
    rng = np.random.default_rng(2)
    rough = ndimage.gaussian_filter(rng.normal(size=SHAPE), 30) > 0.003
    frame = rng.normal(size=SHAPE) * np.where(rough, 12, 6) + 8 * rough + 100 + Y / 20
    whole = dprox.segment_texture(frame, lam=1, alpha=3)
    group = tiled(frame, model=whole.model)
    labels = group.array("labels")[0]
    assert np.mean(labels == whole.labels) > 0.999
    assert_measured_as_whole(group, labels)


def test_numbered_objects_keep_their_pieces_together(tiled):
    given = (Y // 70 * 100 + X // 90 % 4 * 7).astype(np.uint16)
    group = tiled(given, by="labels")
    np.testing.assert_array_equal(group.array("objects")[0], np.unique(given, return_inverse=True)[1])
