"""Profiles: a section of dask-jobqueue's configuration, with a few keys of dprox's own."""

import difflib
import os
import re
import signal
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.validation import choice, integer

SYSTEMS = ("slurm", "pbs", "sge", "lsf")

_OWN: dict[str, Any] = {"system": None, "jobs": 1, "start-timeout": "1h", "tls": True, "driver": {}}
_DRIVER = {"cores": 1, "memory": "4GiB"}
_DRIVER_KEYS = ("cores", "memory", "walltime", "queue", "resource-spec", "job-extra-directives")
_LISTEN_KEYS = ("host", "interface", "port", "contact-address")
_RENAMED = {
    "extra": "worker-extra-args",
    "env-extra": "job-script-prologue",
    "job-extra": "job-extra-directives",
    "header-skip": "job-directives-skip",
    "partition": "queue",
}
_LISTS = ("job-script-prologue", "job-extra-directives", "job-directives-skip", "worker-extra-args")
_WORDS = ("name", "queue", "account", "project", "interface", "walltime", "resource-spec")
_TEXTS = ("python", "shebang", "log-directory", "local-directory", "shared-temp-directory")
# As the manuals of sbatch, qsub and bsub give them. LSF's may name the host whose speed scales it.
_WALLTIMES = {
    "slurm": (
        "minutes[:seconds] or [days-]hours:minutes:seconds",
        r"(?i)(\d+-)?\d+(:\d+){0,2}|infinite|unlimited|-1",
    ),
    "pbs": ("[[hours:]minutes:]seconds", r"\d+(:\d+){0,3}(\.\d+)?"),
    "sge": ("hours:minutes:seconds, or seconds", r"(?i)\d*:\d*:\d*|\d+|infinity"),
    "lsf": ("[hours:]minutes", r"(\d+:)?\d+(/[\w.-]+)?"),
}


@dataclass(frozen=True)
class Profile:
    """How to ask one batch system for jobs. `worker` and `driver` hold dask-jobqueue's keys."""

    source: str  # the name, or the absolute path, that loads this profile again
    system: str
    jobs: int
    start_timeout: float  # seconds
    tls: bool
    listen: dict[str, Any]  # the scheduler's arguments
    worker: dict[str, Any]
    driver: dict[str, Any]

    @property
    def processes(self) -> int:
        """Workers in one job."""
        return int(self.worker["processes"])

    @property
    def memory_per_worker(self) -> int:
        """Bytes."""
        from dask.utils import parse_bytes

        return parse_bytes(self.worker["memory"]) // self.processes

    def log_folder(self, default: str | os.PathLike[str]) -> Path:
        """Where scripts and logs go."""
        return (
            expand(self.worker["log-directory"]) if self.worker["log-directory"] else Path(default).absolute()
        )


def expand(path: str) -> Path:
    """A profile's path, with `~` and variables filled in."""
    return Path(os.path.expandvars(path)).expanduser().absolute()


