import numpy as np
from scipy import ndimage

from dprox.texture.masks import without_lone_pixels


def test_only_regions_of_one_inner_pixel_change():
    mask = np.random.default_rng(0).random((40, 50)) < 0.5
    lone = np.zeros_like(mask)
    for phase in (mask, ~mask):
        regions, _ = ndimage.label(phase)
        lone |= np.bincount(regions.ravel())[regions] == 1
    lone &= np.pad(np.ones((38, 48), bool), 1)
    assert lone.any() and np.array_equal(without_lone_pixels(mask) != mask, lone)
    assert np.array_equal(without_lone_pixels(mask[:1]), mask[:1])
