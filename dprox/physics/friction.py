"""What a slider did, read from the force on the spring that pulls it.

The spring's far end moves at V, and the force is k times its stretch. With F* = F/(m·g), the slider's
velocity is therefore V − (m·g/k)·dF*/dt. Everything is in SI units.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.labelled import takes_labelled
from dprox.physics.falls import runs_of
from dprox.plotting.display import FrictionDisplay
from dprox.validation import number, real_array

__all__ = ["REGIMES", "Friction", "analyse_friction"]

REGIMES = ("stick-slip", "inertial", "continuous sliding")
_GRAVITY = 9.81
_AT_REST = 1 / 3  # of V: well clear of both zero, which noise and creep blur, and steady sliding
_CHECK = "check that it is F/(m·g), and the mass (kg), stiffness (N/m), velocity (m/s) and rate (Hz)"
_BAND = 1.5  # an oscillation's frequency may wander by this factor


@dataclass(frozen=True, eq=False)
class Friction(FrictionDisplay):
    """One record's motion. Times count from its first sample."""

    slider_velocity: np.ndarray  # m/s, from each sample to the next
    events: dict[str, np.ndarray]  # start and stop (s), force_drop (F/mg), peak_velocity (m/s)
    stick_times: np.ndarray  # s, from each event's stop to the next one's start
    motion_times: np.ndarray  # s, each event's duration
    stick_fraction: float  # the share of the time spent below V/3
    periodicity: float  # the share of the velocity's variance near its main frequency
    frequency: float  # Hz, that frequency
    regime: str
    rate: float  # Hz
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, float | int | str]:
        """One row of a table. A mean over no event is NaN."""
        columns = {
            "stick_time": self.stick_times,
            "motion_time": self.motion_times,
            "force_drop": self.events["force_drop"],
            "peak_velocity": self.events["peak_velocity"],
        }
        means = {f"mean_{name}": float(v.mean()) if len(v) else float("nan") for name, v in columns.items()}
        shape = {
            "stick_fraction": self.stick_fraction,
            "periodicity": self.periodicity,
            "frequency": self.frequency,
        }
        return {"regime": self.regime, "events": len(self.motion_times), **shape, **means}


@takes_labelled("signal")
def analyse_friction(
    force: ArrayLike,
    *,
    mass: float,
    stiffness: float,
    velocity: float,
    rate: float | None = None,
    sigma: float = 0.0,
    start_velocity: float = 400e-6,
    stop_velocity: float = 40e-6,
) -> Friction:
    """Find the slip events and the regime in a filtered `force` (samples,), given as F/(m·g).

    Args:
        force: evenly sampled, and already filtered: its differences give the velocity.
        mass: of the slider, kg.
        stiffness: of the spring, N/m.
        velocity: at which the spring is pulled, m/s.
        rate: of sampling, Hz. An xarray or pandas record brings its own.
        sigma: the noise's standard deviation before filtering. Drops below twice this are not events.
        start_velocity: an event must exceed this, m/s.
        stop_velocity: it extends both ways until the slider is slower than this, m/s.

    Returns:
        The `slider_velocity`, the table of `events`, and the `regime` with the numbers that decide it.

    Example:
        >>> from dprox import synthetic
        >>> from dprox.physics.friction import analyse_friction
        >>> force = synthetic.stick_slip(5000, seed=0)
        >>> analyse_friction(force, mass=0.0307, stiffness=168, velocity=450e-6, rate=2000).regime
        'stick-slip'
    """
    force = real_array(force, "force")
    if force.ndim != 1 or len(force) < 3:
        raise InputError(f"force must be one channel of at least 3 samples, not of shape {force.shape}")
    if rate is None:
        raise InputError("the force has no time base; give its sampling `rate`, in Hz")
    given = {"mass": mass, "stiffness": stiffness, "velocity": velocity, "rate": rate}
    slider = Slider(
        **{name: number(value, name, positive=True) for name, value in given.items()},
        start_velocity=number(start_velocity, "start_velocity"),
        stop_velocity=number(stop_velocity, "stop_velocity"),
    )
    if slider.start_velocity < slider.stop_velocity:
        raise InputError(
            f"start_velocity ({start_velocity:g}) must be at least stop_velocity ({stop_velocity:g})"
        )
    return slider.analyse(np.arange(len(force)), force, number(sigma, "sigma"))


