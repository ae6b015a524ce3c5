"""Panel-data estimators for scikit-learn, built around grouped fixed effects."""

from .grouped import GroupFixedEffects

__version__ = "0.1.0"

__all__ = ["GroupFixedEffects"]
