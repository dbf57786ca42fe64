"""The report: one HTML page that needs no other file and no network."""

import base64
import hashlib
import os
import platform
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from importlib import metadata, resources
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dprox import __version__
from dprox.errors import InputError
from dprox.report import words
from dprox.report.blocks import Allowance, Answer, Block
from dprox.report.contents import Contents, open_results
from dprox.report.destination import check_apart, replacing
from dprox.report.sections.campaign import campaign_blocks, identity_columns
from dprox.report.sections.changes import pooled_changes
from dprox.report.sections.denoise import denoise_blocks
from dprox.report.sections.events import change_or_blockade_blocks, drop_blocks, pooled_events
from dprox.report.sections.friction import friction_blocks, regime_diagram
from dprox.report.sections.records import diagnostics, filter_blocks, record_size
from dprox.report.sections.segment import segment_blocks
from dprox.report.sections.shared_states import shared_state_blocks
from dprox.report.sections.sweeps import sweep_blocks
from dprox.report.sections.tracks import track_blocks
from dprox.report.sections.volume import volume_blocks
from dprox.report.trends import at_usual_setting
from dprox.store import Store

# What one page may hold. A noisy sample or a pixel takes about 1.5 bytes, a diagnostic chart 60 kB, and a
# row of a list 200 bytes.
_INPUTS, _SAMPLES, _CHANNELS, _PIXELS, _CHARTS, _ROWS = 24, 5_000_000, 64, 8_000_000, 48, 5000


class _Layout(NamedTuple):
    """A job's report: what makes the blocks of each input, and those of all inputs together."""

    heading: str
    each: Sequence[Callable[[Contents, Allowance], Iterable[Block]]]
    pooled: Sequence[Callable[[list[Contents]], Iterable[Block]]] = ()


def _frames_or_volume(contents: Contents, allowance: Allowance) -> Iterable[Block]:
    return (volume_blocks if contents.attrs.get("volume") else segment_blocks)(contents, allowance)


_LAYOUTS = {
    "filter": _Layout("Piecewise filtering", [filter_blocks, diagnostics]),
    "changes": _Layout(
        "Changes",
        [change_or_blockade_blocks, diagnostics],
        [shared_state_blocks, pooled_events, pooled_changes],
    ),
    "drops": _Layout("Drops", [drop_blocks, diagnostics], [pooled_events]),
    "friction": _Layout("Friction", [friction_blocks, diagnostics], [regime_diagram]),
    "denoise": _Layout("Total-variation denoising", [denoise_blocks]),
    "segment": _Layout("Segmentation", [_frames_or_volume, track_blocks]),
    "sweep": _Layout("Parameter sweep", [sweep_blocks]),
}
_SCRIPTS = ("numbers.js", "viewer.js", "stepper.js", "listing.js", "page.js")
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
    attrs, layout = Store(home).attrs, _LAYOUTS[status.job]
    usual = at_usual_setting(contents)
    pooled = [*campaign_blocks(contents), *(block for part in layout.pooled for block in part(usual))]
    sections = [[block for part in layout.each for block in part(each, allowance)] for each in drawn]
    alone = len(contents) == 1
    page = _render(
        title=home.name,
        heading=layout.heading,
        answer=_answer(chain(*sections, pooled) if alone else [Answer(words.total_found(usual)), *pooled]),
        state=words.run_state(status, contents),
        complete=status.complete,
        problems=words.problems(contents),
        blocks=pooled if alone else [*pooled, _overview(contents, drawn)],
        sections=[
            {
                "name": each.name,
                "answer": "" if alone else _answer(own),
                "blocks": own,
                "facts": words.facts(each),
            }
            for each, own in zip(drawn, sections, strict=True)
        ],
        command=attrs.get("command"),
        provenance=_provenance(attrs),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace", newline="\n")
    return path


def _overview(contents: list[Contents], drawn: list[Contents]) -> Block:
    """The conditions follow the inputs' names."""
    listed = words.overview(contents, drawn)
    names, *others = listed.columns
    return replace(listed, columns=[names, *identity_columns(contents[: len(names.cells)]), *others])


def _answer(blocks: Iterable[Block]) -> str:
    return " ".join(block.text for block in blocks if isinstance(block, Answer)).strip()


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
    samples = left // max(len(sizes), 1)
    return Allowance(samples, channels, _PIXELS // count, max(_CHARTS // count, 4), _ROWS // count)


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
    template, style = ((assets / name).read_text("utf-8") for name in ("page.html", "page.css"))
    script = '"use strict";\n' + "\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS)
    # The page's policy lets this one script run, and lets nothing be fetched.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["asdict"] = asdict
    return environment.from_string(template).render(**values, style=style, script=script, digest=digest)
