import numpy as np
import pytest

from dprox.plotting.facts import distinct, with_error

pytestmark = pytest.mark.quick


def read(text):
    return float(text.replace(",", ""))


def test_values_on_any_offset_and_scale_keep_their_differences():
    rng = np.random.default_rng(0)
    for _ in range(300):
        scale = 10 ** rng.uniform(-15, 15)
        values = scale * (rng.choice([-1, 0, 1]) * 10 ** rng.uniform(0, 10) + rng.normal(size=5))
        assert np.abs(list(map(read, distinct(values))) - values).max() < 0.01 * np.ptp(values)
        assert len(set(distinct(np.sort(values)))) == 5
        value, error = map(read, with_error(values[0], scale / 100).split(" ± "))
        assert abs(value - values[0]) < scale / 1000
        assert error == pytest.approx(scale / 100, rel=0.05)


def test_rounding_errors_earn_no_digits():
    assert distinct([0.1 + 0.2, 0.3, np.nan]) == ["0.3", "0.3", ""]
    assert set(distinct(np.diff(4000 + np.cumsum([1.1] * 9 + [2.3])))) == {"1.1", "2.3"}
    assert distinct([100.0, 100.25, 100.5]) == ["100.00", "100.25", "100.50"]
