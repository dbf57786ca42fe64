"""Writing a user's file: whole or not at all, and never over something of theirs unasked."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dprox.errors import InputError
from dprox.report.contents import Contents
from dprox.store import Store
from dprox.store.files import PARTIAL, move, writing
from dprox.store.status import info


def check_local(path: Path) -> None:
    """Refuse a URL, which would pass for a folder named after its scheme."""
    if re.match(r"[A-Za-z][\w+.-]+(:/|::)", path.as_posix()):
        url = re.sub(":/", "://", path.as_posix(), count=1)
        raise InputError(f"the output must be on a file system, not at {url}; write it here, then copy it")


def check_apart(paths: Iterable[Path], contents: list[Contents]) -> None:
    """Refuse to write in the store, or in place of it or of what it was computed from."""
    store = Store(contents[0].group.path.parent)
    home = store.path.resolve()
    kept = {home, *(Path(each.source).resolve() for each in info(store.path).inputs if each.source)}
    kept |= {parent for path in kept for parent in path.parents}
    for path in paths:
        check_local(path)
        if path.resolve().is_relative_to(home):
            raise InputError(f"{path} lies in the store, which holds only results; choose a place outside it")
        if path.resolve() in kept:
            raise InputError(f"{path} is, or holds, the store or one of its inputs; choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path on which to build a file or a folder. It takes `path`'s place at the end."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(PARTIAL, ".dprox-", path.parent))
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror}; choose another output") from error
    try:
        with writing(path):
            (scratch / "new").mkdir()
            yield scratch / "new" / path.name
            if path.is_dir():
                move(path, scratch / "old")
            move(scratch / "new" / path.name, path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
