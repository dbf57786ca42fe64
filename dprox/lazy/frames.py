"""Lazy `segment` and `denoise`.

The job is planned and tuned in a store that is thrown away. Its task is then mapped over blocks of frames.
"""

import dataclasses
import json
import operator
import tempfile
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.layers import ArraySliceDep

from dprox import images, texture
from dprox.errors import InputError
from dprox.jobs.engine.dataset import FAILED, Job
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.kind import JobKind
from dprox.jobs.engine.run import execute
from dprox.jobs.frames.denoise import DENOISE
from dprox.jobs.frames.reader import FrameReader
from dprox.jobs.frames.segment import SEGMENT
from dprox.jobs.frames.segment_options import fraction_column, load_model
from dprox.jobs.frames.stacks import FrameTask, StackDataset
from dprox.labelled import Labels
from dprox.lazy.common import as_dask, carried_model, check_options, stored_group
from dprox.readers import ReadOptions, frame_source
from dprox.readers.arrays.memory import axis_letters
from dprox.report.contents import open_results
from dprox.report.datasets import input_dataset
from dprox.store import Group
from dprox.store.arrays import fill_value
from dprox.threads import limit_threads
from dprox.validation import announce

_OF_STORES = ("track", "unit_frames", "volume", "slice_spacing", "model")
_MOST_PIXELS = 23_000_000  # in a task, as in a job's unit


def segment(frames: Any, *, model: Any = None, **options: Any) -> xr.Dataset:
    """Label frames lazily, as `run_segment` does.

    A model is fitted now, on up to 16 frames, unless one is given. The others are read when a result is
    computed.

    Args:
        frames: a dask array or a DataArray, (frame, y, x) or (frame, y, x, 3), in any chunks. Axes that are
            named may come in any order, and their coordinates give the size of pixels.
        model: a `TextureModel`, its file, a store, or an earlier lazy result.
        **options: those of `run_segment`, such as `mask`, `scale` or `pixel_size`.

    Returns:
        A Dataset of `labels`, and for each frame its `gas_fraction`, `interface_length`, `bubble_count`,
        `gap` and `status`. A frame that fails draws a warning, and has the status 2.

    Example:
        >>> import dask.array, dprox
        >>> stack = dprox.synthetic.BubbleStack(2, 128, 160, radii=(12, 30))
        >>> found = dprox.lazy.segment(dask.array.stack([stack.frame(0), stack.frame(1)]))
        >>> 0.1 < float(found.gas_fraction.mean()) < 0.4
        True
    """
    check_options(SEGMENT, options, _OF_STORES)
    if model is not None:
        # As a file holds it, which leaves out the rivals that a job would try on a frame.
        options["model"] = texture.TextureModel.from_dict(carried_model(model) or load_model(model).to_dict())

    def columns(group: Group) -> dict[str, Any]:
        fractions = map(fraction_column, group.attrs["phase_names"])
        return dict.fromkeys(("gas_fraction", "interface_length", *fractions), float) | {
            "bubble_count": np.int64
        }

    def tuned(group: Group) -> dict[str, Any]:
        return load_model(group.path).to_dict()

    return _lazily(SEGMENT, frames, options, columns, tuned, colour=model is not None)


def denoise(frames: Any, *, model: Any = None, **options: Any) -> xr.Dataset:
    """Denoise frames lazily, as `run_denoise` does.

    Args:
        frames: as in `segment`.
        model: the `model` of a `denoise_image` result, a store, or an earlier lazy result.
        **options: those of `run_denoise`, such as `lam` or `neighbours`.

    Returns:
        A Dataset of the `estimate`, and for each frame its `gap` and `status`.

    Example:
        >>> import dask.array, dprox, numpy as np
        >>> frames = np.tri(48) + dask.array.random.default_rng(0).normal(0, 0.2, (5, 48, 48))
        >>> bool((dprox.lazy.denoise(frames).estimate - np.tri(48)).std() < 0.1)
        True
    """
    check_options(DENOISE, options, _OF_STORES)
    given = None
    if model is not None:
        given, neighbours = _denoise_model(model)
        if fixed := options.keys() & {*images.DenoiseOptions.declared(), "tune"}:
            raise InputError(f"{min(fixed)} is fixed by the model; leave it out, or leave the model out")
        options = {"neighbours": neighbours} | options | {"tune": "all"}

    def prepare(dataset: Any) -> None:
        if given:
            dataset.shared.model = given

    def tuned(group: Group) -> dict[str, Any]:
        return group.attrs["model"] | {"stack_neighbours": group.options["neighbours"]}

    return _lazily(DENOISE, frames, options, lambda group: {}, tuned, prepare, colour=given is not None)


