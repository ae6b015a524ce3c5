"""Scorers to pass as ``scoring=``, and the accuracy of a grouping.

A scorer is called as ``scorer(estimator, X, y)``, on a fitted estimator or a
Pipeline that ends in one. Higher is better. With metadata routing on, those that
take ``sample_weight`` request it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.base import is_classifier
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from ._base.regressor import panel_r2
from ._base.unwrap import final_estimator, final_input
from ._numerics.arrays import Floats, level_sums, sum_of_squares
from ._panel import Panel, Table, read_ids
from ._panel.messages import warn
from ._panel.values import to_floats
from ._steps.effects import remove_effects
from .exceptions import PanelWarning

__all__ = [
    "cross_fitted_log_likelihood",
    "cross_fitted_r2",
    "misclassification_rate",
    "neg_bic",
    "neg_cross_fitted_mse",
    "within_r2",
]

Scorer = TypeVar("Scorer", bound=Callable[..., float])


def _weighted(scorer: Scorer) -> Scorer:
    """Have metadata routing hand a plain function the weights."""

    def get_metadata_routing() -> MetadataRequest:
        request = MetadataRequest(owner=scorer.__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    vars(scorer)["get_metadata_routing"] = get_metadata_routing
    return scorer


def _parts(model: Any) -> Any:
    return model.get_params().values() if hasattr(model, "get_params") else ()


def _through_target(
    model: Any, X: Any, y: Any, sample_weight: Any, needs: tuple[str, ...]
) -> tuple[Panel, Floats]:
    """Cross-fit on the transformed outcome, and turn the predictions back."""
    if y is None:
        raise ValueError("TransformedTargetRegressor needs y. Pass it.")
    given = to_floats(Table(X, y).vector(y, "y"), "y")
    transformer = model.transformer_
    changed = np.ravel(transformer.transform(given[:, None]))
    panel, predicted = _cross_fit(model.regressor_, X, changed, sample_weight, needs)
    panel.y[:] = given[panel.rows]
    return panel, np.ravel(transformer.inverse_transform(predicted[:, None]))


def _cross_fit(
    estimator: Any, X: Any, y: Any, sample_weight: Any, needs: tuple[str, ...] = ()
) -> tuple[Panel, Floats]:
    from sklearn.compose import TransformedTargetRegressor  # slow to import

    model = final_estimator(estimator)
    features = final_input(estimator, X)
    if hasattr(model, "_cross_fit"):
        return model._cross_fit(features, y, sample_weight)
    if isinstance(model, TransformedTargetRegressor):
        return _through_target(model, features, y, sample_weight, needs)
    if any(hasattr(part, "_cross_fit") for part in _parts(model)):
        warn(
            f"{type(model).__name__} hides a panel estimator, so this scores its plain "
            "predictions, in which a new entity has the average effect. Put the panel "
            "estimator last in a Pipeline, or in GroupEffectsRegressor.",
            PanelWarning,
        )
    # Any other regressor predicts without y, and so is cross-fitted already.
    source = features if isinstance(features, pd.DataFrame) else X
    panel = read_ids(Table(source, y), needs=needs, y=y, sample_weight=sample_weight)
    return panel, np.ravel(model.predict(features))[panel.rows]


@_weighted
def cross_fitted_r2(
    estimator: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> float:
    """Score by the R² of predictions to which no row's own outcome contributes.

    This is what ``score`` returns on skpanel's regressors.

    Parameters
    ----------
    estimator : fitted regressor or Pipeline
        The model.
    X, y : array-like
        The rows to score, with their ids.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights.

    Returns
    -------
    float
        The R².

    See Also
    --------
    skpanel.metrics.cross_fitted_log_likelihood
    skpanel.metrics.neg_cross_fitted_mse
    skpanel.metrics.neg_bic
    skpanel.metrics.within_r2

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.metrics import cross_fitted_r2
    >>> data = make_grouped_panel(100, random_state=0)
    >>> model = GroupFixedEffects()
    >>> cross_val_score(model, data.X, data.y, scoring=cross_fitted_r2).shape
    (5,)
    """
    return panel_r2(*_cross_fit(estimator, X, y, sample_weight))


@_weighted
def neg_cross_fitted_mse(
    estimator: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> float:
    """Score by minus the mean squared error of the cross-fitted predictions.

    Parameters
    ----------
    estimator, X, y, sample_weight
        As in `cross_fitted_r2`.

    Returns
    -------
    float
        Minus the weighted mean squared error.

    See Also
    --------
    skpanel.metrics.cross_fitted_log_likelihood
    skpanel.metrics.cross_fitted_r2
    skpanel.metrics.neg_bic
    skpanel.metrics.within_r2

    Examples
    --------
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.metrics import neg_cross_fitted_mse
    >>> data = make_grouped_panel(random_state=0)
    >>> model = GroupFixedEffects(5, random_state=0).fit(data.X, data.y)
    >>> round(neg_cross_fitted_mse(model, data.X, data.y))
    -4
    """
    panel, predicted = _cross_fit(estimator, X, y, sample_weight)
    return -float(np.average((panel.y - predicted) ** 2, weights=panel.weights))


@_weighted
def cross_fitted_log_likelihood(
    estimator: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> float:
    """Score by the mean log-likelihood of rows that did not help to predict themselves.

    For a classifier it is that of the cross-fitted probabilities, which are kept 0.0001
    away from 0 and 1, so that one row cannot decide. Use it to choose the number of
    groups for a binary outcome. For `LatentGroupRegressor` it is the model's density
    of each row, given its entity's earlier scored rows. Wild rows sway that far less
    than they sway an R².

    Parameters
    ----------
    estimator : fitted skpanel classifier, LatentGroupRegressor or Pipeline
        The model.
    X, y, sample_weight
        As in `cross_fitted_r2`.

    Returns
    -------
    float
        The weighted mean, which for a classifier is negative.

    See Also
    --------
    skpanel.metrics.cross_fitted_r2
    skpanel.metrics.neg_cross_fitted_mse
    skpanel.metrics.neg_bic
    skpanel.metrics.within_r2

    Examples
    --------
    >>> from skpanel import FixedEffectsClassifier
    >>> from skpanel.datasets import make_binary_panel
    >>> from skpanel.metrics import cross_fitted_log_likelihood
    >>> data = make_binary_panel(random_state=0)
    >>> model = FixedEffectsClassifier().fit(data.X, data.y)
    >>> -0.7 < cross_fitted_log_likelihood(model, data.X, data.y) < 0
    True
    """
    model = final_estimator(estimator)
    if hasattr(model, "_mean_log_likelihood"):
        panel = model._read_new(
            final_input(estimator, X), y, sample_weight, scored=True
        )
        return float(model._mean_log_likelihood(panel))
    if not (is_classifier(model) and hasattr(model, "_cross_fit")):
        raise ValueError(
            "This scores LatentGroupRegressor and skpanel's classifiers; use "
            '"neg_log_loss" for other classifiers.'
        )
    panel, probabilities = _cross_fit(estimator, X, y, sample_weight)
    if probabilities.ndim == 1:  # of the second of two classes
        probabilities = np.array([1 - probabilities, probabilities])
    of_outcome = probabilities[panel.y.astype(int), np.arange(panel.n_rows)]
    clipped = of_outcome.clip(1e-4, 1 - 1e-4)
    return float(np.average(np.log(clipped), weights=panel.weights))


@_weighted
def within_r2(
    estimator: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> float:
    """Score by the share of the variation within entities that is explained.

    Both y and the cross-fitted errors are demeaned by entity on the scored rows,
    so getting the entities' levels right earns nothing. Period and group effects
    count as explanation.

    Parameters
    ----------
    estimator, X, y, sample_weight
        As in `cross_fitted_r2`.

    Returns
    -------
    float
        One minus the ratio of the two sums of squares.

    See Also
    --------
    skpanel.metrics.cross_fitted_log_likelihood
    skpanel.metrics.cross_fitted_r2
    skpanel.metrics.neg_cross_fitted_mse
    skpanel.metrics.neg_bic

    Examples
    --------
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.metrics import within_r2
    >>> data = make_grouped_panel(random_state=0)
    >>> model = GroupFixedEffects(5, random_state=0).fit(data.X, data.y)
    >>> round(within_r2(model, data.X, data.y), 1)
    0.9
    """
    panel, predicted = _cross_fit(estimator, X, y, sample_weight, ("entity",))
    if panel.entity.n_levels == panel.n_rows:
        raise ValueError(
            "within_r2 needs entities with several scored rows. Hold out more than "
            "one period, or score with cross_fitted_r2."
        )
    values = np.array([panel.y - predicted, panel.y])
    codes = panel.entity.codes
    effects = getattr(final_estimator(estimator), "_effects", None)
    if effects is not None and effects.entity is not None and effects.entity_levels:
        # A new entity's level is a leave-one-out mean, which inflates the residual
        # by 1 / (1 - share). Undo that.
        weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
        share = weights / level_sums(codes, weights, panel.entity.n_levels)[codes]
        values[0] *= 1 - share * (effects.entity.find(panel.entity) < 0)[codes]
    remove_effects(values, [panel.entity], panel.weights)
    ssr, total = (sum_of_squares(row, panel.weights) for row in values)
    return 1 - ssr / total


def neg_bic(estimator: Any, X: Any = None, y: Any = None) -> float:
    """Score a grouped model by minus the ``bic_`` of its own fit.

    It needs no held-out rows, and on short panels it favours too many groups.
    Each fit uses its own error variance; ``GroupFixedEffectsCV(criterion="bic")``
    uses one for all.

    Parameters
    ----------
    estimator : fitted grouped estimator or Pipeline
        The model.
    X, y : array-like, default=None
        Ignored.

    Returns
    -------
    float
        Minus the criterion.

    See Also
    --------
    skpanel.metrics.cross_fitted_log_likelihood
    skpanel.metrics.cross_fitted_r2
    skpanel.metrics.neg_cross_fitted_mse
    skpanel.metrics.within_r2

    Examples
    --------
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_firm_panel
    >>> from skpanel.metrics import neg_bic
    >>> data = make_firm_panel(random_state=0)
    >>> models = [GroupFixedEffects(g, errors="auto", random_state=0) for g in (1, 3)]
    >>> one, three = (neg_bic(model.fit(data.X, data.y)) for model in models)
    >>> three > one
    True
    """
    model = final_estimator(estimator)
    check_is_fitted(model)
    if not hasattr(model, "bic_"):
        raise ValueError(f"{type(model).__name__} has no bic_. Use another scorer.")
    return -float(model.bic_)


def misclassification_rate(true: Any, estimated: Any) -> float:
    """Return the share of entities in the wrong group, under the best relabelling.

    Parameters
    ----------
    true, estimated : array-like of shape (n_entities,)
        Labels of any type and number. Two Series are matched by their index.

    Returns
    -------
    float
        The least share that is wrong when groups are paired one to one.

    See Also
    --------
    skpanel.datasets.make_grouped_panel

    Examples
    --------
    >>> from skpanel.metrics import misclassification_rate
    >>> misclassification_rate(["a", "a", "b", "b"], [1, 1, 0, 1])
    0.25
    """
    indexed = isinstance(true, pd.Series) and isinstance(estimated, pd.Series)
    if indexed and not true.index.equals(estimated.index):
        lacking = true.index.symmetric_difference(estimated.index)
        if len(lacking):
            raise ValueError(
                f"{len(lacking)} entities are in only one of true and estimated. "
                "Select the same ones, as in true.loc[estimated.index]."
            )
        estimated = estimated.loc[true.index]
    if np.shape(true) != np.shape(estimated) or np.ndim(true) != 1 or not len(true):
        raise ValueError("true and estimated must each hold one label an entity.")
    rows, columns = (pd.factorize(np.asarray(v))[0] for v in (true, estimated))
    if min(rows.min(), columns.min()) < 0:
        raise ValueError("A label is missing. Drop those entities from both.")
    counts = pd.crosstab(rows, columns).to_numpy()
    right = counts[linear_sum_assignment(counts, maximize=True)].sum()
    return float((len(rows) - right) / len(rows))
