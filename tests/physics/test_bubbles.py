import numpy as np
import pytest
from skimage.measure import label, regionprops_table

from dprox import InputError
from dprox.physics.bubbles import measure

Y, X = np.mgrid[:240, :260]


@pytest.mark.parametrize("radius", [4, 8, 25, 100])
def test_the_perimeter_of_a_disc(radius):
    centres = 120 + np.random.default_rng(radius).random((8, 2))
    lengths = [measure(np.hypot(Y - y, X - x) < radius).interface_length for y, x in centres]
    assert np.mean(lengths) == pytest.approx(2 * np.pi * radius, rel=0.1 / radius + 0.002)


@pytest.mark.parametrize("angle", [0, 0.2, 0.4, np.pi / 4])
def test_a_straight_interface_at_any_angle_and_not_the_frames_edge(angle):
    found = measure((Y - 120) * np.tan(angle) < (X - 130.2))
    assert found.interface_length == pytest.approx(240 / np.cos(angle), rel=0.005)
    assert list(found.bubbles["touches_border"]) == [True]


def test_holes_are_interface_and_masked_pixels_are_not():
    distance = np.hypot(Y - 120, X - 129.5)
    labels = ((distance < 80) & (distance > 30)).astype(np.uint8)
    whole = measure(labels)
    labels[:, 130:] = 255
    half = measure(labels)
    assert whole.interface_length == pytest.approx(2 * np.pi * 110, rel=0.005)
    assert half.interface_length == pytest.approx(np.pi * 110, rel=0.005)
    assert half.gas_fraction == whole.gas_fraction
    assert (whole.bubbles["touches_border"][0], half.bubbles["touches_border"][0]) == (False, True)


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("shape", [(60, 70), (700, 300), (1, 50)])
def test_random_regions_agree_with_scikit_image(density, shape):
    gas = np.random.default_rng(0).random(shape) < density
    expected = regionprops_table(label(gas, connectivity=1), properties=("area", "centroid", "bbox"))
    found = measure(gas, pixel_size=0.5).bubbles
    np.testing.assert_allclose(found["area"], expected["area"] / 4)
    np.testing.assert_allclose(found["equivalent_diameter"], np.sqrt(expected["area"] / np.pi))
    np.testing.assert_allclose(found["centroid_y"], expected["centroid-0"] / 2, atol=1e-9)
    np.testing.assert_allclose(found["centroid_x"], expected["centroid-1"] / 2, atol=1e-9)
    edges = zip(range(4), (0, 0, *shape), strict=True)
    np.testing.assert_array_equal(
        found["touches_border"], np.any([expected[f"bbox-{k}"] == e for k, e in edges], axis=0)
    )


def test_frames_with_no_interface():
    empty, full, masked = (measure(np.full((9, 9), value, np.uint8)) for value in (0, 1, 255))
    assert (empty.gas_fraction, empty.interface_length, empty.bubble_count) == (0, 0, 0)
    assert (full.gas_fraction, full.interface_length, full.bubble_count) == (1, 0, 1)
    assert np.isnan(masked.gas_fraction)


def test_a_stack_is_refused():
    with pytest.raises(InputError, match="one frame"):
        measure(np.zeros((2, 9, 9), np.uint8))
