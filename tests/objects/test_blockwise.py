import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import euler_number

from dprox.objects import find_objects, measure_objects, renumber
from dprox.objects.blockwise import Blockwise
from dprox.objects.find import filled


def measured(mask, sides, kind="any", spacing=None, unseen=None):
    numbers = np.zeros(mask.shape, np.uint32)
    source = lambda window: (mask[window], None if unseen is None else unseen[window])  # noqa: E731
    blocks = Blockwise(source, mask.shape, tuple(sides), spacing or (1.0,) * mask.ndim, numbers.__setitem__)
    seen = mask.size if unseen is None else (~unseen).sum()
    return numbers, (blocks.measure_volume(kind) if mask.ndim == 3 else blocks.measure_frame(kind, seen))[0]


def blobs(rng, shape, width):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width)
    unseen = ndimage.gaussian_filter(rng.normal(size=shape), 4 * width)
    unseen = unseen > np.quantile(unseen, 0.9)
    return (field > np.quantile(field, rng.uniform(0.3, 0.8))) & ~unseen, unseen


@pytest.mark.parametrize("kind", ["any", "round"])
@pytest.mark.parametrize("width", [1, 5, 40])
def test_tiles_give_the_whole_frames_objects(kind, width):
    rng = np.random.default_rng(width)
    mask, unseen = blobs(rng, (310, 290), width)
    whole = find_objects(mask, kind, unseen=unseen)
    mask = filled(mask, (1.0, 1.0), unseen) if kind == "round" else mask
    numbers, found = measured(mask, rng.integers(30, 120, 2), kind, unseen=unseen)
    np.testing.assert_array_equal(numbers, whole.numbers)
    expected = measure_objects(whole.numbers, unseen=unseen)
    assert found.interface_length == pytest.approx(expected.interface_length, rel=1e-3)
    for name, column in expected.bubbles.items():
        np.testing.assert_allclose(found.bubbles[name], column, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", ["any", "round", "given"])
def test_blocks_give_the_whole_volumes_objects(kind):
    rng, spacing = np.random.default_rng(0), (1.7, 1.0, 1.0)
    for width in (0.8, 3):
        mask, unseen = blobs(rng, (24, 50, 56), width)
        whole = find_objects(
            mask, "any" if kind == "any" else "round", spacing=spacing, unseen=unseen
        ).numbers
        if kind == "given":
            mask = rng.permutation(10**5)[whole] * (whole > 0)
            whole = renumber(mask).numbers
        numbers, found = measured(mask, (rng.integers(3, 9), 40, 23), kind, spacing, unseen)
        np.testing.assert_array_equal(numbers, whole)
        expected = measured(mask, mask.shape, kind, spacing, unseen)[1]
        assert found.summary == pytest.approx(expected.summary)
        assert found.summary["euler_number"] == euler_number(mask > 0, connectivity=1)
        for name, column in expected.bubbles.items():
            np.testing.assert_allclose(found.bubbles[name], column, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("stretch", [0.5, 1, 2, 3.3])
def test_spheres_and_tori(stretch):
    rng, spacing = np.random.default_rng(3), (0.4 * stretch, 0.4, 0.4)
    for tilt in (0, 2):
        shape = int(76 / stretch), 76, 76
        places = np.moveaxis(np.indices(shape), 0, -1) * spacing - (centre := 15 + rng.random(3) / 3)
        axis = np.array([1, 0, 0]) + tilt * rng.normal(size=3)
        height, distance = places @ axis / np.linalg.norm(axis), np.linalg.norm(places, axis=-1)
        torus = np.hypot(np.sqrt(abs(distance**2 - height**2)) - 9, height) < 4
        for mask, volume, area, euler in (
            (distance < 4, 256 / 3 * np.pi, 64 * np.pi, 1),
            (torus, 288 * np.pi**2, 144 * np.pi**2, 0),
        ):
            found = measured(mask, (17, 40, 76), spacing=spacing)[1]
            assert found.bubbles["volume"] == pytest.approx([volume], rel=0.03)
            assert found.bubbles["area"] == pytest.approx([area], rel=0.03)
            assert [found.bubbles[f"centroid_{name}"][0] for name in "zyx"] == pytest.approx(centre, abs=0.1)
            assert found.summary["euler_number"] == euler


def test_percolation_in_a_box_and_in_a_cylinder():
    z, y, x = np.indices((20, 61, 61))
    air = np.hypot(y - 30, x - 30) > 29

    def axes(mask, unseen=None):
        summary = measured(mask if unseen is None else mask & ~unseen, (8, 32, 32), unseen=unseen)[1].summary
        return "".join(axis for axis in "zyx" if summary[f"percolates_{axis}"])

    across, chord = (abs(z - 9) < 2) & (abs(y - 36) < 3), (abs(z - 9) < 2) & (y < 4)
    assert (axes(across), axes(across & (x < 60)), axes(x == 7), axes(x < 0)) == ("x", "", "zy", "")
    assert (axes(across, air), axes(chord, air)) == ("x", "")
    assert measured(x < 7, (8, 32, 32))[1].summary["interface_area"] == pytest.approx(20 * 61)
