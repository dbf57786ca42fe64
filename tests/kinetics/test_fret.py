import numpy as np
import pytest

from dprox.kinetics.fret import fret
from dprox.synthetic.kinetics import hopping

pytestmark = pytest.mark.quick


def dyes(rng, fate, size=400):
    """Two intensities with unequal yields, and the sample at which `fate` strikes."""
    levels = [rng.uniform(0.22, 0.4), rng.uniform(0.6, 0.9)]
    efficiency, cut = hopping(np.full((2, 2), 0.04), levels, size, rng)[0], int(rng.integers(15, size - 12))
    total = np.ones(size)
    if fate == "acceptor":
        efficiency[cut:] = rng.uniform(0, 0.04)
        total[cut + int(rng.integers(20, size)) :] = 0
    total[cut:] *= fate != "donor"
    if cut > 100 and rng.random() < 0.3:
        total[50:58] = 0  # a blink
    clean = np.array([1 - efficiency, efficiency * rng.uniform(0.75, 1.3)]) * total
    return (
        10 ** rng.uniform(0, 4) * rng.normal(clean, rng.uniform(0.03, 0.1)),
        size if fate == "none" else cut,
        total,
    )


@pytest.mark.parametrize("fate", ["donor", "acceptor", "none"])
def test_a_trace_is_cut_where_a_dye_bleaches(fate):
    right, blinks = [], []
    for seed in range(150):
        intensities, cut, total = dyes(np.random.default_rng(seed), fate)
        found = fret(*intensities)
        right.append(abs(found.cut - cut) <= 5 and found.dye == fate and not found.warnings)
        blinks.append(np.mean(np.isnan(found.efficiency[:cut]) == (total[:cut] == 0)))
        assert np.isnan(found.efficiency[found.cut :]).all()
    assert np.mean(right) >= 0.93 and np.mean(blinks) > 0.99


def test_a_low_state_that_recurs_is_no_bleaching():
    rng = np.random.default_rng(0)
    efficiency = np.tile(np.repeat([0.7, 0.02], 50), 3)
    pair = rng.normal([1 - efficiency, efficiency], 0.07)
    assert fret(*pair).dye == "none"
    assert fret(*pair[:, :100]).cut == 50 and fret(*pair[:, :100], "donor").cut == 100


def test_a_background_is_pointed_out():
    intensities, cut, _ = dyes(np.random.default_rng(0), "donor")
    found = fret(*intensities + 0.15 * intensities[:, :15].sum(axis=0).mean())
    assert abs(found.cut - cut) <= 2 and "background" in found.warnings[0]
