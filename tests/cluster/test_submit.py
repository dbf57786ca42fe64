"""What `submit` checks, writes and sends. test_nodes.py runs whole jobs."""

import signal

import pytest

from dprox import DproxWarning, InputError
from dprox.jobs.submit import submit
from tests.cluster.commands import DPROX, PATIENCE, SEGMENT, run, started, wait_for

pytestmark = pytest.mark.xdist_group("slurm")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR2], ids=["slurm", "lsf"])
def test_the_signal_of_a_time_limit_cancels_the_worker_jobs(queue, profile, small, tmp_path, number):
    waiting = profile(job_extra_directives=["--hold"], jobs=2)
    with started(*DPROX, *SEGMENT, small[0], "-o", "out.zarr", "--cluster", waiting) as driver:
        wait_for(lambda: len(queue()) == 2, pause=0.1)
        driver.send_signal(number)
        said = driver.communicate(timeout=PATIENCE)[1]
    assert driver.returncode == 128 + number and "resume" in said
    assert not queue() and not list(tmp_path.glob("**/key.pem"))


def test_an_sge_driver_is_warned_before_it_is_killed(profile, small):
    sge = profile(system="sge", driver={"walltime": "2:00:00"})
    script = submit(sge, [*SEGMENT, small[0], "-o", "o"], dry_run=True).scripts["driver"]
    assert "#$ -l h_rt=2:00:00\n" in script and "#$ -l s_rt=7140\n" in script and "#$ -notify\n" in script


def test_a_chain_stays_on_the_cluster_that_took_its_first_job(imitate, profile, small):
    heard = imitate(
        sbatch='echo "Submitted batch job 4$(wc -l < $0.heard) on cluster far"',
        squeue='case "$*" in *"-M far") echo "CLUSTER: far"; echo "43 PENDING dprox-finalise";; esac',
        scontrol="exit 1",
    )
    far, job = profile(job_extra_directives=["--clusters=near,far"]), [*SEGMENT, small[0], "-o", "out.zarr"]
    submission = submit(far, job, array=True)
    assert submission.jobs == {"tune": "41", "run": "42", "finalise": "43"}
    assert submission.cancel == "scancel -M far 41 42 43"
    assert "afterok:41,afterany:42 " in heard("sbatch")[2] and "--clusters=far " in heard("sbatch")[2]
    with pytest.raises(InputError, match=r"has jobs in the queue.*scancel -M far 43"):
        submit(far, job)


def test_an_array_beyond_the_sites_limit_is_refused(imitate, profile, small):
    heard = imitate(scontrol='echo "MaxArraySize            = 11"', sbatch="")
    with pytest.raises(InputError, match=r"12 tasks.*MaxArraySize.*jobs to 11 or less"):
        submit(profile(jobs=12), [*SEGMENT, small[0], "-o", "out.zarr"], array=True)
    assert not heard("sbatch")


def test_a_chain_whose_tuning_fails_leaves_the_queue(queue, profile, small):
    submission = submit(
        profile(job_script_prologue=["exit 1"]), [*SEGMENT, small[0], "-o", "out.zarr"], array=True
    )
    assert list(submission.jobs) == ["tune", "run", "finalise"]
    wait_for(lambda: not queue(), pause=0.2)
    assert [file.name.split("-")[1] for file in submission.logs.glob("*.err")] == ["tune"]


def test_a_dry_run_shows_the_job_and_writes_nothing(imitate, profile, small, tmp_path):
    imitate(scontrol='echo "MaxArraySize = 1001"')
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
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bin", "profile.yaml"]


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
