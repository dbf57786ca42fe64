import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from tests.cluster.commands import PATIENCE, small_run, wait_for

SHARED = Path(__file__).resolve().parents[3] / "shared"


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


@contextmanager
def private_slurm(script, settings):
    """The folder of the SLURM that ../shared/`script` starts."""
    if not (SHARED / script).exists():
        pytest.skip(f"../shared/{script}, which starts a SLURM for the tests, is absent")
    # munge wants every parent of its socket to be traversable by all, which pytest's folders are not.
    folder = Path(tempfile.mkdtemp(prefix="dprox-slurm-", dir="/tmp"))
    folder.chmod(0o755)
    try:
        # To a file, since the daemons would hold a pipe open.
        with (folder / "start.log").open("w") as log:
            start = subprocess.run(
                [SHARED / script, "start", folder], stdout=log, stderr=log, env=settings | dict(os.environ)
            )
        if start.returncode:
            pytest.skip(f"{script} cannot start: {(folder / 'start.log').read_text()[-300:]}")
        yield folder
    finally:
        subprocess.run([SHARED / script, "stop", folder], capture_output=True)
        shutil.rmtree(folder)


def listed(prefix=()):
    """The queue's jobs as (number, name, state)."""
    listing = subprocess.check_output([*prefix, "squeue", "-h", "-o", "%i %j %T"], text=True)
    return [tuple(line.split()) for line in listing.splitlines()]


@pytest.fixture(scope="session")
def slurm_conf():
    """The configuration file of a private one-node SLURM."""
    settings = {"LOCAL_SLURM_PORT": str(free_port_pair()), "LOCAL_SLURM_CPUS": "6"}
    with private_slurm("local-slurm", settings) as folder:
        yield folder / "slurm.conf"


@pytest.fixture
def queue(slurm_conf, monkeypatch):
    """Points SLURM's commands at the private SLURM. Calling it lists the jobs."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_conf))
    yield listed
    subprocess.run(["scancel", "--partition=local"], check=True)
    wait_for(lambda: not listed(), pause=0.1)


@dataclass(frozen=True)
class Site:
    """A login host and two nodes of two CPUs, each with a network namespace of its own."""

    folder: Path

    def on(self, host="login"):
        """The words that run a command on `host`."""
        return [SHARED / "multi-slurm", "on", self.folder, host]

    def run(self, *command, host="login", check=True, **options):
        words = [*self.on(host), *map(str, command)]
        done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE, **options)
        assert done.returncode == 0 or not check, done.stderr
        return done

    def cable(self, action, host):
        subprocess.run([SHARED / "multi-slurm", action, self.folder, host], check=True)

    def jobs(self):
        return listed(self.on())

    def wait_until_empty(self):
        wait_for(lambda: not self.jobs(), pause=0.5)


@pytest.fixture(scope="session")
def two_nodes():
    """With Debian's hosts files, unless MULTI_SLURM_DEBIAN_HOSTS is set to nothing."""
    with private_slurm("multi-slurm", {"MULTI_SLURM_DEBIAN_HOSTS": "1"}) as folder:
        yield Site(folder)


@pytest.fixture
def site(two_nodes):
    yield two_nodes
    two_nodes.run("scancel", "--partition=compute")


@pytest.fixture
def small(tmp_path_factory, tmp_path, monkeypatch):
    """A small stack and the arrays of its local run. The test works in its own folder."""
    monkeypatch.chdir(tmp_path)
    return small_run(tmp_path_factory.getbasetemp())


@pytest.fixture
def profile(tmp_path):
    """Writes a small SLURM profile that stays on loopback, with some keys changed."""

    def write(**changes):
        keys = {"system": "slurm", "cores": 1, "memory": "2GB", "scheduler-options": {"host": "127.0.0.1"}}
        path = tmp_path / "profile.yaml"
        path.write_text(yaml.safe_dump(keys | changes))
        return path

    return write


@pytest.fixture
def imitate(tmp_path, monkeypatch):
    """Puts shell scripts in the place of a batch system's commands. Returns what one of them has heard."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def install(**commands):
        for name, body in commands.items():
            (folder / name).write_text(f'#!/bin/sh\necho "$@" >> $0.heard\n{body}\n')
            (folder / name).chmod(0o755)
            (folder / f"{name}.heard").touch()
        return lambda name: (folder / f"{name}.heard").read_text().splitlines()

    return install
