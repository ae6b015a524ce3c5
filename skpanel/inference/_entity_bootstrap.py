"""Resample whole entities."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linear_sum_assignment

from .._base.grouped import group_labels, require_grouped
from .._base.layout import cluster_terms
from .._base.parameters import check_parameters
from .._numerics.arrays import (
    Floats,
    Ints,
    level_sums,
    parent_levels,
    ratio,
    rows_of,
    run_bounds,
)
from .._panel.messages import listing, warn
from .._results.summary import row_labels
from .._steps.guard import doubt, fit_support
from ..covariance import DriscollKraay
from ..covariance._support import LEAST_COVERAGE
from ..exceptions import FewClustersWarning, InferenceWarning
from ._replicate import N_BOOT, identified, replicate, require_identified
from ._result import InferenceResult
from ._study import Study

_HEAVY = 2.0  # the draws' standard deviation, over that which their quartiles imply


def warn_of_wider_dependence(study: Study) -> None:
    """Warn if the model's covariance allows for dependence across entities."""
    panel, cov = study.fit.panel, study.model.cov
    wider = isinstance(cov, DriscollKraay)
    for term in cluster_terms(study.model):
        with suppress(KeyError):  # the estimated groups, which are coarser
            cluster = panel.factor(term)
            owners = parent_levels(cluster.codes, cluster.n_levels, panel.entity.codes)
            wider |= owners is None
    if wider:
        warn(
            f"The model's cov={cov!r} allows for dependence across entities, but this "
            "takes them as independent, so its standard errors may be far too small. "
            "Use wild_cluster_bootstrap, sample_split or block_bootstrap.",
            InferenceWarning,
        )


class Entities:
    """The rows of each entity that some fit uses, and each fit's groups."""

    def __init__(self, *studies: Study) -> None:
        studies[0].require("entity")
        if any(study.tags.by_entity for study in studies):
            raise ValueError(
                "This estimator takes its entities as given, and learns from the "
                "periods. Use block_bootstrap, or sample_split by TimeBlocks."
            )
        for study in studies:
            study.check_resampling()
            warn_of_wider_dependence(study)
        ids = studies[0].ids
        used = np.zeros(ids.n_input, dtype=bool)
        for study in studies:
            used[study.panel.rows] = True
        # Incomplete rows come along, since they may supply lags.
        counts = np.bincount(ids.entity.codes, used[ids.rows])
        ids = ids.keep(counts[ids.entity.codes] > 0, "unused")
        self.levels = ids.entity.levels
        self.rows = ids.rows
        self.bounds = run_bounds(ids.entity.codes, len(self.levels))
        self.labels = [group_labels(study.model, self.levels) for study in studies]

    def refit(self, study: Study, seed: int, which: int = 0) -> tuple[Any, Ints]:
        """Fit to a resample in which the j-th draw takes the j-th entity's id."""
        count = len(self.levels)
        drawn = np.random.default_rng(seed).integers(count, size=count)
        rows, bounds = rows_of(self.bounds, drawn)
        donors = np.repeat(self.rows[self.bounds[:-1]], np.diff(bounds))
        warm = self.labels[which]
        if warm is not None:
            warm = warm.iloc[drawn].set_axis(self.levels).dropna()
        return study.refit(self.rows[rows], seed, {"entity": donors}, warm), drawn


class EntityBootstrapResult(InferenceResult):
    """Adds ``draws`` and ``membership_stability``."""

    _title = "Entity bootstrap"
    draws: pd.DataFrame
    membership_stability: pd.Series | None = None

    def _bounds(self, alpha: float) -> Any:
        half = stats.t.isf(alpha / 2, self._facts["Entities"] - 1) * self.std_errors
        return self.coef - half, self.coef + half


