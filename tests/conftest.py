import gc
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
# These folders go first, so that both processes end together.
LONGEST = ["images", "tests", "jobs", "cluster", "signals", "readers", "report", "texture"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each folder to one process: it builds its fixtures once, and waits for no other's kernels."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.parent.name))
    items.sort(key=lambda item: [*LONGEST, item.path.parent.name].index(item.path.parent.name))


def pytest_collection_finish():
    """The collector would scan every imported library again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public test data is not in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def client():
    """Three dask workers inside this process, so they compile nothing anew."""
    from distributed import Client, LocalCluster

    layout = {"n_workers": 3, "threads_per_worker": 1, "processes": False, "host": "127.0.0.1"}
    quiet = {
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "silence_logs": "error",
    }
    with (
        LocalCluster(protocol="tcp", **layout, **quiet) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
