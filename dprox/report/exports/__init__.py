"""Results as files for other programs."""

import importlib.util
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from dprox.errors import InputError
from dprox.readers.guard import listing
from dprox.report.contents import Contents, open_results
from dprox.report.destination import check_apart, check_local, replacing
from dprox.report.exports import matlab, stacks, tables, video
from dprox.report.exports.product import Product
from dprox.store.names import safe_name
from dprox.validation import announce, choice, number


@dataclass(frozen=True)
class _Format:
    suffixes: tuple[str, ...]  # the first is for the files in a folder
    products: Callable[[list[Contents]], Iterable[Product]]
    needs: tuple[str, str] | None = None  # a module and its extra


def _formats(fps: float | None) -> dict[str, _Format]:
    return {
        "csv": _Format((".csv",), lambda inputs: tables.products(inputs, tables.write_csv)),
        "parquet": _Format(
            (".parquet",),
            lambda inputs: tables.products(inputs, tables.write_parquet),
            ("pyarrow", "parquet"),
        ),
        "mat": _Format((".mat",), matlab.products),
        "tiff": _Format((".tif", ".tiff"), lambda inputs: stacks.products(inputs, stacks.write_tiff)),
        "ome-zarr": _Format((".ome.zarr", ".zarr"), lambda inputs: stacks.products(inputs, stacks.write_ome)),
        "video": _Format(
            (".mp4", ".mov", ".mkv"), lambda inputs: video.products(inputs, fps), ("av", "video")
        ),
    }


def export(
    store: str | os.PathLike,
    output: str | os.PathLike,
    *,
    to: str | None = None,
    inputs: str | Iterable[str] = (),
    only: str | Iterable[str] = (),
    fps: float | None = None,
    partial: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """`dprox export`: write a store's results as files for other programs.

    Args:
        store: the output of a job.
        output: a folder, which gets a file for each table or array. Or one file with the format's suffix,
            which gets the main one.
        to: "csv", "parquet", "mat", "tiff", "ome-zarr" or "video". By default the suffix of `output` tells.
        inputs: the names of the inputs to export. By default all.
        only: the names of the tables, arrays or videos to export, such as "bubbles", "h" or "tracks".
        fps: a video's playback rate. By default real time if a player can show that, and else 25.
        partial: export what is done of an incomplete store, which is otherwise refused.
        overwrite: replace files of the same names, which are otherwise refused.

    Returns:
        The paths written.

    Example:
        >>> import dprox
        >>> from dprox.synthetic import add_noise, steps
        >>> _ = dprox.run_filter(add_noise(steps(1000), 0.1), "fit.zarr")
        >>> [path.name for path in dprox.export("fit.zarr", "tables", to="csv", only="segments")]
        ['segments.csv']
    """
    target, formats = Path(output), _formats(None if fps is None else number(fps, "fps", positive=True))
    check_local(target)
    to, single = _format_of(target, to, formats)
    if (needs := formats[to].needs) and importlib.util.find_spec(needs[0]) is None:
        raise InputError(f"{to} needs {needs[0]}; in dprox's source folder run pip install '.[{needs[1]}]'")
    status, contents = open_results(store, inputs)
    if damage := next(filter(None, (each.status.damage for each in contents)), None):
        raise InputError(damage)
    unfinished = [each.name for each in contents if not each.status.complete]
    if unfinished and not partial:
        raise InputError(
            f"{store} is incomplete ({listing(unfinished, 3)}); finish the run, or pass --partial"
        )
    started = [each for each in contents if each.status.done]
    if not started:
        raise InputError(f"nothing has been computed in {store}; `dprox info` says why")
    products = list(formats[to].products(started))
    if not products:
        usable = [name for name, other in formats.items() if any(other.products(started))]
        raise InputError(f"a {status.job} run has nothing to export as {to}; choose among {listing(usable)}")
    products = _select(products, [only] if isinstance(only, str) else list(only), single)
    paths = [target] if single else [target / _file_name(each, formats[to].suffixes[0]) for each in products]
    check_apart(paths, contents)
    for path in paths:
        _check_free(path, overwrite)
    notes = [f"the export is partial: {listing(unfinished, 3)} not complete"] if unfinished else []
    for product, path in zip(products, paths, strict=True):
        with replacing(path) as scratch:
            notes += product.write(scratch) or []
    announce(notes)
    return paths


def _format_of(target: Path, to: str | None, formats: dict[str, _Format]) -> tuple[str, bool]:
    """The format, and whether `target` names one file of it."""
    implied = next((name for name, each in formats.items() if target.suffix.lower() in each.suffixes), None)
    if to is None and implied is None:
        raise InputError(f"{target} does not tell the format; give --to {', '.join(formats)}")
    to = str(to or implied).lower()
    choice(to, "--to", formats)
    if implied not in (None, to):
        raise InputError(
            f"{target} is named as {implied}, not {to}; name a folder or a {formats[to].suffixes[0]} file"
        )
    return to, implied is not None


def _select(products: list[Product], only: list[str], single: bool) -> list[Product]:
    kinds = list(dict.fromkeys(each.kind for each in products))
    for kind in only:
        choice(kind, "--only", kinds)
    # One file takes the main product, which comes first.
    chosen = [each for each in products if each.kind in (only or (kinds[:1] if single else kinds))]
    if single and len(chosen) > 1:
        names = listing((_file_name(each, "") for each in chosen), 3)
        raise InputError(f"that makes {len(chosen)} files ({names}); name a folder, or one --input or --only")
    return chosen


def _file_name(product: Product, suffix: str) -> str:
    kind = safe_name(product.kind)
    return f"{kind if product.group is None else f'{safe_name(product.group)}-{kind}'}{suffix}"


def _check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir() and not stacks.is_exported_ome(path):
        raise InputError(
            f"{path} is a folder that dprox did not export, so it is left alone; choose another name"
        )
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another output, or use --overwrite")
