"""Find hum among the lines of a record's spectrum, and say where it could as well be signal.

A line is hum if the record's description is shorter with a few harmonics than with pieces, whether those
follow the record or repeat in each period; and if subtracting it leaves nothing, as a resonance would. Steps
cannot make such a wave, so at order 1 it is always subtracted. Slopes can, so at order 2 only a faint one is.
"""

import math
from dataclasses import replace

import numpy as np

from dprox.noise.hum import Hum
from dprox.noise.model import Cleaned
from dprox.noise.pieces import fit_pieces
from dprox.noise.variance import (
    FALSE_ALARM,
    SAMPLE,
    SURELY,
    band_variance,
    clipped_variance,
    stretches,
    tallest_of,
    without_jumps,
)
from dprox.noise.waveform import is_smooth

_BLOCK = 1 << 16  # samples searched: 32 cycles of 50 Hz at 100 kHz
_FEWEST_CYCLES = 8  # with fewer, a few steps can look periodic
_BAND = 32  # frequencies whose median is the background
_MOST_HARMONICS, _MOST_MISSING = 40, 5  # the strongest line may be up to the fifth harmonic
_MOST_TRIED = 3  # the signal may have stronger lines than the hum's
_WANDER = 1e-3  # of the mains' frequency
_EDGE = 3  # frequencies: the Hann window spreads a line over fewer on each side
_UNSTEADY = 0.04  # of a line's power, left beside it by the tracker: a wander of a fifth in amplitude
_FAINT = (
    0.03  # of the signal's variance. Hum that is less, and within the noise, does no harm if it was signal
)


def find_hum(windows: list[Cleaned], order: int, floor: float) -> tuple[Hum | None, list[str]]:
    """The hum to subtract from `windows` of one record, and warnings. Noise under `floor` is rounding."""
    z, gaps = _best_block(windows)
    changes = np.diff(z)
    if (
        len(z) < 2 * _BAND
        or (spread := math.sqrt(clipped_variance(stretches(changes, 4 * SAMPLE) ** 2))) <= floor
    ):
        return None, []
    jump = tallest_of(_BLOCK) * spread
    spectrum = _Periodogram(without_jumps(changes, jump))
    warnings: list[str] = []
    for peak in spectrum.lines():
        hum = replace(spectrum.hum_at(peak), jump=jump)
        rest = hum.subtract(z, gaps)
        sigma = math.sqrt(band_variance(rest, np.arange(len(z), dtype=np.float64)))
        if sigma <= floor or not (is_smooth(z, hum) and _is_simpler(rest, z, hum, sigma, order)):
            continue
        faint = hum.amplitude < 2 * sigma and hum.amplitude**2 / 2 < _FAINT * (z.var() - sigma**2)
        left = spectrum.left_by(peak, without_jumps(np.diff(rest), jump))
        wave = f"wave of period {1 / hum.frequency:.1f} samples and amplitude {hum.amplitude:.2g}"
        if faint and left < 0.5:  # the lumps of the signal's own spectrum are nearly as tall as a faint line
            return hum, warnings
        if left < _UNSTEADY and order == 1:
            warning = f"a steady {wave} was subtracted as hum; if it is signal, use order=2 or clean=False"
            return replace(hum, passes=2), [*warnings, warning]
        if not faint and (left < _UNSTEADY or order == 1):
            remedy = "order=1 subtracts it" if left < _UNSTEADY else "filter it out first"
            warnings = warnings or [f"a {wave} was kept as signal; if it is hum, {remedy}"]
    return None, warnings


def _best_block(windows: list[Cleaned]) -> tuple[np.ndarray, np.ndarray | None]:
    """The stretch with the most samples observed, from the middle if there is a choice, and its gaps."""
    blocks = [
        window.window(start, start + _BLOCK)
        for window in windows
        for start in dict.fromkeys(int(max(len(window.z) - _BLOCK, 0) * share) for share in (0.5, 0, 1))
    ]
    best = max(blocks, key=lambda block: len(block.z) - (0 if block.gaps is None else block.gaps.sum()))
    return best.z, best.gaps


def _is_simpler(rest: np.ndarray, z: np.ndarray, hum: Hum, sigma: float, order: int) -> bool:
    """Whether pieces describe `rest`, which is `z` less the hum, more briefly than they describe `z`."""
    size = min(len(z), max(2 * SAMPLE, round(_FEWEST_CYCLES / hum.frequency)))
    t = np.arange(size, dtype=np.float64)
    without, within = (fit_pieces(x[:size], t, sigma**2, flat=order == 1).cost(sigma**2) for x in (rest, z))
    return without < within


