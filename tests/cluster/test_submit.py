"""Whole jobs on a real SLURM, against a local run."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from dprox import DproxWarning, InputError
from dprox.jobs.submit import submit
from dprox.store.status import info
from tests.cluster.commands import DPROX, PATIENCE, SEGMENT, arrays, marks, run, small_run, started, wait_for

pytestmark = pytest.mark.xdist_group("slurm")

AWKWARD = "<script> =1+1 é µ $(touch ran) `touch ran` 'a\" 5%j;#"


@pytest.fixture
def small(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return small_run(tmp_path_factory.getbasetemp())


def logs_in(folder):
    return "\n".join(file.read_text() for file in folder.glob("*.logs/*.err"))


def test_a_run_survives_a_cancelled_worker_job(queue, profile, small, tmp_path):
    stack, expected = small
    store = tmp_path / "out.zarr"
    with started(*DPROX, *SEGMENT, stack, "-o", store, "--cluster", profile(cores=2)) as driver:
        wait_for(lambda: marks(store) or driver.poll() is not None, pause=0.005)
        # The driver hands out the units, so holding it keeps the run from ending first.
        driver.send_signal(signal.SIGSTOP)
        ((job, _, _),) = queue()
        subprocess.run(["scancel", job], check=True)
        wait_for(lambda: not queue(), pause=0.1)
        assert 0 < info(store).done < info(store).total
        driver.send_signal(signal.SIGCONT)
        said = driver.communicate(timeout=PATIENCE)[1]
    assert driver.returncode == 0, said
    assert f"worker job {job} ended" in said
    assert arrays(store) == expected
    wait_for(lambda: not queue(), pause=0.1)


def test_sigterm_cancels_the_worker_jobs(queue, profile, small, tmp_path):
    waiting = profile(job_extra_directives=["--hold"], jobs=2)
    with started(*DPROX, *SEGMENT, small[0], "-o", "out.zarr", "--cluster", waiting) as driver:
        wait_for(lambda: len(queue()) == 2, pause=0.1)
        driver.terminate()
        said = driver.communicate(timeout=PATIENCE)[1]
    assert driver.returncode == 128 + signal.SIGTERM and "resume" in said
    assert not queue() and not list(tmp_path.glob("**/key.pem"))


@pytest.mark.parametrize("mode", [[], ["--array"]], ids=["driver", "array"])
def test_a_submitted_job_equals_a_local_run(queue, profile, small, tmp_path, monkeypatch, mode):
    stack, expected = small
    folder = tmp_path / AWKWARD
    folder.mkdir()
    monkeypatch.chdir(folder)
    shutil.copy(stack, folder)
    store = f"{AWKWARD}.zarr"
    job = [*SEGMENT, folder / stack.name, "-o", store]
    # The first job stays in the queue until it is released.
    hold = {"job-extra-directives": ["--hold"]}
    held = shutil.copy(profile(jobs=2, **(hold if mode else {"driver": hold})), f"{AWKWARD}.yaml")

    done = run("submit", held, *mode, "--", *job)
    assert done.returncode == 0, done.stderr
    with pytest.raises(InputError, match=r"has jobs in the queue.*scancel \d+"):
        submit(held, job)
    second = run(*job)
    assert second.returncode == 2 and "has jobs in the queue" in second.stderr

    for number, _, _ in queue():
        subprocess.run(["scontrol", "release", number.partition("_")[0]], check=True)
    wait_for(lambda: not queue(), pause=0.2)
    assert info(store).complete, logs_in(folder)
    assert arrays(store) == expected
    assert not list(tmp_path.glob("**/ran"))
    assert submit(held, job, dry_run=True).units == len(marks(folder / store))


def test_a_chain_whose_tuning_fails_leaves_the_queue(queue, profile, small):
    submission = submit(
        profile(job_script_prologue=["exit 1"]), [*SEGMENT, small[0], "-o", "out.zarr"], array=True
    )
    assert list(submission.jobs) == ["tune", "run", "finalise"]
    wait_for(lambda: not queue(), pause=0.2)
    assert [file.name.split("-")[1] for file in submission.logs.glob("*.err")] == ["tune"]


def test_the_recipe_for_one_allocation(queue, small, tmp_path):
    # Its scheduler listens on the host name's address.
    if not shutil.which("openssl") or not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("the recipe needs openssl, and a host name that resolves to loopback")
    stack, expected = small
    recipe = Path(__file__).resolve().parents[2] / "deploy" / "allocation.sbatch"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["sbatch", "--ntasks=2", "--output=log", recipe, *SEGMENT, stack, "-o", "out.zarr"]
    subprocess.run(command, env=os.environ | {"PATH": path}, check=True)
    wait_for(lambda: not queue(), pause=0.2)
    assert info("out.zarr").complete, Path("log").read_text()
    assert arrays("out.zarr") == expected
    assert not list(tmp_path.glob(".dprox-keys-*"))


def test_a_dry_run_shows_the_job_and_writes_nothing(profile, small, tmp_path):
    stack = small[0]
    done = run("submit", profile(), "--dry-run", "--", *SEGMENT, stack, "-o", "out.zarr", "--overwrite")
    assert done.returncode == 0, done.stderr
    for part in (
        "driver script",
        "worker script",
        "--mem=2G",
        "--no-requeue",
        "memory per worker:",
        "files:",
    ):
        assert part in done.stdout
    with pytest.warns(DproxWarning, match="raise its memory"):
        plan = submit(
            profile(memory="50MB", jobs=999), [*SEGMENT, stack, "-o", "o"], array=True, dry_run=True
        )
    assert f"--array=0-{plan.units - 1}\n" in plan.scripts["run"]
    written = sum(path.is_file() for path in (stack.parent / "out.zarr").rglob("*"))
    assert 0.7 * written < plan.files < 1.5 * written
    assert [path.name for path in tmp_path.iterdir()] == ["profile.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give the job to submit"),
        (["info", "out.zarr"], "give the job to submit"),
        (["segment", "STACK", "-o", "o", "--workers=4"], "leave out --workers"),
        (["segment", "STACK", "-o", "o", "--lamm", "1"], "--lamm"),
        (["segment", "absent.tif", "-o", "o"], "^absent.tif does not exist"),
        (["segment", "STACK", "-o", "o\n#$ -q other"], "line break"),
        (["segment", "STACK", "-o", "profile.yaml"], "not a dprox store"),
    ],
)
def test_a_bad_job_is_refused_before_it_is_queued(profile, small, arguments, message):
    with pytest.raises(InputError, match=message):
        submit(profile(), [small[0] if word == "STACK" else word for word in arguments], dry_run=True)


def test_arrays_need_slurm(profile):
    with pytest.raises(InputError, match="need SLURM"):
        submit(profile(system="pbs"), ["segment"], array=True)
