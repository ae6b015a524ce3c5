"""Panel-data estimators for scikit-learn, built around grouped fixed effects."""

from .compose import DemeanedRegressor, GroupEffectsRegressor, make_panel_pipeline
from .grouped import GroupFixedEffects, GroupFixedEffectsCV
from .linear_model import (
    BetweenOLS,
    FamaMacBeth,
    FirstDifferenceOLS,
    FixedEffects,
    FixedEffectsIV,
    HausmanTaylor,
    PooledOLS,
    RandomEffects,
)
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
    "BetweenOLS",
    "BetweenTransformer",
    "DemeanedRegressor",
    "FamaMacBeth",
    "FirstDifferenceOLS",
    "FirstDifferencer",
    "FixedEffects",
    "FixedEffectsIV",
    "ForwardDemeaner",
    "GroupEffectsRegressor",
    "GroupFixedEffects",
    "GroupFixedEffectsCV",
    "HausmanTaylor",
    "Lagger",
    "MundlakTransformer",
    "PanelIndexer",
    "PooledOLS",
    "RandomEffects",
    "Winsorizer",
    "WithinTransformer",
    "make_panel_pipeline",
]
