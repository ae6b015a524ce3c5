"""Splitters that read the ids from X, and the choice of the number of groups."""

from ..grouped import GroupFixedEffectsCV
from ._predict import out_of_fold_predict
from ._rules import fewest_groups
from ._splitters import CellKFold, EntityKFold, PeriodSplit

__all__ = [
    "CellKFold",
    "EntityKFold",
    "GroupFixedEffectsCV",
    "PeriodSplit",
    "fewest_groups",
    "out_of_fold_predict",
]
