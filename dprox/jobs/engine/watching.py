"""Noticing an input that is rewritten while a run reads it. Its results would mix two versions."""

import dataclasses
import functools
from collections.abc import Sequence

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Dataset, Job, UnopenedInput
from dprox.jobs.engine.fingerprint import FileState, content_stamp, file_states
from dprox.jobs.engine.plan import Entry, create_group, entries_of
from dprox.jobs.engine.remote import stamp_url
from dprox.readers.formats import is_url
from dprox.store import Store
from dprox.store.files import DamageError


def stamped_entries(job: Job, store: Store, *, overwrite: bool) -> list[Entry]:
    """`entries_of`, with a stamp for each URL among the sources."""
    stamp, entries = functools.cache(stamp_url), []
    for entry in entries_of(job, store, resuming=not overwrite):
        if (urls := _urls(entry.dataset)) and (overwrite or not _is_released(entry)):
            entry = dataclasses.replace(entry, sources=[*entry.sources, *((url, stamp(url)) for url in urls)])
        entries.append(entry)
    return entries


def _is_released(entry: Entry) -> bool:
    """Whether its group was begun by a release that knew a URL only by its name."""
    try:
        return bool(attributes := entry.group.attrs) and "manifest" not in attributes
    except DamageError:
        return False


def _urls(dataset: Dataset) -> list[str]:
    sources = (part.source for part in dataset.members() if not isinstance(part, UnopenedInput))
    return [source for source in dict.fromkeys(sources) if source and is_url(source)]


class Watch:
    """The inputs that a run has work for, and how their files stood when they were opened."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._pending = {entry.group.name: (entry, _states(entry.dataset)) for entry in entries}
        self.rewritten: list[tuple[Entry, str]] = []  # each with the file that changed

    def release(self, name: str) -> None:
        """The run has read all that it needs of this input, which is then free to change."""
        if name in self._pending:
            entry, states = self._pending.pop(name)
            if file := _changed_file(entry, states) or _changed_url(entry):
                self.rewritten.append((entry, file))

    def release_all(self) -> None:
        for name in list(self._pending):
            self.release(name)


def _states(dataset: Dataset) -> dict[str, FileState]:
    seen = {file: state for part in dataset.members() for file, state in part.seen.items()}
    return file_states(file for file in dataset.files if file not in seen) | seen


def _changed_file(entry: Entry, before: dict[str, FileState]) -> str | None:
    """A file that has gone is no concern: a unit that missed it has failed."""
    stamps = dict(zip(entry.dataset.files, entry.sources, strict=False))
    for file, now in file_states(before).items():
        if now.written != before[file].written:
            return file
        # A copy that keeps its time, or a change of owner: only the content can tell, where it was read.
        stamp = stamps.get(file, ("", "@"))[1]
        if now != before[file] and "@" not in stamp and content_stamp(file) != stamp:
            return file
    return None


def _changed_url(entry: Entry) -> str | None:
    stamps = dict(entry.sources)
    for url in _urls(entry.dataset):
        try:
            if url in stamps and stamp_url(url) != stamps[url]:
                return url
        except InputError:  # out of reach now, as a file that has gone
            continue
    return None


def withdraw(entry: Entry, file: str, *, alone: bool) -> str:
    """Drop the input's results, and return why. A run that is not `alone` in the store leaves its plan."""
    cause = f"{file} was rewritten during the run, so its results are dropped; run again once it is at rest"
    if alone:
        create_group(entry)
        entry.group.update(failure=cause)
    else:
        for unit in range(len(entry.dataset.spans())):
            entry.group.mark_path(unit).unlink(missing_ok=True)
    return cause
