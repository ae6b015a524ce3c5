"""Models of binary, ordered, unordered and count outcomes."""

from ._classifier import FixedEffectsClassifier
from ._conditional import ConditionalLogit
from ._heteroskedastic import HeteroskedasticProbit
from ._iv import ProbitIV
from ._multinomial import MultinomialLogit
from ._ordered import OrderedClassifier
from ._poisson import FixedEffectsPoisson
from ._random_effects import RandomEffectsClassifier
from ._random_poisson import RandomEffectsPoisson

__all__ = [
    "ConditionalLogit",
    "FixedEffectsClassifier",
    "FixedEffectsPoisson",
    "HeteroskedasticProbit",
    "MultinomialLogit",
    "OrderedClassifier",
    "ProbitIV",
    "RandomEffectsClassifier",
    "RandomEffectsPoisson",
]
