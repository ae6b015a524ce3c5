"""Panel-data estimators for scikit-learn, built around grouped fixed effects."""

from .compose import DemeanedRegressor, GroupEffectsRegressor, make_panel_pipeline
from .discrete import (
    ConditionalLogit,
    FixedEffectsClassifier,
    FixedEffectsPoisson,
    HeteroskedasticProbit,
    MultinomialLogit,
    OrderedClassifier,
    ProbitIV,
    RandomEffectsClassifier,
    RandomEffectsPoisson,
)
from .duration import CoxRegression, ParametricDuration
from .dynamic import AndersonHsiao, DynamicPanelGMM, RecursiveDemeaningIV
from .factor import CommonCorrelatedEffects, InteractiveFixedEffects
from .grouped import (
    GroupFixedEffects,
    GroupFixedEffectsClassifier,
    GroupFixedEffectsCV,
    GroupFixedEffectsIV,
    MixtureGroupEffects,
)
from .limited import Heckman, Tobit, TruncatedRegression
from .linear_model import (
    BetweenOLS,
    FamaMacBeth,
    FirstDifferenceOLS,
    FixedEffects,
    FixedEffectsIV,
    HausmanTaylor,
    MeanGroup,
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
from .treatment import (
    DifferenceInDifferences,
    Matching,
    RegressionDiscontinuity,
    SwitchingRegression,
    TreatmentEffect,
)

__version__ = "0.1.0"

__all__ = [
    "AndersonHsiao",
    "BackwardDemeaner",
    "BetweenOLS",
    "BetweenTransformer",
    "CommonCorrelatedEffects",
    "ConditionalLogit",
    "CoxRegression",
    "DemeanedRegressor",
    "DifferenceInDifferences",
    "DynamicPanelGMM",
    "FamaMacBeth",
    "FirstDifferenceOLS",
    "FirstDifferencer",
    "FixedEffects",
    "FixedEffectsClassifier",
    "FixedEffectsIV",
    "FixedEffectsPoisson",
    "ForwardDemeaner",
    "GroupEffectsRegressor",
    "GroupFixedEffects",
    "GroupFixedEffectsCV",
    "GroupFixedEffectsClassifier",
    "GroupFixedEffectsIV",
    "HausmanTaylor",
    "Heckman",
    "HeteroskedasticProbit",
    "InteractiveFixedEffects",
    "Lagger",
    "Matching",
    "MeanGroup",
    "MixtureGroupEffects",
    "MultinomialLogit",
    "MundlakTransformer",
    "OrderedClassifier",
    "PanelIndexer",
    "ParametricDuration",
    "PooledOLS",
    "ProbitIV",
    "RandomEffects",
    "RandomEffectsClassifier",
    "RandomEffectsPoisson",
    "RecursiveDemeaningIV",
    "RegressionDiscontinuity",
    "SwitchingRegression",
    "Tobit",
    "TreatmentEffect",
    "TruncatedRegression",
    "Winsorizer",
    "WithinTransformer",
    "make_panel_pipeline",
]
