"""Worker jobs on a real SLURM."""

import os
import signal
import stat
import subprocess
import time

import dask
import distributed
import pytest

from dprox import InputError
from dprox.cluster import connect
from tests.cluster.commands import wait_for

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

        first = job_of(client)
        # A time limit is a SIGTERM to every process of the job. SLURM's shortest is a minute.
        subprocess.run(["scancel", "--full", "--signal=TERM", first], check=True)
        wait_for(lambda: first not in [job[0] for job in queue()], pause=0.1)
        assert job_of(client) != first
    wait_for(lambda: not queue(), pause=0.1)
    assert not key.parent.exists()
    assert "Start worker" in (logs / f"dask-worker-{first}.err").read_text()


def test_the_deadline_shows_the_queue(queue, profile, tmp_path):
    held = profile(start_timeout="1s", job_extra_directives=["--hold"], jobs=2)
    with pytest.raises(InputError, match=r"(?s)no worker connected in 1 s.*PENDING.*JobHeld"):
        with connect(profile=held, log_dir=tmp_path):
            pass
    assert not queue()


def test_a_job_that_cannot_start_shows_its_log(queue, profile, tmp_path):
    broken = profile(job_script_prologue=["echo no module named anaconda >&2", "exit 1"])
    with pytest.raises(InputError, match=r"(?s)ended before it connected.*no module named anaconda"):
        with connect(profile=broken, log_dir=tmp_path):
            pass


def test_a_refused_job_gives_the_queues_reason(queue, profile, tmp_path):
    with pytest.raises(InputError, match=r"sbatch failed.*invalid partition"):
        with connect(profile=profile(queue="absent"), log_dir=tmp_path):
            pass


def test_a_run_whose_workers_never_come_back_ends(queue, profile, tmp_path):
    once = profile(job_script_prologue=[f"mkdir {tmp_path}/first || exit 1"], tls=False)
    with pytest.raises(InputError, match=r"(?s)ended before it connected.*File exists"):
        with connect(profile=once, log_dir=tmp_path) as client:
            job = job_of(client)
            endless = client.submit(time.sleep, 3600)
            subprocess.run(["scancel", "--full", "--signal=KILL", job], check=True)
            endless.result()
