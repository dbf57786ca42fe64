import numpy as np
import pytest
import pywt

from dprox.physics.bubbles import measure
from dprox.synthetic.textures import BubbleStack, fractal_texture


@pytest.mark.parametrize("h", [0.3, 0.9])
def test_wavelet_coefficients_grow_as_promised(h):
    texture = fractal_texture((512, 512), h, std=3)
    third, second, _ = (bands[2].std() for bands in pywt.wavedec2(texture, "db6", "periodization", 3)[1:])
    assert np.log2(third / second) == pytest.approx(h, abs=0.06)
    assert texture.std() == pytest.approx(3)


def test_a_stack_agrees_with_its_own_truth():
    stack = BubbleStack(100, 400, 500, gas_fraction=0.3, radii=(8, 50))
    assert np.mean([stack.labels(k).mean() for k in range(0, 97, 8)]) == pytest.approx(0.3, abs=0.04)
    frame, labels = stack.frame(7), stack.labels(7)
    assert measure(labels).interface_length == pytest.approx(stack.interface_length(7), rel=0.01)
    assert frame[labels == 1].std() > 4 * frame[labels == 0].std()
    assert (labels != stack.labels(8)).any()
    np.testing.assert_array_equal(frame, BubbleStack(8, 400, 500, 0.3, (8, 50)).frame(7))
