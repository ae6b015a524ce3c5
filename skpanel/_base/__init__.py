"""What the estimators and transformers share."""

from .classifier import PanelClassifierMixin
from .duration import PanelDurationMixin
from .estimator import PanelEstimator
from .multiclass import PanelMulticlassMixin
from .parameters import store_parameters
from .regressor import PanelRegressorMixin
from .tags import PanelTags

__all__ = [
    "PanelClassifierMixin",
    "PanelDurationMixin",
    "PanelEstimator",
    "PanelMulticlassMixin",
    "PanelRegressorMixin",
    "PanelTags",
    "store_parameters",
]
