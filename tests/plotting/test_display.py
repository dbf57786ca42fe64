import dataclasses

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import dprox
from dprox.physics.friction import analyse_friction
from dprox.synthetic.signals import add_noise, stick_slip
from dprox.synthetic.textures import BubbleStack, piecewise_texture

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

NOISE = np.random.default_rng(0).normal(size=(3, 24, 30))
RESULTS = {
    "signal": lambda: dprox.filter_signal(add_noise(stick_slip(1000), 0.002), noise="white"),
    "channels": lambda: dprox.filter_signal(NOISE[0, :2], lam=1, coupling="independent"),
    "image": lambda: dprox.denoise_image(NOISE[0]),
    "colour": lambda: dprox.denoise_image(NOISE, lam=1),
    "texture": lambda: dprox.segment_texture(BubbleStack(1, 64, 64, radii=(10, 16)).frame(0), lam=1, alpha=2),
    "1-D texture": lambda: dprox.segment_texture(
        piecewise_texture(np.arange(2000) // 1000, h=(0.3, 0.8), std=(1, 1)), lam=5, alpha=2
    ),
    "friction": lambda: analyse_friction(
        stick_slip(2000), mass=0.03, stiffness=168, velocity=4e-4, rate=2000
    ),
}


@pytest.fixture(autouse=True)
def headless():
    matplotlib.use("agg")
    pyplot.close("all")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("kind", RESULTS)
def test_results_plot_and_display(kind):
    result = dataclasses.replace(RESULTS[kind](), warnings=("<b>odd</b>",))
    page = result._repr_html_()
    assert "&lt;b&gt;odd" in page and '<img src="data:image/svg' in page
    assert pyplot.get_fignums() == []
    figure = result.plot()
    assert pyplot.get_fignums() == [figure.number]
    assert figure.axes[0].has_data()


def test_a_filters_plot_shows_its_own_fit():
    result = RESULTS["signal"]()
    lines = {line.get_label(): line for line in result.plot(truth=stick_slip(1000)).axes[0].lines}
    for label, values in {"data": result.z, "fit": result.estimate, "truth": stick_slip(1000)}.items():
        np.testing.assert_array_equal(lines[label].get_ydata(), values)
