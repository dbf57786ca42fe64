"""`open_result`: a store as pandas frames and xarray Datasets."""

import html
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dprox.errors import InputError
from dprox.readers.guard import listing
from dprox.report.contents import Contents, open_results
from dprox.report.exports.tables import table_names
from dprox.report.trends import measurement_units
from dprox.report.words import run_state
from dprox.validation import announce

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class UnknownInput(InputError, KeyError):
    """Bad input, and what a mapping raises."""

    __str__ = InputError.__str__  # a KeyError would quote its message


class Result:
    """A store as it was when it was opened. `result[name]` is an input's arrays, as a lazy Dataset.

    Options that were varied are dimensions of that Dataset. A frame has its units in `attrs`.
    """

    def __init__(self, path: str | os.PathLike) -> None:
        self._status, self._contents = open_results(os.path.abspath(path))
        if damaged := next((each for each in self._contents if each.status.damage), None):
            raise InputError(str(damaged.status.damage))
        self._by_name: dict[str, list[Contents]] = {}
        for each in self._contents:
            self._by_name.setdefault(each.input, []).append(each)

    @property
    def complete(self) -> bool:
        """Whether everything is done, with no failure."""
        return self._status.complete

    @property
    def inputs(self) -> list[str]:
        """The inputs' names, in order."""
        return list(self._by_name)

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return list(dict.fromkeys(name for each in self._contents for name in table_names(each)))

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each input and setting: its `input`, conditions, setting and measurements."""
        import pandas as pd

        frame = pd.DataFrame([each.summary_row() for each in self._contents])
        frame.attrs["units"] = _agreed([measurement_units(each) for each in self._contents])
        return frame

    def table(self, name: str) -> "pd.DataFrame":
        """A table's rows for all inputs and settings, led by the same columns as in `summary`."""
        import pandas as pd

        if name not in self.tables:
            raise InputError(
                f"{self._status.path} has no table {name!r}; choose among {listing(self.tables) or 'none'}"
            )
        pieces = [
            pd.DataFrame({n: v.astype(object) if v.dtype.kind == "T" else v for n, v in piece.items()})
            for each in self._contents
            for piece in each.identified(name)
        ]
        frame = pd.concat([each for each in pieces if len(each)] or pieces[:1], ignore_index=True)
        frame.attrs["units"] = _agreed([each.units(name) for each in self._contents])
        return frame

    def plot(self) -> "Figure":
        """A pyplot figure of the measurements against the conditions and options, or else of one input."""
        return self._figure(managed=True)

    def __getitem__(self, name: str) -> "xr.Dataset":
        from dprox.report.datasets import input_dataset, varied_dataset

        settings = self._settings_of(name)
        if failed := next((each for each in settings if each.attrs.get("failure")), None):
            raise InputError(f"{failed.name} has no results: {failed.attrs['failure']}")
        if name not in self._by_name and len(settings) == 1:
            return input_dataset(settings[0])
        try:
            return varied_dataset(settings)
        except ValueError as error:
            raise InputError(
                f"the settings of {name} differ in their axes; ask for one: result[{settings[0].name!r}]"
            ) from error

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"<Result of {self._status.job}: {self._state()} Inputs: {listing(self.inputs)}.>"

    def _settings_of(self, name: str) -> list[Contents]:
        found = self._by_name.get(name) or [c for c in self._contents if name in (c.name, c.status.name)]
        if not found:
            raise UnknownInput(
                f"{self._status.path} has no input named {name!r}; choose among {listing(self.inputs)}"
            )
        return found

    def _state(self) -> str:
        return run_state(self._status, self._contents)

    def _figure(self, *, managed: bool) -> "Figure":
        from dprox.report.glance import glance

        return glance(self._contents, managed=managed)

    def _repr_html_(self) -> str:
        from dprox.plotting.style import figure_url

        title = html.escape(f"{os.path.basename(self._status.path)}: {self._status.job}")
        table = self.summary.drop(columns="source").to_html(max_rows=12, index=False)
        image = f'<img src="{figure_url(self._figure(managed=False))}" alt="plot" style="max-width: 100%">'
        return f"<div><b>{title}</b><p>{html.escape(self._state())}</p>{table}{image}</div>"


def _agreed(units: list[Mapping[str, str]]) -> dict[str, Any]:
    """Each column's unit. Rows in different units cannot be compared, which draws a warning."""
    found: dict[str, dict[str, None]] = {}
    for column, unit in (item for each in units for item in each.items()):
        found.setdefault(column, {})[unit] = None
    if mixed := [f"{column} ({', '.join(each)})" for column, each in found.items() if len(each) > 1]:
        announce([f"the inputs differ in the units of {listing(mixed, 3)}, and rows are not converted"], 2)
    return {column: " or ".join(each) for column, each in found.items()}


def open_result(path: str | os.PathLike) -> Result:
    """Open the store of any job, finished or not, as pandas frames and xarray Datasets.

    Args:
        path: the output of a job.

    Returns:
        The result. `summary` and `table(name)` are frames over all the inputs, and `result[input_name]` is a
        Dataset that reads its arrays only when they are computed. What is not done reads as NaN, 255 or -1.

    Warns:
        DproxWarning: if the store is incomplete.

    Example:
        >>> import dprox, numpy as np
        >>> z = dprox.synthetic.add_noise(np.repeat([0.0, 2.0, 1.0], 200), 0.1)
        >>> _ = dprox.run_changes(z, "steps.zarr", read={"rate": 100})
        >>> result = dprox.open_result("steps.zarr")
        >>> result.table("changes")["time"].tolist()
        [2.0, 4.0]
        >>> round(result["signal"].estimate.sel(time=3.0).values.item())
        2
    """
    result = Result(path)
    if not result.complete:
        announce([f"{path}: {result._state()}"])
    return result
