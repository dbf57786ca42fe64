"""The pieces that a page is made of. They hold plain text: only the template makes HTML."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dprox.plotting.style import data_url, figure_url
from dprox.report.series import pack

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PIXELS_PER_INCH = 96  # in CSS


@dataclass(frozen=True)
class Answer:
    """What was found, in a sentence. It comes first, wherever it stands among the blocks."""

    text: str
    kind: ClassVar[str] = "answer"


@dataclass(frozen=True)
class Note:
    """A sentence or two on what is shown, or missing, perhaps with a `command` to copy."""

    text: str
    command: str = ""
    kind: ClassVar[str] = "note"


@dataclass(frozen=True)
class Chart:
    """Matplotlib figures in a row, which wraps on a narrow screen. Each is a URL and a width in pixels."""

    figures: list[tuple[str, int]]
    caption: str
    kind: ClassVar[str] = "chart"

    @classmethod
    def of(cls, figures: "Figure | Sequence[Figure | Axes]", caption: str) -> "Chart":
        """A figure over 5.5 inches wide has to be scrolled on a phone, so prefer `style.panels`."""
        row: list[Any] = [each.figure for each in figures] if isinstance(figures, Sequence) else [figures]
        return cls([(figure_url(f), round(f.get_figwidth() * _PIXELS_PER_INCH)) for f in row], caption)


@dataclass(frozen=True)
class Viewer:
    """Panels over one zoomable axis. `spec` is what assets/viewer.js reads."""

    spec: dict[str, Any]
    caption: str
    kind: ClassVar[str] = "viewer"


@dataclass(frozen=True)
class Column:
    """A heading, with its unit, over cells of text."""

    label: str
    cells: list[str]
    numeric: bool = True


@dataclass(frozen=True)
class Listing:
    """A table that sorts by any column: see `listing.listing`.

    Choosing a row goes to its entry of `places`, which assets/listing.js reads, or follows that of `links`.
    """

    columns: list[Column]
    caption: str
    places: list[dict[str, float]] | None = None
    links: list[str] | None = None
    kind: ClassVar[str] = "listing"


@dataclass(frozen=True)
class Picture:
    """A frame, perhaps with labels. The browser outlines those, one pixel of the screen wide at any zoom."""

    url: str
    caption: str
    regions: Any = None

    @classmethod
    def of(
        cls,
        pixels: np.ndarray,
        caption: str = "",
        labels: np.ndarray | None = None,
        objects: np.ndarray | None = None,
    ) -> "Picture":
        """Grey or RGB bytes, under uint8 `labels` of the same size. Touching `objects` are outlined apart."""
        if labels is None:
            return cls(picture_url(pixels), caption)
        regions = labels if objects is None else labels + 256 * (objects.astype(np.int32) % 2**22)
        return cls(picture_url(pixels), caption, pack(regions.ravel(), 1))


@dataclass(frozen=True)
class Step:
    """The pictures of one frame. `place` is its number, by which a `Listing` finds it."""

    title: str
    pictures: list[Picture]
    warnings: Sequence[str] = ()
    place: int | None = None


@dataclass(frozen=True)
class Stepper:
    """Frames to step through, each with as many pictures, which zoom together.

    `width` is that of a whole picture, in `unit`. It sets the scale bar.
    """

    steps: list[Step]
    columns: int
    caption: str
    width: float | None = None
    unit: str = "px"
    kind: ClassVar[str] = "stepper"

    @classmethod
    def of(cls, pictures: list[Picture], columns: int, caption: str) -> "Stepper":
        """Pictures side by side, with nothing to step through."""
        return cls([Step("", pictures)], columns, caption)


Block = Answer | Note | Chart | Viewer | Listing | Stepper


@dataclass(frozen=True)
class Allowance:
    """One input's share of the page, which keeps its size bounded."""

    samples: int
    channels: int
    pixels: int
    charts: int
    rows: int


def picture_url(pixels: np.ndarray) -> str:
    """Grey or RGB bytes as WebP, which every current browser shows."""
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "WEBP", quality=85, method=2)
    return data_url("image/webp", buffer.getvalue())
