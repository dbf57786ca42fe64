import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import urllib.request

import dask
import distributed
import psutil
import pytest

from dprox import InputError
from dprox.cluster import connect
from dprox.cluster.scheduler import own_scheduler
from dprox.threads import thread_count
from tests.cluster.commands import PATIENCE, ended, started, wait_for, workers_of

BUSY_DRIVER = """
import multiprocessing, time
from dprox.cluster import connect
if __name__ != "__main__":
    lock = multiprocessing.Lock()  # a worker that has used zarr's codecs holds one
if __name__ == "__main__":
    try:
        with connect(workers=1) as client:
            future = client.submit(time.sleep, 3600)
            print("running", flush=True)
            future.result()
    except KeyboardInterrupt:
        print("interrupted")
"""


def test_importing_is_cheap():
    code = "import sys, dprox.cluster, dprox.jobs.engine.submitted; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_local_workers_are_private_single_threaded_and_replaced(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    environment = dict(os.environ)
    with connect(workers=2) as client:
        assert list(client.nthreads().values()) == [1, 1]
        assert set(client.run(thread_count).values()) == {1}
        assert set(client.run(lambda: os.environ["OMP_NUM_THREADS"]).values()) == {"1"}
        assert set(client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()) == {None}
        assert dask.config.get("scheduler", None) is None
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [each for process in (psutil.Process(), *workers) for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}

        before = set(client.nthreads())
        workers[0].kill()
        wait_for(lambda: set(client.nthreads()) - before)
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    assert len(workers) == 2 and all(map(ended, workers))
    assert dict(os.environ) == environment


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_busy_worker_ends_with_its_driver(tmp_path, how):
    (tmp_path / "driver.py").write_text(BUSY_DRIVER)
    with started(
        sys.executable, tmp_path / "driver.py", env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as driver:
        assert driver.stdout.readline() == "running\n"
        (worker,) = workers_of(driver.pid)
        if how == "ctrl-c":
            os.killpg(driver.pid, signal.SIGINT)
            assert driver.communicate(timeout=PATIENCE) == ("interrupted\n", "")
        else:
            driver.kill()
        wait_for(lambda: ended(worker))


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (tmp_path / "driver.py").write_text(BUSY_DRIVER.replace('__name__ == "__main__"', "True"))
    with started(sys.executable, tmp_path / "driver.py") as driver:
        assert "must call dprox under" in driver.communicate(timeout=PATIENCE)[1].splitlines()[-1]


def test_a_running_scheduler_by_address_and_by_file(client, tmp_path):
    file = tmp_path / "scheduler.json"
    file.write_text(json.dumps({"address": client.scheduler.address}))
    for scheduler in (client.scheduler.address, file):
        with connect(scheduler=scheduler) as other:
            assert other.nthreads() == client.nthreads()
    assert client.submit(abs, -3).result() == 3


def io_loops():
    return {thread for thread in threading.enumerate() if thread.name == "IO loop"}


def test_unusable_schedulers(tmp_path):
    running = io_loops()
    (tmp_path / "other.json").write_text("[1]")
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"127.0.0.1:{held.getsockname()[1]}"
        for scheduler, message in [
            (address, "cannot connect to the scheduler"),
            (f"tls://{address}", "needs credentials"),
            (f"nonsense://{address}", "cannot connect to the scheduler"),
            (tmp_path / "absent.json", "No such file"),
            (tmp_path / "other.json", "holds no scheduler address"),
        ]:
            with pytest.raises(InputError, match=message) as caught, connect(scheduler=scheduler):
                pass
            assert "\n" not in str(caught.value)
            assert io_loops() <= running


@pytest.mark.parametrize("arguments", [{"workers": 0}, {"workers": 2, "profile": "slurm"}])
def test_bad_arguments(arguments):
    with pytest.raises(InputError, match="workers"), connect(**arguments):
        pass


def test_only_the_runs_own_credentials_connect(tmp_path):
    def configured(security, trusted):
        files = {"ca-file": trusted.tls_ca_file}
        files |= {"client.cert": security.tls_client_cert, "client.key": security.tls_client_key}
        for key, text in files.items():
            (tmp_path / key).write_text(text)
        return dask.config.set({f"distributed.comm.tls.{key}": str(tmp_path / key) for key in files})

    other = distributed.Security.temporary()
    with connect(workers=1) as client:
        address, own = client.scheduler.address, client.security
        assert address.startswith("tls://127.0.0.1:")
        with configured(own, trusted=own), connect(scheduler=address) as admitted:
            assert admitted.submit(abs, -3).result() == 3
        with dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}):
            # This client accepts the scheduler's certificate, so it is the scheduler that refuses.
            with configured(other, trusted=own), pytest.raises(InputError), connect(scheduler=address):
                pass
            with pytest.raises(InputError), connect(scheduler=address.replace("tls://", "tcp://")):
                pass
        assert client.submit(abs, -4).result() == 4


def test_an_interface_that_does_not_exist_is_named():
    with (
        pytest.raises(InputError, match="absent0"),
        own_scheduler(distributed.Security(), {"interface": "absent0"}),
    ):
        pass


def test_the_dashboard_is_served_on_loopback_with_its_tunnel(caplog, monkeypatch):
    pytest.importorskip("bokeh")
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login9")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with own_scheduler(distributed.Security.temporary(), {"host": "127.0.0.1"}, dashboard=True):
        page, port = re.search(r"(http://127\.0\.0\.1:(\d+))/status", caplog.text).groups()
        assert re.search(rf"ssh -N -L {port}:127.0.0.1:{port} -J \S*login9 ", caplog.text)
        assert b"Bokeh" in direct.open(f"{page}/status").read()
        listening = {each.laddr.ip for each in psutil.Process().net_connections() if each.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
    with pytest.raises(InputError, match="its own dashboard"), connect(scheduler="s.json", dashboard=True):
        pass
