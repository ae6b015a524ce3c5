"""Combine panel steps with any of scikit-learn's."""

from ._demeaned import DemeanedRegressor
from ._group_effects import GroupEffectsRegressor
from ._pipeline import make_panel_pipeline

__all__ = ["DemeanedRegressor", "GroupEffectsRegressor", "make_panel_pipeline"]