class _Periodogram:
    """That of a record's changes, in which its level and its steps leave a flat background."""

    def __init__(self, changes: np.ndarray) -> None:
        self.taper = np.hanning(len(changes) + 1)
        self.size, self.power = len(self.taper), self._power(changes)

    def _power(self, changes: np.ndarray) -> np.ndarray:
        transform = np.fft.rfft((changes - changes.mean()) * self.taper[1:], len(self.taper))
        return transform.real**2 + transform.imag**2

    def lines(self) -> list[int]:
        """The fundamentals of the strongest few lines."""
        power, count = self.power, len(self.power)
        medians = np.sort(power[: count // _BAND * _BAND].reshape(-1, _BAND))[:, _BAND // 2]
        rough = np.interp(np.arange(count), _BAND * (np.arange(len(medians)) + 0.5), medians) / math.log(2)
        peaks = np.flatnonzero(power > _line_height(count) / 2 * rough)
        peaks = peaks[(peaks >= _FEWEST_CYCLES) & (peaks < count - _EDGE)]
        peaks = peaks[(power[peaks] >= power[peaks - 1]) & (power[peaks] > power[peaks + 1])]
        found: list[int] = []
        for peak in peaks[np.argsort(-power[peaks] / peaks**2)][: 2 * _MOST_HARMONICS].tolist():
            centre = self._centre(peak)
            ratios = (centre / self._centre(other) for other in found)
            if any(abs(r - round(r)) < 1 / _BAND for r in ratios) or self._height(peak) < _line_height(count):
                continue
            below = (self._peak_near(centre / k) for k in range(_MOST_MISSING, 1, -1))
            found.append(next((at for at in below if self._height(at) > _line_height(_BAND)), peak))
            if len(found) == _MOST_TRIED:
                break
        return found

    def hum_at(self, peak: int) -> Hum:
        """The line at `peak` and those of its harmonics that stand out, the strongest first."""
        centre, amplitudes = self._centre(peak), {}
        for harmonic in range(1, min(_MOST_HARMONICS, int((len(self.power) - _EDGE) / centre)) + 1):
            at = self._peak_near(harmonic * centre)
            if harmonic == 1 or self._height(at) > _line_height(1):
                gain = 2 * math.sin(math.pi * at / self.size)
                energy = self.power[self._line(at)].sum() / (self.size * np.square(self.taper).sum())
                amplitudes[harmonic] = 2 * math.sqrt(energy) / gain
        harmonics = sorted(amplitudes, key=amplitudes.__getitem__, reverse=True) or [1]
        return Hum(centre / self.size, math.hypot(*amplitudes.values()), tuple(harmonics))

    def left_by(self, peak: int, changes: np.ndarray) -> float:
        """The share of the line at `peak` that surely remains around it in other `changes`."""
        power, near = self._power(changes), max(_EDGE, peak // _FEWEST_CYCLES)
        beside = power[peak - near : peak + near + 1]
        background = _background(power, peak, near, _EDGE * near)
        # The window correlates neighbours, which doubles the variance of their sum.
        excess = beside.sum() - background * (len(beside) + SURELY * math.sqrt(2 * len(beside)))
        return float(excess / self.power[self._line(peak)].sum())

    def _line(self, peak: int) -> slice:
        """The window spreads a line, and its own wander adds to that."""
        half = _EDGE - 1 + int(2 * _WANDER * peak)
        return slice(peak - half, min(peak + half + 1, len(self.power)))

    def _centre(self, peak: int) -> float:
        line = self._line(peak)
        return float(np.average(np.arange(line.start, line.stop), weights=self.power[line]))

    def _peak_near(self, centre: float) -> int:
        half = 0.5**0.5 + _WANDER * centre
        low = math.ceil(centre - half)
        return low + int(self.power[low : int(centre + half) + 1].argmax())

    def _height(self, peak: int) -> float:
        """Over the background."""
        if peak < _FEWEST_CYCLES:
            return 0.0
        return self.power[peak] / _background(self.power, peak, peak - self._line(peak).start, _BAND // 2 + 2)


def _line_height(tried: int) -> float:
    """What noise passes at one of `tried` frequencies, but for a false alarm: F with 2 and 2k degrees.

    The background, a median of correlated neighbours, is as uncertain as a mean of k values.
    """
    k = _BAND * math.log(2) ** 2 / 1.3
    return k * ((tried / FALSE_ALARM) ** (1 / k) - 1)


def _background(power: np.ndarray, peak: int, skipped: int, width: int) -> float:
    """The mean power that the medians of `width` frequencies on each side of a line imply."""
    below, above = power[max(peak - skipped - width, 1) : peak - skipped], power[peak + skipped + 1 :][:width]
    # Near zero there are fewer below, and a slow signal makes them the larger.
    lower = np.median(below) if len(below) < width else 0.0
    return float(max(np.median(np.r_[below, above]), lower, np.finfo(float).tiny) / math.log(2))