def _denoise_model(model: Any) -> tuple[images.DenoiseModel, int]:
    """With the number of neighbours that it was fitted for."""
    if isinstance(model, images.DenoiseModel):
        return model, 0
    if data := carried_model(model):
        return images.DenoiseModel.from_dict(data), data.get("stack_neighbours", 0)
    group = stored_group(model, ["denoise"])
    if "model" not in group.attrs:
        raise InputError(f'{model} holds no model: `denoise` stores one, unless with tune="frame"')
    return images.DenoiseModel.from_dict(group.attrs["model"]), group.options.get("neighbours", 0)


def _lazily(
    kind: JobKind,
    frames: Any,
    options: Mapping[str, Any],
    columns: Callable[[Group], dict[str, Any]],
    tuned: Callable[[Group], dict[str, Any]],
    prepare: Callable[[Any], None] = lambda dataset: None,
    *,
    colour: bool,
) -> xr.Dataset:
    """`columns` gives the types of a frame's numbers. With `colour`, none is read to see if it is grey."""
    array, labels = _in_order(*as_dask(frames, "frames"))
    reading = {"axes": "tyxs"[: array.ndim], "colour": "keep" if colour and array.ndim == 4 else None}
    source = (
        array
        if labels is None
        else xr.DataArray(array, labels.coords, labels.dims, labels.name, labels.attrs)
    )
    with tempfile.TemporaryDirectory(prefix="dprox-") as folder:
        output = Path(folder) / "plan.zarr"
        job = kind.job(source, {**options, **reading}, output, True)
        dataset = _whole_frames(job)
        prepare(dataset)
        execute(job, output, Execution(workers=0, stage="tune"))
        (contents,) = open_results(output)[1]
        group = contents.group
        announce(contents.status.warnings)
        task = dataset.task(range(0), group.attrs)
        assert isinstance(task, FrameTask)
        task = dataclasses.replace(task, method=task.method.bind(group), reader=None)
        numbers = columns(group) | {"gap": float, "status": np.uint8}
        variables = _mapped(task, array, dataset, numbers)
        units = dataset.column_attributes("frames")
        found = {
            name: xr.Variable(("frame", "y", "x", "colour")[: values.ndim], values, units.get(name))
            for name, values in variables.items()
        }
        result = input_dataset(contents, found)
        # What is left of the store's own arrays would be read from a folder that is about to go.
        result = result.drop_vars([*(set(result) - found.keys()), "input"])
        del result.attrs["complete"]
        if "model" in group.attrs:
            result.attrs["model"] = json.dumps(tuned(group))
    if np.ndim(frames) == 2:
        result = result.isel({result["status"].dims[0]: 0}, drop=True)
    return result.transpose(*(labels.given if labels else ()), ..., missing_dims="ignore")


def _whole_frames(job: Job) -> StackDataset:
    """The job's one input, in one unit, since its plan is all that the store will hold."""
    (dataset,) = job.datasets
    assert isinstance(dataset, StackDataset)
    if dataset.item != "frame":
        raise InputError(
            "frames this large are worked on in tiles, which need a store; use the run_ function"
        )
    dataset.unit_size = dataset.items
    return dataset