def import_jobqueue() -> Any:
    """Import dask-jobqueue, which would otherwise turn Ctrl-C into an exit with status 0."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def load_profile(profile: str | os.PathLike[str]) -> Profile:
    """Read and check a YAML file, or the section `jobqueue.NAME` of dask's configuration.

    What it leaves out comes from the section named after its batch system, as in dask-jobqueue.
    """
    import dask

    import_jobqueue()
    sections = dask.config.get("jobqueue")
    source = os.fspath(profile)
    name = dask.config.canonical_name(source, sections)
    if name in sections and not os.path.isfile(source):
        section = sections[name]
    elif os.path.exists(source) or os.sep in source or source.endswith((".yaml", ".yml")):
        source = os.path.abspath(source)
        name, section = _read(source)
    else:
        known = [key for key, value in sections.items() if isinstance(value, dict) and _in_use(value)]
        raise InputError(
            f"no profile is named {source!r} (dask's configuration has {', '.join(known) or 'none'}); "
            f"give a YAML file, or put a section jobqueue.{source} in {dask.config.PATH}"
        )
    try:
        return _build(source, name, _hyphenated(section, "a profile"), sections)
    except InputError as error:
        raise InputError(f"profile {source}: {error}") from None


def _in_use(section: dict[str, Any]) -> bool:
    return bool(section.get("system") or section.get("cores"))


def _read(path: str) -> tuple[str, Any]:
    """The name and keys of a file's one profile, written bare or as it would be in dask's folder."""
    import yaml

    try:
        content = yaml.safe_load(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"profile {path}: {error.strerror}; give a YAML file or a profile's name") from error
    except yaml.YAMLError as error:
        raise InputError(f"profile {path} is not YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict) or "jobqueue" not in content:
        return "", content
    if not isinstance(content["jobqueue"], dict) or len(content["jobqueue"]) != 1:
        raise InputError(
            f"profile {path} must hold one section under jobqueue; "
            "to keep several, put the file in dask's configuration folder and give a section's name"
        )
    return next(iter(content["jobqueue"].items()))


def _hyphenated(section: Any, what: str) -> dict[str, Any]:
    """dask takes `_` and `-` in a key alike, and an empty value as none."""
    if not isinstance(section, Mapping):
        raise InputError(f"{what} must be a list of `key: value` lines, not {section!r:.40}")
    return {str(key).replace("_", "-"): value for key, value in section.items() if value is not None}


def _refuse_unknown(
    section: Mapping[str, Any], allowed: list[str] | tuple[str, ...], prefix: str = ""
) -> None:
    for key in section:
        if key not in allowed:
            near = [_RENAMED[key]] if key in _RENAMED else difflib.get_close_matches(key, allowed, 1)
            remedy = f"did you mean {near[0]!r}?" if near else f"the keys are {', '.join(sorted(allowed))}"
            raise InputError(f"unknown key {prefix + key!r}; {remedy}")


def _build(source: str, name: str, section: dict[str, Any], sections: dict[str, Any]) -> Profile:
    import dask
    from dask.utils import parse_timedelta

    system: Any = section.get("system", name or None)
    choice(system, "system", SYSTEMS)
    stock = dask.config.merge(*dask.config.defaults)["jobqueue"][system]
    defaults = {**_OWN, **{key: value for key, value in stock.items() if key not in _RENAMED}}
    values = {**_hyphenated(sections[system], f"jobqueue.{system}"), **section}
    _refuse_unknown(values, list(defaults))
    worker = {**defaults, **values}
    own = {key: worker.pop(key) for key in _OWN}

    listen = _hyphenated(worker.pop("scheduler-options", {}), "scheduler-options")
    listen.pop("dashboard-address", None)  # a site may set it for other programs; dprox serves no pages
    _refuse_unknown(listen, _LISTEN_KEYS, "scheduler-options.")
    if "host" not in listen and worker["interface"]:
        listen.setdefault("interface", worker["interface"])

    _check(system, worker)
    worker["processes"] = integer(worker["processes"] or worker["cores"], "processes", least=1)
    if worker["processes"] > worker["cores"]:
        raise InputError(f"processes must be at most cores ({worker['cores']}), not {worker['processes']}")

    changes = _hyphenated(own["driver"], "driver")
    _refuse_unknown(changes, [key for key in _DRIVER_KEYS if key in worker], "driver.")
    # These would give the driver a worker job's size.
    sized = ("job-cpu", "job-mem", "ncpus", "mem", *(("resource-spec",) if system == "pbs" else ()))
    driver = {key: None if key in sized else value for key, value in worker.items()}
    driver |= {**_DRIVER, **changes, "processes": 1}
    _check(system, driver, "driver.")

    if not isinstance(own["tls"], bool):
        raise InputError(f"tls must be true or false, not {own['tls']!r}")
    try:
        timeout = float(parse_timedelta(own["start-timeout"]))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        timeout = 0.0
    if not timeout > 0:
        raise InputError(f"start-timeout must be a duration such as 90s or 2h, not {own['start-timeout']!r}")
    jobs = integer(own["jobs"], "jobs", least=1)
    arguments = {key.replace("-", "_"): value for key, value in listen.items()}
    return Profile(source, system, jobs, timeout, own["tls"], arguments, worker, driver)


def _check(system: str, job: dict[str, Any], prefix: str = "") -> None:
    """Refuse what a job script's header would misread."""
    from dask.utils import parse_bytes

    for key in ("cores", "memory"):
        if job[key] is None:
            raise InputError(f"{key} is missing; give what one job asks for, as in cores: 8, memory: 16GB")
    integer(job["cores"], prefix + "cores", least=1)
    try:
        enough = parse_bytes(job["memory"]) >= 2**20
    except (AttributeError, TypeError, ValueError):
        enough = False
    if not enough:
        raise InputError(f"{prefix}memory must be a size with its unit, such as 16GB, not {job['memory']!r}")
    if not isinstance(job["walltime"], str):
        raise InputError(
            f'{prefix}walltime needs quotes, as in "12:00:00": YAML reads a bare one as a number'
        )
    for key in _WORDS:
        if job.get(key) is not None and not re.fullmatch(r"[\w.,:=@+*/-]+", str(job[key])):
            raise InputError(f"{prefix}{key} must be one word with no quotes or blanks, not {job[key]!r}")
    form, pattern = _WALLTIMES[system]
    if not re.fullmatch(pattern, job["walltime"]):
        raise InputError(f"{prefix}walltime must be {form} on {system.upper()}, not {job['walltime']!r}")
    for key in _TEXTS:
        if job[key] is not None and (not isinstance(job[key], str) or "\n" in job[key]):
            raise InputError(f"{prefix}{key} must be one line of text, not {job[key]!r}")
    for key in _LISTS:
        if not isinstance(job[key], list) or any(not isinstance(item, str | int) for item in job[key]):
            raise InputError(f"{prefix}{key} must be a list of quoted lines, not {job[key]!r}")
        job[key] = list(map(str, job[key]))
