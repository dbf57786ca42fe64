import numpy as np
import pytest
from scipy import ndimage

from dprox.objects.find import regions
from dprox.texture.cells import interpolate

pytestmark = pytest.mark.quick


def test_regions_are_numbered_as_scipy_numbers_them():
    rng = np.random.default_rng(0)
    for _ in range(300):
        mask = rng.random(rng.integers(1, 40, 2)) < rng.uniform(-0.1, 1.1)
        (numbers, count), (expected, total) = regions(mask), ndimage.label(mask)
        np.testing.assert_array_equal(numbers, expected)
        assert count == total


@pytest.mark.parametrize("shape", [(5, 7), (2, 1)])
def test_doubling_interpolates_linearly(shape):
    cells = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    expected = ndimage.zoom(cells, 2, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(interpolate(cells, 2, expected.shape), expected, atol=1e-6)
