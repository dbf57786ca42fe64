import numpy as np
import pytest

from dprox import DproxWarning, InputError
from dprox.synthetic.textures import piecewise_texture
from dprox.texture import TextureModel, segment_texture
from dprox.texture.strokes import read_strokes

pytestmark = pytest.mark.filterwarnings("error::dprox.DproxWarning", "error::RuntimeWarning")

BANDS = np.indices((120, 300))[1] // 100
IMAGE = piecewise_texture(BANDS, (0.2, 0.9, 1.6), (1, 3, 3))
GREY = np.rint(255 * (IMAGE - IMAGE.min()) / np.ptp(IMAGE)).astype(np.uint8)


def marks(*labels):
    """Two strokes in each band."""
    strokes = np.zeros(BANDS.shape, np.uint8)
    for band, label in enumerate(labels):
        strokes[np.r_[30:33, 80:83], 100 * band + 15 : 100 * band + 85] = label + 1
    return strokes


def segment(strokes, **options):
    return segment_texture(IMAGE, strokes=strokes, lam=1, alpha=3, **options)


@pytest.mark.quick
@pytest.mark.parametrize("labels", [(2, 0, 1), (1, 0, 1), (0, 0, 3)])
def test_strokes_decide_the_phases_and_their_numbers(labels):
    result = segment(marks(*labels))
    assert np.mean(result.labels == np.array(labels)[BANDS]) > 0.96
    assert result.model.gas == max(labels)
    again = segment_texture(IMAGE, model=TextureModel.from_dict(result.model.to_dict()))
    np.testing.assert_array_equal(again.labels, result.labels)


@pytest.mark.quick
def test_every_way_to_paint_gives_the_same_marks():
    strokes = marks(0, 1, 2)
    pure = np.array([(0, 0, 0), (255, 0, 0), (0, 255, 0), (0, 0, 255)], np.uint8)[strokes]
    paint = np.array([(0, 0, 0), (237, 28, 36), (34, 177, 76), (63, 72, 204)], np.uint8)[strokes]
    over = [np.where(strokes[..., None], colours, GREY[..., None]) for colours in (pure, paint)]
    layer = np.dstack([pure, 255 * (strokes > 0)])
    for picture in (strokes * 1.0, strokes * 85, pure, pure / 255, layer, *over):
        np.testing.assert_array_equal(read_strokes(picture, GREY, GREY.shape), strokes)


def test_strokes_that_contradict_each_other_warn():
    strokes = marks(0, 1, 1)
    strokes[50:60, 110:290:2] = 1
    strokes[50:60, 111:290:2] = 2
    with pytest.warns(DproxWarning, match="stray marks"):
        segment(strokes)


@pytest.mark.parametrize(
    ("strokes", "options", "cause"),
    [
        (marks(0, 1)[:-1], {}, "shape"),
        (marks(1, 1), {}, "only one phase"),
        (marks(), {}, "nothing"),
        (GREY, {}, "0 where unmarked"),
        ("strokes.png", {}, "read the picture"),
        (marks(0, 1), {"phases": 3}, "mark 2 phases"),
        (marks(0, 1), {"refine": False}, "refine"),
        (marks(0, 1), {"mask": BANDS != 1}, "masked"),
    ],
)
def test_bad_strokes_are_named(strokes, options, cause):
    with pytest.raises(InputError, match=cause):
        segment(strokes, **options)