def entity_bootstrap(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    n_boot: int = 199,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> EntityBootstrapResult:
    """Get standard errors by resampling entities (Sojli, Tham and Wang, 2.3.2).

    An entity that is drawn twice counts as two. A grouped model estimates its
    groups again, from the sample's groups and from fresh starts, so the standard
    errors count the uncertainty in them. They do not remove a bias from misplaced
    entities. Tests and intervals use t on the number of entities less one.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not. Every step is fitted again.
    X, y : array-like
        The data, with their ids.
    n_boot : int, default=199
        The number of resamples; at most 100,000.
    sample_weight : array-like of shape (n_rows,), default=None
        The estimator's weights.
    n_jobs : int, default=None
        The number of processes. None follows joblib's context, which may be a Dask
        cluster, and is otherwise 1. The result does not depend on it.
    random_state : int, RandomState or None, default=None
        The seed.
    verbose : int, default=0
        Whether to show a progress bar.

    Returns
    -------
    InferenceResult
        It also has ``draws``, the slopes of each resample; and for a grouped model
        ``membership_stability``, the share of an entity's draws in which it stays
        in its group.

    See Also
    --------
    skpanel.inference.wild_cluster_bootstrap
    skpanel.inference.block_bootstrap
    skpanel.inference.sample_split

    References
    ----------
    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

    Examples
    --------
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.inference import entity_bootstrap
    >>> data = make_grouped_panel(100, 15, 2, c_theta=1, random_state=0)
    >>> result = entity_bootstrap(GroupFixedEffects(), data.X, data.y, n_boot=20)
    >>> float(result.membership_stability.median())
    1.0
    """
    check_parameters({"n_boot": n_boot, "n_jobs": n_jobs}, {"n_boot": N_BOOT})
    study = Study(estimator, X, y, sample_weight, random_state=random_state)
    entities = Entities(study)
    wanted = ~np.isnan(identified(study.model)).ravel()
    results, failures = replicate(
        _replication,
        (study.light(), entities, wanted),
        [(seed,) for seed in study.seeds(n_boot)],
        "replications", n_jobs, verbose,
    )  # fmt: skip
    draws = np.array([slopes for slopes, _ in results.values()])
    std_errors = np.where(wanted, draws.std(axis=0, ddof=1), np.nan)
    count = len(entities.levels)
    doubts = _doubts(study, draws, std_errors)
    result = EntityBootstrapResult(
        study.coef,
        std_errors,
        2 * stats.t.sf(np.abs(study.coef) / std_errors, count - 1),
        {"Entities": count, "Replications": n_boot},
        [
            f"Errors are the spread of the resamples' slopes; tests use "
            f"t({count - 1}).",
            *doubts,
        ],
        failures,
    )
    result.draws = pd.DataFrame(draws, list(results), study.coef.index)
    if entities.labels[0] is not None:
        stays, times = sum(
            (counts for _, counts in results.values()), np.zeros((2, count))
        )
        stability = pd.Series(ratio(stays, times, np.nan), entities.levels)
        fitted = require_grouped(study.model).labels_.index
        result.membership_stability = stability.reindex(fitted)
    return result._of(study.model)


def _doubts(study: Study, draws: Floats, std_errors: Floats) -> list[str]:
    """Warn if few entities inform a slope, or a few wild draws set its spread."""
    names = np.array(row_labels(study.coef.index))
    fit = study.fit.inferred(study.model.cov)
    support = fit_support(fit, "cluster")
    doubts = []
    if support is not None and fit.parameters is not None:
        known = names[fit.parameters.identified]
        slopes = support.take(slice(len(known)))
        poor = slopes.coverage < LEAST_COVERAGE
        if poor.any():
            said = doubt(listing(known[poor]), poor.sum() > 1, slopes.take(poor))
            doubts.append(f"{said} Resampling does not mend that; see cov=.")
            warn(doubts[-1], FewClustersWarning)
    spreads = stats.iqr(draws, axis=0, scale="normal")
    wild = std_errors > _HEAVY * spreads
    if len(draws) >= 40 and wild.any():
        doubts.append(
            f"A few wild resamples set the standard error of {listing(names[wild])}, "
            f"which is {np.max(ratio(std_errors, spreads)[wild]):.1f} times what the "
            "quartiles of the draws imply. The estimate has heavy tails, so take an "
            "interval from the quantiles of draws."
        )
        warn(doubts[-1], InferenceWarning)
    return doubts


def _replication(
    study: Study, entities: Entities, wanted: Floats, seed: int
) -> tuple[Floats, Any]:
    """Return a resample's slopes, and for a grouped model who stayed in a group."""
    model, drawn = entities.refit(study, seed)
    slopes = identified(model)
    counts = None
    if entities.labels[0] is not None:
        match, counts = _match_groups(model, entities, drawn)
        slopes = slopes[match] if slopes.ndim > 1 else slopes
    require_identified(model, slopes, wanted)
    return slopes.ravel(), counts


def _match_groups(model: Any, entities: Entities, drawn: Ints) -> tuple[Ints, Any]:
    """Pair the sample's groups with a resample's, so that most entities stay.

    Return the new group of each old one, and two rows of counts by entity: its draws
    that stayed in its group, and all its draws.
    """
    grouped = require_grouped(model)
    sample_labels: pd.Series = entities.labels[0]
    old = sample_labels.to_numpy()[drawn]
    new = grouped.labels_.reindex(entities.levels).to_numpy()
    known = ~(np.isnan(old) | np.isnan(new))
    old, new = old[known].astype(int), new[known].astype(int)
    overlap = np.zeros((len(grouped.group_effects_),) * 2)
    np.add.at(overlap, (old, new), 1)
    match = linear_sum_assignment(overlap, maximize=True)[1]
    stays = level_sums(drawn[known], match[old] == new, len(known))
    times = level_sums(drawn[known], None, len(known))
    return match, np.array([stays, times], dtype=np.uint8)
