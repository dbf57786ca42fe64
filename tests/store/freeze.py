"""Add the current store format to `frozen/`: python -m tests.store.freeze. An archive is never rewritten."""

import hashlib
import json
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import dprox
from dprox.store import Store
from dprox.store.results import FORMAT
from dprox.synthetic import BubbleStack, add_noise, stick_slip

FROZEN = Path(__file__).with_name("frozen")
FOAM = BubbleStack(frames=2, height=96, width=96, radii=(14, 24), seed=1)


def contents(path):
    """A hash of every array and table column, as dprox reads them."""
    found = {}
    for group in Store.open(path).groups():
        arrays = [file.parent for file in group.path.rglob("zarr.json") if b'"array"' in file.read_bytes()]
        names = [folder.relative_to(group.path).as_posix() for folder in arrays]
        values = {name: group.array(name)[:] for name in names}
        for table in group.attrs.get("tables", {}):
            values |= {f"{table}:{column}": data for column, data in group.table(table).items()}
        for name, data in values.items():
            found[f"{group.name}/{name}"] = hashlib.sha256(repr(data.tolist()).encode()).hexdigest()[:16]
    return found


def write_stores(folder):
    """From arrays, so that no store holds a path."""
    force = add_noise(stick_slip(1200), 0.002, spikes=0.02)
    frames = np.stack([FOAM.frame(index) for index in range(FOAM.frames)])
    motion = {"mass": 30.7, "stiffness": 168, "velocity": 400, "read": {"rate": 2000}}
    dprox.run_filter(np.stack([force, force[::-1]]), folder / "filter.zarr")
    dprox.run_friction(force, folder / "friction.zarr", **motion)
    dprox.run_denoise(frames[:, :32, :32], folder / "denoise.zarr", noise=5)
    dprox.run_segment(frames, folder / "segment.zarr", fps=10, pixel_size=0.1, pixel_unit="mm")
    dprox.run_sweep(force, folder / "sweep.zarr", points=5)
    dprox.segment_texture(frames[0]).model.save(folder / "model.json")


if __name__ == "__main__":
    archive = FROZEN / f"format-{FORMAT}.zip"
    if archive.exists():
        sys.exit(f"{archive} exists")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_stores(folder)
        expected = {store.name: contents(store) for store in folder.glob("*.zarr")}
        (folder / "contents.json").write_text(json.dumps(expected, indent=1))
        with zipfile.ZipFile(archive, "x", zipfile.ZIP_DEFLATED) as file:
            for path in sorted(filter(Path.is_file, folder.rglob("*"))):
                file.write(path, path.relative_to(folder))