@dataclass(frozen=True)
class Slider:
    """An experiment, by the arguments of `analyse_friction`."""

    mass: float
    stiffness: float
    velocity: float
    rate: float
    start_velocity: float
    stop_velocity: float

    @property
    def compliance(self) -> float:
        """The spring's stretch under the slider's weight, m."""
        return self.mass * _GRAVITY / self.stiffness

    def velocities(self, force: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
        """From each value of `force` to the next, which comes `steps` samples later."""
        return self.velocity - self.compliance * self.rate * (np.diff(force) / steps)

    def analyse(self, at: np.ndarray, force: np.ndarray, sigma: float, most: int | None = None) -> Friction:
        """The motion under a `force` that is straight between the samples `at`, the first of which is 0.

        The result's `slider_velocity` is given at those samples. Spectra are averaged over stretches of at
        `most` so many samples.
        """
        steps, drive, rate = np.diff(at), self.velocity, self.rate
        slider = self.velocities(force, steps)
        events = _events(at / rate, force, slider, 2 * sigma, self.start_velocity, self.stop_velocity)
        stick_fraction = _share(slider < _AT_REST * drive, steps)
        swings = slider - np.average(slider, weights=steps)
        frequency, periodicity = _main_oscillation(at, swings, rate, most or int(at[-1]))
        swing = np.sqrt(periodicity * np.average(swings**2, weights=steps))
        # An oscillation must matter beside V, and its trace in the force must stand above the noise.
        visible = swing > max(drive / 10, sigma * self.compliance * 2 * np.pi * frequency / 2)
        regime = REGIMES[0 if stick_fraction >= 0.5 else 1 if periodicity >= 0.5 and visible else 2]

        doubts = _mismatch(force, slider / drive, steps, stick_fraction, sigma)
        warnings = [f"{doubt}; {_CHECK}" for doubt in doubts]
        if regime == REGIMES[0] and not len(events["start"]):
            warnings.append(
                f"no whole slip exceeds {self.start_velocity:g} m/s, though the slider sticks; "
                "lower start_velocity"
            )
        return Friction(
            slider_velocity=np.append(slider, slider[-1]),
            events=events,
            stick_times=events["start"][1:] - events["stop"][:-1],
            motion_times=events["stop"] - events["start"],
            stick_fraction=stick_fraction,
            periodicity=periodicity,
            frequency=frequency,
            regime=regime,
            rate=rate,
            warnings=tuple(warnings),
        )


def _share(holds: np.ndarray, steps: np.ndarray) -> float:
    """The share of the time for which something `holds`, on pieces of `steps` samples."""
    return float(steps[holds].sum() / steps.sum())


def _events(
    times: np.ndarray, force: np.ndarray, slider: np.ndarray, least_drop: float, start: float, stop: float
) -> dict[str, np.ndarray]:
    """The runs faster than `stop` that exceed `start`, but for those that the record's ends cut."""
    runs = runs_of(slider > stop)
    runs = runs[(runs[:, 0] > 0) & (runs[:, 1] < len(slider))]
    peaks = np.maximum.reduceat(slider, runs.ravel())[::2] if len(runs) else np.empty(0)
    runs, peaks = runs[peaks > start], peaks[peaks > start]
    spans = (force[first : last + 1] for first, last in runs)
    drops = np.array([(np.maximum.accumulate(span) - span).max() for span in spans], np.float64)
    kept = drops > least_drop
    starts, stops = times[runs[kept].T]
    return {"start": starts, "stop": stops, "force_drop": drops[kept], "peak_velocity": peaks[kept]}


def _main_oscillation(at: np.ndarray, swings: np.ndarray, rate: float, most: int) -> tuple[float, float]:
    """The centre (Hz) of the band that holds most of the variance, and its share. It needs five cycles."""
    total = int(at[-1])
    length = -(-total // -(-total // most))  # of equal stretches
    power = np.zeros((1 << length.bit_length()) // 2 + 1)
    for start in range(0, total, length):
        stretch = np.repeat(swings, np.diff(np.clip(at, start, start + length)))
        power += np.abs(np.fft.rfft(stretch, 2 * len(power) - 2)) ** 2
    frequencies = np.linspace(0, rate / 2, len(power))
    lowest = 5 * rate / length
    if lowest >= rate / 2 or not power.any():
        return 0.0, 0.0
    below = np.append(0, np.cumsum(power))
    centres = np.geomspace(lowest, rate / 2, 200)
    low, high = np.searchsorted(frequencies, [centres / _BAND, centres * _BAND])
    shares = (below[high] - below[low]) / below[-1]
    best = int(shares.argmax())
    band = slice(low[best], high[best])
    return float(np.average(frequencies[band], weights=power[band] + 1e-300)), float(shares[best])


def _mismatch(
    force: np.ndarray, relative: np.ndarray, steps: np.ndarray, stick_fraction: float, sigma: float
) -> list[str]:
    """Signs that the parameters or their units do not belong to this force. `relative` is velocity over V."""
    if _share(relative < -0.5, steps) > 0.3:
        return ["the force rises faster than the spring can load it, as if the slider moved backwards"]
    falls = -np.minimum(np.diff(force), 0).sum()
    if stick_fraction < 0.5 and _share(relative < 1, steps) > 0.8 and falls > max(np.ptp(force), 10 * sigma):
        return ["the force is a saw tooth, but rises too slowly for a slider at rest"]
    return []
