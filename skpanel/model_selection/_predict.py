"""Out-of-fold predictions from splits that need not cover every row."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv, cross_validate

from .._base.parameters import setting
from .._base.reading import with_ids
from .._numerics.arrays import Floats
from .._panel.frames import in_memory
from .._panel.resample import take_rows


def out_of_fold_predict(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    cv: Any,
    n_jobs: int | None = None,
    params: Any = None,
) -> Floats:
    """Predict each test row from the fit to its split's training rows.

    Unlike ``cross_val_predict`` it accepts `PeriodSplit`, whose first periods are
    never tested. No test outcome is used, so these are true forecasts.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model.
    X, y : array-like
        The data, with their ids.
    cv : splitter or iterable
        The splits. No row may be tested twice.
    n_jobs : int, default=None
        The number of processes.
    params : dict, default=None
        Further arguments of ``fit``.

    Returns
    -------
    ndarray of shape (n_rows,)
        NaN where a row is in no test set. For a classifier, the probability of its
        last class.

    See Also
    --------
    skpanel.model_selection.PeriodSplit
    skpanel.model_selection.EntityKFold

    Examples
    --------
    >>> import numpy as np
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.model_selection import PeriodSplit, out_of_fold_predict
    >>> data, cv = load_gapminder(), PeriodSplit(3)
    >>> forecasts = out_of_fold_predict(FixedEffects(), data.X, data.y, cv=cv)
    >>> float(np.isnan(forecasts).mean())
    0.25
    """
    X, y = in_memory(X), in_memory(y)
    ids = {n: setting(estimator, n) for n in ("entity", "time", "freq")}
    splits = list(check_cv(with_ids(cv, SimpleNamespace(**ids))).split(X, y))
    if np.bincount(np.concatenate([test for _, test in splits])).max() > 1:
        raise ValueError(
            "cv tests some rows twice. Use splits whose test sets are apart."
        )
    fits = cross_validate(
        estimator, X, y, cv=splits, scoring=_no_score, n_jobs=n_jobs, params=params,
        return_estimator=True, error_score="raise",
    )["estimator"]  # fmt: skip
    predicted = np.full(np.shape(X)[0], np.nan)
    for fit, (_, test) in zip(fits, splits, strict=True):
        rows = take_rows(X, test)
        predicted[test] = (
            fit.predict_proba(rows)[:, -1] if is_classifier(fit) else fit.predict(rows)
        )
    return predicted


def _no_score(estimator: Any, X: Any, y: Any = None) -> float:
    return 0.0
