"""Hand a panel's rows to any scikit-learn regressor."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.parameters import Rule
from .._base.unwrap import fit_weighted
from .._numerics.arrays import Floats
from .._panel import Panel

REGRESSOR = Rule(
    lambda v: hasattr(v, "fit") and hasattr(v, "predict") and not isinstance(v, type),
    "a scikit-learn regressor, such as Ridge()",
)


def _features(panel: Panel, x: Floats) -> Any:
    """Name and index the rows, so that the learner may itself split on ids."""
    if not panel.schema.has_ids:
        return x.T
    return pd.DataFrame(x.T, index=panel.labels(), columns=list(panel.schema.names))


def fit_learner(learner: Any, panel: Panel, x: Floats, y: Floats) -> Any:
    """Fit to x, which is variables by rows, with the panel's weights."""
    return fit_weighted(learner, _features(panel, x), y, panel.weights)


def ask_learner(learner: Any, panel: Panel, x: Floats) -> Floats:
    """Predict the complete rows; the others get NaN."""
    complete = ~np.isnan(x).any(axis=0)
    predicted = np.full(panel.n_rows, np.nan)
    if complete.any():
        predicted[complete] = np.ravel(learner.predict(_features(panel, x)[complete]))
    return predicted
