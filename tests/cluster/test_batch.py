"""The batch systems that the tests cannot start, played by scripts that answer in their formats."""

import os

import pytest

from dprox import InputError
from dprox.cluster import batch

ANSWERS = {
    "slurm": (
        {"sbatch": "Your project has 1200 hours left\nSubmitted batch job 41 on cluster a7"},
        {"squeue": "41_[2-3] PENDING dprox main 0:00 (Resources)\n42 COMPLETING dprox main 1:00 n1"},
        "scancel",
        "dask-worker-41.err",
    ),
    "pbs": (
        {"qsub": "41.server2"},
        {"qstat": "Job id Name User Time Use S Queue\n41.server2 a me 0 Q q\n42.server2 a me 0:1 C q"},
        "qdel",
        "41.server2.ER",
    ),
    "sge": (
        {"qsub": 'Your job 41 ("dask-worker") has been submitted'},
        {"qstat": "job-ID prior name user state\n---\n     41 0.5 a me qw 01/02/2025\n    420 0.5 a me r"},
        "qdel",
        "dask-worker.o41",
    ),
    "lsf": (
        {"bsub": "Job <41> is submitted to queue <q2>."},
        {"bjobs": "JOBID USER STAT QUEUE\n41 me RUN q2\n42 me EXIT q2"},
        "bkill",
        "dask-worker-41.out",
    ),
}


@pytest.mark.parametrize("system", ANSWERS)
def test_submit_watch_and_cancel(system, tmp_path, monkeypatch):
    submit, listing, cancel, log = ANSWERS[system]
    for command, answer in (submit | listing | {cancel: ""}).items():
        (tmp_path / command).write_text(
            f"#!/bin/sh\n{{ echo $@; cat; }} > $0.heard\ncat <<END\n{answer}\nEND\n"
        )
        (tmp_path / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    assert batch.submit_job(system, batch.write_script(tmp_path / "job.sh", "the script")) == "41"
    heard = (tmp_path / f"{next(iter(submit))}.heard").read_text()
    assert heard.strip() == ("the script" if system == "lsf" else "job.sh")
    assert list(batch.live_jobs(system, ["41", "42", "4"])) == ["41"]
    batch.cancel_jobs(system, ["41", "42"])
    assert (tmp_path / f"{cancel}.heard").read_text() == "41 42\n"
    (tmp_path / log).write_text("first\nlast\n")
    (tmp_path / log.replace("41", "141")).write_text("another job's\n")
    assert batch.log_tail(tmp_path, "41") == ["first", "last"]


def test_a_machine_without_the_batch_system(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="qsub was not found"):
        batch.submit_job("pbs", tmp_path / "job.sh")
