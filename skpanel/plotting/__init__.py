"""Pictures, as scikit-learn displays. They need the extra ``skpanel[plot]``."""

from ._choice import GroupChoiceDisplay
from ._coefficients import CoefficientDisplay
from ._discontinuity import DiscontinuityDisplay
from ._event_study import EventStudyDisplay
from ._membership import MembershipDisplay
from ._paths import GroupPathsDisplay
from ._survival import SurvivalDisplay

__all__ = [
    "CoefficientDisplay",
    "DiscontinuityDisplay",
    "EventStudyDisplay",
    "GroupChoiceDisplay",
    "GroupPathsDisplay",
    "MembershipDisplay",
    "SurvivalDisplay",
]
