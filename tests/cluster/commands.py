"""Running dprox as a user would, and comparing what it leaves behind."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import zarr

DPROX = (sys.executable, "-m", "dprox")
# Generous, since it only bounds a test that is failing.
PATIENCE = 180


def run(*arguments, **options):
    return subprocess.run(
        [*DPROX, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **options
    )


@contextmanager
def started(*command, **options):
    """A process that leads a group of its own, none of which outlives the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition, pause=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def workers_of(pid):
    """The dask workers that process `pid` spawned."""
    found = []
    for child in psutil.Process(pid).children():
        with suppress(psutil.Error):
            if "--multiprocessing-fork" in child.cmdline():
                found.append(child)
    return found


def ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def arrays(store):
    """Every array of a store, read without dprox, as shapes and bytes."""
    found = {}
    for name, node in zarr.open_group(store, mode="r").members(max_depth=None):
        if isinstance(node, zarr.Array):
            values = np.asarray(node[...])
            found[name] = (values.shape, values.tolist() if values.dtype.kind in "OT" else values.tobytes())
    assert found
    return found
