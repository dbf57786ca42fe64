import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import zarr

import dprox
from dprox import cli, synthetic


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    np.save("force.npy", synthetic.add_noise(synthetic.stick_slip(2000, seed=0), 0.002, seed=0))
    np.save("image.npy", np.random.default_rng(0).normal(size=(48, 48)))

    def run(line):
        with pytest.raises(SystemExit) as stop:
            cli.main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def test_a_job_summarises_and_info_agrees(run):
    status, out, _ = run("filter force.npy -o out.zarr --order 1 --lam 0.5")
    assert status == 0
    assert "dprox report out.zarr" in out
    expected = dprox.filter_signal(np.load("force.npy"), order=1, lam=0.5).estimate
    np.testing.assert_array_equal(zarr.open_group("out.zarr")["force/estimate"][0], expected)
    report = json.loads(run("info out.zarr --json")[1])
    assert (report["complete"], report["done"], report["total"]) == (True, 1, 1)
    assert "2000 samples" in run("info force.npy")[1]


def test_failures_give_status_one(run):
    np.save("short.npy", [1.0, np.inf, 3.0])
    status, out, _ = run("filter force.npy short.npy -o out.zarr")
    assert status == 1
    assert "Failed (short)" in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("filter missing.npy", "does not exist"),
        ("filter force.npy --lam -1", "lam"),
        ("filter force.npy --lam nan", "lam"),
        ("filter force.npy --order 3", "order"),
        ("filter force.npy --noise pink", "pink"),
        ("filter force.npy --kernel 0.5,0.5", "not injective"),
        ("filter force.npy --workers 2 --scheduler x", "only one"),
        ("friction force.npy", "--rate"),
        ("denoise force.npy", "force.npy"),
        ("denoise image.npy --lam 1,2", "lam"),
        ("segment image.npy --octaves 3", "FIRST-LAST"),
        ("segment image.npy --roi 0:99,0:9", "beyond"),
        ("segment image.npy --reference median", "at least 5"),
        ("segment image.npy --model force.npy", "force.npy"),
        ("sweep image.npy --lam 0:1:3", "LOW:HIGH:COUNT"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(run, tmp_path, line, cause):
    status, _, err = run(f"{line} -o out.zarr")
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err
    assert not (tmp_path / "out.zarr").exists()


def test_help_imports_nothing_heavy():
    script = "import runpy; runpy.run_module('dprox', run_name='__main__')"
    command = [sys.executable, "-X", "importtime", "-c", script, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "segment" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {"numpy", "dask", "numba"}
