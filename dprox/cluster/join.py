"""What a worker job runs: find the scheduler's address that answers, then become dask's worker."""

import argparse
import errno
import math
import os
import socket
import ssl
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from dprox.errors import InputError

_CONNECT = 3.0  # seconds for one address: within a cluster, long enough to send a lost packet again
_HANDSHAKE = 30.0  # seconds for a scheduler that was reached, and may be busy with other workers
_PAUSE = 0.5  # seconds between tries
_FINAL = (errno.ECONNREFUSED, errno.ENETUNREACH)  # answers that waiting does not change


def credentials(keys: Path, timeout: float) -> ssl.SSLContext:
    """The run's keys. The driver has just written them, and a network file system may show them late."""
    deadline = time.monotonic() + timeout
    while True:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        try:
            context.load_verify_locations(keys / "cert.pem")
            context.load_cert_chain(keys / "cert.pem", keys / "key.pem")
            return context
        except OSError as error:
            if time.monotonic() > deadline:
                raise InputError(
                    f"{socket.gethostname()} cannot read the keys in {keys} ({error.strerror}); unless the "
                    "run has ended, set the profile's shared-temp-directory to a folder that all nodes see"
                ) from error
        time.sleep(_PAUSE)


def answering(addresses: Sequence[str], context: ssl.SSLContext | None, timeout: float) -> str:
    """The first of `addresses` that accepts a connection and, given a `context`, holds the run's key."""
    deadline = time.monotonic() + timeout
    while True:
        errors: dict[str, OSError] = {}
        for address in addresses:
            try:
                _greet(address, context)
                return address
            except OSError as error:
                errors[address] = error
        if time.monotonic() > deadline or all(error.errno in _FINAL for error in errors.values()):
            tried = " or ".join(f"{each} ({error.strerror or error})" for each, error in errors.items())
            raise InputError(
                f"{socket.gethostname()} cannot reach the scheduler at {tried}; set the profile's "
                "scheduler-options.interface to a network that the nodes are on, or use --array"
            )
        time.sleep(_PAUSE)


def _greet(address: str, context: ssl.SSLContext | None) -> None:
    parts = urlsplit(address if "://" in address else f"//{address}")
    with socket.create_connection((parts.hostname, parts.port or 8786), _CONNECT) as connection:
        if context is not None:
            connection.settimeout(_HANDSHAKE)
            context.wrap_socket(connection).close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", action="append", required=True, help="an address to try")
    parser.add_argument("--keys", type=Path)
    parser.add_argument("--timeout", type=float, default=math.inf)
    parser.add_argument("--note", type=Path, required=True, help="where the driver looks for why this failed")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="the worker's module and arguments")
    given = parser.parse_args()
    try:
        context = credentials(given.keys, given.timeout) if given.keys else None
        address = answering(given.scheduler, context, given.timeout)
    except InputError as error:
        with suppress(OSError):
            given.note.write_text(f"{error}\n", errors="replace")
        sys.exit(str(error))
    module, *arguments = given.command
    os.execv(sys.executable, [sys.executable, "-P", "-m", module, address, *arguments])


if __name__ == "__main__":
    main()
