import functools
from contextlib import nullcontext

import pytest

from dprox.jobs.engine.pool import Pool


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
