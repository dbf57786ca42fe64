"""Submit, watch and cancel batch jobs.

A job is named by its number. One that went to another SLURM cluster or PBS server is `NUMBER@PLACE`,
since every later command about it has to name that place.
"""

import logging
import os
import re
import shlex
import subprocess
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dprox.errors import InputError

logger = logging.getLogger(__name__)

# The variable in which a job finds its own number.
JOB_NUMBER = {"slurm": "SLURM_JOB_ID", "pbs": "PBS_JOBID", "sge": "JOB_ID", "lsf": "LSB_JOBID"}


@dataclass(frozen=True)
class _System:
    submit: str
    cancel: str
    listing: tuple[str, ...]  # this user's jobs, one a line, the job's number first
    state: int  # the column of a job's state
    ended: tuple[str, ...] = ()  # states that stay listed for a while after the end
    stalled: tuple[str, ...] = ()  # states in which a job does no work, and may or may not again
    no_jobs: bytes | None = None  # the listing's reply when it is empty, where that counts as failing


_SYSTEMS = {
    # A job that is requeued passes through COMPLETING, as does one that ends.
    "slurm": _System(
        "sbatch", "scancel", ("squeue", "--me", "-ah", "-o", "%i %T %j %P %M %R"), 1, stalled=("COMPLETING",)
    ),
    "pbs": _System("qsub", "qdel", ("qstat",), 4, ended=("C", "F", "X"), stalled=("E",)),
    "sge": _System("qsub", "qdel", ("qstat",), 4, stalled=("Eqw", "dr")),
    # bjobs has one exit status for an empty queue and for a server that is down.
    "lsf": _System(
        "bsub", "bkill", ("bjobs", "-w"), 2, ended=("DONE", "EXIT"), no_jobs=rb"No (unfinished )?job found"
    ),
}

# A job inherits these from the job that submits it, where they contradict its own request.
# With SLURM_ARRAY_, it would take itself for a task of that job's array, and requeue the wrong job.
# SQUEUE_ and SCANCEL_ variables are filters that would hide jobs.
_NOT_INHERITED = ("SLURM_MEM_PER_", "SLURM_CPU_BIND", "SLURM_ARRAY_", "SQUEUE_", "SCANCEL_")


@dataclass(frozen=True)
class Listed:
    """What the queue says of a job that has not ended."""

    line: str
    stalled: bool


def number_of(job: str) -> str:
    """The queue's own number for `job`."""
    return re.split("[.@]", job)[0]


def place_of(job: str) -> str:
    """The cluster or server that `job` went to, if that is not the default one."""
    return job.partition("@")[2]


def submit_job(system: str, script: Path, options: Sequence[str] = ()) -> str:
    """Submit `script` and return the job's name. Its logs will be in the script's folder."""
    command = [_SYSTEMS[system].submit, *options]
    if system == "slurm":
        command += _slurm_logs(str(script.parent))
    if system == "lsf":  # bsub reads directives from its input only
        reply = _call(command, script.parent, script.read_bytes())
    else:
        reply = _call([*command, script.name], script.parent)
    # A site's banner may come first, with numbers of its own.
    found = re.findall(r"(?:\b[Jj]ob <?|^(?=\d+(?:[.;]\S*)?$))(\d+)(.*)", reply, re.MULTILINE)
    if not found:
        raise InputError(f"{command[0]} gave no job number ({' '.join(reply.split())}); check the queue")
    number, rest = found[-1]
    if system == "slurm" and (cluster := re.match(r"(?: on cluster |;)(\S+)", rest)):
        return f"{number}@{cluster[1]}"
    if system == "pbs":
        text = os.fsdecode(script.read_bytes())
        if servers := re.findall(r"^#PBS.*\s-q\s*[^\s@]*@(\S+)", text, re.MULTILINE):
            return f"{number}{rest.strip() if rest.startswith('.') else ''}@{servers[-1]}"
    return str(number)


def _slurm_logs(folder: str) -> list[str]:
    """SLURM reads a log's whole path as a pattern, even the part that is the working folder."""
    if "\\" in folder:
        raise InputError(f"SLURM cannot log to {folder}, for its backslash; set the profile's log-directory")
    stem = folder.replace("%", "%%") + "/%x-%J"
    return [f"--output={stem}.out", f"--error={stem}.err"] if "%" in folder else []


def _by_place(jobs: Collection[str]) -> dict[str, list[str]]:
    places: dict[str, list[str]] = {}
    for job in jobs:
        places.setdefault(place_of(job), []).append(job)
    return places


def live_jobs(system: str, jobs: Collection[str]) -> dict[str, Listed]:
    """Those of `jobs` that have not ended."""
    kind = _SYSTEMS[system]
    live: dict[str, Listed] = {}
    for place, there in _by_place(jobs).items():
        names = {number_of(job): job for job in there}
        where = [] if not place else ["-M", place] if system == "slurm" else [f"@{place}"]
        for line in _call([*kind.listing, *where], harmless=kind.no_jobs).splitlines():
            words, number = line.split(), re.match(r"\s*(\d+)", line)
            if number and number[1] in names and len(words) > kind.state:
                state = words[kind.state]
                if state not in kind.ended:
                    live.setdefault(names[number[1]], Listed(" ".join(words), state in kind.stalled))
    return live


def _cancellations(system: str, jobs: Collection[str]) -> list[list[str]]:
    cancel = _SYSTEMS[system].cancel
    return [
        [cancel, "-M", place, *map(number_of, there)] if place and system == "slurm" else [cancel, *there]
        for place, there in _by_place(jobs).items()
    ]


def cancel_command(system: str, jobs: Collection[str]) -> str:
    """The shell line that cancels `jobs`."""
    return "; ".join(map(shlex.join, _cancellations(system, jobs)))


def cancel_jobs(system: str, jobs: Collection[str]) -> None:
    """Cancel `jobs`, or tell the user how to."""
    errors = []
    for command in _cancellations(system, jobs):
        try:
            _call(command)
        except InputError as error:
            errors.append(error)
    with suppress(InputError):
        if not errors or not live_jobs(system, jobs):  # some systems object to a job that has ended
            return
    logger.warning("%s; jobs may be left, so run: %s", errors[0], cancel_command(system, jobs))


def largest_array(directives: Sequence[str]) -> int | None:
    """How many tasks SLURM allows in an array with these directives, or None if it does not say."""
    clusters = re.findall(r"(?:^|\s)(?:--clusters?[= ]|-M\s*)([^\s,]+)", " ".join(directives))
    try:
        settings = _call(["scontrol", *(["-M", clusters[-1]] if clusters else []), "show", "config"])
    except InputError:
        return None
    limits = re.findall(r"\b(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", settings)
    return min(map(int, limits), default=None)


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
    number = number_of(job)
    own = re.compile(rf"(?:^|-|\.[oe]){number}(?:\.|$)")
    files = [file for file in sorted(folder.glob(f"*{number}*")) if own.search(file.name) and file.is_file()]
    texts = (file.read_bytes()[-8192:].decode(errors="replace") for file in files)
    return [line for text in texts for line in text.splitlines()[-lines:]]


def _call(
    command: Sequence[str], folder: Path | None = None, text: bytes = b"", harmless: bytes | None = None
) -> str:
    """What `command` prints. It fails unless its exit status is 0, or it replies with `harmless`."""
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
    if done.returncode and not (harmless and re.search(harmless, done.stdout + done.stderr)):
        said = " ".join((done.stderr or done.stdout).decode(errors="replace").split())
        raise InputError(f"{command[0]} failed: {said}")
    return done.stdout.decode(errors="replace")
