"""Estimators for regressors that respond to past shocks."""

from ._anderson_hsiao import AndersonHsiao
from ._gmm import DynamicPanelGMM
from ._long_difference import LongDifference
from ._recursive import RecursiveDemeaningIV

__all__ = ["AndersonHsiao", "DynamicPanelGMM", "LongDifference", "RecursiveDemeaningIV"]
