"""Panel-data estimators for scikit-learn, built around grouped fixed effects."""

from .compose import DemeanedRegressor, GroupEffectsRegressor, make_panel_pipeline
from .grouped import GroupFixedEffects, GroupFixedEffectsCV
from .preprocessing import (
    BackwardDemeaner,
    BetweenTransformer,
    FirstDifferencer,
    ForwardDemeaner,
    Lagger,
    MundlakTransformer,
    PanelIndexer,
    Winsorizer,
    WithinTransformer,
)

__version__ = "0.1.0"

__all__ = [
    "BackwardDemeaner",
    "BetweenTransformer",
    "DemeanedRegressor",
    "FirstDifferencer",
    "ForwardDemeaner",
    "GroupEffectsRegressor",
    "GroupFixedEffects",
    "GroupFixedEffectsCV",
    "Lagger",
    "MundlakTransformer",
    "PanelIndexer",
    "Winsorizer",
    "WithinTransformer",
    "make_panel_pipeline",
]
