"""The list of a group's files, other than those of its units, which their marks list.

It is the group's attribute `manifest`: for each step that wrote files, the checksum of every `zarr.json` and
the size of every chunk, by relative path. Knowing the step tells a rerun what to do again.
"""

import itertools
import json
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from dprox.store.checksums import crc
from dprox.store.files import PARTIAL

Listing = dict[str, str | int | None]  # None: the file must exist, and no more is known
Manifest = dict[str, Listing]

PLAN, TUNE, FINALISE, TRACK = "plan", "tune", "finalise", "track"
MISSING, RESIZED, ALTERED = "is missing", "has the wrong size", "fails its checksum"


def scan(group: Path, members: Iterable[str] = (), skipped: Collection[str] = ()) -> Listing:
    """The files of these `members` of a group, or else of all, as they are now."""
    root, found = os.fspath(group), {}
    folders = list(members) or [entry.name for entry in os.scandir(root) if entry.is_dir()]
    while folders:
        folder = folders.pop()
        with os.scandir(f"{root}/{folder}") as entries:
            for entry in entries:
                path = f"{folder}/{entry.name}"
                if path in skipped or path == "status/ledger" or path.endswith(PARTIAL):
                    continue
                if entry.is_dir():
                    folders.append(path)
                elif entry.name == "zarr.json" or entry.name.isdigit():  # not what a file browser leaves
                    found[path] = _stamp(entry.path)
    return dict(sorted(found.items()))


def _stamp(path: str) -> str | int:
    if not path.endswith("zarr.json"):
        return os.stat(path).st_size
    with open(path, "rb", buffering=0) as file:
        return crc(file.read())


def extended(manifest: Manifest, step: str, found: Listing) -> Manifest:
    """`manifest`, in which `step` answers for the files `found` that are new or have changed."""
    kept = {
        name: {path: stamp for path, stamp in listing.items() if found.get(path, stamp) == stamp}
        for name, listing in manifest.items()
    }
    known = {path for listing in kept.values() for path in listing}
    own = kept.get(step, {}) | {path: stamp for path, stamp in found.items() if path not in known}
    return kept | {step: own} if own else kept


def in_force(group: Path, attributes: dict[str, Any]) -> Manifest:
    """What must be there now. Of a released group, which has no manifest, its tables tell a part."""
    manifest, finalised = attributes.get("manifest"), attributes.get("finalised", True)
    if manifest is None:
        manifest = {TUNE: {}, FINALISE: {}}
        for file in _table_files(group, attributes) if finalised else ():
            tuned = "model" in attributes and file.startswith("tuning/")
            manifest[TUNE if tuned else FINALISE][file] = None
    return {step: listing for step, listing in manifest.items() if finalised or step in (PLAN, TUNE)}


def _table_files(group: Path, attributes: dict[str, Any]) -> Iterator[str]:
    tables = attributes.get("tables", {})
    for layout in tables.values():
        for column in layout["columns"]:
            if layout["path"] == "." and column in tables:  # see `Group.write_table`
                continue
            array = f"{layout['path']}/{column}".removeprefix("./")
            yield f"{array}/zarr.json"
            try:
                metadata = json.loads((group / array / "zarr.json").read_bytes())
                steps = metadata["chunk_grid"]["configuration"]["chunk_shape"]
                counts = [
                    range(-(-size // step)) for size, step in zip(metadata["shape"], steps, strict=True)
                ]
            except (OSError, ValueError, LookupError, TypeError, ZeroDivisionError):
                continue  # reading it says so
            yield from ("/".join([array, "c", *map(str, key)]) for key in itertools.product(*counts))


def faults(group: Path, listing: Listing, member: str = "") -> Iterator[tuple[str, str]]:
    """Each listed file, of one `member` or of all, that is not as listed, and how. No chunk is read."""
    root, prefix = os.fspath(group), member and f"{member}/"
    for path, stamp in listing.items():
        if path.startswith(prefix):
            try:
                if _stamp(f"{root}/{path}") != stamp and stamp is not None:
                    yield path, RESIZED if isinstance(stamp, int) else ALTERED
            except (FileNotFoundError, NotADirectoryError):
                yield path, MISSING
