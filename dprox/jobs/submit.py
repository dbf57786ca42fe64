"""Hand a whole job to a batch queue, so that nothing has to stay on the login node."""

import json
import math
import os
import shlex
import subprocess
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dprox.cluster import batch
from dprox.cluster.profile import Profile, load_profile
from dprox.cluster.scripts import job_script, notice_directives, python_command, worker_script, write_script
from dprox.errors import InputError
from dprox.jobs.engine.submitted import TOKEN_VARIABLE, logs_of, record_jobs, refuse_queued
from dprox.store.claim import claim
from dprox.store.output import reserve
from dprox.validation import announce

_JOBS = ("filter", "changes", "denoise", "segment", "sweep", "friction")
_PLACEMENT = ("--workers", "--scheduler", "--cluster", "--stage", "--share")
# These systems start a job again when its node dies. That resumes, unless the job says --overwrite.
_NO_RERUN = {"slurm": ["--no-requeue"], "pbs": ["-r n"]}
# SLURM looks every 30 s, so this warns 15 to 45 s ahead. A task may be stopped at any moment: it needs
# only the time to ask for its return to the queue.
_CONTINUED = ["--signal=B:USR1@15", "--requeue", "--open-mode=append"]


@dataclass(frozen=True)
class Submission:
    """What was submitted, or in a dry run what would be."""

    output: Path
    logs: Path
    scripts: dict[str, str]  # by role: driver and worker, or tune, run and finalise
    jobs: dict[str, str]  # the queue's numbers, by role; empty in a dry run
    cancel: str  # the command that cancels them
    workers: int
    units: int
    files: int  # about how many the finished store holds
    memory_per_worker: int  # bytes needed, a generous estimate
    memory_granted: int  # bytes that the profile gives each worker
    warnings: tuple[str, ...]


def submit(
    profile: str | os.PathLike,
    arguments: Sequence[str | os.PathLike],
    *,
    array: bool = False,
    dry_run: bool = False,
) -> Submission:
    """Hand a job to a batch queue and return at once, as `dprox submit` does.

    By default one batch job runs the driver, which submits the profile's worker jobs. Submitting the
    same job again finishes what is missing.

    Args:
        profile: a YAML file that describes one worker job, or the name of a section under `jobqueue` in
            dask's configuration.
        arguments: the words that follow `dprox`, such as `["segment", "frames", "-o", "out.zarr"]`.
        array: submit three jobs that follow one another and share nothing but the store: tune, an array
            of tasks that run the units, finalise. SLURM only. No node has to reach another, or to submit.
        dry_run: check the job and its inputs, but write and submit nothing.

    Returns:
        A `Submission`, with the scripts, the jobs' numbers, the command that cancels them, and the size of
        the work.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> from dprox.jobs.submit import submit
        >>> np.save("steps.npy", np.repeat([0.0, 1.0], 500))
        >>> _ = Path("site.yaml").write_text("{system: slurm, jobs: 2, cores: 4, memory: 8GB}")
        >>> plan = submit("site.yaml", ["filter", "steps.npy", "-o", "steps.zarr"], dry_run=True)
        >>> plan.workers, list(plan.scripts)
        (8, ['driver', 'worker'])
    """
    submission = prepare_and_submit(profile, arguments, array=array, dry_run=dry_run)
    announce(submission.warnings)
    return submission


def prepare_and_submit(
    profile: str | os.PathLike, arguments: Sequence[str | os.PathLike], *, array: bool, dry_run: bool
) -> Submission:
    """`submit`, which leaves the warnings to its caller."""
    loaded = load_profile(profile)
    if array and loaded.system != "slurm":
        raise InputError(f"job arrays need SLURM, and this profile is for {loaded.system}; leave out --array")
    words = _checked(arguments)
    if array and "--dashboard" in words:
        raise InputError("a job array has no scheduler, and so no dashboard; leave out --dashboard")
    size = _estimate(words)
    output, token = Path(size["output"]), uuid.uuid4().hex
    refuse_queued(output)
    jobs = min(loaded.jobs, math.ceil(size["units"] / loaded.processes)) if array else loaded.jobs
    logs = loaded.log_folder(logs_of(output))
    if array:
        _check_array_size(loaded, jobs)
        scripts = _array_scripts(loaded, words, token, jobs)
    else:
        scripts = _driver_scripts(loaded, words, token, logs)
    submission = Submission(
        output=output,
        logs=logs,
        scripts=scripts,
        jobs={},
        cancel="",
        workers=jobs * loaded.processes,
        units=size["units"],
        files=size["files"],
        memory_per_worker=size["memory_per_worker"],
        memory_granted=loaded.memory_per_worker,
        warnings=_memory_warnings(size["memory_per_worker"], loaded),
    )
    return submission if dry_run else _send(submission, loaded.system, token)


def _checked(arguments: Sequence[str | os.PathLike]) -> list[str]:
    words = shlex.split(arguments) if isinstance(arguments, str) else list(map(str, arguments))
    if not words or words[0] not in _JOBS:
        raise InputError(
            f"give the job to submit ({', '.join(_JOBS)}), as in: "
            "dprox submit PROFILE -- segment frames/ -o out.zarr"
        )
    for word in words[: words.index("--")] if "--" in words else words:
        if (flag := word.partition("=")[0]) in _PLACEMENT:
            raise InputError(f"the profile says where a submitted job runs; leave out {flag}")
    return words


