import numpy as np
import pytest
import zarr
from scipy import ndimage, signal, stats

import dprox
from dprox.jobs.signals import long_signal
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def pore(rng, count=40, closed=30):
    """An open level of 100, and blockades of which every fifth has two levels."""
    parts, rows = [np.full(200, 100.0)], []
    for event in range(count):
        length, depth = 12 + int(rng.exponential(closed)), rng.uniform(45, 70)
        pulse = np.full(length, depth) if event % 5 else np.repeat([depth - 15, depth + 15], length + 20)
        rows.append((sum(map(len, parts)), len(pulse), depth, 1 if event % 5 else 2))
        parts += [100 - pulse, np.full(40 + int(rng.exponential(150)), 100.0)]
    return np.concatenate(parts), np.array(rows).T


def blockades(z, folder, **options):
    assert dprox.run_changes(z, folder / "out.zarr", blockades=True, overwrite=True, **options).complete
    return Store.open(folder / "out.zarr").groups()[0].table("blockades")


def test_each_blockade_has_its_own_depth(tmp_path):
    errors, levels, extra = [], [], 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        truth, (start, length, depth, steps) = pore(rng, closed=rng.choice([30, 250]))
        z = truth + rng.choice([0, 10]) * np.linspace(-1, 1, len(truth)) + rng.normal(0, 3, len(truth))
        z = (
            ndimage.gaussian_filter1d(z, 1.2)
            if seed % 2
            else signal.lfilter([0.5], [1, -0.5], z - z[0]) + z[0]
        )
        scale = rng.choice([1e-12, -1])
        table = blockades(scale * z, tmp_path)
        extra += len(table["start"]) - len(start)
        nearest = np.abs(table["start"][:, None] - start).argmin(axis=0)
        table = {name: column[nearest] for name, column in table.items()}
        assert np.abs(table["start"] - start).max() <= 2 and np.abs(table["duration"] - length).max() <= 3
        np.testing.assert_allclose(table["relative_depth"], table["depth"] / np.abs(table["open_level"]))
        errors += (table["depth"] / abs(scale) / depth - 1).tolist()
        levels += (table["sub_levels"] == steps).tolist()
    assert abs(np.mean(errors)) < 0.005 and np.std(errors) < 0.02 and np.mean(levels) > 0.9 and extra <= 6


def test_states_and_windows_leave_the_depths_alone(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    truth, (start, _, depth, _) = pore(rng, 90)
    z = truth + rng.normal(0, 3, len(truth))
    monkeypatch.setattr(long_signal, "WINDOW", 1 << 12)
    zarr.create_array(tmp_path / "in.zarr", data=z, chunks=(3000,))
    for source, options in ((z, {"states": 2}), (tmp_path / "in.zarr", {})):
        table = blockades(source, tmp_path, **options)
        assert table["start"].tolist() == start.tolist()
        np.testing.assert_allclose(table["depth"], depth, atol=3)
    assert "90 blockades" in dprox.write_report(tmp_path / "out.zarr").read_text(encoding="utf-8")


def test_a_record_with_none_and_one_that_stays_away(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1, 2000)
    assert len(blockades(100 + noise, tmp_path)["depth"]) == 0
    assert "No blockade" in dprox.write_report(tmp_path / "out.zarr").read_text(encoding="utf-8")
    assert len(blockades(np.repeat([100, 50], 1000) + noise, tmp_path)["depth"]) == 0
    assert "away from its open level" in " ".join(dprox.info(tmp_path / "out.zarr").inputs[0].warnings)
    with pytest.raises(dprox.InputError, match="order=1"):
        blockades(noise, tmp_path, order=2)


def test_a_real_pore_agrees_with_mosaic(tmp_path, data):
    theirs = np.genfromtxt(data / "changes/nanopore_peg28.events.csv", delimiter=",", names=True)
    theirs = theirs[theirs["ResTime"] > 0]
    ours, start = (
        blockades(data / "changes/nanopore_peg28.npy", tmp_path),
        500 * theirs["AbsEventStart"],
    )
    nearest = np.abs(ours["start"][:, None] - start).argmin(axis=0)
    found = np.abs(ours["start"][nearest] - start) <= 5
    long = found & (500 * theirs["ResTime"] >= 5)
    assert found.mean() >= 0.9
    assert stats.spearmanr(1 - ours["relative_depth"][nearest[long]], theirs["BlockDepth"][long])[0] >= 0.8
