"""Running dprox as a user would, and comparing what it leaves behind."""

import functools
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import zarr

from dprox.synthetic.textures import BubbleStack

DPROX = (sys.executable, "-m", "dprox")
# Generous, since it only bounds a test that is failing.
PATIENCE = 180
# One parameter to tune keeps a run short.
SEGMENT = ("segment", "--method", "rof-id", "--by", "texture")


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


def start_now(job):
    """The command that spares a requeued job its two minutes' wait, given once it is safe to run.

    SLURM drops a job that starts again within the second in which it was requeued.
    """
    time.sleep(1.1)
    return "scontrol", "update", f"JobId={job}", "StartTime=now"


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


@functools.cache
def small_run(parent):
    """A small stack, and the arrays of segmenting it in one process with nothing going wrong."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    foam = BubbleStack(frames=48, height=64, width=64, radii=(12, 20), seed=1)
    np.save(folder / "foam.npy", np.stack([foam.frame(index) for index in range(foam.frames)]))
    done = run(*SEGMENT, folder / "foam.npy", "-o", folder / "out.zarr", "--workers", 1)
    assert done.returncode == 0, done.stderr
    return folder / "foam.npy", arrays(folder / "out.zarr")


def marks(store):
    """The files that say a unit is done."""
    return list(store.glob("*/status/ledger/*.npz"))
