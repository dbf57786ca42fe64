"""From what a user passed (paths, patterns, arrays) to the datasets and stored options of a job."""

import dataclasses
import glob
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Dataset, UnopenedInput
from dprox.jobs.engine.fingerprint import file_states, stored_option
from dprox.labelled import Labels, is_labelled, unwrap
from dprox.readers.formats import CONTAINERS, SIGNAL_FORMATS, expand
from dprox.store import Store


class NothingOpened(InputError):
    """Every input is one of these `datasets`, which could not be opened."""

    def __init__(self, datasets: Sequence[Any]) -> None:
        super().__init__(datasets[0].cause)
        self.datasets = datasets

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def as_inputs(inputs: Any) -> list[Any]:
    """One input, or a list of them, as a list. Paths become absolute, since workers start elsewhere."""
    result = []
    for each in inputs if isinstance(inputs, list | tuple) else [inputs]:
        if isinstance(each, str | os.PathLike) and "://" not in os.fspath(each):
            if not os.path.exists(each) and not glob.glob(os.fspath(each), recursive=True):
                raise InputError(f"{each} does not exist")
            result.append(os.path.abspath(each))
        else:
            result.append(each)
    if not result:
        raise InputError("no input was given")
    return result


def open_all(inputs: Any, open_one: Callable[[Any], Iterable[Dataset]]) -> list[Dataset]:
    """The datasets of every input. A file that cannot be opened fails alone, unless they all do."""
    datasets: list[Dataset] = []
    for each in as_inputs(inputs):
        seen = file_states([each]) if isinstance(each, str) else {}
        try:
            opened = list(open_one(each))
        except InputError as error:
            if not isinstance(each, str):
                raise
            files = [each] if os.path.isfile(each) else []
            opened = [UnopenedInput(name=Path(each).stem, source=each, files=files, cause=str(error))]
        labels = labels_if_any(each)
        for dataset in opened:
            seen |= file_states(file for file in dataset.files if file not in seen)
            dataset.seen = {file: seen[file] for file in dataset.files if file in seen}
            if not dataset.files:
                dataset.token = token_of(each)
            dataset.labels = labels
        datasets += opened
    unreadable = [dataset for dataset in datasets if isinstance(dataset, UnopenedInput)]
    if len(unreadable) == len(datasets):
        raise NothingOpened(unreadable)
    return datasets


def labels_if_any(source: Any) -> Labels | None:
    """A long table of several records has none."""
    try:
        return unwrap(source)[1] if is_labelled(source) else None
    except InputError:
        return None


def files_of_records(source: Any) -> list[Any]:
    """The files of a folder or a pattern, so that a bad one fails alone. Results are no inputs."""
    if not isinstance(source, str) or os.path.isfile(source):
        return [source]
    try:
        files = expand(source, SIGNAL_FORMATS + CONTAINERS)
    except (InputError, OSError):
        return [source]  # opening it says why
    return [file for file in files if not _holds_results(file)] or [source]


def _holds_results(path: str) -> bool:
    try:
        return os.path.isdir(path) and "signature" in Store(Path(path)).attrs
    except InputError:
        return False


def token_of(source: Any) -> str:
    """What stands for an input that has no local files: its URL, or a hash of the array."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    from dask.base import tokenize

    return tokenize(source)


def stored_options(*groups: Any, **others: Any) -> dict[str, Any]:
    """The fields of option dataclasses, and `others`, in one flat mapping."""
    fields = {
        field.name: getattr(group, field.name) for group in groups for field in dataclasses.fields(group)
    }
    return {name: stored_option(value) for name, value in (fields | others).items()}
