"""Drops on simulated sawteeth with random nuisances, beside peak picking.

python -m benchmarks.quality_drops [FIRST_SEED [COUNT]]
"""

import sys
import warnings

import numpy as np
from scipy import ndimage, signal

import dprox
from benchmarks.harness import DATA

NOISES = ("white", "AR(1)", "filtered", "heavy tails", "spikes", "rounded", "louder half", "hum")


def noise(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """Of deviation about 1."""
    white = rng.standard_normal(size)
    if kind == "AR(1)":
        memory = rng.uniform(0.5, 0.95)
        return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)
    if kind == "filtered":
        smooth = ndimage.gaussian_filter1d(white, rng.uniform(0.7, 3))
        return smooth / smooth.std()
    return {
        "heavy tails": rng.standard_t(3, size) / 1.3,
        "spikes": white + (rng.random(size) < 0.005) * rng.normal(0, 30, size),
        "louder half": white * np.where(np.arange(size) < size // 2, 0.4, 1),
        "hum": white + 1.5 * np.sin(np.arange(size) * rng.uniform(0.1, 1)),
        "random walk": np.cumsum(white),
    }.get(kind, white)


def sawtooth(kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A record and its peaks. Its period, fall time, curvature, sizes and noise level are drawn."""
    period = np.exp(rng.uniform(np.log(25), np.log(600)))
    fall = 1 if rng.random() < 0.4 else int(rng.integers(2, min(period / 3, 16)))
    bend, scatter = rng.choice([1e-3, 1, 2.5]), rng.choice([0.1, 0.5])
    parts, peaks, level = [], [], 0.0
    for _ in range(int(rng.integers(8, 40))):
        length = max(int(period * rng.lognormal(0, scatter)), 12)
        loading = level + length / period * np.expm1(-bend * np.linspace(0, 1, length + 1)[1:]) / np.expm1(
            -bend
        )
        level = loading[-1] - max(rng.lognormal(0, scatter), 0.5)
        peaks.append(sum(map(len, parts)) + length - 1)
        parts += [loading, np.linspace(loading[-1], level, fall + 1)[1:]]
    truth = np.concatenate(parts[:-1]) * np.exp(rng.uniform(np.log(15), np.log(500)))
    z = truth + noise(kind, len(truth), rng)
    return np.round(z / 3) if kind == "rounded" else z, np.array(peaks[:-1])


def f1(found: np.ndarray, truth: np.ndarray, within: int = 3) -> float:
    hits = sum(np.abs(found - each).min(initial=within + 1) <= within for each in truth)
    return 2 * min(hits, len(found)) / (len(found) + len(truth))


def picked(z: np.ndarray) -> np.ndarray:
    """What users run today: scipy's peaks, with a prominence of 8 times the noise in the differences."""
    return signal.find_peaks(z, prominence=8 * np.median(np.abs(np.diff(z, 2))) / 0.6745 / 6**0.5)[0]


def main(first_seed: int = 0, count: int = 25) -> None:
    warnings.simplefilter("ignore", dprox.DproxWarning)
    print("| noise | F1 within 3 samples | `find_peaks` | pure noise with any drop |\n|---|---|---|---|")
    for number, kind in enumerate((*NOISES, "random walk")):
        scores = []
        for seed in range(first_seed, first_seed + count):
            rng = np.random.default_rng([seed, number])
            z, peaks = sawtooth(kind if kind in NOISES else "white", rng)
            pure = noise(kind, int(np.exp(rng.uniform(np.log(100), np.log(30_000)))), rng)
            alarms = dprox.find_drops(np.round(pure / 3) if kind == "rounded" else pure).count
            scores.append([f1(dprox.find_drops(z).table["start"], peaks), f1(picked(z), peaks), alarms > 0])
        ours, theirs, alarms = np.mean(scores, axis=0)
        shown = f"{ours:.3f} | {theirs:.3f}" if kind in NOISES else " | "
        print(f"| {kind} | {shown} | {alarms:.0%} |")
    if (path := DATA / "changes" / "labquake_3800.csv").exists():
        stress, countdown = dprox.read_signal(path, channel=["ShearStress", "TimeToStartFailure"]).values
        peaks = np.flatnonzero(np.diff(countdown) > 0)[1:]
        ours = f1(dprox.find_drops(stress).table["start"], peaks)
        print(f"| a laboratory fault | {ours:.3f} | {f1(picked(stress), peaks):.3f} | |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
