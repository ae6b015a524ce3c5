"""Binary and count outcomes with known effects."""

from ._classifier import FixedEffectsClassifier
from ._conditional import ConditionalLogit
from ._poisson import FixedEffectsPoisson

__all__ = ["ConditionalLogit", "FixedEffectsClassifier", "FixedEffectsPoisson"]
