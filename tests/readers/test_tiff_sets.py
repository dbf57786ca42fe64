"""TIFF acquisitions that span files, and the calibration of each series."""

import numpy as np
import pytest
import tifffile

from dprox.errors import InputError
from dprox.readers import ReadOptions, frame_source


def opened(path, **options):
    return frame_source(path, ReadOptions(**options))


def values(path, **options):
    source = opened(path, **options)
    return [int(source.read(i)[0, 0]) for i in range(len(source))]


def write_set(folder, described_in=None, times=3):
    """A file for each time and channel, whose pixels are 10·t + c."""
    files = {f"t{t}_c{c}.ome.tif": (t, c) for t in range(3) for c in range(2)}
    ome = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="8" SizeY="8" '
        f'SizeC="2" SizeZ="1" SizeT="{times}" PhysicalSizeX="0.5" PhysicalSizeY="500" PhysicalSizeYUnit="nm" '
        'TimeIncrement="100" TimeIncrementUnit="ms">'
        + "".join(
            f'<TiffData FirstT="{t}" FirstC="{c}" IFD="0"><UUID FileName="{name}">{name}</UUID></TiffData>'
            for name, (t, c) in files.items()
        )
        + "</Pixels></Image>"
    )
    for name, (t, c) in files.items():
        body = image if described_in in (None, name) else f'<BinaryOnly MetadataFile="{described_in}"/>'
        picture = np.full((8, 8), 10 * t + c, np.uint8)
        tifffile.imwrite(folder / name, picture, description=ome.format(name, body), metadata=None)
    if described_in and described_in not in files:
        (folder / described_in).write_text(ome.format("companion", image))


@pytest.mark.parametrize("described_in", [None, "t1_c0.ome.tif", "a.companion.ome"])
def test_an_ome_set_is_read_once_with_its_channels_and_units(tmp_path, described_in):
    write_set(tmp_path, described_in)
    with pytest.raises(InputError, match="--select c=0"):
        opened(tmp_path)
    assert values(tmp_path, channel=1) == values(tmp_path / "*_c1.ome.tif") == [1, 11, 21]
    source = opened(tmp_path, channel=0)
    assert (source.fps, source.pixel_size, source.pixel_height, source.warnings) == (10, 0.5, None, ())
    assert values(tmp_path / "t[02]_c0.ome.tif") == [0, 20]
    assert opened(tmp_path / "t[02]_c0.ome.tif").fps == 5
    assert "part of an acquisition" in opened(tmp_path / "t2_c0.ome.tif", channel=0).warnings[0]


def test_a_set_reached_through_a_link(tmp_path):
    (tmp_path / "real").mkdir()
    write_set(tmp_path / "real")
    (tmp_path / "link").symlink_to("real")
    assert values(tmp_path / "link", channel=1) == [1, 11, 21]
    assert opened(tmp_path / "link/t0_c0.ome.tif", channel=0).warnings == ()


def test_frames_that_were_never_stored(tmp_path):
    write_set(tmp_path, times=500)
    assert values(tmp_path, channel=0) == [0, 10, 20]
    assert "3 of the 500" in opened(tmp_path, channel=0).warnings[0]
    (tmp_path / "t1_c0.ome.tif").unlink()
    source = opened(tmp_path, channel=0)
    assert source.read(2)[0, 0] == 20
    with pytest.raises(InputError, match="not stored"):
        source.read(1)


@pytest.mark.parametrize("name", ["micromanager_split", "micromanager_stopped"])
def test_micro_manager(data, name):
    folder = data / "faults/frames" / name
    assert values(folder) == values(folder / "*.tif") == list(range(10))
    assert values(folder / "*_1.ome.tif") == list(range(10))


def test_the_channels_of_separate_files_are_not_taken_for_time(tmp_path):
    for t in range(3):
        picture = np.full((2, 8, 8), 10 * t, np.uint8) + np.arange(2, dtype=np.uint8)[:, None, None]
        tifffile.imwrite(tmp_path / f"{t}.ome.tif", picture, metadata={"axes": "CYX", "PhysicalSizeX": 2.0})
    with pytest.raises(InputError, match="--channel"):
        opened(tmp_path)
    assert (values(tmp_path, channel=1), opened(tmp_path, channel=1).pixel_size) == ([1, 11, 21], 2)


@pytest.mark.parametrize("bigtiff", [False, True])
def test_a_file_cut_inside_its_description_is_refused(tmp_path, bigtiff):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, np.zeros((5, 2, 20, 20), "u2"), metadata={"axes": "TCYX"}, bigtiff=bigtiff)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="ends inside the description"):
        frame_source(path)


def test_pages_whose_description_is_lost_warn(tmp_path):
    pointer = '<?xml version="1.0"?><OME><BinaryOnly MetadataFile="lost.ome" UUID="urn:uuid:0"/></OME>'
    tifffile.imwrite(tmp_path / "a.ome.tif", np.zeros((6, 20, 20), "u2"), description=pointer, metadata=None)
    assert "OME description cannot be used" in opened(tmp_path / "a.ome.tif").warnings[0]


def test_each_series_has_its_own_calibration(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for name, size, step in [("overview", 10.0, 1.0), ("zoom", 0.5, 0.01)]:
            stated = {"Name": name, "PhysicalSizeX": size, "PhysicalSizeY": 2 * size, "TimeIncrement": step}
            file.write(np.zeros((5, 8, 8), np.uint8), metadata={"axes": "TYX", **stated})
    zoom = opened(path, variable="zoom")
    assert (zoom.fps, zoom.pixel_size, zoom.pixel_height) == (100, 0.5, 1)
    both = opened(path, variable=[0, 1])
    assert (both.fps, both.pixel_size, len(both.warnings)) == (None, None, 2)


def test_both_sides_of_a_pixel_survive_conversion(tmp_path):
    import dprox

    stated = {"axes": "TYX", "unit": "mm"}
    frames = np.zeros((5, 8, 8), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, resolution=(4, 2), metadata=stated)
    for source in (
        opened(tmp_path / "a.tif"),
        opened(dprox.run_convert(tmp_path / "a.tif", tmp_path / "a.zarr")),
    ):
        assert (source.pixel_size, source.pixel_height, source.pixel_unit) == (0.25, 0.5, "mm")
