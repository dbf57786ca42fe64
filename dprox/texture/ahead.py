"""On a first run, other processes compile what comes after the search for the phases."""

import os

import numpy as np

from dprox.ahead import start_helper
from dprox.kernels.evidence import steer
from dprox.kernels.leaders import raise_to_modulus
from dprox.objects import find_objects, measure_objects
from dprox.texture.frames import prepare
from dprox.texture.lighting import Lighting
from dprox.texture.mixture.autoregression import Predictor, evidence
from dprox.texture.options import SegmentOptions
from dprox.texture.outlines import half_height
from dprox.texture.tuning import risk_objective
from dprox.tuning.search import tune


def compile_ahead(options: SegmentOptions, tuned: bool = True) -> None:
    """Start the helpers, for what has never been compiled. `tuned` is whether λ and α will be."""
    if "texture" in options.models and options.method == SegmentOptions().method:
        if tuned and None in (options.lam, options.alpha):
            start_helper(raise_to_modulus, _compile_tuning)
        if options.refine:
            start_helper(steer, _compile_labelling)


def _image() -> np.ndarray:
    return np.random.default_rng(0).random((32, 32), np.float32)


def _compile_tuning() -> None:
    tune(risk_objective(_image(), SegmentOptions(refine=False)), "bfgs")


def _compile_labelling() -> None:
    """It is needed last, so it takes the core that is free while the main process waits for the tuning."""
    if hasattr(os, "nice"):
        os.nice(5)
    image = _image()
    half_height(Lighting().flatten(prepare(image, SegmentOptions(), None, None, "tone")), 1.0)
    evidence(image, [Predictor(((0.125,) * 8,) * 2, 1.0)] * 2, steering=(1.0, 1.0))
    measure_objects(find_objects(image > 0.5, "any").numbers)
