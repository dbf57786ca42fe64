"""The `friction` job: filter each force record, then measure its slip events and its regime."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.inputs import stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.signals.analysis import Findings
from dprox.jobs.signals.conditions import Conditions
from dprox.jobs.signals.datasets import record_datasets
from dprox.jobs.signals.filter_windows import filter_window
from dprox.jobs.signals.long_signal import Window, Windows
from dprox.jobs.signals.records import Filtering
from dprox.jobs.signals.single import RecordDataset
from dprox.options import NUMBER, Options, option
from dprox.physics.friction import Friction, Slider
from dprox.readers import ReadOptions, RecordSource, Signal
from dprox.signals import FilterOptions, SignalModel
from dprox.store.status import Status

_MICRO = 1e6  # the store has velocities in µm/s, as the field does
_SPECTRUM = (1 << 21) - 1  # samples of a long record that are transformed at a time, to bound the memory


@dataclass(frozen=True)
class Thresholds(Options):
    """An event exceeds `start_velocity`, and extends both ways down to `stop_velocity`."""

    start_velocity: float = option(400.0, NUMBER, "A slip event exceeds this, in µm/s.")
    stop_velocity: float = option(40.0, NUMBER, "It lasts until the slider is this slow.")

    def check(self) -> None:
        if self.start_velocity < self.stop_velocity:
            raise InputError("start_velocity must be at least stop_velocity")


@dataclass(frozen=True)
class SlipAnalysis(Filtering):
    """Of force over weight. The `conditions` are mass (g), stiffness (N/m) and driving velocity (µm/s)."""

    thresholds: Thresholds

    series: ClassVar[Mapping[str, str]] = {"velocity": "µm/s"}

    def check(self, record: RecordSource) -> None:
        if record.shape[0] > 1:
            channels = ", ".join(record.names)
            raise InputError(f"{record.name} has the channels {channels}; choose the force with --channel")
        if not record.rate:
            raise InputError(f"{record.name} has no time base; give its sampling rate with --rate")

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        events = {"start": "s", "stop": "s", "force_drop": "m·g", "peak_velocity": "µm/s"}
        return super().units(record) | {"events": events}

    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        found = super().whole(signal, conditions)
        force, times = found.series["estimate"][0], signal.times
        if times is not None:  # velocities are differences at a steady rate
            even = np.linspace(times[0], times[-1], len(times))
            force = np.interp(even, times, force)
        slider, sigma = self._slider(signal, conditions), found.summary["parameters"]["sigma"]
        friction = slider.analyse(np.arange(len(force)), force, sigma)
        velocity = friction.slider_velocity * _MICRO
        found.series["velocity"] = velocity if times is None else np.interp(times, even, velocity)
        return _with_motion(found, friction, signal.start, conditions)

    def window(self, window: Window) -> Findings:
        found, length = filter_window(window, beyond=1), window.stop - window.start
        force = found.series["estimate"]
        if force.shape[1] == 1:  # the record's last sample, alone in its window, moves as the one before
            before = found.summary["fits"][0]["first"]
            force = np.interp([window.start - 1, window.start], before["at"], before["values"][0])[None]
        velocity = self._slider(window.record, window.conditions).velocities(force[0]) * _MICRO
        velocity = np.append(velocity, velocity[-1])
        found.series = {"estimate": found.series["estimate"][:, :length], "velocity": velocity[:length]}
        return found

    def conclude(self, windows: Windows) -> Findings:
        """The slider's velocity is constant on each segment, so the segments tell all about its motion."""
        segments = windows.table("segments", ["start", "level", "slope"])
        at = np.append(segments["start"], windows.record.shape[1] - 1)
        force = np.append(
            segments["level"], segments["level"][-1] + segments["slope"][-1] * (at[-1] - at[-2])
        )
        sigma = SignalModel.from_dict(windows.model).sigma[0]
        friction = self._slider(windows.record, windows.conditions).analyse(at, force, sigma, _SPECTRUM)
        return _with_motion(super().conclude(windows), friction, windows.record.start, windows.conditions)

    def _slider(self, record: Signal | RecordSource, conditions: Mapping[str, Any]) -> Slider:
        return Slider(
            mass=conditions["mass"] / 1e3,
            stiffness=conditions["stiffness"],
            velocity=conditions["velocity"] / _MICRO,
            rate=record.rate or 0.0,
            start_velocity=self.thresholds.start_velocity / _MICRO,
            stop_velocity=self.thresholds.stop_velocity / _MICRO,
        )


def _with_motion(
    found: Findings, friction: Friction, start: float, conditions: Mapping[str, Any]
) -> Findings:
    """`found` with the events and the regime, in the store's units, of a record that begins at `start`."""
    events = friction.events
    times = {"start": events["start"] + start, "stop": events["stop"] + start}
    found.tables["events"] = events | times | {"peak_velocity": events["peak_velocity"] * _MICRO}
    found.summary |= friction.summary() | dict(conditions)
    found.summary["mean_peak_velocity"] *= _MICRO
    found.warnings += friction.warnings
    return found


def _job(
    inputs: Any, conditions: Conditions, thresholds: Thresholds, options: FilterOptions, read: ReadOptions
) -> Job:
    opened = record_datasets(inputs, SlipAnalysis(options, thresholds), read)
    records = [dataset for dataset in opened if isinstance(dataset, RecordDataset)]
    for record, values in zip(records, conditions.resolve([each.name for each in records]), strict=True):
        record.conditions = values
    return Job("friction", stored_options(options, thresholds, read), opened, revision=2)


FRICTION = JobKind(
    _job,
    (Conditions, Thresholds, FilterOptions),
    "signals",
    only={FilterOptions: ("lam", "noise", "search", "seed", "refit", "clean")},
    sharing=("refit", "mass", "stiffness", "velocity", *Thresholds.declared()),
)


def run_friction(
    inputs: Any,
    output: Output,
    *,
    mass: float | str | None = None,
    stiffness: float | str | None = None,
    velocity: float | str | None = None,
    table: Any = None,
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
    vary: Any = None,
) -> Status:
    """`dprox friction`: filter each record of force over weight, and find its slip events and its regime.

    Args:
        inputs, output, channel, read, client, overwrite, vary: as in `run_filter`.
        mass, stiffness, velocity: of the slider, the spring and the drive. Bare numbers are in g, N/m and
            µm/s, and text may carry a unit, as in "1.1 mm/s".
        table: a CSV file with a row per record, under `name`, `mass`, `stiffness` and `velocity`. It wins
            over the three arguments. Other columns are as in `run_filter`.
        pattern: where the records' names hold what is not given; by default "k{stiffness}Nm_v{velocity}".
        start_velocity, stop_velocity: as in `analyse_friction`, but in µm/s.
        lam, noise, search, seed, refit, clean: as in `filter_signal`.

    Returns:
        The store's status, with each record's regime in its `summary`. A record that fails does not raise,
        so check `complete`.

    Example:
        >>> from dprox import run_friction, synthetic
        >>> force = synthetic.add_noise(synthetic.stick_slip(5000, seed=0), 0.002, seed=0)
        >>> known = {"mass": 30.7, "stiffness": 168, "velocity": 450}
        >>> status = run_friction(force, "friction.zarr", **known, read={"rate": 2000})
        >>> status.inputs[0].summary["regime"]
        'stick-slip'
    """
    return FRICTION.run(**locals())
