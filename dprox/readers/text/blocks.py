"""The rows of a table as pandas parses them, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from dprox.readers.text.cells import Kind, tidy
from dprox.readers.text.dialect import SPACE
from dprox.readers.text.encoding import LEGACY
from dprox.readers.text.layout import Layout

_BLOCK_CELLS = 2**19
_GAPS = ["", "nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null"]
_UNTIDY = re.compile(r"[^\t -'*-~]|- *\t")


def blocks(stream: TextIO, layout: Layout, width: int, decimal: str | None) -> Iterator[Any]:
    """Data frames of `width` columns and one row per line. A column with any odd cell is left as text."""
    import pandas as pd

    # The first column keeps its marks as text, to tell a row of gaps from an empty row. So does every
    # column where spaces separate, to tell a gap from a row that is too short.
    gapped = [j for j in layout.core[1:] if layout.separator != SPACE and layout.kinds[j] == Kind.NUMBER]
    with pd.read_csv(
        _MostlyAscii.over(stream),
        sep=r"\s+" if layout.separator == SPACE else layout.separator,
        # Where commas do both jobs, numbers are quoted, and pandas must leave them as text.
        decimal="\x1e" if decimal == layout.separator else decimal or ".",
        header=None,
        names=range(width),
        dtype={j: str for j, kind in layout.kinds.items() if kind == Kind.DATE} or None,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values={j: _GAPS if j in gapped else [""] for j in range(width)},
        low_memory=False,
        chunksize=max(_BLOCK_CELLS // width, 1),
    ) as reader:
        yield from reader


def tidy_cells(column: Any) -> np.ndarray:
    """A column of a block, as an array of tidy strings."""
    cells = list(map(str, column.to_numpy(object, na_value="")))
    return np.array(list(map(tidy if _UNTIDY.search("\t".join([*cells, ""])) else str.strip, cells)), object)


class _MostlyAscii(io.TextIOBase):
    """The rest of a file. Decoding a code page and translating line ends cost half as much as parsing."""

    def __init__(self, raw: Any, encoding: str) -> None:
        self.raw, self.decoder = raw, codecs.getincrementaldecoder(encoding)("replace")

    @classmethod
    def over(cls, stream: TextIO) -> Any:
        """`stream` itself, unless its position is a plain byte offset and pandas knows its line ends."""
        plain = stream.encoding in ("utf-8", "utf-8-sig", LEGACY) and stream.newlines in (None, "\n", "\r\n")
        if not plain or (position := stream.tell()) >= 2**63:
            return stream
        stream.buffer.seek(position)
        return cls(stream.buffer, stream.encoding)

    def read(self, size: int | None = -1) -> str:  # type: ignore[override]
        chunk = self.raw.read(size)
        return chunk.decode("ascii") if chunk.isascii() else self.decoder.decode(chunk) or self.read(size)
