"""A scheduler that someone else started."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import dask
from distributed import Client

from dprox.cluster.scheduler import quiet_dask
from dprox.errors import InputError

logger = logging.getLogger(__name__)

_ADDRESS = re.compile(r"\w+://.+|[^/]+:\d+")


@contextmanager
def remote_client(scheduler: str) -> Iterator[Client]:
    """Yield a client of the scheduler at an address or in a scheduler file, once it has a worker.

    Credentials and the time allowed for connecting come from dask's configuration.
    """
    address = scheduler if _ADDRESS.fullmatch(scheduler) else _read_address(Path(scheduler))
    if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file"):
        raise InputError(
            f"the scheduler at {address} needs credentials; set distributed.comm.tls.ca-file, "
            ".client.cert and .client.key in dask's configuration"
        )
    with quiet_dask():
        try:
            client = _open_client(address)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            cause = " ".join(str(error.__cause__ or error).split())
            raise InputError(
                f"cannot connect to the scheduler at {address} ({cause}); "
                "check that it is running, and its address and credentials"
            ) from error
        with closing(client):
            if not client.nthreads():
                logger.warning("waiting for a worker to join the scheduler at %s", address)
                client.wait_for_workers(1)
            yield client


def _open_client(address: str) -> Client:
    """A connected client. One that fails to connect is closed, which dask leaves to its finaliser.

    That finaliser deadlocks if the collector runs it while another client or cluster is starting.
    """
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, set_as_default=False)
    except BaseException:
        with suppress(AttributeError):  # it failed before it had anything to close
            client.close()
            client._loop_runner.stop()  # after a timeout, dask counts it closed and leaves its thread
        raise
    return client


def _read_address(file: Path) -> str:
    try:
        return str(json.loads(file.read_bytes())["address"])
    except OSError as error:
        raise InputError(
            f"{file}: {error.strerror}; give a scheduler file, or an address such as tcp://HOST:8786"
        ) from error
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{file} holds no scheduler address; give the file that `dask scheduler --scheduler-file` wrote"
        ) from error
