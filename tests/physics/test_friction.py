import numpy as np
import pytest
from scipy.io import loadmat

from dprox import InputError
from dprox.physics.friction import analyse_friction
from dprox.signals import FilterOptions, filter_record
from dprox.synthetic.signals import add_noise

RIG = {"mass": 0.03, "stiffness": 200.0, "velocity": 200e-6, "rate": 2000.0}
OMEGA = np.sqrt(200 / 0.03)


def coulomb_slider(static=0.36, kinetic=0.33, samples=20_000):
    """Integrate Newton's law with static and kinetic friction. Returns F/mg and the true velocity."""
    stretch, speed, step, rows = kinetic * 9.81 / OMEGA**2, 0.0, 1 / 20_000, []
    for _ in range(10 * samples):
        force = stretch * OMEGA**2 / 9.81
        if speed > 0 or force > static:
            speed = max(speed + step * 9.81 * (force - kinetic), 0.0)
        stretch += step * (RIG["velocity"] - speed)
        rows.append((force, speed))
    return np.array(rows[::10]).T


def analyse_noisy(force, sigma, **rig):
    result = filter_record(add_noise(force, sigma, spikes=0.02), FilterOptions())
    return analyse_friction(result.estimate, sigma=result.sigma, **RIG | rig)


@pytest.mark.quick
def test_a_coulomb_slider_gives_the_textbook_values():
    force, speed = coulomb_slider()
    found = analyse_noisy(force, 0.0005)
    assert found.regime == "stick-slip" and not found.warnings
    assert found.summary()["events"] == np.count_nonzero((speed[1:] == 0) & (speed[:-1] > 0))
    assert found.events["force_drop"] == pytest.approx(2 * 0.03, rel=0.04)
    assert found.events["peak_velocity"] == pytest.approx(speed.max(), rel=0.15)
    assert np.median(found.motion_times) == pytest.approx(np.pi / OMEGA, rel=0.25)
    assert np.median(found.stick_times) == pytest.approx(0.06 * 9.81 / OMEGA**2 / 200e-6, rel=0.05)
    assert np.abs(analyse_friction(force, **RIG).slider_velocity - speed).max() < 0.03 * speed.max()


@pytest.mark.quick
def test_an_oscillation_is_inertial_and_a_steady_force_is_sliding():
    time = np.arange(8000) / 2000
    swing = 0.8 * 4e-3 * OMEGA / 9.81 * np.sin(OMEGA * time)
    inertial = analyse_noisy(0.3 + swing, 0.002, velocity=4e-3)
    assert inertial.regime == "inertial"
    assert inertial.frequency == pytest.approx(OMEGA / 2 / np.pi, rel=0.03)
    for velocity in (40e-6, 4e-3):
        steady = analyse_noisy(np.full(8000, 0.3), 0.002, velocity=velocity)
        assert steady.regime == "continuous sliding" and np.isnan(steady.summary()["mean_force_drop"])


@pytest.mark.parametrize(("velocity", "match"), [(200.0, "too slowly"), (20e-6, "backwards")])
def test_wrong_units_are_noticed(velocity, match):
    assert (
        match in analyse_friction(coulomb_slider(samples=5000)[0], **RIG | {"velocity": velocity}).warnings[0]
    )


@pytest.mark.parametrize(
    ("force", "change"),
    [
        (np.ones((2, 9)), {}),
        ([1, np.nan, 1], {}),
        (np.ones(9), {"mass": 0}),
        (np.ones(9), {"stop_velocity": 1}),
    ],
)
def test_bad_input_is_refused(force, change):
    with pytest.raises(InputError):
        analyse_friction(force, **RIG | change)


@pytest.mark.parametrize(("velocity", "regime"), [(42, "stick-slip"), (4300, "inertial")])
def test_the_authors_regimes(data, velocity, regime):
    result = filter_record(
        loadmat(data / f"friction/k168Nm_v{velocity}.mat")["Fnorm"].ravel(), FilterOptions()
    )
    rig = {"mass": 0.0307, "stiffness": 168, "velocity": velocity * 1e-6, "rate": 2000}
    assert analyse_friction(result.estimate, sigma=result.sigma, **rig).regime == regime
