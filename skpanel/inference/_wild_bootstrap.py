"""Flip the residuals of whole clusters."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.parameters import FLAG, check_parameters, integer, one_of
from .._numerics import wild
from .._numerics.arrays import Floats, Ints, blocks
from .._panel import ENTITY, Factor, term_label
from .._panel.messages import holding_warnings, warn
from .._parallel.tasks import one_blas_thread, run_tasks
from ..covariance import Clustered
from ..covariance._contract import Covariance, Scores
from ..exceptions import InferenceWarning
from ._replicate import identified
from ._result import InferenceResult
from ._study import Study, one_term
from ._wald import equalities, positions_of
from ._wild_sums import MOST_WORK, Projector, cluster_sums, draw_moments, draw_work

_RULES = {"n_boot": integer(2), "weights": one_of(*wild.WEIGHTS), "impose_null": FLAG}
_CHUNK = 2_000_000  # weights drawn at once
_MOST_DRAWS = 40_000_000  # times slopes; the result keeps 48 bytes of each
_BATCH = 4_000_000  # draws times slopes that workers hand back at once


class WildBootstrapResult(InferenceResult):
    """Adds ``t_draws`` and ``enumerated``."""

    _title = "Wild cluster bootstrap"
    t_draws: pd.DataFrame
    enumerated: bool
    _moments: Floats  # slopes by `wild.five_numbers` by draws
    _errors: Floats  # the standard errors, without a small-sample factor
    _imposed: bool

    def _bounds(self, alpha: float) -> Any:
        pairs = list(zip(self._moments, self._errors, strict=True))
        return [
            self.coef
            - [wild.reach(m, sign * e, alpha, self._imposed) for m, e in pairs]
            for sign in (1, -1)
        ]


class _Plan(NamedTuple):
    """Which weights are drawn, and how the draws are computed."""

    weights: str
    n_draws: int
    enumerated: bool  # whether the draws are all the patterns of signs
    written_out: bool  # whether L R fits in memory; see `draw_work`


class _Draws(NamedTuple):
    """What gives each tested slope's bootstrap t, at any null."""

    moments: Floats  # slopes by `wild.five_numbers` by draws
    std_errors: Floats  # the sample's, without a small-sample factor


