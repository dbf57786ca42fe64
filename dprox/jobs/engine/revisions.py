"""Resuming a store whose job has had its method replaced. No input's result holds two methods.

The root's `revision` is that of the method, and 1 where it is missing. Inputs that an earlier revision had
finished are kept as they are, and listed with it under `earlier_revisions`.
"""

from typing import Any

from dprox.jobs.engine.dataset import Job
from dprox.readers.guard import listing
from dprox.store import Store
from dprox.store.status import statuses


def drop_outdated(job: Job, store: Store) -> list[str]:
    """Remove what another method left unfinished, for the plan to begin again. Returns what to tell."""
    attrs = store.attrs
    former, earlier = attrs.get("revision", 1), attrs.get("earlier_revisions", {})
    kept, dropped = {}, []
    for group in store.groups():
        revision = earlier.get(group.name, former)
        if revision == job.revision or not group.attrs:
            continue
        if all(each.complete for each in statuses(group)):
            kept[group.name] = revision
        else:
            group.remove()
            dropped.append(group.name)
    if (former, earlier) != (job.revision, kept):
        changes: dict[str, Any] = {"earlier_revisions": kept} if kept or earlier else {}
        store.update(revision=job.revision, complete=False, **changes)
    if not dropped:
        return []
    return [
        f"the method of `dprox {job.kind}` has been replaced since {store.path} was begun, so each "
        f"unfinished input is redone whole: {listing(dropped, 3)}"
    ]
