"""Small scenes and noises with a known truth."""

import numpy as np
from scipy import ndimage


def picture(height=96, width=112):
    """Flat pieces."""
    y, x = np.mgrid[:height, :width]
    return 60 + 90 * (np.hypot(y - height / 2, x - width / 3) < height / 4) + 40 * (x % 50 > 30) + 0.2 * y


def glow(side=192):
    """Smooth objects on a dark ground, from 5 to about 200."""
    y, x = np.mgrid[:side, :side] / side
    spots = [(0.3, 0.3, 0.15, 190), (0.7, 0.6, 0.2, 120), (0.25, 0.8, 0.05, 90)]
    return 5 + sum(top * np.exp(-((y - a) ** 2 + (x - b) ** 2) / width**2) for a, b, width, top in spots)


def noisy(clean, sigma, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def smeared(shape, width, seed=0):
    """Noise of unit variance, blurred over `width` pixels along the first two axes."""
    field = ndimage.gaussian_filter(noisy(np.zeros(shape), 1, seed), width, mode="wrap", axes=(0, 1))
    return field / field.std()


def decibels(estimate, other, clean):
    """How much closer to `clean` the `estimate` is than the `other`."""
    return 10 * np.log10(np.mean((other - clean) ** 2) / np.mean((estimate - clean) ** 2))
