"""Impute the untreated outcomes by any of our estimators, and resample entities."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state

from .._base.grouped import as_grouped, group_labels
from .._numerics.arrays import Bools, Floats, Ints, rows_of, run_bounds
from .._panel import Factor, Panel
from .._steps.hints import Hints
from ..inference._replicate import replicate
from ._adoption import Adoption
from ._cells import Cells
from ._common import unit_weights

# A resample's search starts from the sample's groups, and from so many random ones.
_FRESH_STARTS = 3


def without_treatment(panel: Panel) -> Panel:
    """Return the covariates and any y, without the treatment."""
    rest = panel.values[len(panel.x) + len(panel.extras) :]
    return replace(panel, values=np.vstack([panel.x, rest]), extras=(), expansion=None)


def fitted_on(
    model: Any,
    panel: Panel,
    rows: Bools,
    warm: Any = None,
    with_covariance: bool = True,
) -> Any:
    """Return the model, fitted to some rows; ``warm`` holds groups to start from."""
    sample = without_treatment(panel).keep(rows, "treated")
    return model._fit_within(sample, Hints(warm=warm), with_covariance)


def _gaps(model: Any, panel: Panel, untreated: Bools) -> Floats:
    """Return y less its prediction; NaN where the untreated rows determine none."""
    strict = copy.copy(model).set_params(unseen="nan")
    gaps = panel.y - strict._expected(without_treatment(panel))
    codes = panel.entity.codes
    # An entity needs rows for its level, and more for its group or its loadings.
    needed = getattr(model, "n_factors", 0) + getattr(model, "entity_effects", 0)
    grouped = as_grouped(model)
    if grouped is not None:
        needed += len(grouped.group_effects_) > 1
        labels = grouped.labels_.reindex(panel.entity.levels).fillna(0).to_numpy(int)
        paths = grouped.group_effects_.reindex(columns=panel.time.levels).to_numpy()
        gaps[np.isnan(paths[labels[codes], panel.time.codes])] = np.nan
    return np.where(np.bincount(codes, untreated)[codes] < needed, np.nan, gaps)


def _cell_totals(gaps: Floats, weights: Floats, codes: Ints, count: int) -> Floats:
    """Return by cell the weighted sum of the known gaps, and then their weight."""
    known = (codes >= 0) & ~np.isnan(gaps)
    return np.array(
        [np.bincount(codes[known], v[known], count) for v in (gaps * weights, weights)]
    )


def _resample(panel: Panel, drawn: Ints) -> tuple[Panel, Ints]:
    """Return the panel in which each draw is an entity of its own, and its rows."""
    count = panel.entity.n_levels
    rows, bounds = rows_of(run_bounds(panel.entity.codes, count), drawn)
    sample = panel.take(rows)
    codes = np.repeat(np.arange(count, dtype=np.int32), np.diff(bounds))
    entity = Factor(codes, panel.entity.levels)
    factors = {
        term: entity if factor is sample.entity else factor
        for term, factor in sample.factors.items()
    }
    return replace(sample, entity=entity, factors=factors), rows


def _replication(
    template: Any, panel: Panel, untreated: Bools, codes: Ints, labels: Any, seed: int
) -> Floats:
    """Return the `_cell_totals` of one resample, to which the model is fitted anew."""
    count = panel.entity.n_levels
    drawn = np.random.default_rng(seed).integers(count, size=count)
    sample, rows = _resample(panel, drawn)
    model = clone(template)
    settings = {"random_state": seed, "n_jobs": 1, "verbose": 0}
    if labels is not None:
        settings["n_init"] = _FRESH_STARTS if model.n_init == "auto" else model.n_init
        labels = labels.iloc[drawn].set_axis(sample.entity.levels)
    model.set_params(**{k: v for k, v in settings.items() if k in model.get_params()})
    fitted_on(model, sample, untreated[rows], labels, with_covariance=False)
    gaps = _gaps(model, sample, untreated[rows])
    return _cell_totals(gaps, unit_weights(sample), codes[rows], codes.max() + 1)


def latent_cells(did: Any, data: Adoption) -> tuple[Cells, Any]:
    """Return the cells with their draws, and the fitted ``model`` of the estimator.

    The cells before treatment hold the residuals of the fit itself.
    """
    panel = data.panel
    random = check_random_state(did.random_state)
    model = clone(did.model)
    if model.get_params().get("random_state", 0) is None:
        model.set_params(random_state=random.randint(2**31 - 1))
    untreated = data.untreated(did.anticipation)
    gaps = _gaps(fitted_on(model, panel, untreated), panel, untreated)
    rows = (~untreated | data.lead_rows(did.anticipation, did.window)) & ~np.isnan(gaps)
    cells, codes = _gap_cells(data, gaps, rows)
    if not cells.after.any():
        return cells, model

    labels = group_labels(model, panel.entity.levels)
    results, _ = replicate(
        _replication,
        (model._replica(), replace(panel, expansion=None), untreated, codes, labels),
        [(seed,) for seed in random.randint(2**31 - 1, size=did.n_boot).tolist()],
        "replications",
        did.n_jobs,
        did.verbose,
    )
    draws = np.stack(list(results.values()), axis=-1)
    return replace(cells, draws=draws), model


def _gap_cells(data: Adoption, gaps: Floats, rows: Bools) -> tuple[Cells, Ints]:
    """Return the mean gap of some rows by cell, and each row's cell or else -1."""
    codes = np.full(data.panel.n_rows, -1)
    codes[rows], cohort, period = data.cells(rows)
    total, size = _cell_totals(gaps, unit_weights(data.panel), codes, len(cohort))
    no_influence = np.zeros((len(size), 0))  # the draws take its place
    n_treated = int((rows & data.treated).sum())
    members = data.members(rows, codes[rows], len(size))
    cells = Cells(cohort, period, total / size, size, no_influence, n_treated, members)
    return cells, codes
