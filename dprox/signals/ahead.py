"""On a first run, a second process compiles the solver's kernels while this one compiles the noise's.

numba compiles on one core. The processes meet in the kernel cache, whose locks keep either from repeating
the other's work. If the helper fails, nothing is lost but time.
"""

import atexit
import functools
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from dprox.kernels.staircase import certify_steps
from dprox.solvers.active_set import exchange_knots
from dprox.solvers.basis import Basis
from dprox.solvers.exact import solve_exact
from dprox.threads import thread_count


def compile_ahead(order: int) -> None:
    """Start the helper, if the solver of this `order` has never been compiled and a core is free."""
    if thread_count() > 1:
        _start_once(order)


@functools.cache
def _start_once(order: int) -> None:
    solver = certify_steps if order == 1 else exchange_knots
    folder = getattr(getattr(solver, "stats", None), "cache_path", None)
    if not folder or any(Path(folder).glob(f"*.{solver.__name__}-*.nbi")) or getattr(sys, "frozen", False):
        return
    command = [sys.executable, "-P", "-c", f"from {__name__} import _compile; _compile({order})"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def _compile(order: int) -> None:
    z = np.arange(8.0) ** 2
    fit = solve_exact(z, 1.0, order)
    Basis(fit.knots, len(z), order).dof(np.ones(2))  # for correlated noise
