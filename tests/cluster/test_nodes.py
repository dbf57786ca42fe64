"""Whole jobs on a real SLURM of two nodes, against a local run.

The hosts' names resolve to loopback. They reach only one another, so their schedulers may listen anywhere.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from dprox.store.status import info
from tests.cluster.commands import DPROX, PATIENCE, SEGMENT, arrays, marks, start_now, started, wait_for

pytestmark = pytest.mark.xdist_group("slurm")

AWKWARD = "<script> =1+1 é µ $(touch ran) `touch ran` 'a\" 5%j;#"
# A job takes a whole node, and the scheduler has to choose its own addresses.
WHOLE_NODE = {"cores": 2, "processes": 1, "scheduler-options": None}


def logs_in(folder):
    return "\n".join(file.read_text() for file in folder.glob("*.logs/*.err"))


@pytest.fixture
def awkward(small, tmp_path, monkeypatch):
    """A job whose folder and store have names that a shell or SLURM might misread."""
    folder = tmp_path / AWKWARD
    folder.mkdir()
    monkeypatch.chdir(folder)
    stack = shutil.copy(small[0], folder)
    yield [*SEGMENT, stack, "-o", f"{AWKWARD}.zarr"], folder / f"{AWKWARD}.zarr"
    assert not list(tmp_path.glob("**/ran"))


def test_a_submitted_driver_is_found_from_the_other_node(site, profile, small, awkward):
    job, store = awkward
    driver = {"cores": 2, "job-extra-directives": ["--hold", "--nodelist=node1"]}
    held = shutil.copy(profile(**WHOLE_NODE, driver=driver), f"{AWKWARD}.yaml")
    # The driver's node has a second network, which the other cannot reach.
    site.run("ip", "address", "add", "10.9.9.9/24", "dev", "ib0", host="node1")

    site.run(*DPROX, "submit", held, "--", *job)
    ((number, _, _),) = site.jobs()
    second = site.run(*DPROX, *job, check=False)
    assert second.returncode == 2 and "has jobs in the queue" in second.stderr
    assert f"scancel {number}" in second.stderr

    site.run("scontrol", "release", number)
    site.wait_until_empty()
    assert info(store).complete, logs_in(store.parent)
    assert arrays(store) == small[1]
    (script,) = store.parent.glob("*.logs/worker-*.sh")
    assert "tls://10.9.9.9:" in script.read_text() and "tls://127." not in script.read_text()


def test_an_array_task_that_nears_its_walltime_is_continued(site, profile, small, awkward):
    job, store = awkward
    # SLURM's shortest walltime is a minute. This sends its warning at once, in a task's first life only.
    warn = (
        'if [ "$SLURM_ARRAY_TASK_ID" = 1 ] && [ -z "$SLURM_RESTART_COUNT" ]; then '
        "trap '' USR1; (while kill -USR1 $$; do sleep 0.1; done) & fi"
    )
    site.run(
        *DPROX, "submit", profile(**WHOLE_NODE, jobs=2, job_script_prologue=[warn]), "--array", "--", *job
    )

    def finished():
        for number, name, state in (jobs := site.jobs()):
            if (name, state) == ("dprox-run", "PENDING"):
                site.run(*start_now(number), check=False)
        return not jobs

    wait_for(finished, pause=0.5)
    assert logs_in(store.parent).count("goes back to the queue") == 1
    assert "resuming at" in logs_in(store.parent)
    assert info(store).complete, logs_in(store.parent)
    assert arrays(store) == small[1]


@pytest.mark.skipif(not shutil.which("openssl"), reason="the recipe needs openssl")
def test_the_recipe_for_one_allocation(site, small, tmp_path):
    stack, expected = small
    recipe = Path(__file__).resolve().parents[2] / "deploy" / "allocation.sbatch"
    (tmp_path / "report.py").write_text(
        "import os, socket\n"
        "open(f'{socket.gethostname()}.trim', 'w').write(os.getenv('MALLOC_TRIM_THRESHOLD_', 'unset'))"
    )
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(tmp_path / "report.py")]),
    }
    job = [*SEGMENT, stack, "-o", "out.zarr"]
    site.run("sbatch", "--nodes=2", "--ntasks-per-node=1", "--output=log", recipe, *job, env=environment)
    site.wait_until_empty()
    assert info("out.zarr").complete, Path("log").read_text()
    assert arrays("out.zarr") == expected
    assert [Path(f"{node}.trim").read_text() for node in ("node1", "node2")] == ["unset", "unset"]
    assert not list(tmp_path.glob(".dprox-keys-*"))


def a_working_node(site, folder):
    for line in site.run("squeue", "-h", "--states=RUNNING", "-o", "%i %N").stdout.splitlines():
        job, node = line.split()
        if any("Registered to" in log.read_text() for log in folder.glob(f"*.logs/*-{job}.err")):
            return node
    raise AssertionError(logs_in(folder))


def test_a_run_survives_a_node_that_is_cut_off(site, profile, small, tmp_path):
    stack, expected = small
    store, both = tmp_path / "out.zarr", profile(**WHOLE_NODE, jobs=2)
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}  # the least that dask takes
    with started(
        *site.on(), *DPROX, *SEGMENT, stack, "-o", store, "--cluster", both, env=impatient
    ) as driver:
        wait_for(lambda: marks(store) or driver.poll() is not None, pause=0.005)
        # The driver hands out the units, so holding it keeps the run from ending first.
        os.killpg(driver.pid, signal.SIGSTOP)  # the group, since a shell stands before the driver
        site.cable("cut", node := a_working_node(site, tmp_path))
        try:
            assert 0 < info(store).done < info(store).total
            os.killpg(driver.pid, signal.SIGCONT)
            said = driver.communicate(timeout=PATIENCE)[1]
        finally:
            site.cable("mend", node)
    assert driver.returncode == 0, said
    assert arrays(store) == expected
    assert all(state == "COMPLETING" for _, _, state in site.jobs())
