"""Hum: a faint sine of fixed frequency, such as the mains leave, which a tuned fit would follow.

Real oscillation must stay. So a line counts as hum only if it is about as small as the noise, a sliver of
the signal's variance, far narrower than a resonance, steady over the record, and no harmonic of the signal.
"""

from dataclasses import dataclass

import numpy as np

from dprox.kernels.disturbances import track_sine

_BLOCK = 4096
_MOST_BLOCKS = 24
_LONGEST_PERIOD = 200


@dataclass(frozen=True)
class Hum:
    """A spectral line."""

    frequency: float  # cycles per sample
    amplitude: float

    @property
    def reach(self) -> int:
        """How many samples on each side set its amplitude and phase, which drift."""
        return 2 * round(25 / self.frequency)

    def trace(self, z: np.ndarray) -> np.ndarray:
        """The hum in a record `z` that has no gap and no spike."""
        out = np.empty(len(z))
        track_sine(np.diff(z, prepend=z[0]), self.frequency, self.reach // 2, out)
        return out


def find_hum(pieces: list[np.ndarray], sigma: float) -> Hum | None:
    """Look for hum in stretches of one record that have no gap and no spike, with noise of size `sigma`."""
    blocks = [z[i : i + _BLOCK + 1] for z in pieces for i in range(0, len(z) - _BLOCK, _BLOCK // 2)]
    if len(blocks) < 4:
        return None
    chosen = np.array(blocks[:: -(-len(blocks) // _MOST_BLOCKS)])
    taper = np.hanning(_BLOCK)
    # The median over blocks keeps only what is there most of the time.
    power = np.median(np.abs(np.fft.rfft(np.diff(chosen) * taper)[:, :-1]) ** 2, axis=0)
    background = np.repeat(np.median(power.reshape(-1, 32), axis=1), 32)
    prominence = power / np.maximum(background, 1e-300)
    first = _BLOCK // _LONGEST_PERIOD
    peak = first + int(prominence[first:-8].argmax())
    line = slice(peak - 2, peak + 3)
    rivals = np.r_[prominence[int(peak / 3.2) : peak - 4], prominence[peak + 5 : int(peak * 1.3) + 6]]
    if prominence[peak] < 10 or rivals.max() > max(4, prominence[peak] / 5):
        return None
    frequency = float(np.average(np.arange(peak - 2, peak + 3), weights=power[line])) / _BLOCK
    gain = 2 * np.sin(np.pi * frequency)
    amplitude = float(2 * np.sqrt(power[line].sum() / (_BLOCK * np.square(taper).sum())) / gain)
    if amplitude > 2 * sigma or amplitude**2 / 2 > 0.03 * (chosen.var() - sigma**2):
        return None
    return Hum(frequency, amplitude)
