import base64
import io
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import ndimage, signal

from dprox import InputError
from dprox.plotting import frame_figure, signal_figure
from dprox.plotting.frames import display_limits, eight_bit, outline_layer
from dprox.plotting.signals import autocorrelation, extremes
from dprox.plotting.style import figure_url, new_figure, with_unit
from dprox.plotting.tuning import draw_tuning
from dprox.tuning.trace import Evaluation, Tuning


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_spike_and_long_gaps(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(50_000, 90_000))
    spikes = 1000 * rng.choice(np.arange(5, 50), 20, replace=False) + rng.integers(500, size=20)
    values[spikes], values[2000:3000] = rng.choice([-50, 50], 20), np.nan
    kept = extremes(values)
    assert len(kept) < 3100
    assert set(spikes) <= set(kept)
    assert np.isnan(values[kept]).any()


def test_zooming_in_brings_back_every_sample():
    z = np.random.default_rng(0).normal(size=100_000)
    upper, lower = signal_figure(z, z / 2).axes
    lower.set_xlim(500, 600)
    np.testing.assert_array_equal(upper.lines[0].get_ydata()[1:-1], z[500:600])


def test_the_autocorrelation_sees_through_spikes_and_gaps():
    residual = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=50_000))
    residual[::500], residual[1000:1100] = 1e4, np.nan
    np.testing.assert_allclose(autocorrelation(residual, 5), 0.7 ** np.arange(6), atol=0.02)


def test_outlines_are_the_rim_of_the_gas_and_skip_the_mask():
    gas = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(60, 80)), 3) > 0
    labels = gas.astype(np.uint8)
    labels[:, :10] = 255
    rim = (labels == 1) & ~ndimage.binary_erosion(labels > 0, border_value=1)
    np.testing.assert_array_equal(outline_layer(labels)[..., 3] == 255, rim)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_a_hot_pixel_does_not_set_the_grey_scale(dtype):
    frame = np.tile(np.arange(10, 61), (50, 1)).astype(dtype)
    frame[0, 0], frame[0, 1] = 250, 0
    pixels = eight_bit(frame, display_limits(frame))
    assert (pixels[0, 1], pixels[5, 0], pixels[5, 10], pixels[5, 50]) == (0, 0, 51, 255)


@pytest.mark.parametrize("name", ["$x^$", r"$\frac$ \$", "a\x00\x1bb", "<&>"])
def test_names_are_not_parsed(name):
    figure = signal_figure(np.arange(9), np.arange(9), names=[name], title=name)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    texts = list(ElementTree.fromstring(base64.b64decode(figure_url(figure).partition(",")[2])).itertext())
    assert name.replace("\x00\x1b", "  ") in texts


@pytest.mark.parametrize(
    ("name", "unit", "label"),
    [
        ("Force (N)", "N", "Force (N)"),
        ("CHAN", "N", "CHAN (N)"),
        ("F [m/s]", "m/s", "F [m/s]"),
        ("F", "", "F"),
    ],
)
def test_a_unit_is_given_once(name, unit, label):
    assert with_unit(name, unit) == label


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("sure", [[3.0], [0.0, 0.0, 0.0], [1e9, -2.0, np.inf]])
def test_any_search_is_drawn_with_its_choice_marked(count, sure):
    points = [Evaluation((2.0**at,) * count, value, 0, at < 2) for at, value in enumerate(sure)]
    tuning = Tuning(("lam", "alpha", "beta")[:count], tuple(points), int(np.argmin(sure)))
    figure = new_figure(4, 3)
    draw_tuning(axes := figure.subplots(), tuning)
    figure.draw_without_rendering()
    (mark,) = (line for line in axes.lines if line.get_label().startswith("chosen"))
    assert mark.get_xdata()[0] == (tuning.best.lam if count < 3 else tuning.chosen + 1)
    assert any(line.get_label() == "not converged" for line in axes.lines) == (len(sure) > 2)


def test_contours_lie_between_the_labels():
    labels = np.zeros((20, 30), np.uint8)
    labels[5:10, 12:20] = 1
    found, true = frame_figure(labels, labels, truth=np.roll(labels, 2, 0)).axes[0].collections
    assert found.get_paths()[0].get_extents().extents.tolist() == [11.5, 4.5, 19.5, 9.5]
    assert true.get_paths()[0].get_extents().y0 == 6.5


def test_shapes_must_match():
    with pytest.raises(InputError, match="truth has shape"):
        signal_figure(np.ones(5), np.ones(5), truth=np.ones(4))
    with pytest.raises(InputError, match="the frame has shape"):
        frame_figure(np.ones((4, 5)), np.ones((5, 4)))


def test_matplotlib_loads_only_to_draw_and_pyplot_only_to_plot():
    code = """if True:
        import sys
        import dprox.plotting.display
        assert "matplotlib" not in sys.modules
        dprox.plotting.signal_figure([1, 2], [1, 2])
        assert "matplotlib.pyplot" not in sys.modules
    """
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
