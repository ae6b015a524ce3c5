"""The standard linear estimators for panels."""

from ._between import BetweenOLS
from ._fama_macbeth import FamaMacBeth
from ._first_difference import FirstDifferenceOLS
from ._fixed_effects import FixedEffects
from ._hausman_taylor import HausmanTaylor
from ._iv import FixedEffectsIV
from ._mean_group import MeanGroup
from ._pooled import PooledOLS
from ._random_effects import RandomEffects

__all__ = [
    "BetweenOLS",
    "FamaMacBeth",
    "FirstDifferenceOLS",
    "FixedEffects",
    "FixedEffectsIV",
    "HausmanTaylor",
    "MeanGroup",
    "PooledOLS",
    "RandomEffects",
]
