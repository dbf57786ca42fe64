"""The pieces that a page is made of. They hold plain text: only the template makes HTML."""

import io
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dprox.plotting.style import data_url, figure_url

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Note:
    """A sentence or two on what is shown, or missing."""

    text: str
    kind: ClassVar[str] = "note"


@dataclass(frozen=True)
class Chart:
    """A matplotlib figure."""

    url: str
    caption: str
    kind: ClassVar[str] = "chart"

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Chart":
        return cls(figure_url(figure), caption)


@dataclass(frozen=True)
class Viewer:
    """Panels over one zoomable axis. `spec` is what assets/viewer.js reads."""

    spec: dict[str, Any]
    caption: str
    kind: ClassVar[str] = "viewer"


@dataclass(frozen=True)
class Picture:
    """A frame, perhaps under a layer of outlines."""

    url: str
    caption: str
    layer: str | None = None


@dataclass(frozen=True)
class Gallery:
    """Pictures in rows of `columns`. A click enlarges one."""

    pictures: list[Picture]
    columns: int
    caption: str
    kind: ClassVar[str] = "gallery"


Block = Note | Chart | Viewer | Gallery


@dataclass(frozen=True)
class Allowance:
    """One input's share of the page, which keeps its size bounded."""

    samples: int
    channels: int
    pixels: int
    charts: int


def picture_url(pixels: np.ndarray, *, exact: bool = False) -> str:
    """Grey, RGB or RGBA bytes as WebP, which every current browser shows."""
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "WEBP", lossless=exact, quality=30 if exact else 85, method=2)
    return data_url("image/webp", buffer.getvalue())
