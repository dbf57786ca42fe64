"""Telling whether the inputs and options of a run are still those of its store."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dprox.errors import InputError
from dprox.store.checksums import digest_of
from dprox.store.files import plain

READ_UP_TO = 256 << 20  # bytes per input: beyond this, reading it all would cost a login node minutes


def stamp_files(files: Sequence[str], token: str = "") -> list[tuple[str, str]]:
    """Each file's name, without the folder they share, and a stamp that changes with its content.

    A small input is stamped by content, so it may be copied or touched. A large one is stamped by sizes
    and modification times.
    """
    if not files:
        return [("the array", token)]
    root = os.path.commonpath([os.path.dirname(os.path.abspath(file)) for file in files])
    try:
        stats = [os.stat(file) for file in files]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    small = sum(stat.st_size for stat in stats) <= READ_UP_TO
    return [
        (os.path.relpath(file, root), content_stamp(file) if small else f"{stat.st_size}@{stat.st_mtime_ns}")
        for file, stat in zip(files, stats, strict=True)
    ]


class FileState(NamedTuple):
    """What the file system says of a file without its being read."""

    written: tuple[int, int]  # its size and time
    identity: tuple[int, int]  # its inode, and when that last changed


def file_states(files: Iterable[str]) -> dict[str, FileState]:
    """Of those that exist."""
    states = {}
    for file in files:
        with suppress(OSError):
            stat = os.stat(file)
            states[file] = FileState((stat.st_size, stat.st_mtime_ns), (stat.st_ino, stat.st_ctime_ns))
    return states


def content_stamp(file: str) -> str:
    """A hash of the file."""
    try:
        with open(file, "rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()[:32]
    except OSError:
        return "unreadable"  # reading it for real will say why


def digest(value: Any) -> str:
    """A short hash of JSON data, or of an array."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(f"{value.dtype}{value.shape}".encode() + value.tobytes()).hexdigest()[:32]
    return digest_of(plain(value))


def stored_option(value: Any) -> Any:
    """An option as the store keeps it. An array too large to read at a glance is kept as a hash."""
    value = getattr(value, "lags", value)  # a Covariance
    if isinstance(value, np.ndarray) and value.size > 1000:
        return f"array {digest(value)}"
    return plain(value)
