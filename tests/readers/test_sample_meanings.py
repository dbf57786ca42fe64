"""Files whose samples are not plain grey or RGB, or whose pixels are not square and have no size."""

from fractions import Fraction

import numpy as np
import pytest
import tifffile
from PIL import Image

from dprox.errors import InputError
from tests.readers.test_cameras import COLOUR, GREY, opened, pixels

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("count", [2, 4, 5])
@pytest.mark.parametrize("layout", ["contig", "separate"])
def test_channels_of_a_tiff_pixel_are_not_dropped_as_alpha(tmp_path, count, layout):
    stored = GREY[:count] if layout == "separate" else np.moveaxis(GREY[:count], 0, -1)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stored, photometric="minisblack", planarconfig=layout, metadata=None)
    np.testing.assert_array_equal(pixels(path), GREY[:count])
    assert "channels are read as frames" in opened(path).warnings[0]
    for choice in ({"channel": count - 1}, {"select": f"s={count - 1}"}):
        np.testing.assert_array_equal(pixels(path, **choice), GREY[count - 1 : count])


def test_colour_spaces_and_palettes(tmp_path):
    path, picture = tmp_path / "a.tif", Image.fromarray(COLOUR[0].astype("u1"))
    for mode in ("CMYK", "YCbCr"):
        picture.convert(mode).save(path)
        with pytest.raises(InputError, match=f"has {mode} colours"):
            opened(path)
        np.testing.assert_array_equal(pixels(path, select="s=1")[0], np.array(picture.convert(mode))[..., 1])
    picture.convert("P").save(path)
    assert "without its palette" in opened(path).warnings[0]
    for mode in ("LA", "P"):
        picture.convert("L").convert(mode).save(path)
        np.testing.assert_array_equal(pixels(path)[0], picture.convert("L"))
        assert opened(path).warnings == ()


def test_oblong_pixels_without_a_size_warn(tmp_path, write_video):
    tifffile.imwrite(tmp_path / "a.tif", GREY, resolution=(300, 400))
    write_video(tmp_path / "a.mp4", GREY.astype("u1"), aspect=Fraction(4, 3))
    for name in ("a.tif", "a.mp4"):
        assert "1.333 times as wide as high" in opened(tmp_path / name).warnings[0]


def test_a_video_whose_title_is_not_utf_8(tmp_path, write_video):
    path = write_video(tmp_path / "a.avi", GREY.astype("u1"), "ffv1", "gray")
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"\xe9t\xe9 "))
    np.testing.assert_array_equal(pixels(path), GREY.astype("u1"))
