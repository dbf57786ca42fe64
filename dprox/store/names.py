"""Group names: an input's own, unless that would be unsafe or taken."""

import os
import re
import unicodedata
from collections.abc import Iterable

_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]')
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")  # no file can have these names on Windows
_LONGEST = 120  # bytes, well within every file system's limit


def safe_name(name: str) -> str:
    """`name` as one folder name that zarr and every common file system accept."""
    name = _UNSAFE.sub("_", name).encode()[:_LONGEST].decode(errors="ignore").rstrip(". ")
    if name.startswith((".", "__")) or name.lower().startswith("zarr.json"):  # hidden, or zarr's own
        name = f"input{name}"
    if os.name == "nt" and _DEVICE.match(name):
        name = f"input-{name}"
    return name or "input"


def unique_names(names: Iterable[str]) -> list[str]:
    """Safe names that differ even where the file system ignores case: a, a-2, a-3."""
    taken: set[str] = set()
    counts: dict[str, int] = {}  # where each stem's numbering has got to
    result = []
    for stem in map(safe_name, names):
        name, count = stem, counts.get(stem, 1)
        while (key := unicodedata.normalize("NFC", name).casefold()) in taken:
            count += 1
            name = f"{stem}-{count}"
        taken.add(key)
        counts[stem] = count
        result.append(name)
    return result
