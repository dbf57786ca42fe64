"""What happens to a run from outside: signals, a rival, a full disk, a read-only home."""

import json
import os
import resource
import shutil
import signal
import subprocess

import pytest

from dprox.kernels.jit import _cache_root
from dprox.store.status import info
from tests.cluster.commands import (
    DPROX,
    PATIENCE,
    SEGMENT,
    arrays,
    ended,
    marks,
    run,
    small_run,
    started,
    wait_for,
    workers_of,
)


@pytest.fixture
def job(tmp_path_factory, tmp_path):
    """The arguments of a small job, its store, and the arrays that it should end with."""
    stack, expected = small_run(tmp_path_factory.getbasetemp())
    return [*SEGMENT, stack, "-o", tmp_path / "out.zarr"], tmp_path / "out.zarr", expected


def hold_in_mid_run(driver, store):
    wait_for(lambda: marks(store) or driver.poll() is not None, pause=0.01)
    driver.send_signal(signal.SIGSTOP)


def resumes(arguments, store, expected):
    kept = {mark: mark.stat().st_mtime_ns for mark in marks(store)}
    assert not info(store).complete
    done = run(*arguments, "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert all(mark.stat().st_mtime_ns == written for mark, written in kept.items())
    return info(store).complete and arrays(store) == expected


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_signal_stops_the_run_and_says_how_to_resume(job, number, workers):
    arguments, store, _ = job
    with started(*DPROX, *arguments, "--workers", workers) as driver:
        hold_in_mid_run(driver, store)
        children = workers_of(driver.pid)
        os.killpg(driver.pid, number)  # as a terminal does, and a batch system
        driver.send_signal(signal.SIGCONT)
        said = driver.communicate(timeout=PATIENCE)[1]
        assert all(map(ended, children))
    assert driver.returncode == 128 + number
    assert "resume" in said and "Traceback" not in said and "distributed" not in said
    assert resumes(*job)


def test_a_live_run_refuses_a_second_and_shows_its_progress(job):
    arguments, store, expected = job
    with started(*DPROX, *arguments, "--workers", 1) as driver:
        hold_in_mid_run(driver, store)
        status = json.loads(run("info", store, "--json").stdout)
        assert not status["complete"] and 0 < status["done"] < status["total"]
        second = run(*arguments, "--overwrite")
        assert second.returncode == 2 and f"in use by another run (process {driver.pid}" in second.stderr
        driver.send_signal(signal.SIGCONT)
        driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0 and arrays(store) == expected


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_fills_gives_one_error_and_a_store_that_resumes(job):
    arguments, store, _ = job
    with started(*DPROX, *arguments, "--workers", 2) as driver:
        hold_in_mid_run(driver, store)
        # Like a spent quota, this lets files be created and cuts their content short.
        for pid in (driver.pid, *(worker.pid for worker in workers_of(driver.pid))):
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (40, 40))
        driver.send_signal(signal.SIGCONT)
        said = driver.communicate(timeout=PATIENCE)[1]
    assert driver.returncode == 3
    assert "cannot write" in said and "resume" in said and "Traceback" not in said
    assert not info(store).failed
    assert resumes(*job)


def test_a_read_only_home_and_working_folder(job, tmp_path):
    arguments, store, expected = job
    # Permissions bind root only once it has given up this capability.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if unprivileged and not (
        shutil.which("setpriv") and subprocess.run([*unprivileged, "true"]).returncode == 0
    ):
        pytest.skip("no folder is read-only to root without setpriv")
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    home.mkdir(mode=0o555)
    scratch.mkdir()
    # Where dprox turns when it cannot write at home, as an earlier run would have left it.
    (scratch / f"dprox-cache-{os.getuid()}").symlink_to(_cache_root())
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key and "XDG" not in key}
    environment |= {
        "HOME": str(home),
        "TMPDIR": str(scratch),
        "NUMBA_DEBUG_CACHE": "1",
        "PYTHONUNBUFFERED": "1",
    }
    with started(*unprivileged, *DPROX, *arguments, "--workers", 2, cwd=home, env=environment) as driver:
        cache_log, said = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0, said
    assert arrays(store) == expected
    assert "data loaded" in cache_log and "data saved" not in cache_log
    assert not list(home.iterdir()) and len(list(scratch.iterdir())) == 1
