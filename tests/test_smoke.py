"""Every job, from the command to its report and exports. `make floors` runs it on the oldest libraries."""

import numpy as np
import pytest

import dprox
from dprox import cli, synthetic

TABLES = ["csv", "parquet", "mat"]
PICTURES = ["tiff", "ome-zarr", "video"]
MACHINE = ["--mass", "30", "--stiffness", "168", "--velocity", "450", "--rate", "2000"]

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::dprox.DproxWarning")]


def command(*words):
    assert not cli.dprox.main(words := list(map(str, words)), "dprox", standalone_mode=False, obj=words)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    np.savetxt(folder / "force.csv", synthetic.add_noise(synthetic.stick_slip(3000), 0.003))
    np.save(folder / "steps.npy", synthetic.add_noise(synthetic.steps(3000), 0.1))
    stack = synthetic.MergingBubbles(frames=3, height=192, width=160, speeds=(3, 4))
    np.save(folder / "frames.npy", [stack.frame(index) for index in range(3)])
    return folder


@pytest.mark.parametrize(
    ("job", "source", "flags", "formats"),
    [
        ("filter", "force.csv", ["--workers", "2"], TABLES),
        ("changes", "steps.npy", [], ["csv"]),
        ("drops", "force.csv", [], ["csv"]),
        ("friction", "force.csv", MACHINE, ["csv"]),
        ("sweep", "steps.npy", ["--points", "3"], ["csv"]),
        ("denoise", "frames.npy", [], ["tiff"]),
        ("segment", "frames.npy", [], PICTURES),
    ],
)
def test_a_job_ends_in_a_report_and_exports(inputs, tmp_path, job, source, flags, formats):
    store = tmp_path / "out.zarr"
    command(job, inputs / source, "-o", store, *flags)
    if job == "segment":
        command("track", store)
    assert dprox.info(store).complete
    assert "Complete" in dprox.write_report(store).read_text(encoding="utf-8")
    for to in formats:
        assert all(path.exists() for path in dprox.export(store, tmp_path / to, to=to))
        assert any((tmp_path / to).iterdir())
