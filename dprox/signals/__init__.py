"""Piecewise constant and piecewise linear fits of signals, tuned to their noise."""

from dprox.signals.filtering import FilterResult, filter_record, filter_signal
from dprox.signals.model import SignalModel, fit_model, risk_objective
from dprox.signals.options import FilterOptions

__all__ = [
    "FilterOptions",
    "FilterResult",
    "SignalModel",
    "filter_record",
    "filter_signal",
    "fit_model",
    "risk_objective",
]
