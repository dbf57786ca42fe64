import numpy as np
import pandas as pd
import pytest

import dprox
from dprox import InputError, cli
from dprox.store import Store
from dprox.synthetic.kinetics import hopping

RATES = np.array([[0, 0.05], [0.1, 0]])
SHARED = {"states": 2, "tune": "all", "group": "molecule"}


@pytest.fixture(scope="module")
def frames():
    """70 FRET traces at 10 frames a second, which bleach."""
    rng, parts = np.random.default_rng(0), []
    for number in range(70):
        efficiency, state = hopping(RATES, [0.3, 0.7], 160, rng)
        lit = np.arange(160) < rng.integers(60, 150)
        donor, acceptor = rng.normal(np.array([1 - efficiency, efficiency]) * lit, 0.06)
        columns = {"time": np.arange(160) / 10, "D": donor, "A": acceptor, "state": np.where(lit, state, -1)}
        parts.append(pd.DataFrame({"molecule": f"mol {number}", **columns}))
    return pd.concat(parts, ignore_index=True)


def saved(frame, folder):
    frame.to_csv(folder / "long.csv", index=False)
    return folder / "long.csv"


@pytest.mark.quick
def test_one_command_goes_from_two_dyes_to_rates(frames, tmp_path, capsys, client):
    source, out = saved(frames, tmp_path), tmp_path / "out.zarr"
    flags = [
        "--group",
        "molecule",
        "--donor",
        "D",
        "--acceptor",
        "A",
        "--states",
        "auto",
        "--tune",
        "all",
        "--workers",
        "1",
    ]
    assert not cli.dprox.main(
        words := ["changes", str(source), "-o", str(out), *flags], "dprox", standalone_mode=False, obj=words
    )
    assert "from 0 to 1" in capsys.readouterr().out
    result = dprox.open_result(out)
    states, moves = result.table("shared_states"), result.table("shared_transitions")
    np.testing.assert_allclose(states["level"], [0.3, 0.7], atol=0.01)
    np.testing.assert_allclose(states["lifetime"], [2, 1], rtol=0.2)
    np.testing.assert_allclose(moves["rate"], 1 / states["lifetime"])
    assert moves.attrs["units"]["rate_low"] == "per s"
    lit = (frames["state"] >= 0).groupby(frames["molecule"], sort=False).sum()
    assert result.table("bleaching")["sample"].tolist() == lit.tolist()
    group = Store.open(out).groups()[0]
    decoded = np.where(np.isnan(fit := group.array("estimate")[:].ravel()), -1, fit > 0.5)
    assert np.mean(decoded == frames["state"]) > 0.98
    assert "2 states shared by 70 traces" in dprox.write_report(out, inputs="long-mol 3").read_text(
        encoding="utf-8"
    )
    (exported,) = dprox.export(out, tmp_path / "rates.csv", only="shared_transitions")
    np.testing.assert_allclose(pd.read_csv(exported)["rate_high"], moves["rate_high"])
    options = SHARED | {"states": "auto", "donor": "D", "acceptor": "A"}
    dprox.run_changes(source, tmp_path / "workers.zarr", client=client, **options)
    pd.testing.assert_frame_equal(
        dprox.open_result(tmp_path / "workers.zarr").table("shared_transitions"), moves
    )
    assert not list(group.path.glob("**/*.codes"))


def test_missing_frames_count_as_time(frames, tmp_path):
    lit = frames[frames["state"] >= 0]
    fewer = lit[(lit.index % 160 < 20) | (lit.index % 4 > 0)]
    for name, frame in (("all", lit), ("fewer", fewer)):
        dprox.run_changes(saved(frame, tmp_path), tmp_path / name, channel="A", **SHARED)
    first, second = (dprox.open_result(tmp_path / name).table("shared_states") for name in ("all", "fewer"))
    np.testing.assert_allclose(first["lifetime"], second["lifetime"], rtol=0.08)


def test_groups_are_records_whatever_the_order_of_the_rows(frames, tmp_path):
    few = frames[: 3 * 160].assign(molecule=np.repeat([7, 2, 30], 160))
    source = saved(few.sort_values("time", kind="stable"), tmp_path)
    signal = dprox.read_signal(source, group="molecule", record="2", channel="D")
    np.testing.assert_allclose(signal.values[0], few["D"][160:320])
    np.savez(tmp_path / "long.npz", molecule=few["molecule"], D=few["D"])
    for each in (source, tmp_path / "long.npz"):
        status = dprox.run_filter(
            each, tmp_path / "out", lam=1, channel="D", read={"group": "molecule"}, overwrite=True
        )
        assert [each.name for each in status.inputs] == ["long-7", "long-2", "long-30"]
    assert signal.rate == 10 and len(Store.open(tmp_path / "out").groups()) == 1


@pytest.mark.parametrize(
    ("change", "options", "says"),
    [
        (lambda f: f, {"group": "trace"}, "no column 'trace'; choose from 'molecule', 'time'"),
        (lambda f: f, {"channel": None, "donor": "D", "acceptor": "Cy5"}, "no channel 'Cy5'"),
        (lambda f: f, {"channel": None, "donor": "D"}, "both"),
        (lambda f: f, {"channel": None}, "has the channels D, A, state"),
        (lambda f: f, {"states": None}, "states="),
        (lambda f: f[:321], {}, "'mol 2' of column 'molecule' has only one sample"),
        (lambda f: f.assign(time=f["time"] * (1 + (f.index >= 160))), {}, "at 5 Hz and .* at 10 Hz"),
        (lambda f: f.assign(A=1.0), {}, "one value"),
    ],
)
def test_bad_input_is_named(frames, tmp_path, change, options, says):
    with pytest.raises(InputError, match=says):
        dprox.run_changes(
            saved(change(frames[:480]), tmp_path), tmp_path / "out", **SHARED | {"channel": "A"} | options
        )
    assert not (tmp_path / "out").exists()
