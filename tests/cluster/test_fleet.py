"""Worker jobs on a real SLURM."""

import os
import signal
import socket
import stat
import subprocess
import time

import dask
import distributed
import pytest

from dprox import InputError
from dprox.cluster import connect
from tests.cluster.commands import start_now, wait_for

pytestmark = pytest.mark.xdist_group("slurm")


def job_of(client):
    return client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result()


def test_a_job_that_reaches_its_walltime_is_replaced(queue, profile, tmp_path):
    logs = tmp_path / "é %j $(touch x) 'logs"
    handler = signal.getsignal(signal.SIGINT)
    with connect(profile=profile(), log_dir=logs) as client:
        assert signal.getsignal(signal.SIGINT) is handler
        assert all(address.startswith("tls://127.0.0.1:") for address in client.nthreads())
        (key,) = logs.glob(".keys-*/key.pem")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (key, key.parent)] == [0o600, 0o700]
        with pytest.raises(OSError):
            distributed.Client(
                client.scheduler.address.replace("tls", "tcp"), timeout=0.5, set_as_default=False
            )
        assert client.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"
        assert client.submit(dask.config.get, "distributed.worker.http.routes").result() == []
        assert client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result() is None

        first = job_of(client)
        # A time limit is a SIGTERM to every process of the job. SLURM's shortest is a minute.
        subprocess.run(["scancel", "--full", "--signal=TERM", first], check=True)
        wait_for(lambda: first not in [job[0] for job in queue()], pause=0.1)
        assert job_of(client) != first
    wait_for(lambda: not queue(), pause=0.1)
    assert not key.parent.exists()
    assert "Start worker" in (logs / f"dask-worker-{first}.err").read_text()


def test_a_requeued_job_is_neither_duplicated_nor_forgotten(queue, profile, tmp_path):
    # A process that ignores SIGTERM keeps the job in COMPLETING, if SLURM tracks orphans. test_batch.py
    # imitates that state for where it does not.
    lingering = profile(job_script_prologue=["(trap '' TERM; sleep 600) &"])
    with connect(profile=lingering, log_dir=tmp_path) as client:
        job = job_of(client)
        subprocess.run(["scontrol", "requeue", job], check=True)
        wait_for(lambda: (job, "dask-worker", "PENDING") in queue(), pause=0.1)
        subprocess.run(start_now(job), check=True)
        assert client.submit(os.getenv, "SLURM_RESTART_COUNT").result() == "1"
        assert [number for number, _, _ in queue()] == [job]
    assert [state for _, _, state in queue()] in ([], ["COMPLETING"])


def test_an_address_that_does_not_answer_is_named_in_the_first_line(queue, profile, tmp_path):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tls://127.0.0.1:{held.getsockname()[1]}"
        astray = profile(**{"scheduler-options": {"host": "127.0.0.1", "contact-address": address}})
        with pytest.raises(InputError) as caught, connect(profile=astray, log_dir=tmp_path):
            pass
    assert (
        f"cannot reach the scheduler at {address} (Connection refused)" in str(caught.value).splitlines()[0]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start-timeout": "1s", "job-extra-directives": ["--hold"], "jobs": 2}, "in 1 s.*PENDING.*JobHeld"),
        (
            {"job-script-prologue": ["echo no such module >&2", "exit 1"]},
            "before it connected.*no such module",
        ),
        ({"queue": "absent"}, "sbatch failed.*invalid partition"),
    ],
    ids=["held", "broken", "refused"],
)
def test_workers_that_do_not_start_are_explained(queue, profile, tmp_path, keys, message):
    with (
        pytest.raises(InputError, match=f"(?s){message}"),
        connect(profile=profile(**keys), log_dir=tmp_path),
    ):
        pass
    assert not [job for job in queue() if job[2] != "COMPLETING"]


def test_a_run_whose_workers_never_come_back_ends(queue, profile, tmp_path):
    once = profile(job_script_prologue=[f"mkdir {tmp_path}/first || exit 1"], tls=False)
    failure = pytest.raises(InputError, match=r"(?s)ended before it connected.*File exists")
    with failure, connect(profile=once, log_dir=tmp_path) as client:
        job = job_of(client)
        endless = client.submit(time.sleep, 3600)
        subprocess.run(["scancel", "--full", "--signal=KILL", job], check=True)
        endless.result()
