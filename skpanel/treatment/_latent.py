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
from ._regressions import lead_rows

_FRESH_STARTS = 3  # beside the sample's groups, as in the entity bootstrap


def plain(panel: Panel) -> Panel:
    """Return the covariates and any y, without the treatment."""
    rest = panel.values[len(panel.x) + len(panel.extras) :]
    return replace(panel, values=np.vstack([panel.x, rest]), extras=(), expansion=None)


def fitted_on(
    model: Any, panel: Panel, rows: Bools, warm: Any = None, errors: bool = True
) -> Any:
    """Return the model, fitted to some rows."""
    sample = plain(panel).keep(rows, "treated")
    return model._fit_within(sample, Hints(warm=warm), with_covariance=errors)


def _gaps(model: Any, panel: Panel, untreated: Bools) -> Floats:
    """Return y less its prediction; NaN where the untreated rows determine none."""
    strict = copy.copy(model).set_params(unseen="nan")
    gaps = panel.y - strict._expected(plain(panel))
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


def _sums(gaps: Floats, weights: Floats, codes: Ints, count: int) -> Floats:
    known = (codes >= 0) & ~np.isnan(gaps)
    return np.array(
        [np.bincount(codes[known], v[known], count) for v in (gaps * weights, weights)]
    )


def _replication(
    template: Any, panel: Panel, untreated: Bools, codes: Ints, labels: Any, seed: int
) -> Floats:
    count = panel.entity.n_levels
    drawn = np.random.default_rng(seed).integers(count, size=count)
    rows, bounds = rows_of(run_bounds(panel.entity.codes, count), drawn)
    sample, model = panel.take(rows), clone(template)
    entity = Factor(
        np.repeat(np.arange(count, dtype=np.int32), np.diff(bounds)),
        panel.entity.levels,
    )
    factors = {
        k: entity if f is sample.entity else f for k, f in sample.factors.items()
    }
    sample = replace(sample, entity=entity, factors=factors)
    settings = {"random_state": seed, "n_jobs": 1, "verbose": 0}
    if labels is not None:
        settings |= {
            "n_init": _FRESH_STARTS if model.n_init == "auto" else model.n_init
        }
        labels = labels.iloc[drawn].set_axis(entity.levels)
    model.set_params(**{k: v for k, v in settings.items() if k in model.get_params()})
    fitted_on(model, sample, untreated[rows], labels, errors=False)
    return _sums(
        _gaps(model, sample, untreated[rows]),
        unit_weights(sample),
        codes[rows],
        codes.max() + 1,
    )


def latent_cells(settings: Any, data: Adoption) -> tuple[Cells, Any]:
    """Return the cells with their draws, and the fitted model.

    The cells before treatment hold the residuals of the fit itself.
    """
    panel, random, model = (
        data.panel,
        check_random_state(settings.random_state),
        clone(settings.model),
    )
    if model.get_params().get("random_state", 0) is None:
        model.set_params(random_state=random.randint(2**31 - 1))
    untreated = data.period < data.cohort - settings.anticipation
    gaps = _gaps(fitted_on(model, panel, untreated), panel, untreated)
    rows, codes = (
        (~untreated | lead_rows(data, settings)) & ~np.isnan(gaps),
        np.full(panel.n_rows, -1),
    )
    codes[rows], cohort, period = data.cells(rows)
    total, size = _sums(gaps, unit_weights(panel), codes, len(cohort))
    cells = Cells(
        cohort,
        period,
        total / size,
        size,
        np.zeros((len(size), 0)),
        int((rows & data.treated).sum()),
    )
    if not (period >= cohort).any():
        return cells, model
    labels = group_labels(model, panel.entity.levels)
    results, _ = replicate(
        _replication,
        (model._replica(), replace(panel, expansion=None), untreated, codes, labels),
        [(seed,) for seed in random.randint(2**31 - 1, size=settings.n_boot).tolist()],
        "replications",
        settings.n_jobs,
        settings.verbose,
    )
    draws = np.stack(list(results.values()), axis=-1)
    return replace(cells, draws=draws), model
