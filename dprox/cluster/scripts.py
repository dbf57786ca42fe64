"""The scripts of batch jobs. dask-jobqueue knows each system's directives."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dprox.cluster.batch import JOB_NUMBER
from dprox.cluster.profile import Profile, import_jobqueue
from dprox.cluster.settings import LOOPBACK, WORKER_CONFIG, WORKER_ENVIRONMENT
from dprox.errors import InputError

NOTE_PREFIX = "unconnected_"  # with its number, the file in which a worker job says why it gave up
_SGE_NOTICE = 60  # seconds, which is what a queue allows by default between its soft limit and the kill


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
    extra = [*settings["job-extra-directives"], *directives]
    if system == "sge" and not re.search(r"(^|\s)-S\s", " ".join(extra)):
        extra.append(f"-S {_shell(settings['shebang'])}")
    section["job-extra-directives"] = extra
    with dask.config.set({"jobqueue.dprox-job": section}):
        header = job_class(name=name, config_name="dprox-job").job_header
    move = f"cd {shlex.quote(os.getcwd())} || exit 2"
    for line in (move, *body):
        # Some systems look for directives on every line, even within quotes.
        if re.search(r"[\r\n]", line):
            raise InputError(f"a job script cannot hold a name with a line break ({line[-80:]!r}); rename it")
    exports = "export " + " ".join(f"{variable}={value}" for variable, value in WORKER_ENVIRONMENT.items())
    prologue = settings["job-script-prologue"]
    return "\n".join([settings["shebang"], header, "", move, *prologue, exports, *body, ""])


def _shell(shebang: str) -> str:
    """Unless told, Grid Engine ignores a script's first line and uses the queue's shell, often csh."""
    program, *arguments = shebang.removeprefix("#!").split() or ["/bin/bash"]
    if os.path.basename(program) != "env":
        return program
    return os.path.join("/bin", next((word for word in arguments if not word.startswith("-")), "bash"))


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


def worker_script(profile: Profile, addresses: Sequence[str], keys: Path | None, logs: Path) -> str:
    """The script of one worker job, for a scheduler at one of `addresses` with the credentials in `keys`."""
    from dask.utils import parse_timedelta

    settings, job = profile.worker, JOB_NUMBER[profile.system]
    variables = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in WORKER_CONFIG.items()
        if not key.startswith("distributed.scheduler")
    }
    joining = [word for address in addresses for word in ("--scheduler", address)]
    words = ["--nworkers", str(profile.processes), "--nthreads", "1", "--memory-limit", "0"]
    words += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if settings["death-timeout"]:
        joining += ["--timeout", str(parse_timedelta(settings["death-timeout"]))]
        words += ["--death-timeout", str(settings["death-timeout"])]
    if settings["interface"]:
        words += ["--interface", settings["interface"]]
    if keys is not None:
        joining += ["--keys", str(keys)]
        words += ["--tls-ca-file", f"{keys}/cert.pem", "--tls-cert", f"{keys}/cert.pem"]
        words += ["--tls-key", f"{keys}/key.pem"]
    command = [
        python_command(settings, "dprox.cluster.join"),
        shlex.join(joining),
        f'--note {shlex.quote(str(logs))}/"{NOTE_PREFIX}${job}"',
        settings["worker-command"],
        shlex.join(words),
        # With the shell's process number, since a requeued job's former workers may still hold their names.
        f'--name "job-${job}-$$"',
    ]
    if settings["local-directory"]:  # its variables are the node's, such as $TMPDIR
        command.append(f'--local-directory "{settings["local-directory"]}"')
    body = [
        *(f"export {name}={shlex.quote(value)}" for name, value in variables.items()),
        " ".join(["exec", *command, *settings["worker-extra-args"]]),
    ]
    return job_script(profile.system, settings, settings["name"], body)


def notice_directives(system: str, settings: dict[str, Any]) -> list[str]:
    """Directives that give a driver the time to cancel its workers. SGE alone kills with no signal first."""
    if system != "sge":
        return []
    asked = " ".join([*settings["job-extra-directives"], settings["resource-spec"] or ""])
    parts = settings["walltime"].split(":")
    if "s_rt=" in asked or not all(part.isdecimal() or not part for part in parts):
        return ["-notify"]
    seconds = sum(int(part or 0) * 60**place for place, part in enumerate(reversed(parts)))
    return ["-notify", f"-l s_rt={max(seconds - _SGE_NOTICE, seconds * 3 // 4)}"]
