"""The rows of a table as pandas parses them, a block at a time."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any, BinaryIO, TextIO

import numpy as np

from dprox.readers.signals.text.cells import Kind, tidy
from dprox.readers.signals.text.dates import ISO_BYTES
from dprox.readers.signals.text.dialect import SPACE
from dprox.readers.signals.text.encoding import LEGACY
from dprox.readers.signals.text.layout import TableLayout
from dprox.readers.signals.text.values import cell_texts
from dprox.threads import share, thread_count

_BLOCK_CELLS = 2**19
_PIECE = 2**22  # bytes
_GAPS = ["", "nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null"]
_UNTIDY = re.compile(r"[^\t -'*-~]|- *\t")


def blocks(stream: TextIO, layout: TableLayout, width: int, decimal: str | None) -> Iterator[Any]:
    """Data frames of `width` columns and one row per line. A column with any odd cell is left as text.

    Pieces of the file are parsed side by side. If one cannot stand alone, a single pass starts again from
    the top, and supplies the rows that are still due.
    """
    import pandas as pd

    settings, given = _settings(layout, width, decimal), 0
    source: Any = stream
    plain = stream.encoding in ("utf-8", "utf-8-sig", LEGACY) and stream.newlines in (None, "\n", "\r\n")
    if plain and (position := stream.tell()) < 2**63:  # a mere byte offset
        raw, encoding = stream.buffer, stream.encoding
        raw.seek(position)
        for block in _pieces(raw, encoding, layout.separator, settings):
            if block is None:
                break
            given += len(block)
            yield block
        else:
            return
        raw.seek(position)
        source = _MostlyAscii(raw, encoding)
    rows = max(_BLOCK_CELLS // width, 1)
    with pd.read_csv(source, skipinitialspace=True, chunksize=rows, **settings) as reader:
        for block in reader:
            if given < len(block):
                yield block.iloc[max(given, 0) :]
            given -= len(block)


def _settings(layout: TableLayout, width: int, decimal: str | None) -> dict[str, Any]:
    # The first column keeps its marks as text, to tell a row of gaps from an empty row. So does every
    # column where spaces separate, to tell a gap from a row that is too short.
    gapped = [j for j in layout.core[1:] if layout.separator != SPACE and layout.kinds[j] == Kind.NUMBER]
    dates: dict[int, Any] = {j: str for j, kind in layout.kinds.items() if kind == Kind.DATE}
    # Bytes cannot show that a row is too short, which matters in the last column.
    dates |= {j: ISO_BYTES for j in layout.iso_dates if layout.separator != SPACE or j < layout.core[-1]}
    return {
        "sep": r"\s+" if layout.separator == SPACE else layout.separator,
        # Where commas do both jobs, numbers are quoted, and pandas must leave them as text.
        "decimal": "\x1e" if decimal == layout.separator else decimal or ".",
        "header": None,
        "names": range(width),
        "dtype": dates or None,
        "skip_blank_lines": False,
        "keep_default_na": False,
        "na_values": {j: _GAPS if j in gapped else [""] for j in range(width)},
        "low_memory": False,
    }


def _pieces(raw: BinaryIO, encoding: str, separator: str, settings: dict[str, Any]) -> Iterator[Any]:
    """A data frame for each piece of whole lines, or None for one that cannot be parsed alone."""
    import pandas as pd

    width = len(settings["names"])

    def parse(piece: bytes) -> Any:
        first = io.BytesIO(piece).readline().decode(encoding, "replace")
        cells = len(first.split(None if separator == SPACE else separator))
        lines = np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
        # A quotation may span pieces, and pandas takes the extra cells of a first row for an index.
        if b'"' in piece or cells > width or lines * width > 8 * _BLOCK_CELLS:
            return None
        if not piece.isascii():
            piece = piece.decode(encoding, "replace").encode()
        try:
            return pd.read_csv(io.BytesIO(piece), skipinitialspace=b" " in piece, **settings)
        except ValueError:
            return None

    pieces = iter(lambda: raw.read(_PIECE) + raw.readline(), b"")
    while batch := [(piece,) for piece in itertools.islice(pieces, 2 * min(thread_count(), 8))]:
        yield from share(parse, batch)


def tidy_cells(column: Any) -> np.ndarray:
    """A column of a block, as an array of tidy strings."""
    cells = list(map(str, cell_texts(column)))
    return np.array(list(map(tidy if _UNTIDY.search("\t".join([*cells, ""])) else str.strip, cells)), object)


class _MostlyAscii(io.TextIOBase):
    """The rest of a file. Decoding a code page and translating line ends cost half as much as parsing."""

    def __init__(self, raw: Any, encoding: str) -> None:
        self.raw, self.decoder = raw, codecs.getincrementaldecoder(encoding)("replace")

    def read(self, size: int | None = -1) -> str:  # type: ignore[override]
        chunk = self.raw.read(size)
        return chunk.decode("ascii") if chunk.isascii() else self.decoder.decode(chunk) or self.read(size)
