"""The command among other processes, where systems differ most. `make windows` runs this under Wine."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import dprox
from dprox.store import Store
from dprox.store.claim import CLAIM, claim
from tests.store.damage import files_of

DPROX = [sys.executable, "-m", "dprox"]
# Runs the command with units that never end, all but the first.
STALLING = """
import sys, time
from dprox import cli
from dprox.jobs.engine.steps import Unit
run = Unit.__call__
Unit.__call__ = lambda unit: time.sleep(600) if unit.number else run(unit)
cli.main(sys.argv[1:])
"""

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


@pytest.fixture
def film(tmp_path):
    path = tmp_path / "é λ 液体.npy"
    np.save(path, np.random.default_rng(0).normal(8 * np.tri(16), 1, (6, 16, 16)))
    return path


def test_help_survives_a_pipe_with_no_greek():
    narrow = {} if os.name == "nt" else {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [*DPROX, "filter", "--help"], input=b"", capture_output=True, env=os.environ | narrow, check=True
    )
    assert ("λ" if os.name == "nt" else "\\u03bb") in done.stdout.decode("cp1252" if narrow else "utf-8")


def test_a_live_run_excludes_others_and_a_killed_one_resumes(film, tmp_path):
    store, options = tmp_path / "out.zarr", {"lam": 2.0, "unit_frames": 2}
    words = ["denoise", film, "-o", store, "--lam", "2", "--unit-frames", "2", "--workers", "1"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", STALLING, *words], **pipes) as run:
        try:
            while not any(store.glob("*/status/ledger/0.npz")):
                assert run.poll() is None, run.communicate()
                time.sleep(0.05)
            assert dprox.info(store).running
            with pytest.raises(dprox.InputError, match="in use"):
                dprox.run_denoise(film, store, **options)
        finally:
            run.kill()
    assert dprox.info(store).done == 2
    assert dprox.run_denoise(film, store, **options).complete
    assert not (store / CLAIM).exists() and dprox.verify(store).intact
    dprox.run_denoise(film, tmp_path / "whole.zarr", **options)
    assert files_of(store / film.stem / "estimate") == files_of(
        tmp_path / "whole.zarr" / film.stem / "estimate"
    )


def test_stores_and_exports_are_replaced_and_repaired(film, tmp_path):
    store = tmp_path / "out.zarr"
    for lam in (1.0, 2.0):
        assert dprox.run_denoise(film, store, lam=lam, overwrite=True).complete
        for name in ("fit.tif", "fit.ome.zarr"):
            dprox.export(store, tmp_path / name, overwrite=True)
    next(store.glob("*/estimate/c/0/0/0")).write_bytes(b"damage")
    assert not dprox.verify(store).intact
    assert dprox.run_denoise(film, store, lam=2.0).complete and dprox.verify(store).intact


def test_a_reader_does_not_stop_a_writer(tmp_path):
    """Windows replaces no file, and removes none, while it is open."""
    store = Store(tmp_path)
    store.update(step=0)
    with claim(tmp_path):
        reader, watcher = (tmp_path / "zarr.json").open("rb"), (tmp_path / CLAIM).open("rb")
        threading.Timer(0.05, reader.close).start()
        store.update(step=1)
    watcher.close()
    with claim(tmp_path):
        assert store.attrs == {"step": 1}


def test_a_conversion_leaves_nothing_else(film, tmp_path):
    for _ in range(2):
        dprox.run_convert(film, tmp_path / "out.zarr", overwrite=True)
    assert sorted(tmp_path.iterdir()) == sorted([film, tmp_path / "out.zarr"])
    np.testing.assert_array_equal(dprox.open_frames(tmp_path / "out.zarr")[5], np.load(film)[5])
