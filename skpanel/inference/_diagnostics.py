"""Help with the choice of clusters (Conley, Gonçalves and Hansen, 2018, section 4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._numerics.arrays import level_means
from .._panel.calendar import check_sortable
from .._parallel.tasks import run_tasks
from .._results import coefficient_table
from ..covariance import Clustered
from ..covariance._contract import Covariance, CovarianceEstimator, Scores
from ._replicate import identified
from ._result import InferenceResult
from ._study import Study, one_term


def _slope_names(study: Study) -> pd.Index:
    """Return the names of the leading rows of the scores."""
    return study.coef.index[~np.isnan(identified(study.model)).ravel()]


class SensitivityResult(InferenceResult):
    """Adds ``by_clustering``."""

    _title = "Sensitivity to the clustering"
    by_clustering: pd.DataFrame

    def _bounds(self, alpha: float) -> Any:
        table = self.by_clustering
        halves = stats.t.isf(alpha / 2, table["df"]) * table["std_error"]
        half = halves.to_numpy().reshape(-1, len(self.coef)).max(axis=0)
        return self.coef - half, self.coef + half


def sensitivity_analysis(
    estimator: Any,
    X: Any,
    y: Any = None,
    clusterings: Sequence[Any] = (),
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> SensitivityResult:
    """Call a slope significant only if it is so under each of several clusterings.

    This is valid, and conservative, if any one of them captures the dependence
    (Conley et al., 2018, 4.4). All use the estimator's own effects.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    clusterings : list
        Names, `TimeBlocks`, or objects from :mod:`skpanel.covariance`; a list of
        names among them is multiway. A column named here is no regressor.
    sample_weight, n_jobs, random_state, verbose
        As in `entity_bootstrap`.

    Returns
    -------
    InferenceResult
        The largest standard errors and p-values, and the union of the intervals.
        ``by_clustering`` has the figures of each.

    See Also
    --------
    skpanel.inference.cluster_homogeneity
    skpanel.inference.wild_cluster_bootstrap
    skpanel.inference.sample_split

    References
    ----------
    Conley, Gonçalves and Hansen (2018). Inference with dependent data in accounting and
    finance applications.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import TimeBlocks, sensitivity_analysis
    >>> data = load_gapminder()
    >>> schemes = ["country", "year", TimeBlocks(6)]
    >>> result = sensitivity_analysis(FixedEffects(), data.X, data.y, schemes)
    >>> result.by_clustering["df"].tolist()
    [141.0, 11.0, 5.0]
    """
    if not isinstance(clusterings, list | tuple) or not clusterings:
        raise ValueError('clusterings must be a list, such as ["firm", TimeBlocks(4)].')
    schemes = [_scheme(clustering) for clustering in clusterings]
    terms = [term for scheme in schemes for term in scheme._terms()]
    study = Study(estimator, X, y, sample_weight, terms, random_state=random_state)
    found = run_tasks(
        _covariance, [(scheme,) for scheme in schemes], n_jobs,
        "Clusterings" if verbose else None, shared=(study.scores,),
    )  # fmt: skip
    coef = study.coef[_slope_names(study)]
    tables = [_tests_under(covariance, coef) for covariance in found]
    std_errors = np.max([table["std_error"] for table in tables], axis=0)
    pvalues = np.max([table["p_value"] for table in tables], axis=0)
    names = [covariance.name for covariance in found]
    result = SensitivityResult(
        coef,
        std_errors,
        pvalues,
        {f"Scheme {k}": name for k, name in enumerate(names, 1)},
        ["The largest error and p-value, and the union of the intervals."],
    )
    result.by_clustering = pd.concat(tables, keys=names)
    return result


def _scheme(clustering: Any) -> CovarianceEstimator:
    """Read one of the clusterings; a list of names is multiway."""
    if isinstance(clustering, CovarianceEstimator):
        return clustering
    is_multiway = isinstance(clustering, list) and len(clustering) > 0
    return Clustered(clustering if is_multiway else one_term(clustering))


def _tests_under(covariance: Covariance, coef: pd.Series) -> pd.DataFrame:
    """Return the slopes' t tests under one covariance, with their ``df``."""
    std_errors = np.sqrt(np.diag(covariance.matrix))
    df = np.broadcast_to(covariance.df, std_errors.shape)[: len(coef)].astype(float)
    table = coefficient_table(
        coef.index, coef.to_numpy(), std_errors[: len(coef)], df, 0.05
    )
    return table.assign(df=df)


