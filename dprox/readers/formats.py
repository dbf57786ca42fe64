"""From what the user typed to files, and from a file to its format."""

import glob
import os
import re
from pathlib import PurePath
from typing import Any

from dprox.errors import InputError
from dprox.readers.guard import damaged, listing
from dprox.readers.names import natural_key

CONTAINERS = ("NPY", "NPZ", "MAT", "HDF5", "zarr")
PICTURES = ("PNG", "JPEG", "BMP")
FRAME_FORMATS = (*PICTURES, "TIFF", "video")
SIGNAL_FORMATS = ("text", "LVM", "xlsx", "TDMS", "ABF", "WAV")

_SUFFIXES = {
    f".{suffix}": name
    for name, suffixes in {
        "text": "csv tsv txt dat asc atf",
        "LVM": "lvm",
        "xlsx": "xlsx xlsm",
        "TDMS": "tdms",
        "ABF": "abf",
        "WAV": "wav",
        "NPY": "npy",
        "NPZ": "npz",
        "MAT": "mat",
        "HDF5": "h5 hdf5 hdf he5 nxs",
        "zarr": "zarr",
        "TIFF": "tif tiff btf tf8",
        "PNG": "png",
        "JPEG": "jpg jpeg",
        "BMP": "bmp",
        "video": "mp4 m4v mov avi mkv webm mpg mpeg wmv mts ogv gif",
    }.items()
    for suffix in suffixes.split()
}
_SIGNATURES = {
    "NPY": rb"\x93NUMPY",
    "MAT": rb"MATLAB \d\.\d MAT-file",
    "HDF5": rb"\x89HDF\r\n",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "BMP": rb"BM....\0\0\0\0",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "TDMS": rb"TDSm",
    "ABF": rb"ABF[ 2].{0,16}\0",
    "video": rb"RIFF....AVI |\0...ftyp|\x1aE\xdf\xa3|GIF8[79]a",
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "is a Python pickle, which can run code and is never opened; use numpy.save",
    rb"\xd0\xcf\x11\xe0": "is an old or encrypted Excel workbook; save it as .xlsx or CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "is compressed; unpack it first",
    rb"PAR1": "is a Parquet table, which is not read; save it as CSV or NPY",
}


def is_path(source: Any) -> bool:
    """Whether `source` names something, as opposed to being an array."""
    return isinstance(source, str | os.PathLike)


def is_url(path: str) -> bool:
    """Whether `path` is for fsspec."""
    return re.match(r"[A-Za-z][\w+.-]+(://|::)", path) is not None


def is_zarr(path: str) -> bool:
    """Whether `path` is a zarr array or group. URLs are only taken for zarr."""
    markers = ("zarr.json", ".zarray", ".zgroup")
    return is_url(path) or any(os.path.isfile(os.path.join(path, marker)) for marker in markers)


def format_by_suffix(path: str) -> str | None:
    """The format that the file's name promises."""
    return _SUFFIXES.get(os.path.splitext(path)[1].lower())


def format_of(path: str) -> str:
    """The format of one file, by its first bytes where they tell, else by its name, else text."""
    if is_zarr(path):
        return "zarr"
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("is not a regular file; save the data to a file first")
    with open(path, "rb") as file:
        head = file.read(64)
    if not head:
        raise InputError("is empty (0 bytes); copy or export it again")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    for signature, reason in _REFUSED.items():
        if re.match(signature, head):
            raise InputError(reason)
    promised = format_by_suffix(path)
    if head.startswith(b"PK\x03\x04"):
        if promised not in ("NPZ", "xlsx"):
            raise InputError("is a zip archive; unpack it, or name it .npz or .xlsx if it is one")
        return promised
    if b"LabVIEW Measurement" in head.replace(b"\0", b""):
        return "LVM"
    if promised in (None, "text", "LVM"):
        return "text"
    # These three have variants with no signature at the start.
    if promised in ("MAT", "HDF5", "video"):
        return promised
    raise damaged(f"it does not start as {promised} files do")


def expand(path: str, formats: tuple[str, ...]) -> list[str]:
    """The files that a file, folder or glob stands for, in natural order, as absolute paths.

    A folder gives its files in `formats`. Paths are absolute because workers start in other folders.
    """
    if is_url(path):
        return [path]
    if not path:
        raise InputError("the path is empty; name a file or a folder")
    path = os.path.expanduser(path)
    if is_zarr(path) or (os.path.exists(path) and not os.path.isdir(path)):
        return [os.path.abspath(path)]
    if os.path.isdir(path):
        if format_by_suffix(path.rstrip("/")) == "zarr":
            raise InputError("has no zarr metadata, so it is empty or unfinished; write or copy it again")
        names = sorted(
            (name for name in os.listdir(path) if not name.startswith((".", "~$"))), key=natural_key
        )
        found = [os.path.join(path, name) for name in names if format_by_suffix(name) in formats]
        if not found:
            raise InputError(
                f"holds no file of the kinds read here ({', '.join(formats)}), only: "
                f"{listing(names, 5) or 'nothing'}"
            )
    elif re.search(r"[*?[]", path):
        found = [name for name in glob.glob(path, recursive=True) if not os.path.isdir(name) or is_zarr(name)]
        if not found:
            raise InputError("matches no file; check the pattern")
    else:
        raise FileNotFoundError(path)
    return sorted(map(os.path.abspath, found), key=natural_key)


def stem(path: str) -> str:
    """The name of an input: a file's stem, or the folder of a glob."""
    if not is_url(path):
        while re.search(r"[*?[]", os.path.basename(path)) and not os.path.exists(path):
            path = os.path.dirname(path)
        path = os.path.abspath(path)
    name = PurePath(path)
    keep_suffix = os.path.isdir(path) and name.suffix.lower() != ".zarr"
    return (name.name if keep_suffix else name.stem.removesuffix(".ome")) or "input"


def files_under(path: str) -> tuple[str, ...]:
    """The local files that hold the data at `path`: itself, or everything in a zarr folder."""
    if not path or is_url(path):
        return ()
    if not os.path.isdir(path):
        return (path,)
    return tuple(sorted(os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names))
