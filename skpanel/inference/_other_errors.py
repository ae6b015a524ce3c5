"""The same estimate with other standard errors."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base.grouped import held_groups
from .._base.layout import cluster_terms
from .._base.parameters import check_settings
from .._base.randomness import replaying
from .._base.unwrap import final_estimator, final_input
from .._panel import Panel, Table, names_in
from .._panel.formulas import expand
from .._panel.messages import listing
from .._parallel.tasks import one_blas_thread
from .._steps.hints import Hints


def with_covariance(
    estimator: Any, X: Any, y: Any = None, cov: Any = None, *, sample_weight: Any = None
) -> Any:
    """Return a copy of a fitted model with other standard errors.

    The slopes and any groups stay as they are, and all else is as in a fit with that
    ``cov``. No search for groups is run, but for the ``coef_path_`` of
    `GroupFixedEffectsCV`, and for `LatentGroupRegressor`, which repeats its starts.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        The model, which is not changed.
    X, y : array-like
        The data that it was fitted on. X may have gained the columns to cluster by.
    cov : str or covariance object
        As ``cov=`` on the estimator.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        The weights that it was fitted with.

    Returns
    -------
    estimator or Pipeline
        The copy.

    See Also
    --------
    skpanel.covariance.Clustered
    skpanel.covariance.DriscollKraay

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.covariance import Clustered
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import with_covariance
    >>> data = load_gapminder()
    >>> model = FixedEffects().fit(data.X, data.y)
    >>> with_covariance(model, data.X, data.y, Clustered("year")).inference_df_
    11
    """
    result = copy.deepcopy(getattr(estimator, "best_estimator_", estimator))
    model = final_estimator(result)
    check_is_fitted(model, "cov_")
    model.cov = cov
    check_settings(model)

    # The model's own steps run again, so all that rests on the covariance follows it.
    X = _in_fitted_order(result, X, names_in(cluster_terms(model)))
    panel = _read_again(model, X, y, sample_weight)
    with one_blas_thread():
        fit = replaying(model)._fit_panel(panel, Hints(held=held_groups(model)))
        model._conclude(fit)
    _check_same_estimate(final_estimator(estimator), model)
    return result


def _read_again(model: Any, X: Any, y: Any, sample_weight: Any) -> Panel:
    """Return the rows of the fit, with the columns that the new covariance names."""
    table = Table(X, y)
    schema = model._schema
    expansion = None
    if schema.design is not None:
        expansion = expand(
            schema.design, table, schema, y, with_y=True, unseen="nan", refit=True
        )
    return model._rows(table, y, sample_weight, expansion)


def _in_fitted_order(estimator: Any, X: Any, clusters: list[Any]) -> Any:
    """Return the model's columns as they were in fit, and then any new ones."""
    seen = list(getattr(estimator, "feature_names_in_", ()))
    if not seen or Table(X).names is None:
        return final_input(estimator, X)
    frame = Table(X).data
    if isinstance(estimator, Pipeline):
        given = final_input(estimator, frame[[n for n in seen if n in frame]])
        lost = [n for n in clusters if n in frame and not Table(given).has(n)]
        if lost and isinstance(given, pd.DataFrame):
            return given.assign(**{name: frame[name].array for name in lost})
        return given
    if estimator.formula is not None:
        return X
    if absent := [name for name in seen if name not in frame]:
        raise ValueError(f"X lacks {listing(absent)}. Give the data of the fit.")
    ordered = frame[[*seen, *(name for name in frame if name not in seen)]]
    return X if list(ordered) == list(frame) else ordered


def _check_same_estimate(model: Any, again: Any) -> None:
    same = model.n_obs_ == again.n_obs_ and model.coef_.shape == again.coef_.shape
    if same:
        room = 1e-4 * np.nan_to_num(again.std_errors_) + 1e-7 * np.abs(model.coef_)
        same = bool((np.abs(model.coef_ - again.coef_) <= room).all())
    if not same:
        raise ValueError(
            f"These data give another estimate, on {again.n_obs_} rows where the model "
            f"has {model.n_obs_}. Pass the X, y and sample_weight of the fit, with no "
            "cluster missing. If the covariance weights the estimate, as in two-step "
            "GMM, fit again with cov=."
        )
