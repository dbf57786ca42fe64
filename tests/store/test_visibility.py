"""Jobs on a file system that shows one node's writes to the others late, as NFS does.

Each thread stands for a node. zarr's own threads serve all of them, so they see no delay.
"""

import errno
import io
import os
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dprox
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.run import execute
from dprox.store import Group, StoreError, visibility
from tests.cluster.commands import arrays
from tests.jobs.counting import Counting

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

DELAY = 0.4  # seconds


@pytest.fixture
def lagging(monkeypatch):
    """For `DELAY` after a file was put in place, other nodes find what was there before, or nothing."""
    recent = {}
    replace, open_, stat = Path.replace, Path.open, Path.stat

    def node():
        name = threading.current_thread().name
        return None if name.startswith(("asyncio", "zarr")) else name

    def former(path):
        """The content that this node still sees, or None if it is up to date."""
        for writer, moment, content in recent.get(path, ()):
            if node() not in (None, writer) and time.monotonic() < moment + DELAY:
                if content is None:
                    raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
                return content
        return None

    def replace_late(path, target):
        target = Path(target)
        if node():
            content = None
            if os.path.exists(target):
                with open(target, "rb") as file:
                    content = file.read()
            recent.setdefault(target, []).append((node(), time.monotonic(), content))
        return replace(path, target)

    def open_late(path, mode="r", *arguments, **options):
        if mode == "rb" and (content := former(path)) is not None:
            return io.BytesIO(content)
        return open_(path, mode, *arguments, **options)

    def stat_late(path, **options):
        former(path)
        return stat(path, **options)

    for name, late in {"replace": replace_late, "open": open_late, "stat": stat_late}.items():
        monkeypatch.setattr(Path, name, late)


def on_another_node(function, *arguments):
    with ThreadPoolExecutor(1) as node:
        return node.submit(function, *arguments).result()


@pytest.mark.parametrize("count", [1, 3], ids=["one input", "side by side"])
def test_a_run_waits_for_what_its_workers_wrote(client, tmp_path, request, count):
    stacks = list(np.random.default_rng(0).normal(size=(count, 2, 16, 16)))
    dprox.run_denoise(stacks, tmp_path / "local.zarr", lam=0.5)
    request.getfixturevalue("lagging")
    status = dprox.run_denoise(stacks, tmp_path / "out.zarr", lam=0.5, client=client)
    assert (status.complete, status.done) == (True, 2 * count)
    assert arrays(tmp_path / "out.zarr") == arrays(tmp_path / "local.zarr")


def test_a_former_failure_is_not_taken_for_the_new_result(client, tmp_path, lagging):
    store, execution = tmp_path / "out.zarr", Execution(client=client)
    assert execute(Job("count", {}, [Counting(name="a", items=2, bad=[1])]), store, execution).failed == 1
    assert execute(Job("count", {}, [Counting(name="a", items=2)]), store, execution).complete


@pytest.mark.quick
def test_the_links_of_an_array_wait_for_one_another(tmp_path, lagging):
    job, store = Job("count", {}, [Counting(name=name, items=3) for name in "ab"]), tmp_path / "out.zarr"
    for stage, share in [("tune", 0), ("run", 0), ("run", 1)]:
        on_another_node(execute, job, store, Execution(workers=1, stage=stage, share=(share, 2)))
    status = execute(job, store, Execution(workers=1, stage="finalise"))
    assert (status.complete, status.done) == (True, 6)


def test_a_mask_that_was_just_stored_is_not_missed(tmp_path, lagging):
    group = Group(tmp_path)
    group.write_array("mask", ["x"], np.ones(3, bool))
    assert on_another_node(pickle.loads(pickle.dumps(group)).has, "mask")


def test_a_file_that_never_appears_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(visibility, "PATIENCE", 0.05)
    with pytest.raises(StoreError, match="do all nodes share"):
        visibility.await_files([tmp_path / "absent"])


def test_a_stale_handle_is_opened_again(tmp_path, monkeypatch):
    Group(tmp_path).update(units=3)
    failures, open_ = [OSError(errno.ESTALE, "Stale file handle")], Path.open

    def stale_once(path, *arguments, **options):
        if failures:
            raise failures.pop()
        return open_(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", stale_once)
    assert Group(tmp_path).attrs == {"units": 3}
