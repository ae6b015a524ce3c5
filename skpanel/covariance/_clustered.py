"""Cluster-robust covariance, in one or several dimensions."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np

from .._numerics.arrays import Floats
from .._panel import as_terms, term_label
from .._panel.factor import interact
from .._panel.messages import warn
from ..exceptions import InferenceWarning
from ._contract import Covariance, CovarianceEstimator, Scores, inflation

_FEW_CLUSTERS = 5


class Clustered(CovarianceEstimator):
    """Errors that may be correlated within clusters.

    The covariance carries the factor ``G/(G-1) * (n-1)/(n-k)`` of fixest and
    reghdfe. G is the smallest number of clusters, and k counts no effect that
    is nested in a cluster. Intervals use the t distribution on G - 1 degrees
    of freedom.

    Parameters
    ----------
    *by : str, int or tuple
        The columns or index levels to cluster by; the entity if none is given.
        Several names give the multiway covariance of Cameron, Gelbach and
        Miller (2011). A tuple is one interaction. ``"entity"`` and ``"time"``
        stand for the ids, unless X has a column of that name.
    repair : bool, default=True
        Whether to set negative eigenvalues of a multiway covariance to zero.
        Either way they raise an ``InferenceWarning``.

    Examples
    --------
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.covariance import Clustered
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(100, 12, 2, random_state=0)
    >>> model = GroupFixedEffects(cov=Clustered("entity", "time"), random_state=0)
    >>> model.fit(data.X, data.y).inference_df_
    11
    """

    def __init__(self, *by: Hashable, repair: bool = True) -> None:
        self.by = tuple(as_terms(list(by)))
        self.repair = repair

    def __repr__(self) -> str:
        options = [] if self.repair else ["repair=False"]
        return f"Clustered({', '.join([*map(repr, self.by), *options])})"

    def _terms(self) -> list[Hashable]:
        return list(self.by)

    def _estimate(self, scores: Scores) -> Covariance:
        panel = scores.panel
        clusters = [panel.factor(term) for term in self.by] or [panel.entity]
        counts = [scores.count_levels(cluster) for cluster in clusters]
        name = "clustered by " + " and ".join(
            f"{term_label(cluster.name)} ({count})"
            for cluster, count in zip(clusters, counts, strict=True)
        )
        fewest, n, k = min(counts), scores.n_rows, scores.n_parameters(clusters)
        if 1 < fewest < _FEW_CLUSTERS and len(scores.design):
            warn(
                f"The errors are {name}. So few clusters make them unreliable; "
                "cluster by something finer if the dependence allows it.",
                InferenceWarning,
            )
        meat = np.zeros((len(scores.design),) * 2)
        for size in range(1, len(clusters) + 1):
            for some in combinations(clusters, size):
                sums = scores.sums(interact(some))
                meat -= (-1) ** size * sums @ sums.T
        matrix = scores.sandwich(meat)
        notes = [
            f"Small-sample factor G/(G-1) * (n-1)/(n-k), with G = {fewest}, "
            f"n = {n}, k = {k}."
        ]
        if len(clusters) > 1:
            matrix = self._check_definite(matrix, scores.bread, notes)
        factor = inflation(fewest, fewest - 1) * inflation(n - 1, n - k)
        return Covariance(factor * matrix, fewest - 1, name, tuple(notes))

    def _check_definite(
        self, matrix: Floats, bread: Floats, notes: list[str]
    ) -> Floats:
        # The test is on a scale free of units; the repair is that of the peers.
        scale = np.sqrt(np.diag(bread))
        spectrum = np.linalg.eigvalsh(matrix / np.outer(scale, scale))
        if spectrum.min(initial=0.0) >= -1e-12 * np.abs(spectrum).max(initial=0.0):
            return matrix
        outcome = "they were set to zero" if self.repair else "it is left as it is"
        notes.append(f"The multiway covariance has negative eigenvalues; {outcome}.")
        warn(
            f"{notes[-1]} One dimension probably has too few clusters.",
            InferenceWarning,
        )
        if not self.repair:
            return matrix
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(values, 0.0)) @ vectors.T
