"""Resample overlapping blocks of periods."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._base.grouped import group_labels
from .._base.parameters import NONE, check_parameters, integer
from .._numerics.arrays import Bools, Floats, Ints, rows_by_level
from .._panel import Panel, term_label
from .._panel.calendar import check_sortable
from .._panel.messages import show, warn
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._contract import Scores
from ..exceptions import InferenceWarning
from ..preprocessing import ForwardDemeaner
from ._diagnostics import block_length_of
from ._replicate import N_BOOT, identified, replicate, require_identified
from ._result import InferenceResult
from ._study import Study
from ._transformed_rows import resampled_t


class BlockBootstrapResult(InferenceResult):
    """Adds ``t_draws`` and ``block_length``."""

    _title = "Block bootstrap"
    t_draws: pd.DataFrame
    block_length: int

    def _bounds(self, alpha: float) -> Any:
        sizes = np.sort(np.abs(self.t_draws.to_numpy()), axis=0)
        rank = int(np.ceil((1 - alpha) * (len(sizes) + 1) - 1e-9))
        half = self.std_errors * (sizes[rank - 1] if rank <= len(sizes) else np.inf)
        return self.coef - half, self.coef + half


def block_bootstrap(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    block_length: int | None = None,
    n_boot: int = 399,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> BlockBootstrapResult:
    """Bootstrap the t statistics over blocks of periods (Conley et al., 2018, 3.4.1).

    Overlapping blocks of whole cross-sections are strung together, so any
    correlation across entities is kept. Each resample's t statistic uses the
    estimator's own ``cov``, which should allow for the same dependence, as
    `DriscollKraay` does; clusters of entities do not, and warn.
    The method needs many more periods than a block holds,
    and a stable series. Its theory is for balanced panels. A Pipeline's lags,
    differences and recursive deviations, and the steps before them, are computed
    once on all rows. For `FirstDifferenceOLS` and `RecursiveDemeaningIV` the blocks
    hold the transformed rows, and a Pipeline's other steps also run once. So it is
    for a grouped model with persistent errors, whose groups are then held fixed.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    block_length : int, default=None
        The periods in a block; by default `choose_block_length`.
    n_boot : int, default=399
        The number of resamples; at most 100,000.
    sample_weight, n_jobs, random_state, verbose
        As in `entity_bootstrap`.

    Returns
    -------
    InferenceResult
        The standard errors are the estimator's; the p-values and the symmetric
        intervals come from ``t_draws``.

    See Also
    --------
    skpanel.inference.entity_bootstrap
    skpanel.inference.wild_cluster_bootstrap
    skpanel.inference.sample_split

    References
    ----------
    Conley, Gonçalves and Hansen (2018). Inference with dependent data in accounting and
    finance applications.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.covariance import DriscollKraay
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import block_bootstrap
    >>> data = load_gapminder()
    >>> model = FixedEffects(cov=DriscollKraay())
    >>> result = block_bootstrap(model, data.X, data.y, n_boot=19)
    >>> result.t_draws.shape
    (19, 1)
    """
    arguments = {"block_length": block_length, "n_boot": n_boot, "n_jobs": n_jobs}
    check_parameters(arguments, {"block_length": NONE | integer(1), "n_boot": N_BOOT})
    study = Study(estimator, X, y, sample_weight, random_state=random_state)
    study.check_resampling()
    _check_model(study, block_length)
    whitened = study.fit.scores is not None and study.fit.scores.whitened
    transformed = study.tags.transformed or whitened
    if not transformed:
        study.freeze_lags(ForwardDemeaner)
    if study.fit.scores is not None:
        _check_covariance(study.scores, study.model.cov)
    panel = study.scores.panel if transformed else study.panel
    length = block_length or block_length_of(study)
    check_sortable(panel.time.levels)
    if 2 * length > panel.time.n_levels:
        raise ValueError(
            f"{panel.time.n_levels} periods are too few for blocks of {length}. Lower "
            "block_length, or use sample_split."
        )
    function, shared = _replication_task(study, panel, length, transformed)
    results, failures = replicate(
        function, shared, [(seed,) for seed in study.seeds(n_boot)],
        "replications", n_jobs, verbose,
    )  # fmt: skip
    notes = ["p-values and symmetric intervals come from the bootstrap of t."]
    if whitened:
        notes.append("The groups and the model of the errors are held fixed.")
    if panel.n_rows < panel.entity.n_levels * panel.time.n_levels:
        notes.append("The panel is unbalanced, so resamples differ in size.")
    return _result(study, results, failures, length, n_boot, notes)


def _replication_task(
    study: Study, panel: Panel, length: int, transformed: bool
) -> tuple[Callable[..., Floats], tuple[Any, ...]]:
    """Return the function for one resample's t, and its arguments but the seed."""
    periods = rows_by_level(panel.time.codes, panel.time.n_levels)
    model = study.model
    if transformed:
        estimated = ~np.isnan(identified(model))
        arguments = study.scores, periods, length, estimated, model.cov
        return _transformed_replication, arguments
    periods = [panel.rows[rows] for rows in periods]
    wanted = np.isfinite(model.std_errors_.ravel())
    coef = study.coef.to_numpy()
    warm = group_labels(model)
    return _replication, (study.light(), periods, length, coef, wanted, warm)


