"""The prediction methods of the models that keep `FactorEffects`."""

from typing import Any

from .._numerics.arrays import Floats
from .._panel import Panel
from .regressor import PanelRegressorMixin


def index(self: Any, panel: Panel) -> Floats:
    """Return x'b plus loadings times factors."""
    if self._factor_effects is None:  # there are no ids
        return PanelRegressorMixin._index(self, panel)
    return self.coef_ @ panel.x + self._factor_effects.in_outcome(panel, self.unseen)


def cross_fitted(self: Any, panel: Panel) -> Floats:
    """Predict each row with no help from its own outcome."""
    if self._factor_effects is None:
        return index(self, panel)
    part = self.coef_ @ panel.x
    return part + self._factor_effects.cross_fitted(panel, panel.y - part)
