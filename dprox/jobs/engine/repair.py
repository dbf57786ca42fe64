"""Withdrawing what a damaged store claims to hold, so that the run which follows does it again."""

import shutil
from collections.abc import Sequence

from dprox.errors import InputError
from dprox.jobs.engine.plan import Entry, create_arrays
from dprox.readers.guard import listing
from dprox.store import Store, manifest
from dprox.store.files import writing
from dprox.store.verify import ATTRIBUTES, UNIT, Damage, damage_in


def repair(store: Store, entries: Sequence[Entry]) -> list[str]:
    """Leave nothing damaged in `store`, which must hold the run of these `entries`. Returns what to tell."""
    files: list[str] = []
    whole, untracked = [], []
    planned = {entry.group.name: entry for entry in entries}
    for group in store.groups():
        if not (damage := damage_in(group)):
            continue
        if not files:
            store.update(complete=False)
        files += [each.file for each in damage]
        if group.name not in planned or not _withdraw(planned[group.name], damage):
            group.remove()
            whole.append(group.name)
        elif "tracks" in group.attrs.get("tables", {}):
            untracked.append(group.name)
    notes = [f"{store.path} is damaged, and is being repaired: {listing(files, 3)}"] if files else []
    notes += [f"the repair redoes the whole of {listing(whole, 3)}"] if whole else []
    notes += (
        [f"the repair removes the tracks of {listing(untracked, 3)}, to be made again"] if untracked else []
    )
    return notes


def _withdraw(entry: Entry, damage: Sequence[Damage]) -> bool:
    """Returns whether the rest of the input can be kept. Its model must be the one that its units used."""
    group, steps = entry.group, {each.step for each in damage}
    if steps & {ATTRIBUTES, manifest.TUNE}:
        return False
    home = group.path.resolve()
    if any(home not in (group.path.parent / each.file).resolve().parents for each in damage):
        return False  # a listing that leads outside the group is no reason to delete anything there
    group.update(finalised=False)
    with writing(group.path):
        for each in damage:
            path = group.mark_path(each.unit or 0) if each.step == UNIT else group.path.parent / each.file
            if path.is_dir():
                shutil.rmtree(path)
            elif each.step != manifest.PLAN:
                path.unlink(missing_ok=True)
    return manifest.PLAN not in steps or _plan_again(entry)


def _plan_again(entry: Entry) -> bool:
    """Whether this release describes the arrays exactly as they were."""
    group, dataset = entry.group, entry.dataset
    group.write_sources(entry.sources)
    try:
        dataset.follow(group)
    except (InputError, OSError):  # the layout is among what was lost, so this release's own is tried
        dataset.unit_size = group.attrs["unit_size"]
    if "manifest" in group.attrs:
        create_arrays(entry)
    return not damage_in(group)
