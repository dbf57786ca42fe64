import numpy as np
import pytest
import pywt

from dprox.synthetic.textures import fractal_texture
from dprox.texture.leaders import design, log_leaders, reach, regress


def centred_bands(data, wavelet, levels):
    """PyWavelets' detail bands, finest first, each moved so that its impulse response is centred."""
    impulse = np.zeros(data.shape)
    centre = np.array(data.shape) // 2
    impulse[tuple(centre)] = 1
    for bands, responses in zip(*(pywt.swtn(x, wavelet, levels)[::-1] for x in (data, impulse)), strict=True):
        moved = []
        for key in set(bands) - {"a" * data.ndim}:
            delay = [
                np.average(axis, weights=responses[key] ** 2) for axis in np.indices(data.shape)
            ] - centre
            moved.append(np.roll(bands[key], -np.ceil(delay - 0.499).astype(int), range(data.ndim)))
        yield moved


@pytest.mark.parametrize("wavelet", ["db1", "db2", "db5"])
@pytest.mark.parametrize("shape", [(45, 67), (203,)])
def test_leaders_match_pywavelets_up_to_the_mirrored_borders(wavelet, shape):
    data = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    padded = np.pad(data.astype(float), [(64, 64 + -size % 8) for size in shape], "symmetric")
    inside = tuple(slice(64, 64 + size) for size in shape)
    moduli = [
        np.abs(bands).max(axis=0)[inside] * 2 ** (octave * (1 - len(shape) / 2))
        for octave, bands in enumerate(centred_bands(padded, wavelet, 3), 1)
    ]
    expected = np.maximum.accumulate(moduli)[1:]
    found = 2 ** log_leaders(np.atleast_2d(data), (2, 3), wavelet).reshape(expected.shape)
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_strips_leave_no_seam_and_nothing_beyond_the_reach_counts():
    image = np.random.default_rng(1).normal(size=(300, 900)).astype(np.float32)
    margin = reach(3, "db2")
    whole, part = log_leaders(image, (1, 3), "db2"), log_leaders(image[40:260, :100].copy(), (1, 3), "db2")
    np.testing.assert_allclose(
        part[:, margin:-margin, :-margin], whole[:, 40 + margin : 260 - margin, : 100 - margin], atol=1e-3
    )


@pytest.mark.parametrize("shape", [(384, 384), (60_000,)])
def test_regression_follows_the_regularity(shape):
    found = [
        regress(log_leaders(np.atleast_2d(fractal_texture(shape, h)), (2, 4), "db3"), (2, 4))[0].mean()
        for h in (0.6, 0.9, 1.2)
    ]
    np.testing.assert_allclose(found, (0.6, 0.9, 1.2), atol=0.12)
    assert np.all(np.diff(found) > 0.15)


def test_strong_convexity_is_the_papers_table_3():
    mu = [2 * np.linalg.eigvalsh(design((1, last)).T @ design((1, last)))[0] for last in range(2, 7)]
    np.testing.assert_allclose(
        mu, [0.29, 0.72, 1.20, 1.69, 2.19], atol=0.006
    )  # the paper prints 2.20 for 2.1897