def _result(
    study: Study,
    t_by_resample: dict[int, Floats],
    failures: dict[str, int],
    length: int,
    n_boot: int,
    notes: list[str],
) -> BlockBootstrapResult:
    """Return the result, with p = (1 + draws with |t*| >= |t|) / (1 + draws)."""
    model = study.model
    coef, std_errors = study.coef.to_numpy(), model.std_errors_.ravel()
    draws = np.array(list(t_by_resample.values()))
    beyond = (np.abs(draws) >= np.abs(coef / std_errors)).sum(axis=0)
    pvalues = np.where(np.isnan(std_errors), np.nan, (beyond + 1) / (len(draws) + 1))
    facts = {
        "Standard errors": model._facts["Standard errors"],
        "Block length": length,
        "Replications": n_boot,
    }
    result = BlockBootstrapResult(
        study.coef, std_errors, pvalues, facts, notes, failures
    )
    result.t_draws = pd.DataFrame(draws, list(t_by_resample), study.coef.index)
    result.block_length = length
    return result._of(model, f"{model._about()['errors']}; block bootstrap p-values")


def _check_model(study: Study, block_length: int | None) -> None:
    """Refuse a model that blocks of periods would break, or cannot be chosen for."""
    study.require("time")
    if study.tags.event_time:
        raise ValueError(
            "Blocks of periods would scramble the dates at which entities adopt the "
            "treatment. Use entity_bootstrap."
        )
    if (study.tags.grouped and study.model.coef_.ndim > 1) or study.tags.lagged:
        raise ValueError(
            "Blocks of periods break the lags of a dynamic model and the identity of "
            "groups with their own slopes. Use entity_bootstrap."
        )
    if block_length is None and study.fit.scores is None:
        raise ValueError(
            "This estimator has no scores to choose by. Give block_length."
        )
    for term, _ in study.fit.effects.slopes:
        if study.panel.factor(term.variable) is study.panel.time:
            raise ValueError(
                f"A resample renumbers the periods, which would break {term}. Copy "
                f"{show(term.variable)} into another column, and slope on that."
            )


def _check_covariance(scores: Scores, cov: Any) -> None:
    """Warn of clusters that run through the periods.

    In a resample, such a cluster's sum holds its own error and the resampling's. So
    the resample's variance doubles, and its t statistics are too small.
    """
    cov = choose_covariance(cov)
    panel = scores.panel
    if not isinstance(cov, Clustered):
        return
    for cluster in [panel.factor(term) for term in cov.by] or [panel.entity]:
        if not (
            scores.nested(panel.time, cluster) or scores.nested(cluster, panel.time)
        ):
            warn(
                f"The errors are clustered by {term_label(cluster.name)}, which blocks "
                "of periods do not resample, so these intervals are too narrow. Set "
                "cov=DriscollKraay() on the estimator, or use entity_bootstrap.",
                InferenceWarning,
            )
            return


def _draw(periods: list[Ints], length: int, seed: int) -> list[Ints]:
    """Return the rows that stand for each period."""
    count = len(periods)
    n_blocks = -(-count // length)  # rounded up
    starts = np.random.default_rng(seed).integers(count - length + 1, size=n_blocks)
    return [periods[t] for t in (starts[:, None] + np.arange(length)).ravel()[:count]]


def _transformed_replication(
    scores: Scores,
    periods: list[Ints],
    length: int,
    estimated: Bools,
    cov: Any,
    seed: int,
) -> Floats:
    return resampled_t(scores, estimated, cov, _draw(periods, length, seed))


def _replication(
    study: Study,
    periods: list[Ints],
    length: int,
    coef: Floats,
    wanted: Floats,
    warm: pd.Series | None,
    seed: int,
) -> Floats:
    """Refit on blocks of the user's rows, and return t = (b* - b) / se*."""
    drawn = _draw(periods, length, seed)
    donors = np.repeat([rows[0] for rows in periods], list(map(len, drawn)))
    model = study.refit(np.concatenate(drawn), seed, {"time": donors}, warm)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = (identified(model).ravel() - coef) / model.std_errors_.ravel()
    require_identified(model, t, wanted)
    return t