def _in_order(array: da.Array, labels: Labels | None) -> tuple[da.Array, Labels | None]:
    """As (frame, y, x), then any colours."""
    letters = list("tyxs"[: array.ndim]) if labels is None else axis_letters(labels, False)
    if labels is None and array.ndim == 2:
        letters = ["y", "x"]
    letters = ["s" if each == "c" and array.ndim == 4 else each for each in letters]
    others = [each for each in letters if each not in ("y", "x", "s")]
    if not {"y", "x"} <= set(letters) or len(letters) != array.ndim or len(others) != (array.ndim > 2):
        raise InputError(f"frames must be (frame, y, x) or (frame, y, x, 3), not of shape {array.shape}")
    order = sorted(
        range(array.ndim), key=lambda axis: "yxs".find(letters[axis]) if letters[axis] not in others else -1
    )
    array, labels = (
        array.transpose(order),
        labels and labels.transposed([labels.dims[axis] for axis in order]),
    )
    if array.ndim == 2:
        labels = labels and dataclasses.replace(
            labels, dims=("frame", *labels.dims), shape=(1, *labels.shape)
        )
        return array[None], labels
    return array, labels


def _mapped(
    task: FrameTask, array: da.Array, dataset: StackDataset, numbers: Mapping[str, Any]
) -> dict[str, da.Array]:
    """A task for each block of whole frames, and an array for each thing that it computes."""
    reach, axes = dataset.reach or 0, "tyxs"[: array.ndim]
    lengths = _block_lengths(array.chunks[0], max(_MOST_PIXELS // int(np.prod(array.shape[1:3])), 1), reach)
    if lengths != array.chunks[0]:
        array = array.rechunk({0: lengths}, method="tasks")
    if reach and len(lengths) > 1:
        array = da.overlap.overlap_internal(array, {0: reach})
    name = f"{type(task.method).__name__.lower()}-{uuid.uuid4().hex}"
    read = ReadOptions(axes=axes, colour="keep" if len(dataset.frames.frame_shape) == 3 else "grey")
    parts = da.blockwise(
        _run_block,
        "t",
        *(array, axes),
        *(ArraySliceDep((lengths,)), "t"),
        *(dask.delayed((task, read, dataset.reach, numbers), name=f"task-{name}", traverse=False), None),
        name=name,
        concatenate=True,
        align_arrays=False,
        adjust_chunks={"t": lengths},
        meta=np.empty(0, object),
    )

    def part(key: str, dtype: Any, shape: Sequence[int]) -> da.Array:
        out = "tyxs"[: 1 + len(shape)]
        new, meta = dict(zip(out[1:], shape, strict=True)), np.empty((0,) * len(out), dtype)
        return da.blockwise(
            operator.getitem, out, parts, "t", key, None, new_axes=new, name=f"{key}-{name}", meta=meta
        )

    planes = {key: part(key, dtype, task.shape) for key, dtype in task.planes.items()}
    return planes | {key: part(key, dtype, ()) for key, dtype in numbers.items()}


def _block_lengths(chunks: Sequence[int], most: int, least: int) -> tuple[int, ...]:
    """The user's chunks, but of at `most` so many frames, and at `least` what a neighbour borrows."""
    most = max(most, least)
    lengths: list[int] = []
    for chunk in chunks:
        for start in range(0, chunk, most):
            if lengths and lengths[-1] < least:
                lengths[-1] += min(most, chunk - start)
            else:
                lengths.append(min(most, chunk - start))
    if len(lengths) > 1 and lengths[-1] < least:
        lengths[-2:] = [sum(lengths[-2:])]
    return tuple(lengths)


def _run_block(block: np.ndarray, place: tuple[slice], work: tuple[Any, ...]) -> dict[str, np.ndarray]:
    """`block` holds the frames at `place` in the stack, between any neighbours."""
    task, read, reach, numbers = work
    positions = range(place[0].start, place[0].stop)
    before = min(reach or 0, positions[0])
    span = range(before, before + len(positions))
    with limit_threads(1):
        outcome = dataclasses.replace(task, reader=FrameReader(frame_source(block, read), span, reach)).run()
    failures = [f"frame {positions[at - before]} failed: {cause}" for at, cause in outcome.failures.items()]
    known = task.model["warnings"] if task.model else ()
    announce([*failures, *(text for text in dict.fromkeys(outcome.warnings) if text not in known)])
    results = {name: values for name, (_, values) in outcome.blocks.items()}
    succeeded = np.isin(span, list(outcome.failures), invert=True)
    for name, dtype in numbers.items():
        results[name] = np.full(len(span), FAILED if name == "status" else fill_value(dtype), dtype)
        if succeeded.any():
            results[name][succeeded] = outcome.tables["frames"][name]
    return results
