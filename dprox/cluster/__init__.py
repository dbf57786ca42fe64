"""Get a dask client: on this machine, on a running scheduler, or through a batch queue.

Nothing here imports dask until it is called, so that the command line starts quickly.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dprox.cluster.dashboard import check_dashboard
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
    dashboard: bool = False,
) -> Iterator["Client"]:
    """Open a dask client that has at least one worker, and afterwards stop whatever was started for it.

    Give at most one of `workers`, `scheduler` and `profile`. A script must call this under
    `if __name__ == "__main__":`, since local workers import it.

    Args:
        workers: this many single-threaded processes on this machine. The default is one per usable CPU.
        scheduler: the address or the scheduler file of a running cluster, which is left running.
        profile: the name or the file of a profile, whose worker jobs go through a batch queue.
        log_dir: the folder for those jobs' scripts and logs, unless the profile names a `log-directory`.
            The default is `dprox-logs`.
        dashboard: serve dask's dashboard on loopback, and log the ssh tunnel that reaches it. Needs bokeh.

    Returns:
        A context manager that yields a `distributed.Client`, for the `client` argument of dprox's
        functions. It is not made dask's default.

    Example:
        >>> from dprox.cluster import connect
        >>> with connect(workers=1) as client:
        ...     client.submit(abs, -3).result()
        3
    """
    if sum(choice is not None for choice in (workers, scheduler, profile)) > 1:
        raise InputError("give only one of --workers, --scheduler and --cluster")
    if dashboard:
        check_dashboard(scheduler)
    if scheduler is not None:
        from dprox.cluster.remote import remote_client

        manager = remote_client(os.fspath(scheduler))
    elif profile is not None:
        from dprox.cluster.fleet import fleet_client
        from dprox.cluster.profile import load_profile

        loaded = load_profile(profile)
        manager = fleet_client(loaded, loaded.log_folder(log_dir or "dprox-logs"), dashboard)
    else:
        from dprox.cluster.local import local_client

        count = usable_cpus() if workers is None else integer(workers, "workers", least=1)
        manager = local_client(count, dashboard)
    with manager as client:
        yield client
