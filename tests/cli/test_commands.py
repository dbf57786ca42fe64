import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import dprox
from dprox import cli, synthetic
from dprox.store import Store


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


def test_warnings_name_flags(run):
    np.save("spiky.npy", synthetic.add_noise(synthetic.stick_slip(3000), 0.002))
    assert run("filter spiky.npy -o out.zarr --lam 1")[0] == 0
    Store.open("out.zarr").group("spiky").update(warnings=["if they are signal, use clean=False"])
    for line in ("info out.zarr", "filter spiky.npy -o out.zarr --lam 1"):
        assert "if they are signal, use --no-clean" in run(line)[1]
    error = run("friction spiky.npy -o f.zarr --start-velocity 1 --stop-velocity 2")[2]
    assert "--start-velocity must be at least --stop-velocity" in error


@pytest.mark.parametrize(("step", "expected"), [("fit", 3), ("apply", 1)])
def test_running_out_of_memory_names_the_remedy(run, monkeypatch, step, expected):
    def greedy(*_):
        raise MemoryError

    monkeypatch.setattr(f"dprox.jobs.frames.denoise.Denoising.{step}", greedy)
    status, out, err = run("denoise image.npy -o out.zarr --lam 1 --workers 1")
    assert status == expected and "out of memory; run fewer tasks" in out + err
    assert "unexpected" not in out + err


def test_verify_names_the_damage_and_the_repair(run):
    job = "filter force.npy -o out.zarr --lam 1"
    run(f"{job} --overwrite")
    assert run("verify out.zarr")[:2] == (0, "out.zarr: no damage found\n")
    Path("out.zarr/force/segments/start/c/0").unlink()
    status, out, _ = run("verify out.zarr")
    assert status == 1 and "force/segments/start/c/0 is missing" in out and out.endswith(f"dprox {job}\n")
    assert "is missing" in run("export out.zarr --to csv -o tables")[2]
    assert "being repaired" in run(job)[2]
    assert run("verify out.zarr")[0] == 0


@pytest.mark.parametrize("line", ["export out.zarr --to csv", "export out.zarr", "report out.zarr"])
def test_a_url_is_no_local_folder(run, line):
    run("filter force.npy -o out.zarr --lam 1")
    status, _, error = run(f"{line} -o s3://bucket/results")
    assert status == 2 and "not at s3://bucket/results" in error and not Path("s3:").exists()


@pytest.mark.parametrize(
    "job",
    [
        "friction spiky.npy --mass 30 --stiffness=168 --velocity 450 --rate 2000",
        "filter pair.npy --order 1 --refit",
        "filter spiky.npy --no-clean --gather",
    ],
)
def test_a_tuned_run_shows_the_command_that_reproduces_it(run, job):
    spiky = synthetic.add_noise(synthetic.stick_slip(3000), 0.002, spikes=0.02)
    np.save("spiky.npy", spiky)
    np.save("pair.npy", [spiky, 3 * spiky[::-1]])
    shown = re.search("to reproduce: dprox (.* --lam .*)", run(f"{job} -o tuned.zarr -q --workers 1")[1])[1]
    assert dprox.info("tuned.zarr").inputs[0].command == f"dprox {shown}"
    status, out, _ = run(shown)
    assert status == 0 and "to reproduce" not in out
    tuned, again = (
        Store.open(name).groups()[0].array("estimate")[:] for name in ("tuned.zarr", "again.zarr")
    )
    np.testing.assert_allclose(again, tuned, rtol=0, atol=1e-9)


def test_workers_give_way_to_threads_where_no_key_can_be_made(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography.x509", None)
    status, _, error = run("filter force.npy -o out.zarr --lam 1 --workers 2")
    assert status == 0 and "runs on 2 threads" in error
