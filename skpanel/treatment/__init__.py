"""Treatment effects: by comparison over time, by covariates, or at a cutoff."""

from ._density import density_test
from ._did import DifferenceInDifferences
from ._discontinuity import RegressionDiscontinuity
from ._effect import TreatmentEffect
from ._matching import Matching
from ._switching import SwitchingRegression
from ._two_way import twfe_weights

__all__ = [
    "DifferenceInDifferences",
    "Matching",
    "RegressionDiscontinuity",
    "SwitchingRegression",
    "TreatmentEffect",
    "density_test",
    "twfe_weights",
]
