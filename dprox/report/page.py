"""The report: one HTML page that needs no other file and no network."""

import base64
import hashlib
import os
import platform
from collections.abc import Callable, Iterable
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np

from dprox import __version__
from dprox.errors import InputError
from dprox.report import words
from dprox.report.blocks import Allowance, Block
from dprox.report.contents import Contents, open_results
from dprox.report.destination import check_apart, replacing
from dprox.report.sections.changes import change_blocks, pooled_changes
from dprox.report.sections.denoise import denoise_blocks
from dprox.report.sections.friction import friction_blocks, regime_diagram
from dprox.report.sections.records import record_blocks, record_size
from dprox.report.sections.segment import segment_blocks
from dprox.report.sections.sweeps import sweep_blocks
from dprox.report.sections.tracks import track_blocks
from dprox.store import Store

# What one page may hold. A noisy sample or a pixel takes about 1.5 bytes, and a diagnostic chart 60 kB.
_INPUTS, _SAMPLES, _CHANNELS, _PIXELS, _CHARTS = 24, 5_000_000, 64, 8_000_000, 48

_SECTIONS: dict[str, list[Callable[[Contents, Allowance], Iterable[Block]]]] = {
    "filter": [record_blocks],
    "changes": [change_blocks],
    "friction": [friction_blocks],
    "denoise": [denoise_blocks],
    "segment": [segment_blocks, track_blocks],
    "sweep": [sweep_blocks],
}
_SIGNATURE = b'<meta name="generator" content="dprox report">'
_LIBRARIES = ("numpy", "scipy", "numba", "zarr", "dask", "matplotlib")


def write_report(
    store: str | os.PathLike, output: str | os.PathLike | None = None, *, inputs: str | Iterable[str] = ()
) -> Path:
    """Write the report of a store, finished or not, as one page that works offline.

    Args:
        store: the output of a job.
        output: the page to write; by default the store's name with `.html`. An earlier report there is
            replaced, and any other file is left alone.
        inputs: the names of the inputs to draw. By default every input is listed, and up to 24 are drawn.

    Returns:
        The page's path.

    Example:
        >>> import dprox
        >>> z = dprox.synthetic.add_noise(dprox.synthetic.steps(500, seed=0), 0.3, seed=0)
        >>> _ = dprox.run_filter(z, "fit.zarr", order=1)
        >>> dprox.write_report("fit.zarr").name
        'fit.html'
    """
    status, contents = open_results(store, inputs)
    home = Path(os.path.abspath(store))
    path = home.with_name(f"{home.name.removesuffix('.zarr')}.html") if output is None else Path(output)
    check_apart([path], contents)
    if path.exists() and not _is_report(path):
        raise InputError(
            f"{path} exists and is not a dprox report, so it is left alone; choose another with -o"
        )
    drawn = _choose([each for each in contents if each.status.done])
    allowance = _allowance(drawn)
    attrs = Store(home).attrs
    page = _render(
        title=home.name,
        heading=words.HEADINGS[status.job],
        state=words.run_state(status, contents),
        complete=status.complete,
        problems=words.problems(contents),
        overview=words.overview(contents, drawn) if len(contents) > 1 else None,
        undrawn=sum(bool(each.status.done) for each in contents) - len(drawn),
        blocks=[*regime_diagram(contents), *pooled_changes(contents)],
        sections=[
            {
                "name": each.name,
                "facts": words.facts(each),
                "blocks": [block for section in _SECTIONS[status.job] for block in section(each, allowance)],
            }
            for each in drawn
        ],
        command=attrs.get("command"),
        provenance=_provenance(attrs),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace", newline="\n")
    return path


def _is_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _SIGNATURE in file.read(300)
    except OSError:
        return False


def _choose(contents: list[Contents]) -> list[Contents]:
    """The inputs to draw, in order: up to half are those that need a look, and the rest are spread evenly."""
    chosen = [each for each in contents if each.doubtful][: _INPUTS // 2]
    others = [each for each in contents if each not in chosen]
    places = np.linspace(0, len(others) - 1, min(len(others), _INPUTS - len(chosen)))
    chosen += [others[round(place)] for place in places]
    return [each for each in contents if each in chosen]


def _allowance(drawn: list[Contents]) -> Allowance:
    """Equal shares, except that what short records leave unused goes to the long ones."""
    count, left = max(len(drawn), 1), _SAMPLES
    sizes = sorted(record_size(each) for each in drawn if each.is_record)
    while len(sizes) > 1 and sizes[0] <= left // len(sizes):
        left -= sizes.pop(0)
    channels = min(_CHANNELS // count, 16)
    return Allowance(left // max(len(sizes), 1), channels, _PIXELS // count, max(_CHARTS // count, 4))


def _provenance(attrs: dict[str, Any]) -> dict[str, str]:
    options = (f"{name} = {value}" for name, value in attrs["options"].items() if value not in (None, []))
    return {
        "options": ", ".join(options),
        "computed by": f"dprox {attrs['dprox_version']}{words.versions(attrs.get('versions', {}))}",
        "drawn by": f"dprox {__version__}"
        + words.versions(
            {"Python": platform.python_version()} | {n: metadata.version(n) for n in _LIBRARIES}
        ),
        "fingerprint of the inputs": attrs["fingerprint"],
    }


def _render(**values: Any) -> str:
    import jinja2

    assets = resources.files("dprox.report") / "assets"
    template, style, script = (
        (assets / name).read_text("utf-8") for name in ("page.html", "page.css", "viewer.js")
    )
    # The page's policy lets this one script run, and lets nothing be fetched.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(template).render(**values, style=style, script=script, digest=digest)
