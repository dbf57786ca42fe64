"""What every reader shares to fail well: size limits, missing extras, and one-line messages."""

import importlib
import logging
import math
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType

from dprox.errors import InputError

MAX_CHANNELS = 4096
MAX_SAMPLES = 10**12
MAX_FRAMES = 10**8
MAX_PIXELS = 2**30
_WARNING_FILTERS = threading.RLock()


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn any failure into an InputError of one line that starts with `label`.

    Decoders meet damaged bytes with every kind of exception, so no narrower catch will do.
    """
    try:
        yield
    except Exception as error:
        raise InputError(one_line(f"{label}: {cause(error)}")) from error


def cause(error: Exception) -> str:
    """What went wrong and its remedy, in words that follow the name of a file."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "does not fit in memory; read a part of it, or use a larger machine"
    if isinstance(error, FileNotFoundError):
        return "no such file or folder; check the path"
    if isinstance(error, PermissionError):
        return "permission denied; make it readable"
    detail = str(error).strip()[:200] or type(error).__name__
    if isinstance(error, ConnectionError | TimeoutError):
        return f"cannot be reached ({detail}); check the address and try again"
    return (
        f"cannot be read ({detail}); it may be incomplete or of an unusual kind, so copy or export it again"
    )


def damaged(evidence: str) -> InputError:
    """The error for a file that was cut short or corrupted."""
    return InputError(f"is truncated or damaged ({evidence}); copy or export it again")


def one_line(text: str) -> str:
    """`text` without the line breaks and terminal controls that a file's own strings may hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few of `items`, for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def dimensions(shape: Sequence[int]) -> str:
    """A shape as people write it."""
    return "×".join(map(str, shape))


def require(module: str, extra: str) -> ModuleType:
    """Import a library that comes with an optional extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading it needs {module}, from the '{extra}' extra; in dprox's source folder run "
            f"pip install '.[{extra}]' (or just: pip install {module})"
        ) from None


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a header that claims more than a stated limit."""
    if count > limit:
        raise InputError(f"claims {count:,} {what}, over the limit of {limit:,}; check the file, or split it")


def check_memory(shape: Sequence[int], itemsize: int) -> None:
    """Refuse to load an array that this machine cannot hold."""
    size = math.prod(map(int, shape)) * itemsize
    if size < 2**27:
        return
    import psutil

    total = psutil.virtual_memory().total
    if size > total:
        raise InputError(
            f"needs {size / 1e9:,.1f} GB at once and this machine has {total / 1e9:.1f} GB of memory; "
            "check the file, or store it as chunked zarr, HDF5 or NPY, which are read in pieces"
        )


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence a library's warnings. Threads take turns, or one could leave them silenced for good."""
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def complaints(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect what a library logs in this thread. Some only log damage, and return partial data."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno < logging.WARNING:
            return True
        records.append(record)
        return False

    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(f"{library}.")]
    loggers = [logging.getLogger(name) for name in (library, *names)]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield records
    finally:
        for logger in loggers:
            logger.removeFilter(keep)
