"""`.plot()` and the notebook display of results. The result classes inherit from these."""

import html
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dprox.labelled import Labelled
from dprox.plotting import frames, signals
from dprox.plotting.facts import fact_label, fact_value, telling
from dprox.plotting.friction import draw_motion
from dprox.plotting.style import figure_url, new_figure
from dprox.plotting.tuning import draw_tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Display(Labelled):
    """A result's main numbers, its warnings and its figure, as HTML."""

    _facts: ClassVar[tuple[str, ...]]

    def _figure(self, *, managed: bool) -> "Figure":
        raise NotImplementedError

    def _repr_html_(self: Any) -> str:
        facts = telling({name: getattr(self, name) for name in self._facts})
        rows = [(fact_label(name), fact_value(value)) for name, value in facts.items() if value is not None]
        rows += [("warning", text) for text in self.warnings]
        cells = "".join(
            f'<tr><th>{label}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
            for label, text in rows
        )
        image = f'<img src="{figure_url(self._figure(managed=False))}" alt="plot" style="max-width: 100%">'
        return f"<div><b>{type(self).__name__}</b><table>{cells}</table>{image}</div>"


class SignalDisplay(_Display):
    """For a result with `z`, `estimate`, `times` and `tuning`."""

    _facts = ("lam", "sigma", "noise", "gap", "converged")

    def plot(
        self,
        *,
        truth: ArrayLike | None = None,
        times: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> "Figure":
        """A pyplot figure of each channel's data and fit, its residual, and the search for λ."""
        return self._figure(truth, times, names, managed=True)

    def _figure(
        self: Any, truth: Any = None, times: Any = None, names: Any = None, *, managed: bool
    ) -> "Figure":
        width, height = signals.signal_size(len(np.atleast_2d(self.z)))
        times = self.times if times is None else times
        with _beside_search(self.tuning, width - 2, height, managed) as (figure, main):
            signals.signal_figure(
                self.z, self.estimate, truth=truth, times=times, names=names, time_label="time", figure=main
            )
        return figure


class ImageDisplay(_Display):
    """For a result with `z`, `estimate`, `options.channel_axis` and `tuning`."""

    _facts = ("lam", "sigma", "noise", "gap", "converged")

    def _plain_axes(self: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
        axes = ["y", "x"]
        if len(shape) == 3:
            given = self.options.channel_axis
            axes.insert(given % 3 if given is not None else 2 if shape[-1] <= 4 else 0, "channel")
        return tuple(axes)

    def plot(self) -> "Figure":
        """A pyplot figure of the image, its denoised version, the residual, and the search for λ."""
        return self._figure(managed=True)

    def _figure(self: Any, *, managed: bool) -> "Figure":
        data, fit = self.z, self.estimate
        if fit.ndim == 3:
            axis = self._plain_axes(fit.shape).index("channel")
            data, fit = np.moveaxis(data, axis, -1), np.moveaxis(fit, axis, -1)
        limits, residual = frames.display_limits(data), (data - fit).reshape(*fit.shape[:2], -1).mean(axis=2)
        reach = 3 * signals.spread(residual) or 1.0
        with _beside_search(self.tuning, *frames.frame_size(fit.shape, 3), managed) as (figure, main):
            before, after, removed = main.subplots(1, 3, sharex=True, sharey=True)
            frames.draw_image(before, data, limits, "data")
            frames.draw_image(after, fit, limits, "denoised")
            frames.draw_map(removed, residual, (-reach, reach), "residual", "RdBu_r")
            after.set_ylabel("")
        return figure


class TextureDisplay(_Display):
    """For a result with `labels`, `h` and `tuning`."""

    _facts = ("scale", "lam", "alpha", "gap", "converged")
    _axes = ("z", "y", "x")

    def plot(self, image: ArrayLike | None = None, *, truth: ArrayLike | None = None) -> "Figure":
        """A pyplot figure of the contours, over `image` if given, and the regularity h.

        Beside them is the search for λ and α, which shape h, and the labels only with `refine=False`.
        """
        return self._figure(image, truth, managed=True)

    def _figure(self: Any, image: Any = None, truth: Any = None, *, managed: bool) -> "Figure":
        image, truth = (None if each is None else np.asarray(each) for each in (image, truth))
        if self.labels.ndim == 1:
            with _beside_search(self.tuning, 8, 3.5, managed) as (figure, main):
                frames.draw_phases(main.subplots(), image, self.labels, truth)
            return figure
        count = 1 if self.h is None else 2
        with _beside_search(self.tuning, *frames.frame_size(self.labels.shape, count), managed) as (
            figure,
            main,
        ):
            panels = main.subplots(1, count, sharex=True, sharey=True, squeeze=False)[0]
            frames.draw_contours(panels[0], image, self.labels, truth)
            if self.h is not None:
                frames.draw_map(panels[1], self.h, frames.display_limits(self.h), "regularity h")
        return figure


class FrictionDisplay(_Display):
    """For a result with `slider_velocity` (m/s), `rate` and `events`."""

    _facts = ("regime", "stick_fraction")
    _elapsed = ("start", "stop")

    def _own_units(self) -> dict[str, str]:
        speeds = dict.fromkeys(("slider_velocity", "peak_velocity"), "m/s")
        times = dict.fromkeys(("start", "stop", "stick_times", "motion_times"), "s")
        return speeds | times | {"rate": "Hz", "frequency": "Hz", "force_drop": "m·g"}

    def plot(self) -> "Figure":
        """A pyplot figure of the slider's velocity, with the slip events shaded."""
        return self._figure(managed=True)

    def _figure(self: Any, *, managed: bool) -> "Figure":
        figure = new_figure(10, 3.5, managed=managed)
        times = np.arange(len(self.slider_velocity)) / self.rate
        axes = figure.subplots()
        draw_motion(axes, times, 1e6 * self.slider_velocity, self.events)
        axes.set_title(self.regime, loc="left", fontsize="medium")
        return figure


@contextmanager
def _beside_search(tuning: Any, width: float, height: float, managed: bool) -> Iterator[tuple["Figure", Any]]:
    """A figure and the part of it to draw on. The search is added last, so `axes[0]` is the main plot."""
    if not tuning:
        figure = new_figure(width, height, managed=managed)
        yield figure, figure
        return
    beside, height = 4.4 if len(tuning.names) == 2 else 3.6, max(height, 3.2)
    figure = new_figure(width + beside, height, managed=managed)
    main, side = figure.subfigures(1, 2, width_ratios=[width, beside], squeeze=False)[0]
    yield figure, main
    axes = side.subplots()
    if height > 5:
        axes.set_box_aspect(1)
    draw_tuning(axes, tuning)
