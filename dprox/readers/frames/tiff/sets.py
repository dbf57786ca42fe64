"""Acquisitions that span several TIFF files, each of which describes them all."""

import os
import re
from collections.abc import Iterable
from typing import Any
from xml.sax.saxutils import unescape

from dprox.errors import InputError

_SET_KINDS = ("ome", "mmstack", "ndtiff")  # tifffile's kinds of series that can span files


class FileSets:
    """Keeps each acquisition from being read once for each of the `listed` files."""

    def __init__(self, listed: Iterable[str]) -> None:
        self.listed = frozenset(map(os.path.realpath, listed))
        self._opened_by: dict[str, str] = {}

    def add(self, path: str, files: Iterable[str]) -> None:
        """Record that opening `path` gave the pages of these files."""
        if len(files := {*files, os.path.realpath(path)}) > 1:
            self._opened_by |= dict.fromkeys(files, path)

    def is_read_elsewhere(self, path: str) -> bool:
        """Whether the pages of `path` came with another file's."""
        return self._opened_by.get(os.path.realpath(path), path) != path


def open_described(path: str) -> Any:
    """A tifffile file. An OME-TIFF that holds only pixels is opened with the description that it names."""
    import tifffile

    file = tifffile.TiffFile(path)
    pointer = re.search(r'BinaryOnly\s[^>]*?MetadataFile="([^"]*)"', file.ome_metadata or "")
    if not pointer:
        return file
    described = os.path.join(os.path.dirname(path), os.path.basename(unescape(pointer[1])))
    if not os.path.isfile(described):
        return file
    file.close()
    if described.lower().endswith((".ome", ".xml")):
        with open(described, encoding="utf-8-sig", errors="replace") as companion:
            file = tifffile.TiffFile(path, omexml=companion.read())
    else:
        file = tifffile.TiffFile(described)
    if os.path.realpath(path) not in members(file.series):
        file.close()
        raise InputError(f"is not among the files that {described} lists; give it back its first name")
    return file


def home(page: Any) -> str:
    """The file that holds a tifffile page, with links resolved."""
    return page.parent.filehandle.path


def members(series: Iterable[Any]) -> set[str]:
    """The files that hold the pages of those series that can span files."""
    pages = (page for one in series if one.kind in _SET_KINDS for page in one if page is not None)
    return set(map(home, {id(page.parent): page for page in pages}.values()))
