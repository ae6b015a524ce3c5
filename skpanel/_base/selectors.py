"""Stop a feature selector that would read ``coef_`` against the wrong columns."""

import inspect
from typing import Any

from .._panel import Panel

_DEPTH = 8  # frames between a selector's fit and ours


def refuse_blind_selector(estimator: Any, panel: Panel) -> None:
    """Refuse RFE and its kin if the slopes do not line up with the columns of X.

    They take the k-th slope for the k-th column's, and offer no hook to learn better,
    so the caller is looked for on the stack.
    """
    if panel.schema.regressors == tuple(range(estimator.n_features_in_)):
        return
    frame = inspect.currentframe()
    for _ in range(_DEPTH):
        frame = frame and frame.f_back
        if frame is None:
            return
        if not frame.f_globals.get("__name__", "").startswith("sklearn.feature_sel"):
            continue
        names = frame.f_locals
        selector = names.get("self", names.get("rfe"))
        if getattr(selector, "importance_getter", None) == "auto":
            n_others = estimator.n_features_in_ - len(panel.schema.regressors)
            raise ValueError(
                f"{type(selector).__name__} reads coef_ by the position of X's "
                "columns, but the ids and other such columns have no slope. Put those "
                "first in X, keep to columns of numbers, and pass "
                f"importance_getter=lambda m: np.r_[[1e99] * {max(n_others, 0)}, "
                "m.coef_]."
            )
