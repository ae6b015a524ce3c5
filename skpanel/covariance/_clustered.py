"""Cluster-robust covariance, in one or several dimensions."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np

from .._numerics.arrays import Floats
from .._panel import Factor, as_terms, term_label
from .._panel.factor import interact
from .._panel.messages import warn
from ..exceptions import InferenceWarning
from ._contract import Covariance, CovarianceEstimator, Scores, inflation
from ._leverage import adjusted_covariance

_FEW_CLUSTERS = 5
_FEW_ROWS = 25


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
        stand for the ids, and ``"group"`` for a grouped estimator's own groups,
        unless X has a column of that name.
    kind : {"CR1", "CR2", "CR3"}, default="CR1"
        ``"CR2"`` is the bias-reduced form of Bell and McCaffrey (2002), and
        ``"CR3"`` the sum over leave-one-cluster-out estimates. Both count the
        effects in the leverage, carry no factor, and take one dimension.
    satterthwaite : bool, default=False
        With ``"CR2"``, whether each coefficient gets its own degrees of freedom,
        which are fewer where a few clusters dominate it.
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

    def __init__(
        self,
        *by: Hashable,
        kind: str = "CR1",
        satterthwaite: bool = False,
        repair: bool = True,
    ) -> None:
        self.by = tuple(as_terms(list(by)))
        self.kind = str(kind).upper()
        self.satterthwaite = satterthwaite
        self.repair = repair
        if self.kind not in ("CR1", "CR2", "CR3"):
            raise ValueError(f'kind must be "CR1", "CR2" or "CR3"; got {kind!r}.')
        if self.kind != "CR1" and len(self.by) > 1:
            raise ValueError(f'kind="{kind}" takes one dimension; use "CR1" for more.')
        if satterthwaite and self.kind != "CR2":
            raise ValueError('satterthwaite=True needs kind="CR2".')

    def __repr__(self) -> str:
        defaults = vars(Clustered(*self.by))
        options = [f"{k}={v!r}" for k, v in vars(self).items() if v != defaults[k]]
        return f"Clustered({', '.join([*map(repr, self.by), *options])})"

    def _terms(self) -> list[Hashable]:
        return list(self.by)

    def _estimate(self, scores: Scores) -> Covariance:
        panel = scores.panel
        if not self.by and panel.schema.has_ids and panel.schema.entity is None:
            raise ValueError(
                "There is no entity id to cluster by. Name it with entity=, or choose "
                "another cov=."
            )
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
        notes = _crossing_notes(scores, clusters)
        if self.kind != "CR1":
            power = 0.5 if self.kind == "CR2" else 1.0
            matrix, df = adjusted_covariance(
                scores, clusters[0], power, self.satterthwaite
            )
            return Covariance(
                matrix if fewest > 1 else matrix * np.nan,
                fewest - 1 if df is None else df,
                f"{name}, {self.kind}",
                ("No small-sample factor; the leverage includes the effects.", *notes),
            )
        meat = np.zeros((len(scores.design),) * 2)
        for size in range(1, len(clusters) + 1):
            for some in combinations(clusters, size):
                sums = scores.sums(interact(some))
                meat -= (-1) ** size * sums @ sums.T
        matrix = scores.sandwich(meat)
        notes.append(
            f"Small-sample factor G/(G-1) * (n-1)/(n-k), with G = {fewest}, "
            f"n = {n}, k = {k}."
        )
        if len(clusters) > 1:
            matrix = self._check_definite(matrix, scores.unscaled, notes)
        factor = inflation(fewest, fewest - 1) * inflation(n - 1, n - k)
        return Covariance(factor * matrix, fewest - 1, name, tuple(notes), factor)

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


def _crossing_notes(scores: Scores, clusters: list[Factor]) -> list[str]:
    """Name the effects that tie clusters together (Conley et al., 2018, 4.1.1)."""
    return [
        f"The effects of {term_label(effect.name)} cross cluster borders with only "
        f"{len(effect.codes) / effect.n_levels:.1f} rows each, which correlates the "
        "clusters. Interacting them with the clusters avoids that."
        for effect in scores.crossing(clusters)
        if len(effect.codes) < _FEW_ROWS * effect.n_levels
    ]
