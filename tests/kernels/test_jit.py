"""Whatever state the kernel cache is in, a kernel runs."""

import errno
import os
import runpy
import subprocess
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

from dprox.kernels import jit

SOURCE = """
from dprox.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Defines the kernel afresh, as a new process would, and says whether it had to be compiled."""
    (tmp_path / "source.py").write_text(SOURCE)
    monkeypatch.setattr(jit, "_cache_root", lambda: tmp_path / "cache")

    def run():
        double = runpy.run_path(str(tmp_path / "source.py"))["double"]
        assert double(21) == 42
        return "compiled" if double.stats.cache_misses else "loaded"

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("keep", [0, 40])
def test_a_damaged_file_is_replaced(run, tmp_path, suffix, keep):
    assert run() == "compiled"
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, keep)
    assert [run(), run()] == ["compiled", "loaded"]


@pytest.mark.parametrize("reader", ["_load_index", "_load_data"])
@pytest.mark.parametrize("code", [errno.ESTALE, errno.EACCES])
def test_an_unreadable_file_only_costs_time(run, monkeypatch, reader, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    run()
    monkeypatch.setattr(IndexDataCacheFile, reader, refuse)
    assert run() == "compiled"


def test_a_lock_that_is_never_released_is_given_up(run, tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    run()
    monkeypatch.setattr(jit, "_LONGEST_WAIT", 0.05)
    with next(tmp_path.rglob("*.lock")).open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert run() == "loaded"


def test_processes_that_start_together_compile_once(tmp_path):
    script = tmp_path / "source.py"
    script.write_text(
        f"{SOURCE}\nprint(flush=True)\ninput()\ndouble(1)\nprint(len(double.stats.cache_misses))"
    )
    environment = os.environ | {"DPROX_CACHE_DIR": str(tmp_path / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, script], env=environment, **pipes) for _ in range(2)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        print(file=worker.stdin, flush=True)
    assert sorted(int(worker.communicate()[0]) for worker in workers) == [0, 1]


def _changed(*arguments):
    raise TypeError("it takes other arguments now")


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("numba.core.dispatcher.Dispatcher.enable_caching"),
        lambda patch: patch.delattr("numba.core.caching.Cache._load_overload"),
        lambda patch: patch.delattr("numba.core.caching.Cache.flush"),
        lambda patch: patch.setattr("numba.core.caching.Cache.save_overload", _changed),
        lambda patch: patch.setitem(sys.modules, "numba.core.compiler_lock", None),
    ],
    ids=["enable_caching", "_load_overload", "flush", "save_overload", "global_compiler_lock"],
)
def test_a_later_numba_only_costs_time(run, monkeypatch, change):
    change(monkeypatch)
    assert run() == "compiled"
