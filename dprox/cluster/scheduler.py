"""The scheduler that runs inside the driver."""

import logging
import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from dprox.cluster.dashboard import DASHBOARD_CONFIG, announce_dashboard
from dprox.cluster.settings import LOOPBACK, WORKER_CONFIG
from dprox.errors import InputError


@contextmanager
def own_scheduler(
    security: Security, listen: dict[str, Any], dashboard: bool = False
) -> Iterator[tuple[LocalCluster, Client]]:
    """Yield a cluster that has no workers yet, and its client.

    `listen` holds the scheduler's `host` or `interface`, and perhaps its `port` and `contact_address`.
    """
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(WORKER_CONFIG | (DASHBOARD_CONFIG if dashboard else {})))
        stack.enter_context(quiet_dask())
        try:
            scratch = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="dprox-", ignore_cleanup_errors=True)
            )
            stack.enter_context(dask.config.set({"temporary-directory": scratch}))
            with _signals_held():
                cluster = stack.enter_context(
                    LocalCluster(
                        n_workers=0,
                        security=security,
                        silence_logs=False,
                        dashboard_address=f"{LOOPBACK}:0",
                        scheduler_kwargs={"dashboard": dashboard, "host": None, **listen},
                    )
                )
                # A client's own `with` block would make it dask's current client.
                client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"dask's scheduler did not start ({error}); check its address, and that TMPDIR has room"
            ) from error
        if dashboard:
            announce_dashboard(cluster.scheduler.http_server.port)
        yield cluster, client


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence dask's account of lost workers and closed sockets: a job reports its own failures."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Hold back Ctrl-C, for a moment here and for good in the threads that start meanwhile.

    Those threads start the local workers, which inherit the mask. A terminal sends Ctrl-C to the
    whole process group, and only the driver should answer it.
    """
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its first start would lift the mask
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
