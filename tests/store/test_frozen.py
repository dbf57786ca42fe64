"""What every released format stored still opens, whole."""

import json
import shutil

import numpy as np
import pytest

import dprox
from dprox.store.results import FORMAT
from tests.store.freeze import FOAM, FROZEN, contents

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module", params=range(1, FORMAT + 1))
def released(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("frozen")
    shutil.unpack_archive(FROZEN / f"format-{request.param}.zip", folder)
    return folder


@pytest.mark.parametrize("job", ["filter", "friction", "denoise", "segment", "sweep"])
def test_a_store_reads_reports_and_exports(released, job, tmp_path):
    store = released / f"{job}.zarr"
    status = dprox.info(store)
    assert (status.job, status.complete) == (job, True)
    expected = json.loads((released / "contents.json").read_text())[store.name]
    assert expected and contents(store).items() >= expected.items()
    assert "<figure" in dprox.write_report(store, tmp_path / "report.html").read_text(encoding="utf-8")
    assert dprox.export(store, tmp_path / "tables", to="csv")


def test_models_still_label(released, tmp_path):
    frame, truth = FOAM.frame(1), FOAM.labels(1)
    assert np.mean(dprox.segment_texture(frame, model=released / "model.json").labels == truth) > 0.97
    status = dprox.run_segment(frame, tmp_path / "out.zarr", model=released / "segment.zarr")
    assert status.inputs[0].summary["mean_gas_fraction"] == pytest.approx(truth.mean(), abs=0.02)
