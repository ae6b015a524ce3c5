"""What tests, bootstraps, displays and treatment effects ask of a grouped model."""

from typing import Any, Protocol

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._numerics.arrays import Floats
from .._panel import Panel
from .._steps.groups.group_reports import stored_search_report
from .._steps.hints import Held
from .unwrap import final_estimator


class GroupedModel(Protocol):
    """A fitted estimator whose ``_panel_tags`` say ``grouped``."""

    labels_: pd.Series  # by entity, from 0
    group_effects_: pd.DataFrame  # the paths, groups by periods; NaN in an empty cell
    _path_errors: Floats  # their standard errors

    def _group_log_likelihoods(self, panel: Panel) -> Floats:
        """Return the log density of each entity's rows in each group.

        The panel holds y. The result is entities by groups, and may leave out any
        term that is the same in all groups.
        """


def as_grouped(estimator: Any) -> GroupedModel | None:
    """Return the last step of an estimator if it has fitted groups, or else None."""
    model = final_estimator(estimator)
    tags = getattr(model, "_panel_tags", None)
    if tags is None or not tags.grouped or "labels_" not in vars(model):
        return None
    return model


def require_grouped(estimator: Any) -> GroupedModel:
    """Return the same, and refuse an estimator that is not fitted or has no groups."""
    check_is_fitted(final_estimator(estimator))
    model = as_grouped(estimator)
    if model is None:
        name = type(final_estimator(estimator)).__name__
        raise ValueError(f"{name} has no groups. Give a grouped estimator.")
    return model


def group_labels(estimator: Any, entities: pd.Index | None = None) -> pd.Series | None:
    """Return the groups of all entities or of some, with NaN for one that fit lacked.

    An estimator without fitted groups gives None.
    """
    model = as_grouped(estimator)
    if model is None:
        return None
    return model.labels_ if entities is None else model.labels_.reindex(entities)


def held_groups(estimator: Any) -> Held | None:
    """Return what lets a model be fitted to the same rows again without a search."""
    model: Any = as_grouped(estimator)
    if model is None:
        return None
    # `_held` is a plain tuple, which format 1 and the grouped logit do without.
    plain = model.labels_, model._effects.groups.errors, None
    labels, errors, departures = getattr(model, "_held", plain)
    return Held(labels, errors, departures, stored_search_report(model))
