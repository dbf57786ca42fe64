"""Worker jobs in a batch queue, kept at full strength for as long as a run lasts.

dask-jobqueue's clusters never ask the queue about a job, so they neither replace one that ends nor
notice one that fails to start. Only its job headers are used here.
"""

import asyncio
import logging
import os
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distributed import Client, LocalCluster, Security

from dprox.cluster import batch
from dprox.cluster.addresses import listening
from dprox.cluster.profile import Profile, expand
from dprox.cluster.scheduler import own_scheduler
from dprox.cluster.scripts import NOTE_PREFIX, worker_script, write_script
from dprox.errors import InputError

logger = logging.getLogger(__name__)

_TICK = 0.1  # seconds between looks at the scheduler, which cost the batch system nothing
_LONGEST_PAUSE = 30.0  # seconds between questions to the batch system, when nothing happens
_ATTEMPTS = 3  # jobs in a row, for each one wanted, that may end without having connected
_LONGEST_STALL = 60.0  # seconds before a stalled job is given up: twice SLURM's default KillWait


@contextmanager
def fleet_client(profile: Profile, logs: Path, dashboard: bool = False) -> Iterator[Client]:
    """Yield a client once a worker has connected. Afterwards the jobs are cancelled and the keys removed."""
    security = Security.temporary() if profile.tls else Security()
    listen = listening(profile.listen, profile.tls)
    with ExitStack() as stack:
        cluster, client = stack.enter_context(own_scheduler(security, listen, dashboard))
        shared = profile.worker["shared-temp-directory"]
        folder = expand(shared) if shared else logs
        keys = stack.enter_context(key_files(security, folder)) if profile.tls else None
        scheduler = cluster.scheduler
        addresses = [listener.contact_address for listener in scheduler.listeners]
        addresses = [scheduler.contact_address] if scheduler.contact_address else addresses
        script = logs / f"worker-{scheduler.id[-8:]}.sh"
        write_script(script, worker_script(profile, addresses, keys, logs))
        fleet = _Fleet(profile, script, addresses, cluster, client)
        stack.callback(fleet.stop)
        fleet.start()
        try:
            yield client
        except (Exception, asyncio.CancelledError):
            if fleet.failure is None:
                raise
        if fleet.failure is not None:
            raise fleet.failure


@contextmanager
def key_files(security: Security, parent: Path) -> Iterator[Path]:
    """A folder that only this user can open, with the run's certificate and key."""
    with ExitStack() as stack:
        try:
            parent.mkdir(parents=True, exist_ok=True)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".keys-", dir=parent)))
            for part in ("cert", "key"):
                file = folder / f"{part}.pem"
                file.touch(mode=0o600)
                file.write_text(security.get_tls_config_for_role("worker")[part])
        except OSError as error:
            raise InputError(
                f"cannot write the workers' keys in {parent}: {error.strerror}; "
                "set the profile's log-directory to a shared folder"
            ) from error
        yield folder


