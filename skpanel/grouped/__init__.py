"""Estimators whose entities fall into unknown groups."""

from ._fixed_effects import GroupFixedEffects

__all__ = ["GroupFixedEffects"]
