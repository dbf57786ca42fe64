"""Get a dask client: on this machine, on a running scheduler, or through a batch queue.

Nothing here imports dask until it is called, so that the command line starts quickly.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dprox.errors import InputError
from dprox.threads import usable_cpus
from dprox.validation import integer

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["connect"]


@contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    profile: str | os.PathLike[str] | None = None,
    log_dir: str | os.PathLike[str] | None = None,
) -> Iterator["Client"]:
    """Yield a client that has at least one worker, and afterwards stop whatever was started for it.

    Give at most one of:

    workers    this many single-threaded processes on this machine (by default, one per usable CPU)
    scheduler  the address or the scheduler file of a running cluster, which is left running
    profile    the name or the file of a profile, whose worker jobs go through a batch queue

    `log_dir` receives the worker jobs' scripts and logs unless the profile names a `log-directory`.
    The client is not made dask's default.
    """
    if sum(choice is not None for choice in (workers, scheduler, profile)) > 1:
        raise InputError("give only one of --workers, --scheduler and --cluster")
    if scheduler is not None:
        from dprox.cluster.remote import remote_client

        manager = remote_client(os.fspath(scheduler))
    elif profile is not None:
        from dprox.cluster.fleet import fleet_client
        from dprox.cluster.profile import load_profile

        loaded = load_profile(profile)
        manager = fleet_client(loaded, loaded.log_folder(log_dir or "dprox-logs"))
    else:
        from dprox.cluster.local import local_client

        manager = local_client(usable_cpus() if workers is None else integer(workers, "workers", least=1))
    with manager as client:
        yield client
