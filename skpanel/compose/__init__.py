"""Combine panel steps with any of scikit-learn's."""

from ._demeaned import DemeanedRegressor
from ._pipeline import make_panel_pipeline

__all__ = ["DemeanedRegressor", "make_panel_pipeline"]
