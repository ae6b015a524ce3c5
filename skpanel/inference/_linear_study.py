"""The fit of a static linear model, whose residuals are to be tested."""

from typing import Any

from .._base.grouped import require_grouped
from .._numerics.groups.problems.row_losses import by_group
from .._panel import Panel
from ._study import Study


def linear_study(
    estimator: Any, X: Any, y: Any, sample_weight: Any, *roles: str
) -> Study:
    """Fit a static linear model that has these ids; refuse any other."""
    study = Study(estimator, X, y, sample_weight, random_state=0)
    study.require(*roles)
    if not study.tags.linear or study.tags.instrumented:
        raise ValueError(
            "This test is for static linear models without instruments. For serial "
            "correlation in a dynamic one, read ar2_ of DynamicPanelGMM."
        )
    if study.fit.effects.slopes:
        raise ValueError(
            "This test does not allow for absorbed slopes. For few levels, write them "
            "as regressors, as in C(industry):trend."
        )
    return study


def model_rows(study: Study) -> Panel:
    """Return the rows to test, with regressors for each group that has own slopes."""
    panel = study.with_terms(study.panel)
    model = study.model
    if study.tags.by_period:
        return panel.keep(model.sample_mask_[panel.rows], "in a skipped period")
    if model.coef_.ndim == 1:
        return panel
    labels = require_grouped(model).labels_.reindex(panel.entity.levels).to_numpy()
    count = len(model.coef_)
    values = by_group(panel.values, labels[panel.entity.codes], count)
    return panel.with_values(values, panel.schema.names * count)
