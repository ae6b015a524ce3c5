"""The standard linear estimators for panels."""

from ._between import BetweenOLS
from ._difference_iv import FirstDifferenceIV
from ._fama_macbeth import FamaMacBeth
from ._feasible_gls import FeasibleGLS
from ._first_difference import FirstDifferenceOLS
from ._fixed_effects import FixedEffects
from ._hausman_taylor import HausmanTaylor
from ._iv import FixedEffectsIV
from ._mean_group import MeanGroup
from ._measurement_error import MeasurementErrorIV
from ._pooled import PooledOLS
from ._quantile import QuantileRegression
from ._random_effects import RandomEffects
from ._random_iv import RandomEffectsIV
from ._seemingly_unrelated import SeeminglyUnrelated
from ._trimmed import LeastTrimmedSquares
from ._two_pass import TwoPassFamaMacBeth

__all__ = [
    "BetweenOLS",
    "FamaMacBeth",
    "FeasibleGLS",
    "FirstDifferenceIV",
    "FirstDifferenceOLS",
    "FixedEffects",
    "FixedEffectsIV",
    "HausmanTaylor",
    "LeastTrimmedSquares",
    "MeanGroup",
    "MeasurementErrorIV",
    "PooledOLS",
    "QuantileRegression",
    "RandomEffects",
    "RandomEffectsIV",
    "SeeminglyUnrelated",
    "TwoPassFamaMacBeth",
]
