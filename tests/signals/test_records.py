"""The defaults on real records."""

import json

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import median_filter

from benchmarks.quality_signals import force_drops, kept_amplitude, nanopore_figures
from dprox.signals import FilterOptions, filter_record

SHORT = [f"k{stiffness}Nm_v{velocity}" for stiffness in (168, 1002, 2254) for velocity in (1100, 4300)]


def force(data, name):
    return loadmat(data / "friction" / f"{name}.mat")["Fnorm"].ravel()


@pytest.mark.parametrize("name", SHORT)
def test_the_papers_objective_and_table(data, name):
    expected, z = json.loads((data / "friction/expected.json").read_text())[f"{name}.mat"], force(data, name)
    plain = filter_record(z, FilterOptions(lam=0.2))
    assert plain.objective == pytest.approx(expected["objective_at_lam_0_2"], rel=1e-8)
    for search in ("auto", "bfgs"):
        lam = filter_record(z, FilterOptions(noise="paper", search=search)).lam
        assert 0.5 < lam / expected["lam_paper_bfgs"] < 2


@pytest.mark.parametrize("name", SHORT)
def test_spikes_go_and_oscillations_stay(data, name):
    z = force(data, name)
    result = filter_record(z, FilterOptions())
    assert result.noise.startswith("white") and "quantised" in result.noise
    assert np.abs(z - median_filter(z, 5)).max() > 10 * result.sigma
    assert np.abs(result.estimate - median_filter(result.estimate, 5)).max() < 5 * result.sigma
    assert kept_amplitude(z, result.estimate) > 0.9


def test_the_force_drops_are_all_there(data):
    assert 105 <= force_drops(filter_record(force(data, "k168Nm_v1100"), FilterOptions()).estimate) <= 117


def test_the_open_pore_is_flat_and_blockades_keep_their_depth(data):
    z = np.loadtxt(data / "steps/nanopore.csv")
    ripple, depth = nanopore_figures(z, filter_record(z, FilterOptions(order=1)).estimate)
    assert ripple < 0.15 and depth > 0.95
