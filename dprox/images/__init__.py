"""Total variation on images: one at a time, or with one model fitted to a stack."""

from dprox.images.denoise import DenoiseResult, apply_model, denoise_image
from dprox.images.fit import fit_model, risk_objective
from dprox.images.model import DenoiseModel
from dprox.images.options import DenoiseOptions
from dprox.images.samples import sample_frame

__all__ = [
    "DenoiseModel",
    "DenoiseOptions",
    "DenoiseResult",
    "apply_model",
    "denoise_image",
    "fit_model",
    "risk_objective",
    "sample_frame",
]
