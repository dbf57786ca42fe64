"""The jobs as Python functions.

`inputs` is a path, a pattern, a numpy, zarr or dask array, or a list of those. `read` holds the choices
that settle an ambiguous file, as keywords of `read_signal` or `open_frames`. With no `client` the job runs
in this process. Calling a function again resumes its store. The result is the store's `Status`: a frame
or record that fails does not raise, so check `complete`.
"""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.run import Execution, execute
from dprox.readers import ReadOptions
from dprox.store.status import Status
from dprox.validation import announce

Output = str | os.PathLike


def run_filter(
    inputs: Any,
    output: Output,
    *,
    order: int = 2,
    lam: Any = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    coupling: str = "joint",
    kernel: Any = None,
    solver: str = "auto",
    refit: bool = False,
    clean: bool | None = None,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox filter`: apply `filter_signal` to every record."""
    from dprox.jobs.signals.records import filter_job

    return _run(filter_job, locals())


def run_friction(
    inputs: Any,
    output: Output,
    *,
    mass: float | str | None = None,
    stiffness: float | str | None = None,
    velocity: float | str | None = None,
    table: Output | None = None,
    pattern: str | None = None,
    start_velocity: float = 400.0,
    stop_velocity: float = 40.0,
    lam: Any = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    refit: bool = False,
    clean: bool | None = None,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox friction`: slip events and regimes. Bare numbers are in g, N/m and µm/s."""
    from dprox.jobs.signals.friction import friction_job

    return _run(friction_job, locals())


def run_denoise(
    inputs: Any,
    output: Output,
    *,
    lam: float | None = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    kernel: Any = None,
    tolerance: float | None = None,
    tune: str = "dataset",
    pixel_size: float | None = None,
    pixel_unit: str | None = None,
    fps: float | None = None,
    unit_frames: int | None = None,
    frames: str | slice | None = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox denoise`: apply `denoise_image` to every frame."""
    from dprox.jobs.frames.denoise import denoise_job

    return _run(denoise_job, locals())


def run_segment(
    inputs: Any,
    output: Output,
    *,
    method: str = "coupled",
    phases: int = 2,
    octaves: tuple[int, int] | None = None,
    wavelet: str = "db2",
    lam: float | None = None,
    alpha: float | None = None,
    refine: bool = True,
    contour_weight: float = 1.0,
    search: str = "auto",
    seed: int = 0,
    tolerance: float | None = None,
    roi: Any = None,
    mask: Any = None,
    reference: Any = None,
    model: Any = None,
    fields: bool = False,
    tune: str = "dataset",
    pixel_size: float | None = None,
    pixel_unit: str | None = None,
    fps: float | None = None,
    unit_frames: int | None = None,
    frames: str | slice | None = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox segment`: apply `segment_texture` to every frame with one model, and measure the bubbles."""
    from dprox.jobs.frames.segment import segment_job

    return _run(segment_job, locals())


def run_sweep(
    inputs: Any,
    output: Output,
    *,
    method: str | Sequence[str] | None = None,
    lam: Sequence[float] | None = None,
    alpha: Sequence[float] | None = None,
    points: int = 15,
    bfgs: bool = True,
    truth: Any = None,
    noise: Any = "auto",
    octaves: tuple[int, int] | None = None,
    refine: bool = True,
    seed: int = 0,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox sweep`: SURE over a grid of `lam` (and `alpha`), for each method and each record or frame."""
    from dprox.jobs.sweeps.sweep import sweep_job

    return _run(sweep_job, locals())


def run_convert(
    inputs: Any,
    output: Output,
    *,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Path:
    """`dprox convert`: write signals or frames to a zarr group, and return its path. It does not resume.

    A lone record or stack is the group's array `data`; several get a subgroup each. Values, names, units,
    time base and pixel size are kept. `overwrite` replaces an earlier conversion, and nothing else.
    """
    from dprox.jobs.convert import convert

    execution = Execution(client=client, workers=0, overwrite=overwrite)
    return convert(inputs, output, ReadOptions(**_choices(read)), execution)


def _choices(read: Mapping[str, Any] | None) -> dict[str, Any]:
    choices = dict(read or {})
    if unknown := choices.keys() - {field.name for field in dataclasses.fields(ReadOptions)}:
        raise InputError(f"read has no choice named {min(unknown)!r}; see read_signal and open_frames")
    return choices


def _run(plan: Callable[[Any, Mapping[str, Any]], Job], given: dict[str, Any]) -> Status:
    execution = Execution(client=given["client"], workers=0, overwrite=given["overwrite"])
    status = execute(plan(given["inputs"], given | _choices(given["read"])), given["output"], execution)
    doubts = [f"{each.name}: {text}" for each in status.inputs for text in each.warnings]
    if status.failed:
        doubts.append(f"{status.failed} of {status.total} failed; see the result's inputs[...].failures")
    announce(doubts)
    return status