def _covariance(scores: Scores, scheme: CovarianceEstimator) -> Covariance:
    return scheme._estimate(scores)


def choose_block_length(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> int:
    """Choose 2, 4 or 6 periods a block, by the rule of Conley et al. (2018, 4.5).

    Each regressor's score is averaged by period. The length is twice the last of
    the first three lags at which any of these series has an autocorrelation beyond
    1.96 over the root of their length, and at least 2. The rule is ad hoc, and too
    short for very persistent data.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    sample_weight, n_jobs, random_state, verbose
        For the one fit; the last three matter if it searches for groups.

    Returns
    -------
    int
        The length, for ``TimeBlocks(length=...)`` or `block_bootstrap`.

    See Also
    --------
    skpanel.inference.TimeBlocks
    skpanel.inference.sample_split
    skpanel.inference.block_bootstrap

    References
    ----------
    Conley, Gonçalves and Hansen (2018). Inference with dependent data in accounting and
    finance applications.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import choose_block_length
    >>> data = load_gapminder()
    >>> choose_block_length(FixedEffects(), data.X, data.y)
    2
    """
    options = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    return block_length_of(Study(estimator, X, y, sample_weight, **options))


def block_length_of(study: Study) -> int:
    """Apply the rule of `choose_block_length` to a fit."""
    study.require("time")
    scores = study.scores
    time = scores.panel.time
    check_sortable(time.levels)
    series = scores.sums(time)[: len(_slope_names(study))] / np.bincount(time.codes)
    series -= series.mean(axis=1, keepdims=True)
    limits = stats.norm.isf(0.025) / np.sqrt(time.n_levels) * (series**2).sum(axis=1)
    for lag in (3, 2):
        if (np.abs((series[:, lag:] * series[:, :-lag]).sum(axis=1)) > limits).any():
            return 2 * lag
    return 2


def cluster_homogeneity(
    estimator: Any,
    X: Any,
    y: Any = None,
    cluster: Any = None,
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Check whether clusters are alike, as standard errors from few of them assume.

    Each regressor is freed of the effects, squared, and regressed on the clusters'
    dummies (Conley et al., 2018, 4.1). The F test takes rows as independent, so
    read it as a rough guide. If it rejects, prefer `sample_split`.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    cluster : str, tuple or TimeBlocks
        The clusters. A column named here is no regressor.
    sample_weight, n_jobs, random_state, verbose
        For the one fit; the last three matter if it searches for groups.

    Returns
    -------
    DataFrame
        By regressor: ``statistic``, ``df1``, ``df2``, ``pvalue``; and
        ``largest_share``, the part of its sum of squares in the largest cluster.

    See Also
    --------
    skpanel.inference.sensitivity_analysis
    skpanel.inference.wild_cluster_bootstrap
    skpanel.inference.sample_split

    References
    ----------
    Conley, Gonçalves and Hansen (2018). Inference with dependent data in accounting and
    finance applications.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import TimeBlocks, cluster_homogeneity
    >>> data = load_gapminder()
    >>> cluster_homogeneity(FixedEffects(), data.X, data.y, TimeBlocks(4))["df1"].item()
    3
    """
    term = one_term(cluster)
    options = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    study = Study(estimator, X, y, sample_weight, [term], **options)
    scores = study.scores
    names = _slope_names(study)
    clusters = scores.panel.factor(term)
    squares = scores.design[: len(names)] ** 2
    squares = squares if scores.weights is None else squares * scores.weights
    df1, df2 = clusters.n_levels - 1, squares.shape[1] - clusters.n_levels
    if min(df1, df2) < 1:
        raise ValueError("This needs several clusters, some with several rows.")
    means, counts = level_means(clusters.codes, squares, None, clusters.n_levels)
    between = (means - squares.mean(axis=1, keepdims=True)) ** 2 @ counts
    within = ((squares - means[:, clusters.codes]) ** 2).sum(axis=1)
    statistic = (between / df1) / (within / df2)
    columns = {
        "statistic": statistic,
        "df1": df1,
        "df2": df2,
        "pvalue": stats.f.sf(statistic, df1, df2),
        "largest_share": (means * counts).max(axis=1) / squares.sum(axis=1),
    }
    return pd.DataFrame(columns, names)
