"""From a result store to what people look at and take away (docs/results.md)."""

from dprox.report.exports import export
from dprox.report.page import write_report
from dprox.report.sections.sweeps import sweep_figure

__all__ = ["export", "sweep_figure", "write_report"]
