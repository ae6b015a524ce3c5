"""What the estimators and transformers share."""

from .classifier import PanelClassifierMixin
from .estimator import PanelEstimator
from .parameters import store_parameters
from .regressor import PanelRegressorMixin
from .tags import PanelTags

__all__ = [
    "PanelClassifierMixin",
    "PanelEstimator",
    "PanelRegressorMixin",
    "PanelTags",
    "store_parameters",
]
