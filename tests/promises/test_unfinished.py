"""A later release finishes a store with the model that it holds, and applies a saved model as it was."""

import shutil

import numpy as np
import pytest

import dprox
from dprox.store import Store
from tests.promises.surface import FROZEN
from tests.promises.unfinished import MODELS, STORES, run

# Processors with other vector widths round differently, which can move a pixel on a contour.
ROUNDING = 0.001

pytestmark = pytest.mark.quick


@pytest.fixture(params=sorted(FROZEN.glob("unfinished-*.zip")), ids=lambda path: path.stem)
def expected(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    with np.load("expected.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", STORES)
def test_a_half_finished_store_is_finished_with_its_model(expected, name):
    (group,) = Store.open(f"{name}.zarr").groups()
    model, first = group.attrs["model"], group.mark_path(0).read_bytes()
    assert dprox.info(f"{name}.zarr").done == 2
    assert run(name).complete
    assert (group.attrs["model"], group.mark_path(0).read_bytes()) == (model, first)
    differing = ~np.isclose(group.array(STORES[name][-1])[:], expected[name], atol=0.05)
    assert differing.mean() < ROUNDING
    table = group.table("frames")
    assert all(np.isfinite(table[column]).all() for column in ("gap", "gas_fraction") if column in table)
    assert dprox.write_report(f"{name}.zarr").is_file()
    assert run(name).complete


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_gives_the_same_labels(expected, name):
    labels = dprox.segment_texture(np.load("foam.npy")[3], model=f"{name}.json").labels
    assert np.mean(labels != expected[f"{name}.json"]) < ROUNDING


def test_an_option_that_really_changed_is_still_refused(expected):
    with pytest.raises(dprox.InputError, match="seed was 0 and is now 1"):
        dprox.run_denoise("noisy.npy", "denoise.zarr", seed=1)
