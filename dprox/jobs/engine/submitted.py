"""The record of a store's batch jobs. A store's claim covers a live run; this covers one that waits."""

import json
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from dprox.errors import InputError
from dprox.store.files import write_json

logger = logging.getLogger(__name__)

# A submission's own jobs carry its token in this variable.
TOKEN_VARIABLE = "DPROX_SUBMISSION"
_RECORD = "submitted.json"


def logs_of(output: str | os.PathLike) -> Path:
    """The folder beside a store that holds the record and, by default, job scripts and logs."""
    return Path(f"{Path(output).resolve()}.logs")


def record_jobs(output: str | os.PathLike, system: str, token: str, jobs: Sequence[str]) -> None:
    """Note that `jobs` will write to `output`."""
    write_json(logs_of(output) / _RECORD, {"system": system, "token": token, "jobs": jobs})


def refuse_queued(output: str | os.PathLike) -> None:
    """Refuse `output` while jobs that were submitted for it are in the queue, unless this is one of them."""
    try:
        record = json.loads((logs_of(output) / _RECORD).read_bytes())
        system, token, jobs = record["system"], record["token"], record["jobs"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if token == os.environ.get(TOKEN_VARIABLE):
        return
    from dprox.cluster import batch

    try:
        live = batch.live_jobs(system, jobs)
    except InputError as error:
        if not isinstance(error.__cause__, FileNotFoundError):  # else the results have left the cluster
            logger.warning("cannot tell whether jobs are queued for %s: %s", output, error)
        return
    if live:
        cancel = " ".join(batch.cancel_command(system, sorted(live)))
        raise InputError(f"{output} has jobs in the queue; wait for them to end, or cancel them: {cancel}")
