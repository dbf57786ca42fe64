from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
