"""What every drawing shares: colours, labels, axes and the way into a web page."""

import base64
import io
import re
import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
GREY, BLUE, SKY, GREEN, ORANGE, RED, PINK = (
    "#a8a8a8", "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7",
)  # fmt: skip

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def new_figure(width: float, height: float, *, managed: bool = False) -> "Figure":
    """A figure of that many inches. Only a `managed` one is known to pyplot, and so to `show()`."""
    if managed:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def panels(count: int, width: float, height: float) -> list["Axes"]:
    """Axes in a figure each, so that a page can lay them side by side or one above the other."""
    return [new_figure(width, height).subplots() for _ in range(count)]


def literal(text: str, longest: int = 60) -> str:
    """A user's text as matplotlib must be given it, to print it and not parse it as mathematics."""
    text = text if len(text) <= longest else f"{text[: longest - 1]}…"
    return _UNPRINTABLE.sub(" ", text).replace("$", r"\$")


def with_unit(name: str, unit: str | None) -> str:
    """'Force (N)', whether or not the name already holds its unit."""
    if not unit or re.search(rf"[(\[/_,]\s*{re.escape(unit)}\s*[)\]]?$", name):
        return name
    return f"{name} ({unit})"


def squared(unit: str) -> str:
    """'N²', '(m/s)²', or nothing."""
    return unit and (f"{unit}²" if unit.replace(" ", "").isalpha() else f"({unit})²")


def symbol(parameter: str) -> str:
    """The paper's letter for a parameter's name."""
    return re.sub(r"^alpha", "α", re.sub(r"^lam", "λ", parameter))


def label_axes(axes: "Axes", x: str = "", y: str = "", title: str = "") -> None:
    """Name the axes, and open their frame."""
    axes.set_xlabel(literal(x))
    axes.set_ylabel(literal(y, 40))
    axes.set_title(literal(title), loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)


def log_axis(axis: "Axis") -> None:
    """Make an axis logarithmic once its data are drawn, with ticks that read 0.02, 0.05, 0.1."""
    from matplotlib import ticker

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 3) if high > 30 * low else (1, 2, 5)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if high > 5 * low else ticker.MaxNLocator(4))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def add_legend(axes: "Axes", **placement: Any) -> None:
    """A small legend, if anything drawn has a label."""
    if axes.get_legend_handles_labels()[0]:
        # Inside the axes it needs a frame, or its marks would pass for data.
        axes.legend(fontsize="small", frameon="bbox_to_anchor" not in placement, markerscale=0.8, **placement)


def data_url(media_type: str, content: bytes) -> str:
    """`content` as the source of an `<img>`."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def figure_url(figure: "Figure") -> str:
    """The figure as SVG, for an `<img>`. The browser sets its text, so names in any script show."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "dprox"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
    return data_url("image/svg+xml", buffer.getvalue())
