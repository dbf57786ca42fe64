import numpy as np
import pytest
from scipy import ndimage

from dprox import InputError
from dprox.solvers.convolution import Convolution


@pytest.mark.parametrize(("size", "shape"), [((3,), (20,)), ((4,), (21,)), ((3, 2), (8, 9))])
def test_it_is_scipys_periodic_convolution(size, shape):
    rng = np.random.default_rng(0)
    kernel, x, y = rng.standard_normal(size), rng.standard_normal(shape), rng.standard_normal(shape)
    operator = Convolution(kernel, shape)
    blurred = ndimage.convolve(x, kernel, mode="wrap")
    np.testing.assert_allclose(operator.apply(x), blurred, atol=1e-12)
    np.testing.assert_allclose(operator.invert(blurred), x, atol=1e-9)
    assert np.vdot(blurred, y) == pytest.approx(np.vdot(x, operator.adjoint(y)))


def test_a_kernel_that_erases_a_frequency_is_refused():
    with pytest.raises(InputError, match=r"not injective.*0\.5 cycles"):
        Convolution([0.25, 0.5, 0.25], (64,))
