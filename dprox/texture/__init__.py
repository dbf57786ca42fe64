"""Segmentation by texture, tone, motion or given labels: one image, or a dataset as sample, fit, apply."""

from dprox.texture.apply import apply_model
from dprox.texture.fit import fit_model
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.result import Segmentation
from dprox.texture.sample import sample_frame
from dprox.texture.segment import segment_texture
from dprox.texture.tuning import risk_objective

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
