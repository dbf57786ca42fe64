"""The arrays that dprox writes by itself are those that zarr would write."""

import json

import numpy as np
import pytest
import zarr

from dprox.store.arrays import create_array, write_block


@pytest.mark.parametrize("shards", [None, (4, 6)])
@pytest.mark.parametrize("dtype", ["f8", "f4", ">f8", "i8", "i4", "u1", "u2", "?", "U8"])
def test_zarr_reads_them_and_would_describe_them_alike(tmp_path, dtype, shards):
    values = np.random.default_rng(0).integers(0, 3, (11, 7)).T.astype(dtype)
    if dtype == "U8":
        values[0, 0] = "Δµ ☃"
    create_array(tmp_path, {"y": 7, "x": 11}, dtype, chunks=(2, 3), shards=shards, attributes={"units": "µm"})
    sizes = write_block(tmp_path, (4, 0), values[4:]) | write_block(tmp_path, (0, 0), values[:4])
    assert sizes == {file: file.stat().st_size for file in tmp_path.glob("c/*/*")}
    array = zarr.open_array(tmp_path)
    assert array[:].tolist() == values.tolist()
    written = json.loads((tmp_path / "zarr.json").read_text())
    array.update_attributes({})  # zarr writes the metadata again, in its own way
    assert json.loads((tmp_path / "zarr.json").read_text()) == written


def test_a_block_may_not_share_a_file(tmp_path):
    create_array(tmp_path, {"x": 10}, float, chunks=[4])
    for origin, size in ((2, 4), (0, 5), (8, 4)):
        with pytest.raises(ValueError, match="share a file"):
            write_block(tmp_path, [origin], np.zeros(size))
