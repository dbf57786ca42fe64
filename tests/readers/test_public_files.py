"""Files from real instruments, against the readings that their sources give."""

import numpy as np
import pytest

from dprox.errors import DproxWarning, InputError
from dprox.readers import describe, list_records, open_frames, read_signal
from dprox.readers.arrays.matlab import matlab_variables

SIGNALS = {
    "instruments/short.lvm": ([(2, 10)], 25600, [0.914018, 0.537321]),
    "instruments/multi_time_column.lvm": ([(2, 3)], 51200, [-0.035229, -0.034882]),
    "instruments/with_comments.lvm": ([(3, 9)], 8 / 9.723275, [1.833787, 1.522167]),
    "instruments/long_single_header_multi_ch.lvm": ([(3, 16384)], 1 / 0.000977, [0.05253, 0.052156]),
    "instruments/raw1.tdms": ([(7, 2000)], 50000, [-0.18402661, 0.14801477]),
    "instruments/Digital_Input.tdms": ([(1, 20000), (1, 400), (1, 8)], 2000, [0, 1]),
    "instruments/pclamp11_4ch.abf": ([(4, 4000)] * 10, 20000, [-0.24017, -0.02502]),
    "instruments/2020_06_16_0000.abf": ([(1, 3540), (1, 70040), (1, 16040)], 10000, [0.91553, 0.30518]),
    "instruments/scope_0.csv": ([(2, 1999)], 1e6, [0.13996231, 0.13292714]),
    "instruments/DS1054Z-A.csv": ([(4, 1200)], 2e9, [3.28, 3.28, 3.2]),
    "instruments/DS1102E-B.csv": ([(1, 600)], 5e7, [4.4, 4.32]),
    "steps/nanopore.csv": ([(1, 100000)], None, [131.462819231, 129.268100549]),
    "steps/patch_clamp.csv": ([(1, 10001)], 1e5, [-0.859013, -0.707103]),
    "steps/well_log.txt": ([(1, 4050)], None, [133530.6, 137119.1]),
    "friction/k168Nm_v4300.mat": ([(1, 7521)], 2000, [0.523098, 0.521319]),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_signal(data, name):
    shapes, rate, opening = SIGNALS[name]
    records = list_records(data / name)
    assert [record.shape for record in records] == shapes
    assert records[0].rate == (rate and pytest.approx(rate, rel=1e-9))
    assert records[0].uneven == ("with_comments" in name)
    np.testing.assert_allclose(records[0].read().values[0, : len(opening)], opening, atol=6e-6)
    assert f"× {shapes[0][1]} samples" in describe(data / name)


def test_names_and_units(data):
    for name, names, units in [
        ("multi_time_column.lvm", ("Voltage", "Acceleration"), ("Volts", "g")),
        ("with_comments.lvm", ("Pressão ABS. (MPa)", "Temperatura (°C)", "Volume (ml)"), ("MPa", "°C", "ml")),
        ("scope_0.csv", ("1", "2"), ("Volt", "Volt")),
        ("DS1054Z-A.csv", ("CH1", "CH2", "CH3", "CH4"), ("Volt",) * 4),
        ("2020_06_16_0000.abf", ("IN 0",), ("pA",)),
    ]:
        record = list_records(data / "instruments" / name)[0]
        assert (record.names, record.units) == (names, units)


def test_sweeps(data):
    path = data / "instruments/2020_06_16_0000.abf"
    with pytest.warns(DproxWarning, match=r"first of 3 records.*'sweep2'"):
        assert read_signal(path).values.shape == (1, 3540)
    assert read_signal(path, record="sweep1").values.shape == (1, 70040)
    assert read_signal(path, record=2).name == "2020_06_16_0000-sweep2"


def test_matlab_variables(data):
    several, new = (data / f"instruments/matlab_{name}.mat" for name in ("several_variables", "v73"))
    with pytest.raises(InputError, match=r"data \(1×28721\), x1 .*--variable"):
        read_signal(several)
    assert read_signal(several, variable=["data", "x1"]).values.shape == (2, 28721)
    assert read_signal(new, channel="secondvar").values.tolist() == [[1, 2, 3, 4]]
    assert read_signal(new, variable="data.arr_two_three", axes="ct").values.tolist() == [
        [1, 2],
        [3, 4],
        [5, 6],
    ]


def test_stacks(data):
    stuck = open_frames(data / "stacks/stuck.tif")
    assert (stuck.shape, stuck.dtype, stuck[0, 0, :3].compute().tolist()) == (
        (5, 512, 512),
        "uint16",
        [501, 502, 503],
    )
    picture = open_frames(data / "stacks/0_1_N_R.png").compute()
    assert (picture.shape, picture[0, 0, :2].tolist(), picture.max()) == (
        (1, 1040, 1392),
        [13824, 15360],
        47871,
    )
    assert open_frames(data / "stacks/bulk-water.mov").shape == (480, 424, 640)
    with pytest.raises(InputError, match=r"3×1×2×512×512.*--select z=0"):
        open_frames(data / "stacks/tubhiswt4D_sub.zarr")
    embryo = open_frames(data / "stacks/tubhiswt4D_sub.zarr", select="z=0")
    assert (embryo.shape, embryo[0, 0, :3].compute().tolist()) == ((3, 512, 512), [102, 105, 104])


def test_matlab_objects_are_named_and_do_not_stop_the_rest(data):
    path = data / "faults/signals/force_and_string.mat"
    assert read_signal(path).values.shape == (1, 500)
    with pytest.raises(InputError, match=r"string_array \(MATLAB string\) is an object"):
        read_signal(path, variable="string_array")


def test_cells_and_structure_arrays_are_alike_in_matlab_7_and_7_3(data):
    old, new = (
        {
            variable.name: variable.fetch((slice(None),) * 2).tolist()
            for variable in matlab_variables(str(data / f"faults/signals/basic_{version}.mat"))
            if variable.name.startswith(("cell", "struct_array", "struct_nested"))
        }
        for version in ("v7", "v73")
    )
    assert old == new
    assert (new["cell_array/2"], new["struct_array/2/id"]) == ([[1, 2], [3, 4]], [[2]])
