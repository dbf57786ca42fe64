"""One live run per store.

A file lock settles it on one machine, and vanishes with its process. Cluster file systems often keep
locks local to a node, so the holder also touches the file, and a run on another node watches for that.
"""

import errno
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from dprox.errors import InputError
from dprox.store.files import writing

CLAIM = ".dprox-claim"
HEARTBEAT = 2.0  # seconds
_MISSED_BEATS = 5
_LOCKED_BYTE = 1 << 20  # beyond the content, since Windows lets no one else read what is locked


@contextmanager
def claim(store: Path, *, shared: bool = False) -> Iterator[None]:
    """Hold `store`, or refuse. The tasks of a job array hold it together, with `shared`."""
    path = store / CLAIM
    with writing(store):
        file = _lock(path, shared)
    with file:
        other = _read(path)
        elsewhere = other and other["host"] != socket.gethostname() and not (shared and other["shared"])
        if elsewhere and _beats(path):
            raise _in_use(path)
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "shared": shared, "since": time.time()}
        if not (shared and other and other["shared"]):
            with writing(store):
                path.write_text(json.dumps(holder))
        released = threading.Event()
        heart = threading.Thread(target=_beat, args=(path, released), daemon=True)
        heart.start()
        try:
            yield
        finally:
            released.set()
            heart.join()
            if not shared:
                _remove(path, file)


def _remove(path: Path, file: IO[bytes]) -> None:
    """Elsewhere it goes while it is still locked. Windows removes no file that anyone has open."""
    if sys.platform != "win32":
        path.unlink(missing_ok=True)
        return
    file.truncate(0)
    file.close()
    with suppress(OSError):  # the next holder has it, or a reader: left empty, it claims nothing
        path.unlink()


def live_holder(store: Path) -> dict[str, Any] | None:
    """Who is working on `store` now (host, pid, since), as far as can be told without waiting."""
    import psutil

    path = store / CLAIM
    holder = _read(path)
    if holder is None or time.time() - _touched(path) > _MISSED_BEATS * HEARTBEAT:
        return None
    local = holder["host"] == socket.gethostname() and not holder["shared"]
    return None if local and not psutil.pid_exists(holder["pid"]) else holder


def _lock(path: Path, shared: bool) -> IO[bytes]:
    while True:
        file = path.open("a+b")  # NFSv4 gives a shared lock only on a file that is open for reading
        try:
            _try_lock(file, shared)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                file.close()
                raise _in_use(path) from None
            # This file system has no locks, so only the heartbeat can tell.
            if not shared and _read(path) and _beats(path):
                file.close()
                raise _in_use(path) from None
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()


def _try_lock(file: IO[bytes], shared: bool) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    elif not shared:  # only SLURM's job arrays share a claim
        import msvcrt

        file.seek(_LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)


def _read(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return None


def _touched(path: Path) -> float:
    try:
        with path.open("rb") as file:  # opening makes NFS refresh what it has cached
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return 0.0


def _beats(path: Path) -> bool:
    """Whether someone keeps touching `path`. Watching for a change needs no agreement between clocks."""
    first = _touched(path)
    deadline = time.monotonic() + _MISSED_BEATS * HEARTBEAT
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 4)
        if (now := _touched(path)) != first:
            return now != 0.0
    return False


def _beat(path: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT):
        with suppress(OSError):
            os.utime(path)


def _in_use(path: Path) -> InputError:
    holder = _read(path)
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    return InputError(f"{path.parent} is in use by another run{who}; wait for it to end, or stop it")
