"""Tall steps under nuisances drawn at random and in combination: they are found, however presented."""

import numpy as np
import pytest

from dprox.synthetic.signals import add_noise
from tests.changes.scoring import f1, find


def record(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(20, 150, rng.integers(3, 12))
    levels = np.cumsum(rng.uniform(10, 30, len(lengths)) * rng.choice([-1, 1], len(lengths)))
    uneven, drifts, rounded, gaps, padded, spiky = rng.random(6) < 0.35
    noise = add_noise(np.zeros(size := lengths.sum()), 1, rng.choice(["white", "ar1", "bessel"]), seed=seed)
    z = (
        500
        + np.repeat(levels, lengths)
        + noise * np.repeat(rng.uniform(1 - 0.8 * uneven, 1, len(lengths)), lengths)
    )
    z += drifts * 10 * np.sin(np.linspace(0, rng.uniform(1, 6), size))
    z[rng.integers(size, size=4)] += spiky * rng.uniform(10, 40, 4) * rng.choice([-1, 1], 4)
    z[rng.integers(size, size=gaps * size // 20)] = np.nan
    z = np.append(z.round() if rounded else z, np.zeros(50 * padded))
    return z, lengths.cumsum()[: len(lengths) - 1 + padded]


def test_obvious_steps_are_found_and_a_miss_is_not_silent():
    results = [(find(z), true) for z, true in map(record, range(60))]
    wrong = [result for result, true in results if f1(result.changes, true, 3) < 0.9]
    assert len(wrong) <= 2 and sum(not result.warnings for result in wrong) <= 1
    assert sum(bool(result.warnings) for result, _ in results) <= 9


@pytest.mark.parametrize("seed", range(12))
def test_units_offset_and_sign_change_nothing(seed):
    z, rng = record(seed)[0], np.random.default_rng(seed)
    factor = -(10 ** rng.uniform(-12, 12))
    np.testing.assert_array_equal(find(factor * (z + rng.uniform(-1e4, 1e4))).changes, find(z).changes)


def test_reversal_and_one_sample_less_change_little():
    scores = []
    for z, _ in map(record, range(15)):
        found = find(z).changes
        scores.append(
            [f1(each, found, 3) for each in (len(z) - find(z[::-1]).changes[::-1], find(z[:-1]).changes)]
        )
    assert np.mean(scores, axis=0).min() > 0.98
