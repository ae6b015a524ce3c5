"""Common shocks to which each entity has its own exposure."""

from ._common_correlated import CommonCorrelatedEffects
from ._interactive import InteractiveFixedEffects

__all__ = ["CommonCorrelatedEffects", "InteractiveFixedEffects"]
