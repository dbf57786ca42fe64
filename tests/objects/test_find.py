import numpy as np
import pytest
from scipy import ndimage

from dprox import InputError
from dprox.objects import choose_shape, find_objects, measure_objects, renumber, roundness, size_distribution
from dprox.objects.watershed import relief_of


def distances(shape, centre, spacing=1):
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing
    return np.linalg.norm(places - centre, axis=-1)


@pytest.mark.parametrize("spacing", [(1.0, 1.0), (2.5, 1.0, 1.0)])
def test_the_relief_is_scipys_distance_map_blurred(spacing):
    mask = (
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(19, 40, 37)[-len(spacing) :]), 2)
        > -0.02
    )
    expected = ndimage.distance_transform_edt(mask, sampling=spacing)
    for axis in range(mask.ndim):
        expected = ndimage.correlate1d(expected, np.array([1, 4, 6, 4, 1]) / 16, axis, mode="nearest")
    np.testing.assert_allclose(relief_of(mask, None, spacing), expected * mask, atol=1e-4)


@pytest.mark.parametrize("spacing", [(1.0, 1.0), (1.0, 1.0, 1.0), (2.0, 1.0, 1.0)])
def test_overlapping_balls_are_split_at_their_neck(spacing):
    rng, shape = np.random.default_rng(1), [int(64 / side) for side in spacing]
    for _ in range(12 if len(shape) == 2 else 4):
        radii, way = rng.uniform(9, 14, 2), rng.normal(size=len(shape))
        way *= 0.42 * radii.sum() / np.linalg.norm(way)
        powers = [
            distances(shape, 32 + sign * way, spacing) ** 2 - r**2
            for sign, r in zip((1, -1), radii, strict=True)
        ]
        mask = np.minimum(*powers) < 0
        found = find_objects(mask, spacing=spacing)
        assert (found.shape, found.count, find_objects(mask, "any").count) == ("round", 2, 1)
        sizes = sorted(np.bincount(found.numbers[mask])[1:])
        assert sizes == pytest.approx(sorted(np.bincount(np.argmin(powers, axis=0)[mask])), rel=0.04)


def test_bright_centres_are_filled_and_gaps_between_bubbles_are_not():
    corners = [(40, 30), (40, 69), (73.8, 49.5)]
    discs = np.any([distances((110, 160), centre) < 20 for centre in corners], axis=0)
    lone = distances((110, 160), (50, 125))
    crescent = (lone < 14) & (distances((110, 160), (56, 125)) > 12)
    mask = (discs | (lone < 20)) & ~crescent & (distances((110, 160), corners[0]) > 13)
    found = find_objects(mask, "round")
    assert found.count == 4
    np.testing.assert_array_equal(found.numbers > 0, discs | (lone < 20))


def test_a_rod_stays_whole_and_thin_scraps_are_left_out():
    y, x = np.indices((120, 200))
    rod = (abs(y - 0.3 * x - 20) < 12) & (abs(x - 100) < 70)
    scrap = (abs(y - 105) < 3) & (abs(x - 50) < 30)
    np.testing.assert_array_equal(find_objects(rod | scrap, "round").numbers, rod)


def test_a_pore_network_and_the_background_of_discs_are_not_round():
    rng = np.random.default_rng(2)
    assert choose_shape([ndimage.gaussian_filter(rng.normal(size=(300, 300)), 4) > 0]) == "any"
    discs = np.any([distances((200, 200), centre) < 9 for centre in rng.uniform(0, 200, (25, 2))], axis=0)
    assert roundness(discs) > 0.7 > 0.3 > roundness(~discs)


@pytest.mark.parametrize("value", [False, True])
def test_a_mask_with_no_outline(value):
    assert find_objects(np.full((9, 12), value), "round").count == value


def test_a_contact_is_perimeter_but_no_interface():
    numbers = (distances((100, 100), (50, 49.5)) < 40) * np.where(np.arange(100) < 50, 1, 2)
    found = measure_objects(numbers)
    assert found.interface_length == pytest.approx(80 * np.pi, rel=0.015)
    assert found.bubbles["perimeter"] == pytest.approx([40 * np.pi + 80] * 2, rel=0.02)


@pytest.mark.parametrize("scale", [1, 10**9])
def test_given_numbers_keep_their_order(scale):
    assert renumber(np.array([[0, 5, 5], [2, 0, 3]]) * scale).numbers.tolist() == [[0, 3, 3], [1, 0, 2]]
    with pytest.raises(InputError, match="negative"):
        renumber(np.array([[-scale]]))


def test_the_size_distribution_leaves_out_cut_objects():
    diameters = np.append(np.linspace(0, 10, 1001), 99)
    expected = {"d10": 1, "d50": 5, "d90": 9, "sauter_diameter": 7.5}
    assert size_distribution(diameters, diameters > 10) == pytest.approx(expected, rel=1e-3)
    assert np.isnan(size_distribution([])["d50"])
