"""Work that several settings of one input have in common is done once.

A `sharing` block spans the settings of one input, and a result is reused only under an equal key. So leaving
the block out changes the time and nothing else.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_results: ContextVar[dict[bytes, Any] | None] = ContextVar("results", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Within this block, and on this thread, `once` remembers."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def once(key: Any, compute: Callable[[], T]) -> T:
    """`compute()`, or what it gave before, which nobody may change. `key` is all that differs by call."""
    results = _results.get()
    if results is None:
        return compute()
    stamp = hashlib.sha256(compute.__qualname__.encode())
    stamp.update(pickle.dumps(key, 5, buffer_callback=lambda array: stamp.update(array.raw())))
    if (name := stamp.digest()) not in results:
        results[name] = compute()
    return results[name]
