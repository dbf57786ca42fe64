"""Freeze a release's half-finished stores and saved models: python -m tests.promises.unfinished COMMIT."""

import contextlib
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import dprox
from dprox.store import Store
from dprox.store.files import write_group
from dprox.synthetic import BubbleStack
from tests.promises.surface import FROZEN

# Each store's job, input, options, and the array that it fills. Paths are relative to the archive.
STORES = {
    "denoise": ("denoise", "noisy.npy", {}, "estimate"),
    "segment": ("segment", "foam.npy", {"fps": 10}, "labels"),
    "segment-colour": ("segment", "colour.npy", {}, "labels"),
    "segment-paper": ("segment", "foam.npy", {"refine": False}, "labels"),
    "segment-saved": ("segment", "foam.npy", {"model": "refined.json"}, "labels"),
}
MODELS = {"refined": {}, "three": {"phases": 3}, "paper": {"refine": False, "method": "joint"}}


def run(name):
    """Start or resume the store `name`, in the current folder."""
    job, source, options, _ = STORES[name]
    return getattr(dprox, f"run_{job}")(source, f"{name}.zarr", **options)


def write_inputs():
    stack = BubbleStack(frames=4, height=96, width=96, radii=(14, 24), seed=1)
    foam = np.stack([stack.frame(index) for index in range(4)])
    np.save("foam.npy", foam)
    np.save("colour.npy", np.stack([foam, foam // 2, foam], axis=-1))
    shapes = np.stack([stack.labels(index)[::2, ::2] for index in range(4)]) * 80 + 80
    np.save("noisy.npy", np.random.default_rng(0).normal(shapes, 10).astype(np.uint8))
    return foam


def interrupt(store):
    """Leave `store` as a run does that is killed half way, and with no absolute path in it."""
    store.update(complete=False)
    for group in store.groups():
        for unit in range(group.attrs["units"] // 2, group.attrs["units"]):
            for file in group.mark(unit).files:
                (group.path / file).unlink()
            group.mark_path(unit).unlink()
        kept = {name: value for name, value in group.attrs.items() if name not in ("summary", "tables")}
        write_group(group.path, kept | {"finalised": False, "source": Path(kept["source"]).name})


if __name__ == "__main__":
    with (
        zipfile.ZipFile(FROZEN / f"unfinished-{sys.argv[1]}.zip", "x", zipfile.ZIP_DEFLATED) as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        foam, expected = write_inputs(), {}
        for name, options in MODELS.items():
            dprox.segment_texture(foam[0], **options).model.save(f"{name}.json")
            expected[f"{name}.json"] = dprox.segment_texture(foam[3], model=f"{name}.json").labels
        for name, (*_, array) in STORES.items():
            assert run(name).complete
            store = Store.open(f"{name}.zarr")
            expected[name] = store.groups()[0].array(array)[:]
            interrupt(store)
        np.savez("expected.npz", **expected)
        for path in sorted(filter(Path.is_file, Path().rglob("*"))):
            archive.write(path)
