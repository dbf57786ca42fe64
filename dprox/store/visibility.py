"""Waiting for what another node has written.

An NFS client remembers for up to a minute that a name did not exist, or which file it stood for
(nfs(5): `lookupcache`, `acdirmax`). So whoever knows that something was written waits for it, and never
takes its absence for an answer.
"""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from dprox.store.files import StoreError

T = TypeVar("T")

PATIENCE = 75.0  # seconds: NFS's default `acdirmax` of 60, and a margin
_LONGEST_PAUSE = 0.5  # seconds between looks


def watch(look: Callable[[], T], folders: Iterable[Path]) -> T:
    """The first true value of `look()`, which reads in `folders`; or its last, when patience runs out."""
    folders = list(folders)
    deadline, pause = time.monotonic() + PATIENCE, 0.01
    while True:
        for folder in folders:
            # Opening a folder makes NFS ask whether it has changed, and forget its names if so.
            with suppress(OSError):
                os.scandir(folder).close()
        if (seen := look()) or time.monotonic() > deadline:
            return seen
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def await_written(look: Callable[[], T | None], folders: Iterable[Path]) -> T:
    """`watch`, for something that is known to have been written in the last of `folders`."""
    folders = list(folders)
    if seen := watch(look, folders):
        return seen
    raise StoreError(
        f"what another node wrote in {folders[-1]} has not appeared here in {PATIENCE:g} s; "
        "do all nodes share that folder?"
    )


def await_files(paths: Iterable[Path]) -> None:
    """Wait for files that are known to have been written."""
    for path in paths:
        await_written(path.exists, [path.parent])
