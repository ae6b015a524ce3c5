"""Flip the residuals of whole clusters."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.parameters import FLAG, check_parameters, integer, one_of
from .._numerics import wild
from .._numerics.arrays import Floats
from .._numerics.parallel import one_blas_thread, run_tasks
from .._panel import term_label
from .._panel.messages import holding_warnings, warn
from ..covariance import Clustered
from ..exceptions import InferenceWarning
from ._replicate import identified
from ._result import InferenceResult
from ._study import Study, one_term
from ._wald import positions_of
from ._wild_sums import cluster_sums

_RULES = {"n_boot": integer(2), "weights": one_of(*wild.WEIGHTS), "impose_null": FLAG}
_CHUNK = 2_000_000  # weights drawn at once


class WildBootstrapResult(InferenceResult):
    """Adds ``t_draws`` and ``enumerated``."""

    _title = "Wild cluster bootstrap"
    t_draws: pd.DataFrame
    enumerated: bool
    _moments: Floats
    _errors: Floats
    _imposed: bool

    def _bounds(self, alpha: float) -> Any:
        pairs = list(zip(self._moments, self._errors, strict=True))
        return [
            self.coef
            - [wild.reach(m, sign * e, alpha, self._imposed) for m, e in pairs]
            for sign in (1, -1)
        ]


def wild_cluster_bootstrap(
    estimator: Any,
    X: Any,
    y: Any,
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
        The number of draws.
    sample_weight, n_jobs, random_state, verbose
        As in `entity_bootstrap`.

    Returns
    -------
    InferenceResult
        The errors are the clustered ones. A p-value is the share of ``t_draws``
        strictly beyond the sample's t, and an interval holds the values that the
        test does not reject.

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
    scores, term = study.scores, terms[0] if terms else _own_cluster(study)
    clusters = scores.panel.factor(term)
    known = study.coef[~np.isnan(identified(study.model)).ravel()]
    tested = positions_of(known.index, coefs)
    coef, count = known.iloc[tested], clusters.n_levels
    if count < 2:
        raise ValueError(f"{term_label(term)} gives one cluster. Choose a finer one.")
    with holding_warnings():  # few clusters are what this is for
        covariance = Clustered(term)._estimate(scores)
    with one_blas_thread():
        sums = list(cluster_sums(scores, clusters, tested))

    enumerated = weights == "rademacher" and 2**count <= n_boot
    tasks: list[tuple[Any, ...]] = [(None, 2**count, 0)]
    if not enumerated:
        sizes = np.diff([*range(0, n_boot, max(_CHUNK // count, 1)), n_boot]).tolist()
        tasks = [
            (weights, *task)
            for task in zip(sizes, study.seeds(len(sizes)), strict=True)
        ]
    with one_blas_thread():
        chunks = run_tasks(
            _moments, tasks, n_jobs, "Draws" if verbose else None, shared=(sums,)
        )
    moments = np.concatenate(chunks, axis=2)

    errors = np.array([np.linalg.norm(s.s[0]) for s in sums])
    cases = list(zip(moments, (coef - value).to_numpy(), errors, strict=True))
    how = "all patterns of signs" if enumerated else f"{weights} weights"
    notes = [f"The null is {'' if impose_null else 'not '}imposed, at {value}."]
    if hasattr(study.model, "labels_"):
        notes.append("The groups are held fixed.")
    if weights == "rademacher" and count < 6:
        notes.append(
            f'{count} clusters give too few patterns of signs. Use weights="webb".'
        )
        warn(notes[-1], InferenceWarning)
    result = WildBootstrapResult(
        coef,
        np.sqrt(np.diag(covariance.matrix))[tested],
        np.array([wild.p_value(*case, impose_null) for case in cases]),
        {"Standard errors": covariance.name, "Draws": f"{moments.shape[2]} ({how})"},
        [*notes, "p-values and intervals come from the bootstrap of t."],
    )
    draws = np.transpose([wild.t_draws(m, d * impose_null) for m, d, _ in cases])
    result.t_draws = pd.DataFrame(draws / covariance.factor**0.5, columns=coef.index)
    result.enumerated, result._imposed = enumerated, impose_null
    result._moments, result._errors = moments, errors
    return result


def _own_cluster(study: Study) -> Any:
    by = study.model.cov.by if isinstance(study.model.cov, Clustered) else ()
    if len(by) > 1:
        raise ValueError(
            "The estimator clusters in several ways. Name one as cluster=."
        )
    if not by:
        study.require("entity")
    return by[0] if by else "entity"


def _moments(
    sums: list[wild.Sums], weights: str | None, size: int, seed: int
) -> Floats:
    count = sums[0].s.shape[1]
    if weights is None:
        drawn = wild.sign_patterns(count)
    else:
        drawn = wild.WEIGHTS[weights](np.random.default_rng(seed), (size, count))
    return np.array([one.moments(drawn) for one in sums])
