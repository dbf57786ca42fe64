"""On a first run, a second process compiles the kernels that this one will need later.

numba compiles on one core. The processes meet in the kernel cache, whose locks keep either from repeating
the other's work. If the helper fails, nothing is lost but time.
"""

import atexit
import functools
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dprox.threads import thread_count


def start_helper(kernel: Any, rehearsal: Callable[..., None], *arguments: int) -> None:
    """Call `rehearsal(*arguments)` in another process, if `kernel` was never compiled and a core is free."""
    folder = getattr(getattr(kernel, "stats", None), "cache_path", None)
    if thread_count() > 1 and folder and not getattr(sys, "frozen", False):
        name = rehearsal.__name__
        _start_once(folder, kernel.__name__, f"from {rehearsal.__module__} import {name}; {name}{arguments}")


@functools.cache
def _start_once(folder: str, kernel: str, program: str) -> None:
    if any(Path(folder).glob(f"*.{kernel}-*.nbi")):
        return
    command = [sys.executable, "-P", "-c", program]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
        atexit.register(helper.wait)
        atexit.register(helper.kill)
