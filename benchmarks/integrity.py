"""What checksums cost, and what they catch: python -m benchmarks.integrity [cost|damage]."""

import contextlib
import functools
import pkgutil
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import dprox
from benchmarks.harness import FRAME
from dprox import synthetic
from dprox.threads import limit_threads
from tests.report.test_layouts import LAYOUTS, runner
from tests.store.damage import trial

# Everything that a run does only for the sake of checksums.
_CHECKING = (
    "dprox.store.arrays.signed_chunk",
    "dprox.store.marks.signed_zip",
    "dprox.store.marks.zip_is_intact",
    "dprox.store.checksums.signed_attributes",
    "dprox.store.files._fault_in",
    "dprox.store.manifest.scan",
    "dprox.store.manifest.extended",
    "dprox.store.results.Group.check",
)
_DAMAGES = 100


@contextlib.contextmanager
def _timed() -> Iterator[list[float]]:
    """Collects the processor's seconds in each outermost call to `_CHECKING`, and in zarr's codec."""
    from zarr.codecs import Crc32cCodec

    spent: list[float] = []
    inside = threading.local()

    @contextlib.contextmanager
    def clock() -> Iterator[None]:
        nested, inside.now, start = getattr(inside, "now", False), True, time.thread_time()
        yield
        inside.now = nested
        spent.append(0.0 if nested else time.thread_time() - start)

    encode = Crc32cCodec._encode_single

    async def timed_encode(*arguments: Any) -> Any:
        with clock():
            return await encode(*arguments)

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(Crc32cCodec, "_encode_single", timed_encode))
        for name in _CHECKING:
            stack.enter_context(mock.patch(name, clock()(pkgutil.resolve_name(name))))
        yield spent


def cost(folder: Path) -> None:
    """As a share of the processor's time in a job, on one thread, with Python started and kernels loaded."""
    force = synthetic.add_noise(synthetic.stick_slip(750_000), 0.002)
    stack = synthetic.BubbleStack(frames=4, height=FRAME[0], width=FRAME[1])
    frames = np.stack([stack.frame(index) for index in range(4)])
    short = list(force[:100_000].reshape(100, -1))
    jobs: dict[str, Callable[..., Any]] = {
        "filter, 750,000 samples": functools.partial(dprox.run_filter, force),
        "filter, 100 records of 1000 samples": functools.partial(dprox.run_filter, short),
        "the same, gathered": functools.partial(dprox.run_filter, short, gather=True),
        "denoise, 4 full frames, given λ": functools.partial(dprox.run_denoise, frames, lam=10.0),
        "segment, 4 full frames": functools.partial(dprox.run_segment, frames),
    }
    for name, job in jobs.items():
        with limit_threads(1):
            job(folder / "warm.zarr", overwrite=True)
            with _timed() as spent:
                start = time.process_time()
                job(Path(tempfile.mkdtemp(dir=folder)))
                whole = time.process_time() - start
        print(f"{name}: {sum(spent) / whole:.2%} ({1e3 * sum(spent):.0f} ms of {whole:.2f} s)", flush=True)


def damage(folder: Path) -> None:
    """Seeded damage to a store of each layout. It stops at the first that is missed or not repaired."""
    for seed, name in enumerate(LAYOUTS):
        (own := folder / name).mkdir()
        (run := runner(name, own))()
        formats = ["csv", "tiff"] if LAYOUTS[name][0] in ("denoise", "segment") else ["csv"]
        outcomes: Counter = trial(run, own / "out.zarr", formats, np.random.default_rng(seed), _DAMAGES)
        print(f"{name}: {dict(outcomes)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dprox.DproxWarning)
    for part in sys.argv[1:] or ["cost", "damage"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"cost": cost, "damage": damage}[part](Path(scratch))
