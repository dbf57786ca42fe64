import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from tests.cluster.commands import wait_for

LOCAL_SLURM = Path(__file__).resolve().parents[3] / "shared" / "local-slurm"


def free_port_pair():
    """A port that is free on loopback, as is the next one."""
    while True:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            try:
                second.bind(("127.0.0.1", port + 1))
            except (OSError, OverflowError):
                continue
            return port


@pytest.fixture(scope="session")
def slurm_conf():
    """The configuration file of a private one-node SLURM."""
    if not LOCAL_SLURM.exists():
        pytest.skip("../shared/local-slurm, which starts a SLURM for the tests, is absent")
    # munge wants every parent of its socket to be traversable by all, which pytest's folders are not.
    folder = Path(tempfile.mkdtemp(prefix="dprox-slurm-", dir="/tmp"))
    folder.chmod(0o755)
    settings = {"LOCAL_SLURM_PORT": str(free_port_pair()), "LOCAL_SLURM_CPUS": "6"}
    try:
        # To a file, since the daemons would hold a pipe open.
        with (folder / "start.log").open("w") as log:
            start = subprocess.run(
                [LOCAL_SLURM, "start", folder], stdout=log, stderr=log, env=os.environ | settings
            )
        if start.returncode:
            pytest.skip(f"the local SLURM cannot start: {(folder / 'start.log').read_text()[-300:]}")
        yield folder / "slurm.conf"
    finally:
        subprocess.run([LOCAL_SLURM, "stop", folder], capture_output=True)
        shutil.rmtree(folder)


@pytest.fixture
def queue(slurm_conf, monkeypatch):
    """Points SLURM's commands at the private SLURM. Calling it lists the jobs as (number, name, state)."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_conf))

    def jobs():
        listing = subprocess.run(
            ["squeue", "-h", "-o", "%i %j %T"], capture_output=True, text=True, check=True
        )
        return [tuple(line.split()) for line in listing.stdout.splitlines()]

    yield jobs
    subprocess.run(["scancel", "--partition=local"], check=True)
    wait_for(lambda: not jobs(), pause=0.1)


@pytest.fixture
def profile(tmp_path):
    """Writes a small SLURM profile that stays on loopback, with some keys changed."""

    def write(**changes):
        keys = {"system": "slurm", "cores": 1, "memory": "2GB", "scheduler-options": {"host": "127.0.0.1"}}
        path = tmp_path / "profile.yaml"
        path.write_text(yaml.safe_dump(keys | changes))
        return path

    return write
