"""The decorator of every kernel: serial, GIL-free, and cached per user.

numba's own cache sits beside the sources, which may be read-only, and misses edits to a file that a
kernel calls into. Here the cache folder is named after the sources that a kernel depends on.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

_SIBLING = re.compile(r"^from dprox\.kernels\.(\w+) import", re.MULTILINE)


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile `function` on first use. `options` are numba's, such as `fastmath` or `inline`.

    Import other kernels as `from dprox.kernels.NAME import ...`: that is how the cache finds them.
    """
    if function is None:
        return functools.partial(kernel, **options)
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    folder = _cache_folder(Path(function.__code__.co_filename))
    if folder is not None and not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        _cache_in(dispatcher, folder)
    return dispatcher


def _cache_in(dispatcher: Any, folder: Path) -> None:
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # numba found nowhere to write
        return
    finally:
        config.CACHE_DIR = previous
    save = dispatcher._cache.save_overload

    def save_alone(signature: Any, compiled: Any) -> None:
        # Two writers can give two signatures one file name (numba#10128). A full disk only costs time.
        with suppress(OSError), _locked(folder / "lock"):
            save(signature, compiled)

    dispatcher._cache.save_overload = save_alone


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("a") as handle:
        if os.name == "posix":
            import fcntl

            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    root = _cache_root()
    if root is None or not source.is_file():
        return None
    digest = hashlib.sha256(numba.__version__.encode())
    files = [source]
    for file in files:
        text = file.read_text(encoding="utf-8")
        digest.update(text.encode())
        siblings = (Path(__file__).with_name(f"{name}.py") for name in _SIBLING.findall(text))
        files.extend(sibling for sibling in siblings if sibling not in files)
    return root / f"{source.stem}-{digest.hexdigest()[:16]}"


@functools.cache
def _cache_root() -> Path | None:
    """The first writable folder of this user's own. Cached kernels are code, so no one else's will do."""
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [os.environ.get("DPROX_CACHE_DIR"), os.path.join(home, "dprox")]
    with suppress(OSError):
        candidates.append(os.path.join(tempfile.gettempdir(), f"dprox-cache-{user}"))
    for candidate in map(Path, filter(None, candidates)):
        with suppress(OSError):
            candidate.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user in (None, candidate.stat().st_uid):
                tempfile.TemporaryFile(dir=candidate).close()
                return candidate
    return None
