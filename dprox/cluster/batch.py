"""Write, submit, watch and cancel batch jobs. dask-jobqueue knows each system's directives."""

import logging
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dprox.cluster.profile import import_jobqueue
from dprox.cluster.settings import ONE_THREAD
from dprox.errors import InputError

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _System:
    submit: str
    cancel: str
    listing: tuple[str, ...]  # this user's jobs, one a line, the job's number first
    state: int  # the column of a job's state
    ended: tuple[str, ...]  # states that stay listed for a while after the end


_SYSTEMS = {
    "slurm": _System(
        "sbatch", "scancel", ("squeue", "--me", "-ah", "-o", "%i %T %j %P %M %R"), 1, ("COMPLETING",)
    ),
    "pbs": _System("qsub", "qdel", ("qstat",), 4, ("C", "F", "X")),
    "sge": _System("qsub", "qdel", ("qstat",), 4, ()),
    "lsf": _System("bsub", "bkill", ("bjobs", "-w"), 2, ("DONE", "EXIT")),
}

# A job inherits these from the job that submits it, where they contradict its own request.
# SQUEUE_ and SCANCEL_ variables are filters that would hide jobs.
_NOT_INHERITED = ("SLURM_MEM_PER_", "SLURM_CPU_BIND", "SQUEUE_", "SCANCEL_")


def python_command(settings: dict[str, Any], module: str) -> str:
    """The shell words that run `module`. With -P, no file in the working folder can stand in for it."""
    return f"{settings['python'] or shlex.quote(sys.executable)} -P -m {module}"


def job_script(
    system: str, settings: dict[str, Any], name: str, body: Sequence[str], directives: Sequence[str] = ()
) -> str:
    """A script with the header that `settings` ask for, which runs the shell lines of `body` from here.

    No path appears in the header, where batch systems know no quoting: `submit_job` runs in the
    folder of the logs instead.
    """
    import dask

    job_class = getattr(import_jobqueue(), f"{system.upper()}Cluster").job_cls
    section = dict.fromkeys(("extra", "env-extra", "job-extra")) | settings
    section |= {"name": name, "log-directory": "."}
    section["job-extra-directives"] = [*settings["job-extra-directives"], *directives]
    with dask.config.set({"jobqueue.dprox-job": section}):
        header = job_class(name=name, config_name="dprox-job").job_header
    move = f"cd {shlex.quote(os.getcwd())} || exit 2"
    for line in (move, *body):
        # Some systems look for directives on every line, even within quotes.
        if re.search(r"[\r\n]", line):
            raise InputError(f"a job script cannot hold a name with a line break ({line[-80:]!r}); rename it")
    threads = "export " + " ".join(f"{variable}={value}" for variable, value in ONE_THREAD.items())
    prologue = settings["job-script-prologue"]
    return "\n".join([settings["shebang"], header, "", move, *prologue, threads, *body, ""])


def write_script(path: Path, text: str) -> Path:
    """Save a script beside the logs that it will write."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.fsencode(text))
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; set the profile's log-directory to a shared folder"
        ) from error
    return path


def submit_job(system: str, script: Path, options: Sequence[str] = ()) -> str:
    """Submit `script` and return the job's number. Its logs will be in the script's folder."""
    command = [_SYSTEMS[system].submit, *options]
    if system == "slurm":
        command += _slurm_logs(str(script.parent))
    if system == "lsf":  # bsub reads directives from its input only
        reply = _call(command, script.parent, script.read_bytes())
    else:
        reply = _call([*command, script.name], script.parent)
    # A site's banner may come first, with numbers of its own.
    found = re.findall(r"(?:\b[Jj]ob <?|^(?=\d+(?:[.;]\S*)?$))(\d+)", reply, re.MULTILINE)
    if not found:
        raise InputError(f"{command[0]} gave no job number ({' '.join(reply.split())}); check the queue")
    return found[-1]


def _slurm_logs(folder: str) -> list[str]:
    """SLURM reads a log's whole path as a pattern, even the part that is the working folder."""
    if "\\" in folder:
        raise InputError(f"SLURM cannot log to {folder}, for its backslash; set the profile's log-directory")
    stem = folder.replace("%", "%%") + "/%x-%J"
    return [f"--output={stem}.out", f"--error={stem}.err"] if "%" in folder else []


def live_jobs(system: str, jobs: Collection[str]) -> dict[str, str]:
    """Those of `jobs` that are waiting or running, each with the queue's own line about it."""
    kind = _SYSTEMS[system]
    live: dict[str, str] = {}
    for line in _call(kind.listing).splitlines():
        words = line.split()
        number = re.match(r"\s*(\d+)", line)
        if number and number[1] in jobs and len(words) > kind.state and words[kind.state] not in kind.ended:
            live.setdefault(number[1], " ".join(words))
    return live


def cancel_command(system: str, jobs: Collection[str]) -> list[str]:
    """The command that cancels `jobs`."""
    return [_SYSTEMS[system].cancel, *jobs]


def cancel_jobs(system: str, jobs: Collection[str]) -> None:
    """Cancel `jobs`, or tell the user how to."""
    if not jobs:
        return
    command = cancel_command(system, jobs)
    try:
        _call(command)
    except InputError as error:
        try:
            if not live_jobs(system, jobs):  # some systems object to a job that has ended
                return
        except InputError:
            pass
        logger.warning("%s; jobs may be left, so run: %s", error, " ".join(command))


def requeue_own_job() -> None:
    """Have SLURM stop the job or array task that this process is in, and start it again later."""
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # one task has the array's own number, which stands for all
        job = "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    logger.warning("the walltime is near: job %s goes back to the queue, and will resume", job)
    try:
        _call(["scontrol", "requeue", job])
    except InputError as error:
        logger.warning("%s; submit the same command again to finish", error)


def log_tail(folder: Path, job: str, lines: int = 12) -> list[str]:
    """The end of what `job` wrote, whichever way its batch system names the files."""
    own = re.compile(rf"(?:^|-|\.[oe]){job}(?:\.|$)")
    files = [file for file in sorted(folder.glob(f"*{job}*")) if own.search(file.name) and file.is_file()]
    texts = (file.read_bytes()[-8192:].decode(errors="replace") for file in files)
    return [line for text in texts for line in text.splitlines()[-lines:]]


def _call(command: Sequence[str], folder: Path | None = None, text: bytes = b"") -> str:
    environment = {key: value for key, value in os.environ.items() if not key.startswith(_NOT_INHERITED)}
    try:
        # In a session of its own, so that Ctrl-C cannot lose the number of a job that was accepted.
        done = subprocess.run(
            command,
            input=text,
            capture_output=True,
            cwd=folder,
            env=environment,
            timeout=120,
            start_new_session=True,
        )
    except FileNotFoundError as error:
        raise InputError(
            f"{command[0]} was not found; run this on the cluster, and check the profile's system"
        ) from error
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"{command[0]} did not answer ({error}); try again later") from error
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).decode(errors="replace").split())
        raise InputError(f"{command[0]} failed: {said}")
    return done.stdout.decode(errors="replace")
