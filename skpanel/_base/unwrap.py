"""Reach the estimator inside a Pipeline or a search."""

from collections.abc import Mapping
from typing import Any

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._panel import Id, as_terms, names_in
from .._panel.messages import warn
from ..exceptions import InferenceWarning
from .parameters import check_settings, settings_named


def final_estimator(estimator: Any) -> Any:
    """Return the last step of a Pipeline, or a fitted search's best estimator."""
    while True:
        if isinstance(estimator, Pipeline):
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return estimator


def final_input(estimator: Any, X: Any) -> Any:
    """Return X as the fitted steps hand it to the `final_estimator`."""
    if hasattr(estimator, "best_estimator_"):
        return final_input(estimator.best_estimator_, X)
    if not isinstance(estimator, Pipeline):
        return X
    for _, step in estimator.steps[:-1]:
        X = step.transform(X) if hasattr(step, "transform") else X
    return final_input(estimator[-1], X)


def check_weights_given(estimator: Any, weights: Any) -> None:
    """Warn if a weighted fit comes back with its data, but without its weights."""
    if weights is None and getattr(final_estimator(estimator), "_weighted", False):
        warn(
            "The estimator was fitted with sample_weight, but none is given here, so "
            "this result is unweighted. Pass the same sample_weight, or an unfitted "
            "clone if you want no weights.",
            InferenceWarning,
        )


def fit_weighted(estimator: Any, X: Any, y: Any, weights: Any) -> Any:
    """Fit with weights, which a Pipeline hands to its last step unless it routes."""
    if weights is None:
        return estimator.fit(X, y)
    key, last = "", estimator
    while isinstance(last, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last = last.steps[-1]
        key += f"{name}__"
    return estimator.fit(X, y, **{f"{key}sample_weight": weights})


def named_models(models: Any) -> dict[str, Any]:
    """Return the fitted final estimators of one model, a list or a dict, by name."""
    if not isinstance(models, Mapping):
        listed = models if isinstance(models, list | tuple) else [models]
        models = {f"({k})": model for k, model in enumerate(listed, 1)}
    found = {str(name): final_estimator(model) for name, model in models.items()}
    for name, model in found.items():
        if not hasattr(model, "conf_int"):
            raise ValueError(
                f"{name} is a {type(model).__name__}, which has no standard errors. "
                "Give skpanel's estimators, Pipelines that end in one, or the results "
                "of its bootstraps."
            )
        if hasattr(model, "fit"):  # or else it is a procedure's result
            check_is_fitted(model)
    if not found:
        raise ValueError("Give at least one fitted model.")
    return found


def named_columns(estimator: Any) -> list[Any]:
    """Return what any step absorbs or clusters by, without checking its settings."""
    terms = [
        term
        for name in ("absorb", "effects")
        for value in settings_named(estimator, name).values()
        for term in as_terms(value)
    ]
    for cov in settings_named(estimator, "cov").values():
        terms += getattr(cov, "by", ())
    return names_in(terms)


def columns_with_roles(estimator: Any) -> list[Any]:
    """Return the columns that any of our objects in an estimator gives a role."""
    names = []
    for part in (estimator, *estimator.get_params().values()):
        if hasattr(part, "_role_columns") and not isinstance(part, type):
            check_settings(part)
            names += [part.entity, part.time, *part._role_columns()]
    return [name for name in names if name is not None and not isinstance(name, Id)]
