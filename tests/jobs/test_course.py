"""The order in which a job's steps are taken, and what becomes of their failures."""

import threading

import pytest

from dprox import InputError
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.run import execute
from dprox.store import Group, Store
from tests.cluster.commands import PATIENCE, wait_for
from tests.jobs.counting import Counting

# The test client's workers are threads of this process.
BOTH_TUNING = threading.Barrier(2, timeout=PATIENCE)


class Racing(Counting):
    """Tuning ends only if two are tuned at once, and the slow one's only after the quick one is finished."""

    def tune(self, group, pool):
        BOTH_TUNING.wait()
        if self.name == "slow":
            wait_for(lambda: Group(group.path.with_name("quick")).attrs["finalised"])
        return super().tune(group, pool)


class Untunable(Counting):
    def tune(self, group, pool):
        raise InputError("it is flat")


@pytest.fixture(params=["threads", "dask"])
def execution(request, monkeypatch):
    monkeypatch.setenv("DPROX_THREADS", "2")
    return Execution(client=request.getfixturevalue("client") if request.param == "dask" else None, workers=0)


def test_datasets_are_tuned_side_by_side_and_none_waits_for_another(execution, tmp_path):
    datasets = [Racing(name=name, items=9) for name in ("slow", "quick")]
    assert execute(Job("count", {}, datasets), tmp_path / "o", execution).complete
    values = [group.table("frames")["value"].tolist() for group in Store(tmp_path / "o").groups()]
    assert values == [list(range(4, 13)), list(range(5, 14))]


def test_a_dataset_that_cannot_be_tuned_fails_alone(execution, tmp_path):
    datasets = [Untunable(name="a", items=2), *(Counting(name=name, items=2) for name in "bcdef")]
    status = execute(Job("count", {}, datasets), tmp_path / "o", execution)
    assert [each.complete for each in status.inputs] == [False] + [True] * 5
    assert status.inputs[0].failures == [{"item": None, "cause": "it is flat"}]


def test_only_bad_input_undoes_a_run_whatever_its_words(execution, tmp_path):
    with pytest.raises(InputError, match=r"^unexpected item"):
        execute(Job("count", {}, [Counting(name="a", items=2, bad=[0, 1])]), tmp_path / "o", execution)
    assert not (tmp_path / "o").exists()
    broken = Counting(name="a", items=2, bad=[0, 1], error=MemoryError())
    assert execute(Job("count", {}, [broken]), tmp_path / "o", execution).failed == 2


@pytest.mark.quick
def test_the_shares_of_an_array_take_each_unit_once(tmp_path):
    job = Job(
        "count", {}, [Counting(name=name, items=items) for name, items in [("a", 4), ("b", 1), ("c", 5)]]
    )
    execute(job, tmp_path / "o", Execution(workers=1, stage="tune"))
    shares = (Execution(workers=1, stage="run", share=(index, 3)) for index in range(3))
    assert [execute(job, tmp_path / "o", share).done for share in shares] == [4, 7, 10]
    assert execute(job, tmp_path / "o", Execution(workers=1, stage="finalise")).complete
