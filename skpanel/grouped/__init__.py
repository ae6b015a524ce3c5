"""Estimators whose entities fall into unknown groups."""

from ._classifier import GroupFixedEffectsClassifier
from ._cv import GroupFixedEffectsCV
from ._fixed_effects import GroupFixedEffects
from ._iv import GroupFixedEffectsIV
from ._latent import LatentGroupRegressor
from ._mixture import MixtureGroupEffects

__all__ = [
    "GroupFixedEffects",
    "GroupFixedEffectsCV",
    "GroupFixedEffectsClassifier",
    "GroupFixedEffectsIV",
    "LatentGroupRegressor",
    "MixtureGroupEffects",
]
