import numpy as np
import pytest

import dprox
from dprox import InputError, synthetic
from dprox.jobs.signals import long_signal
from dprox.jobs.signals.conditions import Conditions
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

KNOWN = {"mass": 30.7, "stiffness": 168, "velocity": 1100}


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("k168Nm_v1100", {"mass": 30.7}),
        ("k1Nm_v2", {"mass": "0.0307kg", "stiffness": "168", "velocity": "1.1 mm/s"}),
        ("a(1)_V1100_x_m30.7_k168", {"pattern": "a(1)_V{V}_*_m{m}_k{stiffness}"}),
    ],
)
@pytest.mark.quick
def test_conditions_come_from_flags_and_names(name, given):
    assert Conditions(**given).resolve([name]) == [pytest.approx(KNOWN)]


@pytest.mark.parametrize(
    "content",
    [
        b"name,mass,stiffness,velocity\nrun.mat,30.7,168,1100\n",
        "File;m (kg);k [N/m];V (µm/s)\r\n\r\nrun;0,0307;168;1100\r\n".encode("cp1252"),
        "name\tmass\tk\tv\nrun\t30.7\t168\t1100".encode("utf-16"),
    ],
)
@pytest.mark.quick
def test_conditions_come_from_a_table(tmp_path, content):
    (tmp_path / "runs.csv").write_bytes(content)
    assert Conditions(mass=1, table=tmp_path / "runs.csv").resolve(["run"]) == [pytest.approx(KNOWN)]


@pytest.mark.parametrize(
    ("given", "message"), [({}, "no mass for k1Nm_v2"), ({"mass": "3 lb"}, "unit out of")]
)
def test_missing_or_strange_conditions_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Conditions(**given).resolve(["k1Nm_v2"])


def test_a_real_record_in_physical_units(data, tmp_path):
    source = data / "friction/k168Nm_v1100.mat"
    assert dprox.run_friction(source, tmp_path / "out", mass=30.7).inputs[0].summary["regime"] == "stick-slip"
    (group,) = Store.open(tmp_path / "out").groups()
    # Over many cycles the slider keeps up with the drive.
    assert np.mean(group.array("velocity")[:]) == pytest.approx(1100, rel=0.05)
    assert 105 <= np.sum(group.table("events")["force_drop"] > 0.01) <= 117
    with pytest.raises(InputError, match=r"mass was 30\.7 and is now 31"):
        dprox.run_friction(source, tmp_path / "out", mass=31)


def test_uneven_time_stamps_give_true_velocities(tmp_path):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.1, 1.9, 4000)) / 2000
    # At rest for 0.4 s, then a slip at five times the driving velocity for 0.1 s.
    loading = 168 * 1100e-6 / (0.0307 * 9.81)
    force = np.interp(times % 0.5, [0, 0.4, 0.5], [0, 0.4 * loading, 0]) + rng.normal(0, 1e-4, len(times))
    np.savetxt(tmp_path / "run.csv", np.c_[times, force], delimiter=",", header="time,F", comments="")
    dprox.run_friction(tmp_path / "run.csv", tmp_path / "out", **KNOWN)
    events = Store.open(tmp_path / "out").groups()[0].table("events")
    np.testing.assert_allclose(events["start"][:3], [0.4, 0.9, 1.4], atol=0.005)
    np.testing.assert_allclose(events["peak_velocity"], 5500, rtol=0.05)


@pytest.mark.parametrize("size", [40_000, 5 * 8192 + 1])
@pytest.mark.quick
def test_windows_give_the_motion_of_one_piece(tmp_path, monkeypatch, size):
    np.save(tmp_path / "run.npy", synthetic.add_noise(synthetic.stick_slip(size, seed=0), 0.002, seed=0))
    given = KNOWN | {"velocity": 450, "lam": 0.1, "read": {"rate": 2000}}
    dprox.run_friction(tmp_path / "run.npy", tmp_path / "whole", **given)
    monkeypatch.setattr(long_signal, "WINDOW", 8192)
    assert dprox.run_friction(tmp_path / "run.npy", tmp_path / "windows", **given).total >= 5
    (whole,), (windows,) = (Store.open(tmp_path / name).groups() for name in ("whole", "windows"))
    np.testing.assert_allclose(windows.array("velocity")[:], whole.array("velocity")[:], atol=1e-4)
    assert len(whole.table("events")["start"]) > 10
    for column, values in whole.table("events").items():
        np.testing.assert_allclose(windows.table("events")[column], values, rtol=1e-7)
    for name in ("regime", "stick_fraction", "periodicity", "frequency", "mean_force_drop"):
        assert windows.attrs["summary"][name] == pytest.approx(whole.attrs["summary"][name])
    assert windows.array("events/start").attrs["units"] == "s"

    # A store that holds the record whole is finished that way.
    whole.mark_path(0).unlink()
    assert dprox.run_friction(tmp_path / "run.npy", tmp_path / "whole", **given).complete
    assert len(whole.marks()) == 1
