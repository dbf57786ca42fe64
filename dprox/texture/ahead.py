"""On a first run, a second process compiles what comes after the search for the phases."""

import numpy as np

from dprox.ahead import start_helper
from dprox.kernels.contours import region_sums
from dprox.kernels.leaders import raise_to_modulus
from dprox.texture.fit import risk_objective
from dprox.texture.likelihood import Predictor, evidence
from dprox.texture.options import SegmentOptions
from dprox.tuning.search import tune


def compile_ahead(options: SegmentOptions) -> None:
    """Start the helper, if the default method is to be tuned and its leaders have never been compiled."""
    if options.method == SegmentOptions().method and None in (options.lam, options.alpha):
        start_helper(raise_to_modulus, _compile)


def _compile() -> None:
    """The longest compilation first; the search needs the evidence only at its end."""
    image = np.random.default_rng(0).random((32, 32), np.float32)
    tune(risk_objective(image, SegmentOptions(refine=False)), "bfgs")
    evidence(image, [Predictor(((0.125,) * 8,) * 2, 1.0)] * 2, steering=(1.0, 1.0))
    region_sums(np.zeros(image.shape, np.int32), image > 0.5, np.ones(1), np.zeros((1, 5)))
