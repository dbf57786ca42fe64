"""Open a text file in the encoding that its bytes show."""

import codecs
from typing import TextIO

from dprox.errors import InputError
from dprox.readers.options import ReadOptions

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
LEGACY = "cp1252"
_CONTROLS = bytes([*range(9), *range(14, 26), *range(27, 32)])


def open_text(path: str, options: ReadOptions) -> TextIO:
    """With any line ending. A byte that does not decode becomes U+FFFD, which no number contains."""
    with open(path, "rb") as file:
        head = file.read(2**18)
    return open(path, encoding=options.encoding or _encoding(head), errors="replace")


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # Loggers that reserve their file in advance leave zeros at its end.
    head = head.rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if not head or len(head.translate(None, _CONTROLS)) < 0.98 * len(head):
        raise InputError(
            "is binary, in no format that dprox reads (see docs/inputs.md); "
            "save frames as TIFF and signals as CSV, or pass an array in Python"
        )
    # Other encodings seldom make a valid UTF-8 sequence, so a few stray bytes among many do not count.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return "utf-8" if valid >= 2 * invalid else LEGACY
