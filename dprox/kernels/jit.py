"""The decorator of every kernel: serial, GIL-free, and cached per user.

numba's own cache sits beside the sources, which may be read-only, and misses edits to a file that a
kernel calls into. Here the cache folder is named after the sources that a kernel depends on.

Making that cache quick and safe takes private parts of numba. Where a later numba lacks one, kernels do
without what it gave.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numba

_SIBLING = re.compile(r"^from dprox\.kernels\.(\w+) import", re.MULTILINE)
# Seconds to wait for another process's compilation: several times the slowest kernel's. Its node may be down.
_LONGEST_WAIT = 60.0
_held: set[Path] = set()  # the locks of this process


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile `function` on first use. `options` are numba's, such as `fastmath` or `inline`.

    Import other kernels as `from dprox.kernels.NAME import ...`: that is how the cache finds them.
    """
    if function is None:
        return functools.partial(kernel, **options)
    usual: dict[str, Any] = {"nogil": True, "error_model": "numpy", **_shortcuts()}
    dispatcher: Any = numba.njit(**usual | options)(function)
    folder = _cache_folder(Path(function.__code__.co_filename))
    if folder is not None:
        with suppress(Exception):  # numba found nowhere to write, does not compile at all, or has changed
            _cache_in(dispatcher, folder)
            _guard_cache(dispatcher, folder)
    return dispatcher


@functools.cache
def _shortcuts() -> dict[str, bool]:
    """Kernels are never passed as C functions, so they need no wrapper for that."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "no_cfunc_wrapper"):
            return {"no_cfunc_wrapper": True}
    return {}


def _cache_in(dispatcher: Any, folder: Path) -> None:
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = previous


def _guard_cache(dispatcher: Any, folder: Path) -> None:
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    cache, compile_ = dispatcher._cache, dispatcher.compile
    load, save, lock = cache.load_overload, cache.save_overload, folder / f"{dispatcher.__name__}.lock"

    def load_if_sound(*arguments: Any, **options: Any) -> Any:
        with suppress(Exception):  # an empty, torn or stale file: compile again
            # `load` first sets up the compiler, for half a second. Compiled code needs only its runtime.
            with suppress(AttributeError, LookupError, TypeError):
                rtsys.initialize(arguments[1])
                return cache._load_overload(*arguments, **options)
            return load(*arguments, **options)
        return None

    def save_if_possible(*arguments: Any, **options: Any) -> None:
        if lock not in _held:  # two writers can give two signatures one file name (numba#10128)
            return
        with suppress(Exception):  # a full disk only costs time
            try:
                save(*arguments, **options)
            except Exception:  # saving reads the index, which may be the damaged file
                cache.flush()
                save(*arguments, **options)

    def compile_alone(*arguments: Any, **options: Any) -> Any:
        # Of workers that start together, one compiles and the others load what it saved. Locks are taken
        # from caller to callee, so they cannot form a cycle.
        with global_compiler_lock, _locked(lock):
            return compile_(*arguments, **options)

    cache.load_overload, cache.save_overload = load_if_sound, save_if_possible
    dispatcher.compile = compile_alone


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold `path`, and list it in `_held`, if that can be done in time."""
    with ExitStack() as stack:
        with suppress(OSError):
            if path not in _held and _wait_for(stack.enter_context(path.open("a"))):
                _held.add(path)
                stack.callback(_held.remove, path)
        yield


def _wait_for(handle: IO[str]) -> bool:
    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        try:
            _lock(handle)
        except (BlockingIOError, PermissionError):
            time.sleep(0.02)
            continue
        except OSError:  # some cluster file systems have no locks
            pass
        return True
    return False


def _lock(handle: IO[str]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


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
