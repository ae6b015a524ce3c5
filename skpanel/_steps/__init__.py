"""The statistical steps that estimators are made of: a panel in, a value out."""

from .fit import Fit, Parameters, Report, effects_report
from .linear.demeaned import Demeaned

__all__ = ["Demeaned", "Fit", "Parameters", "Report", "effects_report"]
