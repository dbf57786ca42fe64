"""`run_changes`: its store, windows, resuming, gathering, report and export."""

import numpy as np
import pandas
import pytest

from dprox import find_changes, run_changes
from dprox.jobs.signals import long_signal
from dprox.jobs.signals.changes import ChangeFinding
from dprox.report import export, write_report
from dprox.store import Store
from dprox.synthetic.signals import add_noise, steps, stick_slip, switching
from tests.changes.scoring import f1

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
WINDOW = 1 << 13


def stored(path, name):
    return Store.open(path).groups()[0].table(name)


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr(long_signal, "WINDOW", WINDOW)


def test_a_file_gives_tables_in_its_units_a_report_and_an_export(tmp_path):
    z, times = add_noise(switching(1500, dwells=(40, 60)), 0.15), 2 + np.arange(1500) / 100
    np.savetxt(tmp_path / "pore.csv", np.c_[times, z], delimiter=",", header="time (s),I (pA)", comments="")
    assert run_changes(tmp_path / "pore.csv", tmp_path / "out", states=2).complete
    direct = find_changes(z, times=times, states=2)
    for name, table in (("changes", direct.table), ("states", direct.states)):
        for column, values in table.items():
            np.testing.assert_allclose(stored(tmp_path / "out", name)[column], values)
    page = write_report(tmp_path / "out").read_text(encoding="utf-8")
    assert "The rates between states" in page and "per s" in page
    (file,) = export(tmp_path / "out", tmp_path / "changes.csv", only="changes")
    np.testing.assert_allclose(pandas.read_csv(file).filter(like="time").iloc[:, 0], direct.table["time"])


def test_gathered_records_have_the_same_changes(tmp_path):
    traces = [add_noise(steps(300 + 50 * seed, dwell=80, seed=seed), 0.1, seed=seed) for seed in range(4)]
    traces.append(add_noise(np.zeros(200), 1))
    apart, together = (run_changes(traces, tmp_path / f"{each}", gather=each) for each in (False, True))
    assert together.complete and together.inputs == apart.inputs
    assert [each.summary["changes"] for each in together.inputs] == [find_changes(z).count for z in traces]


@pytest.mark.parametrize(
    ("truth", "sigma", "options"),
    [
        (steps(40_000, dwell=300), 0.05, {}),
        (np.repeat([0.0, 1, 0], [WINDOW, 3 * WINDOW + 1, 7000]), 0.05, {}),  # on and beside the seams
        (stick_slip(40_000), 0.001, {"order": 2}),
        (switching(40_000, dwells=(30, 60)), 0.1, {"states": 2}),
    ],
)
def test_windows_give_the_changes_of_one_piece(tmp_path, small_windows, truth, sigma, options):
    np.save(tmp_path / "long.npy", z := add_noise(truth, sigma))
    status = run_changes(tmp_path / "long.npy", tmp_path / "out", **options)
    whole, segments = find_changes(z, **options), stored(tmp_path / "out", "segments")
    assert status.complete and status.done == 5
    np.testing.assert_allclose(stored(tmp_path / "out", "changes")["sample"], whole.changes, atol=1)
    np.testing.assert_allclose(segments["level"], whole.segments["level"], atol=2 * sigma)
    error = "slope_error" if "order" in options else "level_error"
    assert np.median(segments[error] / whole.segments[error]) == pytest.approx(1, abs=0.05)
    assert segments["duration"].sum() == whole.segments["duration"].sum()


def test_a_stopped_run_resumes_on_workers(tmp_path, small_windows, monkeypatch, client):
    np.save(tmp_path / "long.npy", add_noise(truth := steps(40_000, dwell=2000), 0.05))
    window = ChangeFinding.window

    def stopping(self, each):
        if each.start >= 2 * WINDOW:
            raise KeyboardInterrupt
        return window(self, each)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ChangeFinding, "window", stopping)
        run_changes(tmp_path / "long.npy", tmp_path / "out")
    assert run_changes(tmp_path / "long.npy", tmp_path / "out", client=client).complete
    np.testing.assert_array_equal(
        stored(tmp_path / "out", "changes")["sample"], np.flatnonzero(np.diff(truth)) + 1
    )


def test_a_gap_longer_than_a_window(tmp_path, small_windows):
    z = add_noise(np.repeat([0.0, 1, 3, 2], [3000, 17_000, 20_000, 3000]), 0.05)
    z[6000:35_000] = np.nan
    np.save(tmp_path / "long.npy", z)
    assert run_changes(tmp_path / "long.npy", tmp_path / "out").complete
    changes = stored(tmp_path / "out", "changes")
    assert changes["sample"].tolist() == [3000, 35_000, 40_000] and changes["time_low"][1] == 6000


@pytest.mark.parametrize(("states", "drift"), [(2, 2.5), ("auto", 0)])
def test_windows_share_their_states_on_a_drift(tmp_path, small_windows, states, drift):
    truth = switching(40_000, dwells=(30, 60))
    truth[7000:18_000] = 0  # a window that sees one state alone
    np.save(tmp_path / "long.npy", z := add_noise(truth + np.linspace(0, drift, 40_000), 0.12))
    assert run_changes(tmp_path / "long.npy", tmp_path / "out", states=states).complete
    whole = find_changes(z, states=states)
    assert f1(stored(tmp_path / "out", "changes")["sample"], whole.changes, 0) > 0.99
    for column in ("level", "dwell", "occupancy", "level_error", "sigma"):
        np.testing.assert_allclose(
            stored(tmp_path / "out", "states")[column], whole.states[column], 0.05, 2e-3 * (column == "level")
        )
