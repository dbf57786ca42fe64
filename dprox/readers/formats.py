"""From what the user typed to files, and from a file to its format."""

import codecs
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
CAMERAS = ("cine", "Photron", "ND2", "CZI", "LIF", "MRC", "PGM")
FRAME_FORMATS = (*PICTURES, "TIFF", "video", *CAMERAS)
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
        "HDF5": "h5 hdf5 hdf he5 nxs nc nc4",
        "zarr": "zarr",
        "TIFF": "tif tiff btf tf8",
        "PNG": "png",
        "JPEG": "jpg jpeg",
        "BMP": "bmp",
        "video": "mp4 m4v mov avi mkv webm mpg mpeg wmv mts m2ts m1v m2v ogv gif",
        "cine": "cine",
        "Photron": "cih cihx mraw",
        "ND2": "nd2",
        "CZI": "czi",
        "LIF": "lif",
        "MRC": "mrc mrcs",
        "PGM": "pgm ppm pnm",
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
    "video": rb"RIFF....AVI |\0...ftyp|\x1aE\xdf\xa3|GIF8[79]a|\0\0\x01[\xb3\xba]"
    rb"|(?=.{0,15}\0)G.{187}G",  # an MPEG transport stream
    "cine": rb"CI,\0",
    "ND2": rb"\xda\xce\xbe\n",
    "CZI": rb"ZISRAWFILE",
    "LIF": rb"p\0\0\0....\*....<\0",
    "MRC": rb"(?=.{0,15}\0).{208}MAP[ \0]",
}
_SIGNATURE_BYTES = 256
# Formats that are known and not read: their signature if they have one, and their suffixes.
_FOREIGN = {
    "a DICOM image": (rb".{128}DICM\x02\0", "dcm dicom ima"),
    "a FITS file": (rb"SIMPLE  = ", "fits fit fts"),
    "a Princeton Instruments SPE file": (None, "spe"),
    "a Norpix sequence": (rb"\xed\xfe\0\0", "seq"),
    "an Andor SIF file": (rb"Andor Technology Multi-Channel File|Oriel Instruments Multi", "sif"),
    "a LaVision IM7 file": (None, "im7 imx vc7"),
    "a Gatan DigitalMicrograph file (DM3 or DM4)": (None, "dm3 dm4"),
    "an Igor Pro file": (None, "ibw pxp"),
}
_WAY_IN = (
    "which dprox does not read; load it with its own library and pass the array, "
    "or save it as TIFF (frames) or NPY"
)
_REFUSED = {
    rb"\x80[\x02-\x05]": "is a Python pickle, which can run code and is never opened; use numpy.save",
    rb"\xd0\xcf\x11\xe0": "is an old or encrypted Excel workbook; save it as .xlsx or CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "is compressed; unpack it first",
    rb"CDF[\x01\x02\x05]": "is a classic NetCDF file, which is not read; save it as NetCDF-4 (nccopy -k nc4)",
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
    return is_url(path) or (
        os.path.isdir(path) and any(os.path.isfile(os.path.join(path, marker)) for marker in markers)
    )


def format_by_suffix(path: str) -> str | None:
    """The format that the file's name promises."""
    return _SUFFIXES.get(os.path.splitext(path)[1].lower())


def _foreign_by_suffix(path: str) -> str | None:
    suffix = os.path.splitext(path)[1][1:].lower()
    return next((what for what, (_, suffixes) in _FOREIGN.items() if suffix in suffixes.split()), None)


def format_of(path: str) -> str:
    """The format of one file, by its first bytes where they tell, else by its name, else text."""
    if is_zarr(path):
        return "zarr"
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("is not a regular file; save the data to a file first")
    with open(path, "rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    if not head:
        raise InputError("is empty (0 bytes); copy or export it again")
    promised = format_by_suffix(path)
    if path.lower().endswith(".mraw"):  # Bare pixels can look like any signature.
        return "Photron"
    # A DICOM file may start with a TIFF header, which is often a stub. Only a TIFF's name makes it one.
    for what, (mark, _) in _FOREIGN.items():
        if mark and re.match(mark, head, re.DOTALL) and promised != "TIFF":
            raise InputError(f"is {what}, {_WAY_IN}")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    for signature, reason in _REFUSED.items():
        if re.match(signature, head):
            raise InputError(reason)
    binary = b"\0" in head and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if binary and (named := _foreign_by_suffix(path)):
        raise InputError(f"is {named}, {_WAY_IN}")
    if head.startswith(b"PK\x03\x04"):
        if promised not in ("NPZ", "xlsx"):
            raise InputError("is a zip archive; unpack it, or name it .npz or .xlsx if it is one")
        return promised
    if b"LabVIEW Measurement" in head[:64].replace(b"\0", b""):
        return "LVM"
    if promised in (None, "text", "LVM"):
        return "text"
    # These have no signature at the start, or variants with none. A table may start with "P5", as PGM does.
    if promised in ("MAT", "HDF5", "video", "Photron", "ND2", "MRC", "PGM"):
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
            if foreign := next(filter(_foreign_by_suffix, names), None):
                raise InputError(f"holds {foreign}, {_foreign_by_suffix(foreign)}, {_WAY_IN}")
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
