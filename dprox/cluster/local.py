"""Worker processes on this machine."""

import asyncio
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from distributed import Client, Nanny, Security
from distributed.core import Status

from dprox.cluster.scheduler import own_scheduler
from dprox.cluster.settings import LOOPBACK, WORKER_ENVIRONMENT, obstacle_to_workers
from dprox.errors import InputError


@contextmanager
def local_client(count: int, dashboard: bool = False) -> Iterator[Client]:
    """Yield a client with `count` workers, which are restarted if they die and end with this process."""
    # Other users of a login node can reach loopback too, and a scheduler runs any code it is sent.
    if lack := obstacle_to_workers():
        raise InputError(f"{lack}; use --workers 1")
    security = Security.temporary()
    nannies: list[Nanny] = []
    with ExitStack() as stack:
        # Python removes the semaphores of a killed worker, and would complain of it on the way out.
        unsaid = ",".join(filter(None, [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]))
        stack.enter_context(_environment(WORKER_ENVIRONMENT | {"PYTHONWARNINGS": unsaid}))
        cluster, client = stack.enter_context(own_scheduler(security, {"host": LOOPBACK}, dashboard))
        stack.callback(cluster.sync, _stop, nannies)
        if not cluster.sync(_start, nannies, count, cluster.scheduler_address, security):
            raise InputError(
                "no worker process started; a script must call dprox under `if __name__ == '__main__':`"
            )
        yield client


async def _start(nannies: list[Nanny], count: int, address: str, security: Security) -> bool:
    """Add `count` workers to `nannies`, and say whether any came up."""
    nannies.extend(
        Nanny(
            address,
            nthreads=1,
            name=index,
            host=LOOPBACK,
            security=security,
            # A unit's memory is its own working arrays: there is nothing to spill, and a pause never ends.
            memory_limit=0,
            dashboard=False,
            dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL,
        )
        for index in range(count)
    )
    await asyncio.gather(*(nanny.start() for nanny in nannies), return_exceptions=True)
    return any(nanny.status == Status.running and nanny.worker_address for nanny in nannies)


async def _stop(nannies: list[Nanny]) -> None:
    await asyncio.gather(*map(_kill, nannies), return_exceptions=True)


async def _kill(nanny: Nanny) -> None:
    """Asked politely, a worker would first finish its unit. A store is safe against a kill at any time."""
    closed = asyncio.ensure_future(nanny.close())
    while not closed.done():
        await asyncio.wait([closed], timeout=0.01)
        with suppress(AttributeError, ValueError):  # the process has not started yet, or has ended
            await nanny.process.process.kill()  # type: ignore[union-attr]
    await closed


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Set the variables that workers inherit, and afterwards undo that and what dask's nannies set."""
    before = {name: os.environ.get(name) for name in (*values, "PYTHONHASHSEED", "__DASK_PARENT_PID")}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
