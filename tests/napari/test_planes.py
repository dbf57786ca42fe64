import numpy as np
import pytest

from dprox.napari.planes import Planes

pytestmark = pytest.mark.quick


def random_key(rng, shape):
    if rng.random() < 0.25:
        return tuple(np.unravel_index(rng.choice(np.prod(shape), 5, replace=False), shape))
    key = [
        int(rng.integers(-size, size))
        if rng.random() < 0.3
        else slice(*rng.choice([None, *range(-size, size + 2)], 2), rng.choice([None, 2, -1]))
        for size in shape
    ]
    return (..., key[-1]) if rng.random() < 0.1 else tuple(key[: rng.integers(1, len(shape) + 1)])


@pytest.mark.parametrize("shape", [(4, 5, 6), (2, 4, 5, 3)])
def test_it_reads_and_writes_as_an_array_does_and_spares_its_source(shape):
    rng = np.random.default_rng(0)
    for _ in range(60):
        source = rng.integers(100, size=shape)
        source.flags.writeable = False
        planes, array = Planes(shape, int, lambda at, window, held=source: held[at][window]), source.copy()
        for _ in range(4):
            key = random_key(rng, shape)
            np.testing.assert_array_equal(planes[key], array[key], strict=True)
            planes[key] = array[key] = rng.integers(100, 200, np.shape(array[key]))
        np.testing.assert_array_equal(planes, array)
        assert sorted(planes.edited) == [at for at in range(shape[0]) if (array[at] != source[at]).any()]
