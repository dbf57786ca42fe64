"""dask's dashboard, for those who ask. It has no password, so it is served on loopback only."""

import getpass
import importlib.util
import logging
import os
import socket
from contextlib import suppress

from dprox.cluster.settings import LOOPBACK
from dprox.errors import InputError

logger = logging.getLogger(__name__)

# Its plots need only these files. dask's other pages give out logs, and a proxy to the workers.
DASHBOARD_CONFIG = {"distributed.scheduler.http.routes": ["distributed.http.statics"]}
_SUBMIT_HOST = ("SLURM_SUBMIT_HOST", "PBS_O_HOST", "SGE_O_HOST", "LSB_SUB_HOST")


def check_dashboard(scheduler: object) -> None:
    """Refuse a dashboard that cannot be served."""
    if scheduler is not None:
        raise InputError("a running scheduler serves its own dashboard; leave out --dashboard")
    if importlib.util.find_spec("bokeh") is None:
        raise InputError("the dashboard needs bokeh; install it with: pip install bokeh")


def announce_dashboard(port: int) -> None:
    """Say where the dashboard is, and how to reach it from another machine."""
    host, user = socket.gethostname(), ""
    with suppress(KeyError, OSError):  # a container's user may have no name
        user = f"{getpass.getuser()}@"
    login = next(filter(None, map(os.environ.get, _SUBMIT_HOST)), host)
    jump = "" if login == host else f"-J {user}{login} "
    logger.warning(
        "dashboard: http://%s:%d/status\nfrom another machine, first run: %s",
        LOOPBACK,
        port,
        f"ssh -N -L {port}:{LOOPBACK}:{port} {jump}{user}{host}",
    )
