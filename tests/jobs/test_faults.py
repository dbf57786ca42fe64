"""Kill a run again and again, at seeded moments, and compare it with one that was left alone."""

import collections
import os
import signal
import time
from contextlib import suppress

import numpy as np
import psutil
import zarr

from dprox.store.status import info
from tests.cluster.commands import (
    DPROX,
    PATIENCE,
    SEGMENT,
    arrays,
    ended,
    marks,
    small_run,
    started,
    wait_for,
    workers_of,
)

VICTIMS = ("worker", "driver", "group")


def files_in(store):
    return [name for _, _, names in os.walk(store) for name in names]


def writing(store):
    return {name for name in files_in(store) if name.endswith(".partial")}


def moments(rng, store):
    """(stage, condition) in the order of a run. They follow its progress, whatever the machine's speed."""
    planned = rng.integers(1, 8)
    yield "plan", lambda driver: len(files_in(store)) > planned
    yield "tune", lambda driver: any(worker.num_threads() > 4 for worker in workers_of(driver.pid))
    for step in rng.integers(1, 3, size=8):
        count = len(marks(store)) + step
        yield "run", lambda driver, count=count: len(marks(store)) >= count
    column = rng.choice(["lam", "gap", "gas_fraction", "bubble_count"])
    yield "finalise", lambda driver: (store / "foam" / column).exists()


def freeze(driver, store, moment, delay, mid_write):
    """Stop the run soon after `moment`, if asked with a file half written. False if it ended first."""
    wait_for(lambda: driver.poll() is not None or moment(driver), pause=0.01)
    time.sleep(delay)
    old = writing(store)
    while driver.poll() is None:
        if not mid_write or writing(store) - old:
            os.killpg(driver.pid, signal.SIGSTOP)
            wait_for(lambda: psutil.Process(driver.pid).status() in ("stopped", "zombie"), pause=0.001)
            if not mid_write or writing(store) - old:
                return not ended(psutil.Process(driver.pid))
            os.killpg(driver.pid, signal.SIGCONT)
    return False


def check_honest(store, expected, done_before):
    """Whatever the store says is done is right, and it is no less than before. Returns how much that is."""
    if not (store / "zarr.json").exists():
        return 0
    status = info(store)
    assert status.done >= done_before and not status.failed
    if status.complete or zarr.open_group(store, mode="r").attrs["complete"]:
        assert arrays(store) == expected
    if status.done:
        shape, content = expected["foam/labels"]
        same = zarr.open_array(store / "foam/labels", mode="r")[:] == np.frombuffer(content, "u1").reshape(
            shape
        )
        assert same.all(axis=(1, 2)).sum() >= status.done
    return status.done


def test_killed_runs_resume_bit_for_bit(tmp_path_factory, tmp_path):
    stack, expected = small_run(tmp_path_factory.getbasetemp())
    rng, kills = np.random.default_rng(0), collections.Counter()
    for attempt in range(12):
        store, done = tmp_path / f"{attempt}.zarr", 0
        plan, tuned_at = moments(rng, store), set()
        status = None
        while status != 0:
            # With one worker the driver does the work itself, and a restart costs a third as much.
            processes = 1 if done and rng.random() < 0.6 else 2
            command = [*DPROX, *SEGMENT, stack, "-o", store, "--workers", processes]
            with started(*command, env=os.environ | {"TMPDIR": str(tmp_path)}) as driver:
                for stage, moment in plan:
                    mid_write, delay = stage != "tune" and rng.random() < 0.5, rng.uniform(0, 0.01)
                    if not freeze(driver, store, moment, delay, mid_write):
                        continue
                    workers = workers_of(driver.pid)
                    victim = str(rng.choice(VICTIMS, p=[0.7, 0.15, 0.15] if workers else [0, 0.5, 0.5]))
                    kills.update([victim, stage, "all", *["mid-write"] * mid_write])
                    if victim == "worker":
                        workers[rng.integers(len(workers))].kill()
                    else:
                        (os.kill if victim == "driver" else os.killpg)(driver.pid, signal.SIGKILL)
                    done = check_honest(store, expected, done)
                    if done:
                        tuned_at.add((store / "foam/tuning/zarr.json").stat().st_mtime_ns)
                    with suppress(ProcessLookupError):
                        os.killpg(driver.pid, signal.SIGCONT)
                    if victim != "worker":
                        wait_for(lambda workers=workers: all(map(ended, workers)))
                        break
                said = driver.communicate(timeout=PATIENCE)[1]
                status = driver.returncode
                assert status in (0, -signal.SIGKILL), said
        assert info(store).complete and arrays(store) == expected
        assert tuned_at <= {(store / "foam/tuning/zarr.json").stat().st_mtime_ns}
        assert not writing(store)
        covered = all(kills[each] for each in ("plan", "tune", "run", "finalise"))
        if covered and kills["all"] >= 20 and all(kills[each] >= 4 for each in (*VICTIMS, "mid-write")):
            print("kills:", dict(kills))
            return
    raise AssertionError(f"the runs ended too soon to be killed often enough: {dict(kills)}")
