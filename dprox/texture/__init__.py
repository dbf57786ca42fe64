"""Texture segmentation: a lone image in one call, or a dataset as sample, fit, apply."""

from dprox.texture.fit import fit_model, risk_objective
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.sample import sample_frame
from dprox.texture.segment import Segmentation, apply_model, segment_texture

__all__ = [
    "SegmentOptions",
    "Segmentation",
    "TextureModel",
    "apply_model",
    "fit_model",
    "risk_objective",
    "sample_frame",
    "segment_texture",
]