def wild_cluster_bootstrap(
    estimator: Any,
    X: Any,
    y: Any = None,
    cluster: Any = None,
    *,
    coefs: Any = None,
    value: Any = 0.0,
    weights: str = "rademacher",
    impose_null: bool = True,
    n_boot: int = 9999,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> WildBootstrapResult:
    """Bootstrap clustered t statistics by reweighting each cluster's residuals.

    This is the method of Cameron, Gelbach and Miller (2008), computed from sums by
    cluster (Roodman et al., 2019). For least squares it equals refitting on every
    draw, also when effects cross clusters. Other estimators are linearised at the
    estimate, and estimated groups are held fixed.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    cluster : str, tuple or TimeBlocks, default=None
        What to cluster by; by default the estimator's one-way cluster, or else the
        entity. A column named here is no regressor.
    coefs : str or list of str, default=None
        The slopes to test, each on its own; by default all that are identified.
    value : float or array-like, default=0.0
        Their values under the null.
    weights : {"rademacher", "mammen", "webb", "mammen-normal"}, default="rademacher"
        Signs; Mammen's two points; Webb's six, for ten clusters or fewer; or
        Mammen's mix of two normals, as in Conley et al. (2018). Signs are
        enumerated if they have no more than ``n_boot`` patterns.
    impose_null : bool, default=True
        Whether the residuals come from the fit under the null.
    n_boot : int, default=9999
        The number of draws. Times the slopes tested, it may reach 40 million.
    sample_weight, n_jobs, random_state, verbose
        As in `entity_bootstrap`.

    Returns
    -------
    InferenceResult
        The standard errors are the clustered ones. A p-value is the share of
        ``t_draws`` strictly beyond the sample's t, and an interval holds the values
        that the test does not reject.

    See Also
    --------
    skpanel.inference.entity_bootstrap
    skpanel.inference.block_bootstrap
    skpanel.inference.sample_split

    References
    ----------
    Cameron, Gelbach and Miller (2008). Bootstrap-based improvements for inference with
    clustered errors.

    Conley, Gonçalves and Hansen (2018). Inference with dependent data in accounting and
    finance applications.

    Roodman et al. (2019). Fast and wild: bootstrap inference in Stata using boottest.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import wild_cluster_bootstrap
    >>> data = load_gapminder()
    >>> result = wild_cluster_bootstrap(FixedEffects(), data.X, data.y, "year")
    >>> result.t_draws.shape
    (4096, 1)
    """
    arguments = {"n_boot": n_boot, "weights": weights, "impose_null": impose_null}
    check_parameters({**arguments, "n_jobs": n_jobs}, _RULES)
    terms = [] if cluster is None else [one_term(cluster)]
    study = Study(estimator, X, y, sample_weight, terms, random_state=random_state)
    scores = study.scores
    term = terms[0] if terms else _own_cluster(study)
    if scores.first_step is not None:
        raise ValueError(
            "Flipping the residuals would leave out the error of the pooled first "
            'stage. Use entity_bootstrap, or first_stage="effects".'
        )
    clusters = scores.panel.factor(term)
    known = study.coef[~np.isnan(identified(study.model)).ravel()]
    tested = positions_of(known.index, coefs)
    coef = known.iloc[tested]
    if clusters.n_levels < 2:
        raise ValueError(f"{term_label(term)} gives one cluster. Choose a finer one.")
    plan = _plan(scores, clusters, len(tested), weights, n_boot)
    with holding_warnings():  # few clusters are what this is for
        covariance = Clustered(term)._estimate(scores)
    draws = _draw(study, scores, clusters, tested, plan, n_jobs, verbose)

    distances = (coef - value).to_numpy()
    cases = zip(draws.moments, distances, draws.std_errors, strict=True)
    how = "all patterns of signs" if plan.enumerated else f"{weights} weights"
    null = equalities(coef.index, (coef * 0 + value).to_numpy())
    notes = _notes(study, null, impose_null, weights, clusters.n_levels)
    result = WildBootstrapResult(
        coef,
        np.sqrt(np.diag(covariance.matrix))[tested],
        np.array([wild.p_value(*case, impose_null) for case in cases]),
        {"Standard errors": covariance.name, "Draws": f"{plan.n_draws} ({how})"},
        notes,
    )
    t_draws = _t_draws(draws.moments, distances * impose_null, covariance)
    result.t_draws = pd.DataFrame(t_draws, columns=coef.index, copy=False)
    result.enumerated = plan.enumerated
    result._imposed = impose_null
    result._moments = draws.moments
    result._errors = draws.std_errors
    return result._of(study.model, f"{covariance.name}; wild bootstrap p-values")


def _plan(
    scores: Scores, clusters: Factor, n_tested: int, weights: str, n_boot: int
) -> _Plan:
    """Choose the draws, and refuse more than memory and time allow."""
    count = clusters.n_levels
    enumerated = weights == "rademacher" and 2**count <= int(n_boot)
    n_draws = 2**count if enumerated else int(n_boot)
    work, written_out = draw_work(scores, clusters, n_tested)
    most = min(_MOST_DRAWS // n_tested, int(MOST_WORK / work))
    if n_draws > most:
        raise ValueError(
            f"n_boot={n_boot} is too many for {n_tested} slope(s) and {count} "
            f"clusters: memory and time allow {most} draws here. Lower n_boot, or test "
            "fewer slopes with coefs=. Many clusters need no bootstrap."
        )
    return _Plan(weights, n_draws, enumerated, written_out)


def _draw(
    study: Study,
    scores: Scores,
    clusters: Factor,
    tested: Ints,
    plan: _Plan,
    n_jobs: int | None,
    verbose: int,
) -> _Draws:
    """Compute the draws in chunks, each from its own seed, a batch at a time."""
    step = max(_CHUNK // clusters.n_levels, 1)
    starts = range(0, plan.n_draws, step)
    weights = None if plan.enumerated else plan.weights
    tasks = [
        (weights, start, min(start + step, plan.n_draws), seed)
        for start, seed in zip(starts, study.seeds(len(starts)), strict=True)
    ]
    moments = np.empty((len(tested), 5, plan.n_draws))
    batch_size = max(_BATCH // (step * len(tested)), 1)
    with one_blas_thread():
        sums, projector = cluster_sums(scores, clusters, tested, plan.written_out)
        for first in range(0, len(tasks), batch_size):
            batch = tasks[first : first + batch_size]
            chunks = run_tasks(
                _moments, batch, n_jobs, "Draws" if verbose else None,
                shared=(sums, projector),
            )  # fmt: skip
            for (_, start, stop, _), chunk in zip(batch, chunks, strict=True):
                moments[:, :, start:stop] = chunk
    return _Draws(moments, np.array([np.linalg.norm(one.s[0]) for one in sums]))


def _t_draws(moments: Floats, distances: Floats, covariance: Covariance) -> Floats:
    """Return t as draws by slopes, for nulls at these distances from the estimates."""
    n_draws = moments.shape[2]
    draws = np.empty((n_draws, len(moments)))
    for column, own, distance in zip(draws.T, moments, distances, strict=True):
        for rows in blocks(n_draws):
            column[rows] = wild.t_draws(own[:, rows], distance)
    draws /= covariance.factor**0.5
    return draws


def _notes(
    study: Study, null: str, imposed: bool, weights: str, n_clusters: int
) -> list[str]:
    """Return the summary's notes, and warn if the clusters are too few for signs."""
    notes = [f"The null is {'' if imposed else 'not '}imposed: {null}."]
    if study.tags.grouped:
        notes.append("The groups are held fixed.")
    if weights == "rademacher" and n_clusters < 6:
        notes.append(
            f'{n_clusters} clusters give too few patterns of signs. Use weights="webb".'
        )
        warn(notes[-1], InferenceWarning)
    return [*notes, "p-values and intervals come from the bootstrap of t."]


def _own_cluster(study: Study) -> Any:
    """Return the estimator's one-way cluster, or else the entity."""
    by = study.model.cov.by if isinstance(study.model.cov, Clustered) else ()
    if len(by) > 1:
        raise ValueError(
            "The estimator clusters in several ways. Name one as cluster=."
        )
    if not by:
        study.require("entity")
    return by[0] if by else ENTITY


def _moments(
    sums: list[wild.Sums],
    projector: Projector | None,
    weights: str | None,
    start: int,
    stop: int,
    seed: int,
) -> Floats:
    """Return one chunk of draws; with no ``weights``, those patterns of signs."""
    count = sums[0].s.shape[1]
    if weights is None:
        drawn = wild.sign_patterns(count, start, stop)
    else:
        shape = stop - start, count
        drawn = wild.WEIGHTS[weights](np.random.default_rng(seed), shape)
    return draw_moments(sums, projector, drawn)
