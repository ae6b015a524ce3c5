"""Pictures, as scikit-learn displays. They need the extra ``skpanel[plot]``."""

from ._choice import GroupChoiceDisplay
from ._coefficients import CoefficientDisplay
from ._membership import MembershipDisplay
from ._paths import GroupPathsDisplay
from ._survival import SurvivalDisplay

__all__ = [
    "CoefficientDisplay",
    "GroupChoiceDisplay",
    "GroupPathsDisplay",
    "MembershipDisplay",
    "SurvivalDisplay",
]
