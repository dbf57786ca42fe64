import functools
import threading
import time
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import pytest

from dprox.jobs.engine import pool as pools
from dprox.jobs.engine import task_threads
from dprox.jobs.engine.pool import LocalPool, Pool


def test_few_tasks_are_in_flight_and_each_comes_back_with_its_result(client):
    made = []

    def tasks():
        for value in range(60):
            made.append(value)
            yield functools.partial(pow, value, 2)

    with Pool(lambda: nullcontext(client)) as pool:
        for finished, (task, result) in enumerate(pool.stream(tasks())):
            assert result == task.args[0] ** 2
            assert len(made) - finished <= 10
    assert finished == 59


def test_no_work_starts_no_workers():
    with Pool(lambda: pytest.fail("workers were started")) as pool:
        assert pool.map([]) == []


def busy():
    """Holds the GIL for a twentieth of a second, and returns where it ran."""
    end = time.thread_time() + 0.05
    while time.thread_time() < end:
        pass
    return threading.current_thread().name


@pytest.mark.parametrize(("cost", "moved"), [(0.0, True), (1e6, False)])
def test_workers_start_only_when_threads_waste_more_than_they_cost(client, monkeypatch, cost, moved):
    monkeypatch.setattr(pools, "_WORKERS_START", cost)
    # Whatever else the machine is doing, these tasks have had one core between them.
    monkeypatch.setattr(task_threads, "_unhindered_clock", time.perf_counter)
    events = []

    @contextmanager
    def workers():
        events.append("started")
        yield client
        events.append("stopped")

    with LocalPool(workers, 2, optional=True) as pool:
        places = pool.map([functools.partial(busy) for _ in range(14)])
    assert places[:2] == ["dprox task"] * 2
    assert ("Dask" in places[-1]) == moved
    assert events == ["started", "stopped"] * moved


def test_a_failure_ends_the_tasks_on_other_threads():
    running, ended = threading.Event(), threading.Event()

    def endless():
        try:
            running.set()
            while True:
                time.sleep(0.01)
        finally:
            ended.set()

    def failing():
        running.wait()
        raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"), Pool(threads=2) as pool:
        pool.map([endless, failing])
    assert ended.is_set()


@pytest.mark.parametrize(("alone", "together", "width"), [(0.01, 0.013, 1), (0.01, 0.004, 4), (1.0, 1.3, 4)])
def test_short_tasks_run_in_the_way_that_proves_faster(monkeypatch, alone, together, width):
    now = 0.0
    monkeypatch.setattr(task_threads, "time", SimpleNamespace(perf_counter=lambda: now))
    pace, widths = task_threads.Pace(4), []
    for task in range(6000):
        now += 5.0 if task >= 5990 else alone if pace.width == 1 else together
        pace.note()
        widths.append(pace.width)
    assert widths.count(width) > 5500 and widths[-1] == 4
