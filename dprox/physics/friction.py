"""What a slider did, read from the force on the spring that pulls it.

The spring's far end moves at V, and the force is k times its stretch. With F* = F/(m·g), the slider's
velocity is therefore V − (m·g/k)·dF*/dt. Everything is in SI units.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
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


def analyse_friction(
    force: ArrayLike,
    *,
    mass: float,
    stiffness: float,
    velocity: float,
    rate: float,
    sigma: float = 0.0,
    start_velocity: float = 400e-6,
    stop_velocity: float = 40e-6,
) -> Friction:
    """Find the slip events and the regime in a filtered `force` (samples,), given as F/(m·g).

    Args:
        mass: of the slider, kg.
        stiffness: of the spring, N/m.
        velocity: at which the spring is pulled, m/s.
        rate: of sampling, Hz.
        sigma: the noise's standard deviation before filtering. Drops below twice this are not events.
        start_velocity: an event must exceed this, m/s.
        stop_velocity: it extends both ways until the slider is slower than this, m/s.
    """
    force = real_array(force, "force")
    if force.ndim != 1 or len(force) < 3:
        raise InputError(f"force must be one channel of at least 3 samples, not of shape {force.shape}")
    given = {"mass": mass, "stiffness": stiffness, "velocity": velocity, "rate": rate}
    mass, stiffness, velocity, rate = (number(value, name, positive=True) for name, value in given.items())
    sigma, stop_velocity = number(sigma, "sigma"), number(stop_velocity, "stop_velocity")
    if number(start_velocity, "start_velocity") < stop_velocity:
        raise InputError(
            f"start_velocity ({start_velocity:g}) must be at least stop_velocity ({stop_velocity:g})"
        )

    compliance = mass * _GRAVITY / stiffness
    slider = velocity - compliance * rate * np.diff(force)
    events = _events(force, slider, rate, 2 * sigma, start_velocity, stop_velocity)
    stick_fraction = float(np.mean(slider < _AT_REST * velocity))
    frequency, periodicity = _main_oscillation(slider, rate)
    swing = np.sqrt(periodicity) * slider.std()
    # An oscillation must matter beside V, and its trace in the force must stand above the noise.
    visible = swing > max(velocity / 10, sigma * compliance * 2 * np.pi * frequency / 2)
    regime = REGIMES[0 if stick_fraction >= 0.5 else 1 if periodicity >= 0.5 and visible else 2]

    warnings = [f"{doubt}; {_CHECK}" for doubt in _mismatch(force, slider / velocity, stick_fraction, sigma)]
    if regime == REGIMES[0] and not len(events["start"]):
        warnings.append(
            f"no whole slip exceeds {start_velocity:g} m/s, though the slider sticks; lower start_velocity"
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


def _events(
    force: np.ndarray, slider: np.ndarray, rate: float, least_drop: float, start: float, stop: float
) -> dict[str, np.ndarray]:
    """The runs faster than `stop` that exceed `start`, but for those that the record's ends cut."""
    runs = np.flatnonzero(np.diff(slider > stop, prepend=False, append=False)).reshape(-1, 2)
    runs = runs[(runs[:, 0] > 0) & (runs[:, 1] < len(slider))]
    peaks = np.maximum.reduceat(slider, runs.ravel())[::2] if len(runs) else np.empty(0)
    runs, peaks = runs[peaks > start], peaks[peaks > start]
    spans = (force[first : last + 1] for first, last in runs)
    drops = np.array([(np.maximum.accumulate(span) - span).max() for span in spans], np.float64)
    kept = drops > least_drop
    starts, stops = runs[kept].T / rate
    return {"start": starts, "stop": stops, "force_drop": drops[kept], "peak_velocity": peaks[kept]}


def _main_oscillation(slider: np.ndarray, rate: float) -> tuple[float, float]:
    """The centre (Hz) of the band that holds most of the variance, and its share. It needs five cycles."""
    power = np.abs(np.fft.rfft(slider - slider.mean(), 1 << len(slider).bit_length())) ** 2
    frequencies = np.linspace(0, rate / 2, len(power))
    lowest = 5 * rate / len(slider)
    if lowest >= rate / 2 or not power.any():
        return 0.0, 0.0
    below = np.append(0, np.cumsum(power))
    centres = np.geomspace(lowest, rate / 2, 200)
    low, high = np.searchsorted(frequencies, [centres / _BAND, centres * _BAND])
    shares = (below[high] - below[low]) / below[-1]
    best = int(shares.argmax())
    band = slice(low[best], high[best])
    return float(np.average(frequencies[band], weights=power[band] + 1e-300)), float(shares[best])


def _mismatch(force: np.ndarray, relative: np.ndarray, stick_fraction: float, sigma: float) -> list[str]:
    """Signs that the parameters or their units do not belong to this force. `relative` is velocity over V."""
    if np.quantile(relative, 0.3) < -0.5:
        return ["the force rises faster than the spring can load it, as if the slider moved backwards"]
    falls = -np.minimum(np.diff(force), 0).sum()
    if stick_fraction < 0.5 and np.mean(relative < 1) > 0.8 and falls > max(np.ptp(force), 10 * sigma):
        return ["the force is a saw tooth, but rises too slowly for a slider at rest"]
    return []
