import numpy as np
import pytest
import zarr
from scipy import signal

import dprox
from dprox import DproxWarning, InputError, find_drops
from dprox.jobs.signals import long_signal
from dprox.kernels.ramps import fit_ramp, straight_pieces
from dprox.store import Store

pytestmark = pytest.mark.quick


def teeth(rng, count=20, fall=None):
    """Straight loading at a slope of 1, and straight falls. Returns the record, its peaks and its troughs."""
    waits, fall = rng.integers(40, 120, count + 1), fall or int(rng.integers(1, 10))
    sizes = rng.uniform(50, 110, count)
    steps = [
        np.append(np.ones(wait), np.full(fall, -size / fall))
        for wait, size in zip(waits, sizes, strict=False)
    ]
    peaks = np.cumsum(waits[:-1] + fall) - fall
    return np.cumsum(np.concatenate([[0], *steps, np.ones(waits[-1])])), peaks, peaks + fall


def noise(rng, size):
    memory = rng.choice([0, rng.uniform(0, 0.9)])
    white = rng.standard_t(rng.choice([4, 100]), size) if not memory else rng.standard_normal(size)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)


def test_every_column_is_that_of_the_sawtooth():
    rng = np.random.default_rng(0)
    for _ in range(5):
        truth, peaks, troughs = teeth(rng)
        times = 3 + np.arange(len(truth)) / 50
        table = find_drops(truth + rng.normal(0, 0.05, len(truth)), times=times).table
        sizes = truth[peaks] - truth[troughs]
        assert table["start"].tolist() == peaks.tolist() and table["end"].tolist() == troughs.tolist()
        np.testing.assert_allclose(table["time"], times[peaks])
        np.testing.assert_allclose(table["size"], sizes, atol=0.3)
        np.testing.assert_allclose(table["peak_rate"], sizes / table["duration"], rtol=0.03)
        np.testing.assert_allclose(table["duration"], (troughs - peaks) / 50)
        np.testing.assert_allclose(table["waiting_time"], np.append(np.nan, peaks[1:] - troughs[:-1]) / 50)
        np.testing.assert_allclose(table["loading_slope"], 50, rtol=0.01)


def test_drops_are_found_under_nuisances_in_combination():
    right = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        truth, peaks, _ = teeth(rng)
        z = (
            truth
            + rng.uniform(-1.3, 1) * np.arange(len(truth))
            + rng.uniform(0.1, 2) * noise(rng, len(truth))
        )
        z = np.round(z / 2) * 2 if rng.random() < 0.3 else z
        z[rng.random(len(z)) < rng.choice([0, 0.003])] += 60
        z[rng.random(len(z)) < rng.choice([0, 0.03])] = np.nan
        found = find_drops(z).table["start"]
        hits = np.count_nonzero(np.abs(found[:, None] - peaks).min(axis=0) <= 3)
        right.append(2 * hits / (len(found) + len(peaks)))
    assert np.mean(right) > 0.97


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_noise_has_no_drops():
    alarms = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        z = noise(rng, int(np.exp(rng.uniform(np.log(20), np.log(10_000)))))
        alarms += find_drops([z, np.round(z), np.cumsum(rng.standard_normal(len(z)))][seed % 3]).count > 0
    assert alarms <= 1
    assert find_drops(np.ones(100)).count == find_drops(np.arange(100.0)).count == 0


def test_units_offset_and_direction_change_nothing():
    rng = np.random.default_rng(1)
    z = (truth := teeth(rng)[0]) + noise(rng, len(truth))
    plain, jumps = find_drops(z).table, find_drops(7e-3 - 1e-9 * z, direction="up").table
    assert plain["start"].tolist() == jumps["start"].tolist()
    np.testing.assert_allclose(jumps["size"], 1e-9 * plain["size"], rtol=1e-4)
    np.testing.assert_allclose(jumps["loading_slope"], -1e-9 * plain["loading_slope"], rtol=1e-4)
    with pytest.warns(DproxWarning, match='direction="up" finds 20'):
        assert find_drops(-z).count == 0
    with pytest.warns(DproxWarning, match="oscillation"):
        find_drops(np.sin(np.arange(3000) / 10) + rng.normal(0, 0.01, 3000))
    with pytest.raises(InputError, match="direction"):
        find_drops(z, direction="sideways")


def test_the_kernels_reach_the_optimum_of_a_full_search():
    rng = np.random.default_rng(2)
    x = np.cumsum(rng.uniform(0.5, 1.5, 22))
    z = np.interp(x, x[[0, 8, 12, 21]], [0, 20, -10, 5]) + rng.standard_normal(22)

    def squares(design, values):
        return np.square(values - design @ np.linalg.lstsq(design, values)[0]).sum()

    best = [0.0]
    for stop in range(1, 23):
        best.append(min(best[a] + 6 + squares(np.vander(x[a:stop], 2), z[a:stop]) for a in range(stop)))
    fit = np.empty(22)
    pieces = len(straight_pieces(x, z, 6.0, fit)) - 1
    assert np.square(z - fit).sum() + 6 * pieces == pytest.approx(best[-1])
    hinges = [
        np.c_[np.ones(22), x, np.abs(x - x[s]), np.abs(x - x[e])] for e in range(21) for s in range(1, e)
    ]
    fit_ramp(x, z, 9, 11, fit)
    assert np.square(z - fit).sum() == pytest.approx(min(squares(each, z) for each in hinges))


def test_windows_give_the_table_of_one_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(long_signal, "WINDOW", 1 << 12)
    rng = np.random.default_rng(3)
    z = np.array([teeth(rng, 300)[0][:20_000] for _ in range(2)]) + rng.normal(0, 0.1, (2, 20_000))
    zarr.create_array(tmp_path / "in.zarr", data=z, chunks=(2, 3000))
    status = dprox.run_drops(tmp_path / "in.zarr", tmp_path / "out.zarr", read={"rate": 10})
    group, whole = Store.open(tmp_path / "out.zarr").groups()[0], find_drops(z, times=np.arange(20_000) / 10)
    assert status.complete and group.attrs["units"] > 5
    for name, column in whole.table.items():
        np.testing.assert_allclose(group.table("drops")[name], column, rtol=0.05, err_msg=name)
    page = dprox.write_report(tmp_path / "out.zarr").read_text(encoding="utf-8")
    assert f"{sum(whole.count)} drops" in page and "waiting time (s)" in page


def test_a_laboratory_fault(data):
    names = ["ShearStress", "TimeToStartFailure"]
    stress, countdown = dprox.read_signal(data / "changes" / "labquake_3800.csv", channel=names).values
    found, peaks = find_drops(stress).table["start"], np.flatnonzero(np.diff(countdown) > 0)[1:]
    assert 2 * (np.abs(found[:, None] - peaks).min(axis=0) <= 3).sum() / (len(found) + len(peaks)) >= 0.95