class _Fleet:
    """A thread that submits jobs until `profile.jobs` are in the queue, and gives up if none connects.

    Giving up closes the client, which wakes whoever waits on it, and leaves the reason in `failure`.
    """

    def __init__(
        self, profile: Profile, script: Path, addresses: list[str], cluster: LocalCluster, client: Client
    ) -> None:
        self.failure: Exception | None = None
        self._profile, self._script, self._cluster, self._client = profile, script, cluster, client
        self._addresses = addresses
        self._jobs: list[str] = []  # believed to be waiting or running
        self._stalled: dict[str, float] = {}  # since when
        self._connected: set[str] = set()  # the numbers of those that ever did
        self._stillborn: list[str] = []  # ended without connecting, since the last new worker
        self._refusal = ""  # why the last question or submission failed
        self._ready, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="dprox fleet", daemon=True)

    def start(self) -> None:
        """Return when the first worker has connected."""
        self._thread.start()
        if not self._ready.wait(15):
            logger.warning("waiting for a worker job to start; logs are in %s", self._script.parent)
            self._ready.wait()
        if self.failure is not None:
            raise self.failure

    def stop(self) -> None:
        """Cancel every job."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        batch.cancel_jobs(self._profile.system, self._jobs)

    def _run(self) -> None:
        try:
            self._watch()
        except Exception as error:
            self.failure = error
            self._client.close()
        finally:
            self._ready.set()

    def _watch(self) -> None:
        present: set[str] = set()
        alone_since = asked = time.monotonic()
        pause = 0.0
        while not self._stopping.wait(_TICK):
            now, before, present = time.monotonic(), present, self._cluster.sync(self._present)
            if present - self._connected:
                self._connected |= present
                self._stillborn.clear()
                self._ready.set()
            if before - present:
                pause = min(pause, 0.5)
            if now >= asked + pause:
                self._replenish()
                asked, pause = time.monotonic(), min(max(0.5, 1.5 * pause), _LONGEST_PAUSE)
            if present:
                alone_since = now
            elif not self._jobs and self._stillborn and self._exhausted():
                raise self._diagnosis("every worker job ended before it connected")
            elif now > alone_since + self._profile.start_timeout:
                raise self._diagnosis(
                    f"no worker connected in {self._profile.start_timeout:g} s (start-timeout)"
                )

    async def _present(self) -> set[str]:
        """The numbers of the jobs that have a worker on the scheduler."""
        names = (
            re.match(r"job-(\d+)", str(worker.name)) for worker in self._cluster.scheduler.workers.values()
        )
        return {name[1] for name in names if name}

    def _exhausted(self) -> bool:
        """Whether more jobs would only fail too. A profile that has never worked gets a single round."""
        return len(self._stillborn) >= (_ATTEMPTS * self._profile.jobs if self._connected else 1)

    def _replenish(self) -> None:
        system = self._profile.system
        try:
            for job in self._ended():
                self._jobs.remove(job)
                if batch.number_of(job) in self._connected:
                    logger.warning("worker job %s ended; submitting another", job)
                    continue
                self._stillborn.append(job)
                if self._connected or self._jobs:
                    logger.warning("worker job %s ended before it connected: %s", job, self._why(job))
            while len(self._jobs) < self._profile.jobs and not (self._exhausted() or self._stopping.is_set()):
                self._jobs.append(batch.submit_job(system, self._script))
            self._refusal = ""
        except InputError as error:
            # Once a job was accepted, the cause is a busy controller or a limit on jobs, and both pass.
            if not (self._jobs or self._connected):
                where = f"(profile {self._profile.source}, script {self._script})"
                raise InputError(f"{error} {where}{_advice_within_a_job(system)}") from None
            if str(error) != self._refusal:
                logger.warning("%s; will try again", error)
            self._refusal = str(error)

    def _ended(self) -> list[str]:
        """The jobs that have left the queue, and those that stalled for so long that they are cancelled."""
        system, now = self._profile.system, time.monotonic()
        live = batch.live_jobs(system, self._jobs)
        self._stalled = {job: self._stalled.get(job, now) for job in live if live[job].stalled}
        stuck = [job for job, since in self._stalled.items() if now > since + _LONGEST_STALL]
        batch.cancel_jobs(system, stuck)
        return [job for job in self._jobs if job not in live or job in stuck]

    def _why(self, job: str) -> str:
        """One line on why `job` did not connect: its own note, else the end of its log."""
        logs = self._script.parent
        with suppress(OSError):
            for note in logs.glob(f"{NOTE_PREFIX}*"):
                if batch.number_of(note.name.removeprefix(NOTE_PREFIX)) == batch.number_of(job):
                    return " ".join(note.read_text(errors="replace").split())
        tail = [line.strip() for line in batch.log_tail(logs, job) if line.strip()]
        return f'its log ends with "{tail[-1]}"' if tail else f"it left no log in {logs}; do nodes see that?"

    def _diagnosis(self, event: str) -> InputError:
        """A line with `event` and its cause, then the queue's state and the end of a few logs."""
        try:
            queue = [job.line for job in batch.live_jobs(self._profile.system, self._jobs).values()]
        except InputError as error:
            queue = [str(error)]
        if self._stillborn:
            cause = f"job {self._stillborn[-1]}: {self._why(self._stillborn[-1])}"
        else:
            cause = f"the jobs are waiting in the queue, or cannot reach {' or '.join(self._addresses)}"
        lines = [
            f"{event}; {self._refusal or cause}",
            "queue:" if queue else "queue: none of this run's jobs is in it",
            *(f"  {line}" for line in queue[:10]),
        ]
        for job in [*self._stillborn[-2:], *self._jobs[:2]]:
            if tail := batch.log_tail(self._script.parent, job):
                lines += [f"log of job {job}:", *(f"  {line}" for line in tail)]
        return InputError("\n".join([*lines, f"scripts and logs: {self._script.parent}"]))


def _advice_within_a_job(system: str) -> str:
    if batch.JOB_NUMBER[system] not in os.environ:
        return ""
    return (
        ". `dprox submit` needs compute nodes to submit jobs, which some sites forbid: "
        "there, use --array (SLURM only), or run with --cluster on a login node"
    )
