import numpy as np
import pytest

from dprox.synthetic.signals import add_noise, oscillation, steps, stick_slip, switching


@pytest.mark.parametrize("make", [steps, stick_slip, oscillation, switching])
def test_a_seed_fixes_the_signal(make):
    assert make(1).shape == (1,)
    assert np.array_equal(make(999, seed=1), make(999, seed=1))
    assert not np.array_equal(make(999, seed=1), make(999, seed=2))


def test_the_pieces_are_as_long_as_asked():
    assert np.count_nonzero(np.diff(steps(100_000, dwell=100))) == pytest.approx(1000, rel=0.1)
    assert switching(100_000, dwells=(10, 30)).mean() == pytest.approx(0.75, abs=0.02)
    assert np.count_nonzero(np.diff(switching(100_000, dwells=(10, 30)))) == pytest.approx(5000, rel=0.05)
    falling = np.diff(stick_slip(100_000, stick=180, slip=20)) < 0
    assert falling.mean() == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize(("kind", "neighbours"), [("white", 0), ("ar1", 0.7)])
def test_the_noise_has_its_level_and_colour(kind, neighbours):
    noise = add_noise(np.zeros(100_000), 2.0, kind)
    assert noise.std() == pytest.approx(2, rel=0.02)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(neighbours, abs=0.02)


def test_bessel_noise_has_half_its_power_at_the_cutoff():
    noise = add_noise(np.zeros(200_000), 2.0, "bessel", cutoff=0.125)
    power = np.square(np.abs(np.fft.rfft(noise)))
    assert noise.std() == pytest.approx(2, rel=0.02)
    assert power[24_000:26_000].mean() / power[:2000].mean() == pytest.approx(0.5, rel=0.1)