def _estimate(words: Sequence[str]) -> dict[str, Any]:
    """Have the job's own command line check its arguments and inputs now, not after a night in the queue."""
    command = [sys.executable, "-P", "-m", "dprox", words[0], "--stage", "estimate", *words[1:]]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
    if done.returncode == 0 and done.stdout.startswith("{"):
        return dict(json.loads(done.stdout))
    said = done.stderr.strip().splitlines() or [f"`dprox {shlex.join(words)}` runs no job"]
    raise InputError(said[-1].removeprefix("Error: "))


def _check_array_size(profile: Profile, tasks: int) -> None:
    largest = batch.largest_array(profile.worker["job-extra-directives"])
    if largest == 0:
        raise InputError("this site has turned job arrays off (MaxArraySize is 0); leave out --array")
    if largest is not None and tasks > largest:
        raise InputError(
            f"an array of {tasks} tasks is larger than this site allows (MaxArraySize); set the profile's "
            f"jobs to {largest} or less, and each task takes more units"
        )


def _memory_warnings(needed: int, profile: Profile) -> tuple[str, ...]:
    if needed <= profile.memory_per_worker:
        return ()
    return (
        f"a worker may need {needed >> 20} MiB and the profile gives it {profile.memory_per_worker >> 20}; "
        "raise its memory or lower its processes",
    )


def _body(settings: dict[str, Any], words: Sequence[str], token: str, flags: str) -> list[str]:
    """The lines that run the user's `words` with the shell words `flags`."""
    command = f"{python_command(settings, 'dprox')} {words[0]} {flags} {shlex.join(words[1:])}"
    # With exec, the signal at the end of walltime reaches dprox, which then cancels its worker jobs.
    return [f"export {TOKEN_VARIABLE}={token}", f"exec {command}"]


def _driver_scripts(profile: Profile, words: Sequence[str], token: str, logs: Path) -> dict[str, str]:
    body = _body(profile.driver, words, token, f"--cluster {shlex.quote(profile.source)}")
    directives = notice_directives(profile.system, profile.driver)
    directives += _NO_RERUN.get(profile.system, []) if "--overwrite" in words else []
    return {
        "driver": job_script(profile.system, profile.driver, "dprox-driver", body, directives),
        "worker": worker_script(profile, ["SCHEDULER"], Path("KEYS") if profile.tls else None, logs),
    }


def _array_scripts(profile: Profile, words: Sequence[str], token: str, tasks: int) -> dict[str, str]:
    workers = f"--workers {profile.processes}"
    share = f'--share "$SLURM_ARRAY_TASK_ID/{tasks}"'
    stages = {
        "tune": (profile.worker, workers, _NO_RERUN["slurm"] if "--overwrite" in words else _CONTINUED),
        "run": (profile.worker, f"{workers} {share}", [f"--array=0-{tasks - 1}", *_CONTINUED]),
        "finalise": (profile.driver, "--workers 1", []),
    }
    scripts = {}
    for stage, (settings, flags, directives) in stages.items():
        # Until dprox is ready for the warning of the walltime, that signal would kill it.
        body = ["trap '' USR1", *_body(settings, words, token, f"--stage {stage} {flags}")]
        scripts[stage] = job_script("slurm", settings, f"dprox-{stage}", body, directives)
    return scripts


def _dependencies(jobs: dict[str, str]) -> list[str]:
    """sbatch's options for the job that follows `jobs`, on their cluster."""
    if not jobs:
        return []
    # Finalising follows failed tasks too: it keeps what they did, and its log says what is missing.
    after = {"tune": "afterok", "run": "afterany"}
    conditions = ",".join(f"{after[stage]}:{batch.number_of(job)}" for stage, job in jobs.items())
    cluster = batch.place_of(jobs["tune"])
    return [
        f"--dependency={conditions}",
        "--kill-on-invalid-dep=yes",
        *[f"--clusters={cluster}"] * bool(cluster),
    ]


def _send(submission: Submission, system: str, token: str) -> Submission:
    """Submit the whole chain, or none of it."""
    output = submission.output
    jobs: dict[str, str] = {}
    with reserve(output, overwrite=True):  # fails now if the store cannot be created
        pass
    scripts = {
        role: write_script(submission.logs / f"{role}-{token[:8]}.sh", text)
        for role, text in submission.scripts.items()
        if role != "worker"  # the driver writes that one, once it knows its address
    }
    logs_of(output).mkdir(exist_ok=True)
    with claim(logs_of(output)):  # of two submissions at once, one sees the other's record
        refuse_queued(output)
        try:
            for role, script in scripts.items():
                jobs[role] = batch.submit_job(system, script, _dependencies(jobs))
                record_jobs(output, system, token, list(jobs.values()))
        except BaseException:
            batch.cancel_jobs(system, list(jobs.values()))
            raise
    numbers = {role: batch.number_of(job) for role, job in jobs.items()}
    return replace(submission, jobs=numbers, cancel=batch.cancel_command(system, list(jobs.values())))
