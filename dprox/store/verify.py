"""Reading a whole store against its checksums."""

import functools
import json
import os
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.store import checksums, manifest, marks
from dprox.store.claim import live_holder
from dprox.store.files import DamageError
from dprox.store.manifest import ALTERED, MISSING, PLAN, RESIZED
from dprox.store.results import SOURCES, Group, Store

UNIT, ATTRIBUTES = "unit", "attributes"
_READERS = 8  # files read at once: a network file system is slow to open each


@dataclass(frozen=True)
class Damage:
    """One file that is not as it was written."""

    file: str  # relative to the store
    fault: str
    step: str  # what wrote it: "attributes", "plan", "tune", "unit", "finalise" or "track"
    unit: int | None = None


@dataclass(frozen=True)
class Verification:
    """What is wrong with a store, and what could not be checked."""

    path: str
    damage: list[Damage]
    unchecked: list[str]  # the inputs whose chunks and metadata have no checksums

    @property
    def intact(self) -> bool:
        """Whether no damage was found."""
        return not self.damage


def verify(path: str | os.PathLike) -> Verification:
    """`dprox verify`: read every file of a store, and name those that are damaged or missing.

    Args:
        path: the output of a job, finished or not. It is left as it is. Running the job again repairs it.

    Returns:
        `intact`; in `damage`, the `file` and `fault` of each finding; and in `unchecked`, the inputs that
        were begun by a release without checksums, in which a changed value may go unnoticed.

    Example:
        >>> from dprox import run_filter, synthetic, verify
        >>> _ = run_filter(synthetic.steps(500, seed=0), "checked.zarr", order=1, lam=0.1)
        >>> verify("checked.zarr").intact
        True
    """
    try:
        store = Store.open(path)
    except DamageError as error:
        return Verification(os.fspath(path), [Damage("zarr.json", error.fault, ATTRIBUTES)], [])
    if holder := live_holder(store.path):
        raise InputError(
            f"{path} is in use by a run (process {holder['pid']} on {holder['host']}); verify it afterwards"
        )
    damage, unchecked = [], []
    for group in store.groups():
        damage += (found := damage_in(group))
        if all(each.step != ATTRIBUTES for each in found) and group.attrs and "manifest" not in group.attrs:
            unchecked.append(group.name)
    return Verification(os.fspath(path), damage, unchecked)


def damage_in(group: Group) -> list[Damage]:
    """Every damaged file of one input."""
    try:
        attributes = group.attrs
    except DamageError as error:
        return [Damage(f"{group.name}/zarr.json", error.fault, ATTRIBUTES)]
    if not attributes:  # which is also how a run leaves it that stops while it plans
        lost = any(group.ledger.glob("*.npz")) or Store(group.path.parent).attrs["complete"]
        return [Damage(f"{group.name}/zarr.json", MISSING, ATTRIBUTES)] if lost else []
    check = _Check(group, attributes)
    found = check.listed()
    if (units := range(attributes.get("units", 0)))[1:]:
        with ThreadPoolExecutor(_READERS) as threads:
            return found + [each for some in threads.map(check.unit, units) for each in some]
    return found + [each for unit in units for each in check.unit(unit)]


class _Check:
    def __init__(self, group: Group, attributes: dict[str, Any]) -> None:
        self.group, self.attributes = group, attributes
        self.faulty: set[str] = set()  # the metadata that cannot be trusted to describe their chunks
        self.metadata = functools.cache(self._metadata)

    def listed(self) -> list[Damage]:
        """Among the files that belong to no unit."""
        found: dict[str, tuple[str, str]] = {}
        listings = manifest.in_force(self.group.path, self.attributes)
        for step, listing in listings.items():
            found |= {file: (fault, step) for file, fault in manifest.faults(self.group.path, listing)}
        self.faulty = set(found)
        for step, listing in listings.items():
            for file in listing.keys() - found.keys():
                if listing[file] is None and file.endswith("zarr.json"):
                    found |= dict.fromkeys(self._undecodable(file, listing), ("cannot be decoded", step))
                elif fault := _attempt(functools.partial(self._chunk, file)):
                    found[file] = fault, step
        if "fingerprint" in self.attributes and (fault := _attempt(self._sources)):
            found[SOURCES] = fault, PLAN
        return [Damage(f"{self.group.name}/{file}", *found[file]) for file in sorted(found)]

    def unit(self, unit: int) -> list[Damage]:
        return [Damage(f"{self.group.name}/{file}", fault, UNIT, unit) for file, fault in self._unit(unit)]

    def _unit(self, unit: int) -> Iterator[tuple[str, str]]:
        path = self.group.mark_path(unit)
        fault = _attempt(functools.partial(_mark, path))
        if fault or not (mark := marks.read_mark(path)):
            if fault != MISSING or self.attributes["finalised"]:
                yield path.relative_to(self.group.path).as_posix(), fault or ALTERED
            return
        for file, size in mark.files.items():
            if fault := _attempt(functools.partial(self._chunk, file, size)):
                yield file, fault

    def _metadata(self, array: str) -> dict[str, Any] | None:
        try:
            file = f"{array}/zarr.json"
            metadata = None if file in self.faulty else json.loads((self.group.path / file).read_bytes())
            return metadata if metadata and "codecs" in metadata else None
        except (OSError, ValueError):
            return None

    def _chunk(self, file: str, size: int | None = None) -> str | None:
        if file.endswith("zarr.json"):
            return None
        if size is not None and (self.group.path / file).stat().st_size != size:
            return RESIZED
        metadata = self.metadata(file.rpartition("/c/")[0])
        return (
            ALTERED if metadata and not checksums.chunk_is_intact(self.group.path / file, metadata) else None
        )

    def _undecodable(self, file: str, listing: manifest.Listing) -> list[str]:
        """Without checksums, all that can be asked of a table's column is that it reads."""
        array = file.removesuffix("/zarr.json")
        if self.faulty.isdisjoint(path for path in listing if path.startswith(f"{array}/")):
            try:
                self.group.array(array)[:]
            except DamageError:
                return [array]
        return []

    def _sources(self) -> str | None:
        (self.group.path / SOURCES).stat()
        return None if checksums.digest_of(self.group.sources) == self.attributes["fingerprint"] else ALTERED


def _mark(path: Path) -> str | None:
    if not checksums.zip_is_intact(path.read_bytes()):
        return ALTERED
    try:
        with zipfile.ZipFile(path) as archive:  # a released mark has only the checksums of its members
            return ALTERED if not archive.comment and archive.testzip() else None
    except marks.UNREADABLE:
        return ALTERED


def _attempt(check: Callable[[], str | None]) -> str | None:
    """The fault that `check` finds. A file that this user may not read is not thereby damaged."""
    try:
        return check()
    except (FileNotFoundError, NotADirectoryError):
        return MISSING
    except DamageError as error:
        return error.fault
