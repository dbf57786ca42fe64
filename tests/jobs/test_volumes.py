import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage

import dprox
from dprox.jobs.frames import volume_stack
from dprox.store import Store


def rock(seed=0, shape=(34, 40, 70)):
    rng = np.random.default_rng(seed)
    solid = ndimage.gaussian_filter(rng.normal(size=shape), 2.5) > -0.02
    return (9000 + 4000 * (ndimage.gaussian_filter(1.0 * solid, 1) + 0.15 * rng.normal(size=shape))).astype(
        "u2"
    )


def tiff(path, data, axes="ZYX"):
    metadata = {"axes": axes, "spacing": 3.0, "unit": "um", "finterval": 0.5}
    tifffile.imwrite(path, data, imagej=True, resolution=(0.5, 0.5), metadata=metadata)
    return path


@pytest.mark.parametrize("shape", ["any", "round"])
def test_a_job_in_blocks_is_the_volume_in_memory(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(volume_stack, "_CHUNK", (8, 32, 32))
    monkeypatch.setattr(volume_stack, "BLOCK_SIDE", 32)
    grey, out = rock(), tmp_path / "out.zarr"
    status = dprox.run_segment(
        tiff(tmp_path / "rock.tif", grey), out, volume=True, shape=shape, unit_frames=7
    )
    expected = dprox.segment_texture(grey, volume=True, shape=shape, slice_spacing=1.5)
    (group,) = Store(out).groups()
    for name in ("labels", "objects"):
        np.testing.assert_array_equal(zarr.open_array(group.path / name)[:], getattr(expected, name))
    summary, own = status.inputs[0].summary, expected.measures.summary
    scaled = {"interface_area": 4 * own["interface_area"], "specific_surface": own["specific_surface"] / 2}
    assert {name: summary[name] for name in own} == pytest.approx(own | scaled)
    np.testing.assert_allclose(group.table("bubbles")["volume"], 8 * expected.measures.bubbles["volume"])
    profile = group.table("profile")
    np.testing.assert_allclose(profile["volume_fraction"], expected.labels.mean(axis=(1, 2)))
    np.testing.assert_allclose(profile["z"], 3 * np.arange(34))
    page = dprox.write_report(out).read_text(encoding="utf-8")
    assert f"{own['volume_fraction']:.1%} of the sample" in page and page.count("image/webp") >= 3


def test_a_series_has_one_model_and_a_row_a_volume(tmp_path):
    series = np.stack([rock(seed, (12, 50, 60)) for seed in range(3)])
    path, out = tiff(tmp_path / "series.tif", series, "TZYX"), tmp_path / "out.zarr"
    with pytest.raises(dprox.InputError, match="volume=True"):
        dprox.run_segment(path, out)
    dprox.run_segment(path, out, volume=True, shape="any")
    (group,) = Store(out).groups()
    labels = group.array("labels")[:]
    np.testing.assert_allclose(group.table("frames")["volume_fraction"], labels.mean(axis=(1, 2, 3)))
    np.testing.assert_allclose(group.array("time")[:], [0, 0.5, 1])
    np.testing.assert_array_equal(group.array("objects")[2], ndimage.label(labels[2])[0])
    dprox.run_segment(series, tmp_path / "again.zarr", volume=True, model=out)
    np.testing.assert_array_equal(Store(tmp_path / "again.zarr").groups()[0].array("labels")[:], labels)
    assert "on average over 3 volumes" in dprox.write_report(out).read_text(encoding="utf-8")


def test_one_model_for_two_gains_warns(tmp_path):
    grey = rock(shape=(12, 50, 60))
    with pytest.warns(UserWarning, match="unlike the model's"):
        status = dprox.run_segment([grey // 256, grey], tmp_path / "out.zarr", volume=True, tune="all")
    assert [bool(each.warnings) for each in status.inputs] == [True, False]


def test_masks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grey, disc = rock(shape=(12, 70, 70)), np.hypot(*np.ogrid[-35:35, -35:35]) < 30
    solid = disc & (np.arange(12) > 2)[:, None, None]
    tifffile.imwrite("sample", disc.astype("u1"))
    for index, (mask, used) in enumerate([(disc, disc), (solid, solid), ("sample", disc)]):
        dprox.run_segment(grey, f"{index}.zarr", volume=True, mask=mask, shape="any")
        labels = Store(tmp_path / f"{index}.zarr").groups()[0].array("labels")[:]
        assert ((labels != 255) == used).all()


def test_a_z_stack_gets_a_hint(tmp_path):
    with pytest.warns(UserWarning, match="volume=True"):
        dprox.run_segment(
            tiff(tmp_path / "rock.tif", rock(shape=(3, 40, 40)) // 11000), tmp_path / "out.zarr", by="labels"
        )


def test_a_bad_slice_fails_its_volume_and_names_itself(tmp_path):
    (folder := tmp_path / "slices").mkdir()
    for z, plane in enumerate(grey := rock(shape=(20, 40, 40))):
        tifffile.imwrite(folder / f"{z}.tif", plane)
    model = dprox.segment_texture(grey, volume=True, shape="any").model
    (folder / "9.tif").write_bytes((folder / "9.tif").read_bytes()[:500])
    with pytest.raises(dprox.InputError, match=r"9\.tif"):
        dprox.run_segment(folder, tmp_path / "out.zarr", volume=True, model=model)
