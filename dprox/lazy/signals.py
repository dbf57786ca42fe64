"""Lazy `filter`: the job's analysis of a record, whole or in windows."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from dprox.errors import InputError
from dprox.jobs.engine.coordinates import kept_labels, with_labels
from dprox.jobs.engine.pool import Pool
from dprox.jobs.signals.analysis import Analysis, Findings
from dprox.jobs.signals.long_signal import Window
from dprox.jobs.signals.records import FILTER, Filtering
from dprox.jobs.signals.single import RecordDataset
from dprox.lazy.common import as_dask, carried_model, check_options, stored_group
from dprox.readers import ReadOptions, RecordSource, Signal, list_records
from dprox.readers.arrays.memory import axis_letters
from dprox.signals import SignalModel
from dprox.signals.condense import BLOCK
from dprox.store import Group
from dprox.threads import limit_threads
from dprox.validation import announce


def filter(signal: Any, *, model: Any = None, **options: Any) -> xr.Dataset:
    """Filter a signal lazily, as `run_filter` does.

    A record of up to 4 million values is one task, which also tunes it. A longer one is tuned now, on
    stretches spread over it, and is then fitted in windows that meet without a seam. Each window reads as far
    around it as the fit needs.

    Args:
        signal: a dask array, (samples,) or (channels, samples), or a DataArray, in any chunks.
        model: the `model` of a `filter_signal` result, a store, or an earlier lazy result of a long record.
        **options: those of `run_filter`, such as `order` or `lam`.

    Returns:
        A Dataset of the `data` and its `estimate`, with `lam` and `sigma` for each channel, and the `gap`.

    Example:
        >>> import dask.array, dprox
        >>> truth = dprox.synthetic.steps(2000, seed=0)
        >>> z = dask.array.from_array(dprox.synthetic.add_noise(truth, 0.3, seed=0), chunks=300)
        >>> bool((dprox.lazy.filter(z, order=1).estimate - truth).std() < 0.15)
        True
    """
    check_options(FILTER, options, ["gather"])
    array, labels = as_dask(signal, "signal")
    if array.ndim not in (1, 2):
        raise InputError(f"signal must be shaped (samples,) or (channels, samples), not {array.shape}")
    given = None if model is None else _signal_model(model)
    if given and options:
        raise InputError(f"{min(options)} is fixed by the model; leave it out, or leave the model out")
    source: Any = array
    axes = "ct"[-array.ndim :]
    if labels:
        source = xr.DataArray(array, labels.coords, labels.dims, labels.name, labels.attrs)
        axes = "".join("t" if letter == "t" else "c" for letter in axis_letters(labels, True))
    with tempfile.TemporaryDirectory(prefix="dprox-") as folder:
        chosen = given.options.to_dict() if given else options
        (dataset,) = FILTER.job(
            source, chosen | {"axes": axes} | ({} if labels else {"time": "none"}), Path(folder), True
        ).datasets
        assert isinstance(dataset, RecordDataset)
        record = dataset.record
        announce(record.warnings)
        if dataset.items > 1 and not given:
            given = SignalModel.from_dict(dataset.tune(Group(Path(folder)), Pool())["model"])
            announce(given.warnings)
    data = da.moveaxis(array, axes.index("t"), -1)
    data = data[None] if data.ndim == 1 else data
    found = _in_windows(dataset, given, data) if given else _whole(dataset, data)

    units = {"units": record.units[0]} if len(set(record.units)) == 1 and record.units[0] else {}
    variables = {
        name: xr.Variable(("channel", "sample")[: values.ndim], values, None if name == "gap" else units)
        for name, values in ({"data": data} | found).items()
    }
    result = xr.Dataset(variables, attrs={"model": json.dumps(given.to_dict())} if given else {})
    if array.ndim == 1:
        result = result.isel(channel=0)
    if labels is None:
        return result
    dims, coords = kept_labels(
        labels, {str(dim): size for dim, size in result["data"].sizes.items()}, None, {}
    )
    return with_labels(result, dims, coords, labels.name, labels.attrs).transpose(*labels.dims, ...)


def _signal_model(model: Any) -> SignalModel:
    if isinstance(model, SignalModel):
        return model
    if not (data := carried_model(model)):
        attributes = stored_group(model, ["filter", "friction"]).attrs
        data = attributes.get("model") or attributes.get("summary", {}).get("model")
    if not data:
        raise InputError(f"{model} holds no model of one record; give the `model` of a filter_signal result")
    return SignalModel.from_dict(data)


def _whole(dataset: RecordDataset, data: da.Array) -> dict[str, da.Array]:
    record = dataset.record
    times = record.read_times(0, record.shape[1])
    fields = list(record.names), list(record.units), record.rate, times, record.start, record.name, ()
    part = dask.delayed(_fit_whole)(dask.delayed((dataset.analysis, fields), traverse=False), data)
    shapes = {"estimate": record.shape, "lam": record.shape[:1], "sigma": record.shape[:1], "gap": ()}
    return {name: da.from_delayed(part[name], shape, float) for name, shape in shapes.items()}


def _fit_whole(work: tuple[Analysis, tuple[Any, ...]], data: np.ndarray) -> dict[str, np.ndarray]:
    analysis, fields = work
    with limit_threads(1):
        found = analysis.whole(Signal(np.ma.filled(data.astype(np.float64), np.nan), *fields), {})
    channels = found.tables["channels"]
    return _kept(found, found.summary["gap"]) | {name: channels[name] for name in ("lam", "sigma")}


def _in_windows(dataset: RecordDataset, model: SignalModel, data: da.Array) -> dict[str, da.Array]:
    record, analysis, length = dataset.record, Filtering(model.options), dataset.length
    channels, samples = record.shape
    if len(model.lam) != channels:
        raise InputError(f"the model is of {len(model.lam)} channel(s), and the signal has {channels}")
    if record.uneven or not analysis.takes_windows(record):
        raise InputError("a model needs even sampling, and no kernel or solver; give its `lam` in its place")
    # A window reads its own context. A lone one has none, and takes its samples from the graph.
    source = data if dataset.items == 1 else dask.delayed(record, traverse=False)
    work = dask.delayed((analysis, model.to_dict()), traverse=False)
    spans = [(start, min(start + length, samples)) for start in range(0, samples, length)]
    parts = [dask.delayed(_fit_window)(work, source, *span, length) for span in spans]
    estimates = [
        da.from_delayed(part["estimate"], (channels, stop - start), float)
        for part, (start, stop) in zip(parts, spans, strict=True)
    ]
    return {
        "estimate": da.concatenate(estimates, axis=1),
        "lam": da.asarray(np.array(model.lam)),
        "sigma": da.asarray(np.array(model.sigma)),
        "gap": da.stack([da.from_delayed(part["gap"], (), float) for part in parts]).max(),
    }


def _fit_window(
    work: tuple[Analysis, Mapping[str, Any]],
    source: RecordSource | np.ndarray,
    start: int,
    stop: int,
    length: int,
) -> dict[str, np.ndarray]:
    analysis, model = work
    if not isinstance(source, RecordSource):
        (source,) = list_records(source, ReadOptions(axes="ct", time="none"))
    length = -(-length // BLOCK) * BLOCK
    with tempfile.TemporaryDirectory(prefix="dprox-") as scratch, limit_threads(1):
        found = analysis.window(Window(source, {}, dict(model), start, stop, length, Path(scratch)))
    return _kept(found, max(fit["gap"] for fit in found.summary["fits"]))


def _kept(found: Findings, gap: float) -> dict[str, np.ndarray]:
    announce(found.warnings)
    return {"estimate": found.series["estimate"], "gap": np.array(gap)}
