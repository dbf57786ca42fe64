"""The batch systems that the tests cannot start, played by scripts that answer in their formats."""

import pytest

from dprox import InputError
from dprox.cluster import batch, connect, fleet

ANSWERS = {
    "slurm": (
        {"sbatch": "Your project has 1200 hours left\nSubmitted batch job 41"},
        {"squeue": "41_[2-3] PENDING dprox main 0:00 (Resources)\n420 RUNNING dprox main 1:00 n1"},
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


@pytest.mark.quick
@pytest.mark.parametrize("system", ANSWERS)
def test_submit_watch_and_cancel(system, imitate, tmp_path):
    submit, listing, cancel, log = ANSWERS[system]
    answers = submit | listing | {cancel: ""}
    heard = imitate(**{name: f"cat >> $0.heard\ncat <<END\n{text}\nEND" for name, text in answers.items()})
    (tmp_path / "job.sh").write_text("the script")

    assert batch.submit_job(system, tmp_path / "job.sh") == "41"
    assert heard(*submit)[-1] == ("the script" if system == "lsf" else "job.sh")
    assert list(batch.live_jobs(system, ["41", "42", "4"])) == ["41"]
    batch.cancel_jobs(system, ["41", "42"])
    assert heard(cancel) == ["41 42"]
    (tmp_path / log).write_text("first\nlast\n")
    (tmp_path / log.replace("41", "141")).write_text("another job's\n")
    assert batch.log_tail(tmp_path, "41") == ["first", "last"]


def test_a_machine_without_the_batch_system(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="qsub was not found"):
        batch.submit_job("pbs", tmp_path / "job.sh")


def failure_of(profile, tmp_path, **keys):
    """What a run says when its jobs, which are only imitated, never bring a worker."""
    chosen = profile(**{"start-timeout": "1.5s", "tls": False} | keys)
    with pytest.raises(InputError) as caught, connect(profile=chosen, log_dir=tmp_path):
        pass
    return str(caught.value).splitlines()[0]


def test_a_job_on_another_slurm_cluster_is_watched_and_cancelled_there(imitate, profile, tmp_path):
    heard = imitate(
        sbatch='echo "Submitted batch job 41 on cluster far"',
        squeue='case "$*" in *"-M far") echo "CLUSTER: far"; echo "41 PENDING w";; esac',
        scancel="",
    )
    assert "start-timeout" in failure_of(profile, tmp_path, job_extra_directives=["--clusters=far"])
    assert heard("scancel") == ["-M far 41"]


def test_a_job_on_another_pbs_server_is_watched_and_cancelled_there(imitate, profile, tmp_path):
    heard = imitate(qsub="echo 41.far", qstat='[ "$1" != @far ] || echo "41.far w me 0 Q q"', qdel="")
    assert "start-timeout" in failure_of(profile, tmp_path, system="pbs", queue="work@far")
    assert heard("qdel") == ["41.far@far"]


def test_a_job_that_passes_through_completing_is_not_lost(imitate, profile, tmp_path):
    requeued = '[ $(wc -l < $0.heard) = 1 ] && echo "41 COMPLETING w" || echo "41 PENDING w"'
    heard = imitate(sbatch="echo 41", squeue=requeued, scancel="")
    assert "start-timeout" in failure_of(profile, tmp_path)
    assert len(heard("sbatch")) == 1 and heard("scancel") == ["41"]


def test_a_job_that_stays_completing_is_cancelled(imitate, profile, tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "_LONGEST_STALL", 0.0)
    heard = imitate(sbatch="echo 41", squeue='echo "41 COMPLETING w"', scancel="")
    assert "ended before it connected" in failure_of(profile, tmp_path, **{"start-timeout": "60s"})
    assert heard("scancel") == ["41"]


def test_lsf_with_no_jobs_differs_from_lsf_that_is_down(imitate):
    imitate(bjobs='echo "No unfinished job found" >&2; exit 255')
    assert batch.live_jobs("lsf", ["41"]) == {}
    imitate(bjobs='echo "LSF is down. Please wait" >&2; exit 255')
    with pytest.raises(InputError, match="LSF is down"):
        batch.live_jobs("lsf", ["41"])


def test_a_compute_node_that_may_not_submit_points_to_arrays(imitate, profile, tmp_path, monkeypatch):
    imitate(sbatch='echo "Access/permission denied" >&2; exit 1')
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    said = failure_of(profile, tmp_path)
    assert "permission denied" in said and "compute nodes" in said and "--array" in said


def test_a_job_does_not_inherit_the_array_that_submits_it(imitate, tmp_path, monkeypatch):
    heard = imitate(sbatch="env | grep ^SLURM_ARRAY_ >> $0.heard\necho 41", scontrol="")
    for name, value in {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3", "SLURM_JOB_ID": "9"}.items():
        monkeypatch.setenv(name, value)
    batch.submit_job("slurm", tmp_path / "job.sh")
    assert heard("sbatch") == ["job.sh"]
    batch.requeue_own_job()
    assert heard("scontrol") == ["requeue 7_3"]
