"""Work that several settings of one input have in common is done once.

A result is reused only under an equal key, so leaving `sharing` out changes the time and nothing else.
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
    """`compute()`, or what it gave before. `key` holds all that it depends on, and nobody may change it."""
    results = _results.get()
    if results is None:
        return compute()
    stamp = hashlib.sha256(compute.__qualname__.encode())
    stamp.update(pickle.dumps(key, 5, buffer_callback=lambda array: stamp.update(array.raw())))
    if (name := stamp.digest()) not in results:
        results[name] = compute()
    return results[name]
