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
from dprox.errors import InputError
from dprox.jobs.engine.submitted import TOKEN_VARIABLE, logs_of, record_jobs, refuse_queued
from dprox.store.claim import claim
from dprox.store.output import reserve
from dprox.validation import announce

_JOBS = ("filter", "denoise", "segment", "sweep", "friction")
_PLACEMENT = ("--workers", "--scheduler", "--cluster", "--stage", "--share")
# These systems start a job again when its node dies. That resumes, unless the job says --overwrite.
_NO_RERUN = {"slurm": ["--no-requeue"], "pbs": ["-r n"]}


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
    """Submit the job that `dprox ARGUMENTS` would run, such as `["segment", "frames", "-o", "out.zarr"]`.

    By default one batch job runs the driver, which submits the profile's worker jobs. With `array`
    (SLURM only), three jobs follow one another and share nothing but the store: tune, an array of
    tasks that run the units, finalise. `dry_run` checks the job and writes and submits nothing.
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
    size = _estimate(words)
    output, token = Path(size["output"]), uuid.uuid4().hex
    refuse_queued(output)
    jobs = min(loaded.jobs, math.ceil(size["units"] / loaded.processes)) if array else loaded.jobs
    submission = Submission(
        output=output,
        logs=loaded.log_folder(logs_of(output)),
        scripts=_array_scripts(loaded, words, token, jobs)
        if array
        else _driver_scripts(loaded, words, token),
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


def _memory_warnings(needed: int, profile: Profile) -> tuple[str, ...]:
    if needed <= profile.memory_per_worker:
        return ()
    return (
        f"a worker may need {needed >> 20} MiB and the profile gives it {profile.memory_per_worker >> 20}; "
        "raise its memory or lower its processes",
    )


def _body(settings: dict[str, Any], words: Sequence[str], token: str, flags: str) -> list[str]:
    """The lines that run the user's `words` with the shell words `flags`."""
    command = f"{batch.python_command(settings, 'dprox')} {words[0]} {flags} {shlex.join(words[1:])}"
    # With exec, the signal at the end of walltime reaches dprox, which then cancels its worker jobs.
    return [f"export {TOKEN_VARIABLE}={token}", f"exec {command}"]


def _driver_scripts(profile: Profile, words: Sequence[str], token: str) -> dict[str, str]:
    from dprox.cluster.fleet import worker_script

    body = _body(profile.driver, words, token, f"--cluster {shlex.quote(profile.source)}")
    once = _NO_RERUN.get(profile.system, []) if "--overwrite" in words else []
    return {
        "driver": batch.job_script(profile.system, profile.driver, "dprox-driver", body, once),
        "worker": worker_script(profile, "SCHEDULER", Path("KEYS") if profile.tls else None),
    }


def _array_scripts(profile: Profile, words: Sequence[str], token: str, tasks: int) -> dict[str, str]:
    workers = f"--workers {profile.processes}"
    stages = {
        "tune": (profile.worker, workers, []),
        "run": (
            profile.worker,
            f'{workers} --share "$SLURM_ARRAY_TASK_ID/{tasks}"',
            [f"--array=0-{tasks - 1}"],
        ),
        "finalise": (profile.driver, "--workers 1", []),
    }
    return {
        stage: batch.job_script(
            "slurm",
            settings,
            f"dprox-{stage}",
            _body(settings, words, token, f"--stage {stage} {flags}"),
            extra,
        )
        for stage, (settings, flags, extra) in stages.items()
    }


def _dependencies(jobs: dict[str, str]) -> list[str]:
    """sbatch's options for the job that follows `jobs`."""
    # Finalising follows failed tasks too: it keeps what they did, and its log says what is missing.
    after = {"tune": "afterok", "run": "afterany"}
    conditions = ",".join(f"{after[stage]}:{job}" for stage, job in jobs.items())
    return [f"--dependency={conditions}", "--kill-on-invalid-dep=yes"] if jobs else []


def _send(submission: Submission, system: str, token: str) -> Submission:
    """Submit the whole chain, or none of it."""
    output = submission.output
    jobs: dict[str, str] = {}
    with reserve(output):  # fails now if the store cannot be created
        pass
    scripts = {
        role: batch.write_script(submission.logs / f"{role}-{token[:8]}.sh", text)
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
    return replace(submission, jobs=jobs, cancel=" ".join(batch.cancel_command(system, list(jobs.values()))))
