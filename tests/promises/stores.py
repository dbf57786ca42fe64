"""Freeze finished and unfinished stores of every job and layout: python -m tests.promises.stores COMMIT."""

import contextlib
import json
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import dprox
from dprox import synthetic
from dprox.jobs.engine.steps import Unit
from dprox.store import Group
from dprox.threads import limit_threads
from tests.promises.surface import FROZEN
from tests.store.freeze import contents

MACHINE = {"mass": 30.7, "stiffness": 168, "velocity": 450, "read": {"rate": 2000}}
PAIR = ["first.npy", "second.npy"]
# Each store's job, inputs and options. Paths are relative to the archive.
STORES = {
    "filter": ("filter", PAIR, {"order": 1}),
    "filter-gathered": ("filter", "traces", {"order": 1, "gather": True}),
    "filter-windows": ("filter", "long.npy", {"order": 1}),
    "changes": ("changes", PAIR, {"states": 2, "read": {"rate": 100}}),
    "changes-gathered": ("changes", "traces", {"gather": True}),
    "changes-windows": ("changes", "long.npy", {}),
    "friction": ("friction", ["slow.npy", "fast.npy"], MACHINE),
    "sweep": ("sweep", PAIR[0], {"method": "constant", "points": 4}),
    "denoise": ("denoise", "noisy.npy", {"neighbours": 1}),
    "segment": ("segment", "film.npy", {"fps": 10, "phase_names": "liquid,gas", "track": True}),
}


def run(name, output):
    """Start or resume a store, in the current folder. Windows are short, so that a small record has five."""
    job, inputs, options = STORES[name]
    with mock.patch("dprox.jobs.signals.long_signal.WINDOW", 4096):
        return getattr(dprox, f"run_{job}")(inputs, output, **options)


def write_inputs():
    """Whole numbers where they serve, since they compress."""
    rng = np.random.default_rng(0)

    def telegraph(steps, dwell):
        return rng.normal(np.repeat(np.arange(steps) % 2 * 12.0, dwell), 1.5).round().astype(np.int8)

    Path("traces").mkdir()
    for number in range(34):
        np.save(f"traces/{number}.npy", telegraph(2, 40))
    for name in PAIR:
        np.save(name, telegraph(8, 50))
    np.save("long.npy", telegraph(11, 1500))
    for seed, name in enumerate(["slow.npy", "fast.npy"]):
        force = synthetic.add_noise(synthetic.stick_slip(1200, seed=seed), 0.002, seed=seed)
        np.save(name, force.astype(np.float32))
    np.save("noisy.npy", rng.normal(80 + 80 * np.tri(24), 10, (4, 24, 24)).astype(np.uint8))
    film = synthetic.BubbleStack(frames=2, height=96, width=96, radii=(14, 24), seed=1)
    np.save("film.npy", [film.frame(index) for index in range(2)])


def interrupt(name, output):
    """Run until the first unit is stored, and stop as Ctrl-C does."""
    run_unit, stored = Unit.__call__, []

    def once(unit):
        if stored:
            raise KeyboardInterrupt
        stored.append(run_unit(unit))
        return stored[0]

    with mock.patch.object(Unit, "__call__", once), limit_threads(1), contextlib.suppress(KeyboardInterrupt):
        run(name, output)


def _anonymous(member):
    member.uname = member.gname = ""
    member.uid = member.gid = member.mtime = 0
    return member


if __name__ == "__main__":
    with (
        tarfile.open(FROZEN / f"stores-{sys.argv[1]}.tar.xz", "x:xz") as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        write_inputs()
        for name in STORES:
            assert run(name, f"finished/{name}.zarr").complete
            interrupt(name, f"unfinished/{name}.zarr")
            assert not dprox.info(f"unfinished/{name}.zarr").complete
        for metadata in Path().glob("*/*.zarr/*/zarr.json"):  # no store may hold this machine's paths
            group = Group(metadata.parent)
            group.update(source=group.attrs["source"].removeprefix(f"{folder}/"))
        expected = {name: contents(f"finished/{name}.zarr") for name in STORES}
        Path("contents.json").write_text(json.dumps(expected, indent=1))
        for path in sorted(Path().iterdir()):
            archive.add(path, filter=_anonymous)
