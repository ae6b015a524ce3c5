"""Cluster-robust covariance, in one or several dimensions."""

from collections.abc import Hashable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, parent_levels
from .._panel import Factor, Panel, as_terms, term_label
from .._panel.factor import interact
from .._panel.messages import warn
from .._panel.terms import parts_of
from ..exceptions import InferenceWarning
from ._contract import Covariance, CovarianceEstimator, Scores, inflation
from ._information import information_covariance
from ._leverage import adjusted_covariance
from ._support import Units

_POWERS = {"CR1": 0.0, "CR2": 0.5, "CR3": 1.0}  # of 1 / (1 - leverage)
_FEW_CLUSTERS = 5
_FEW_ROWS = 25  # in a level of an effect that crosses clusters


class Clustered(CovarianceEstimator):
    """Errors that may be correlated within clusters.

    The covariance carries the factor ``C/(C-1) * (n-1)/(n-k)`` of fixest and
    reghdfe. C is the smallest number of clusters, and k counts no effect that
    is nested in a cluster. Intervals use the t distribution on C - 1 degrees
    of freedom.

    Parameters
    ----------
    *by : str, int, tuple or list
        The columns or index levels to cluster by; the entity if none is given.
        Several names, or a list of them, give the multiway covariance of
        Cameron, Gelbach and Miller (2011). A tuple is one interaction.
        ``"entity"`` and ``"time"`` stand for the ids, and ``"group"`` for a
        grouped estimator's own groups, unless X has a column of that name.
    kind : {"CR1", "CR2", "CR3"}, default="CR1"
        ``"CR2"`` is the bias-reduced form of Bell and McCaffrey (2002), and
        ``"CR3"`` the sum over leave-one-cluster-out estimates. Both count the
        effects in the leverage, carry no factor, and take one dimension.
    satterthwaite : bool, default=False
        With ``"CR2"``, whether each coefficient gets its own degrees of freedom,
        which are fewer where a few clusters dominate it.
    repair : bool, default=True
        Whether to set negative eigenvalues of a multiway covariance to zero.
        They are taken for orthonormal regressors, so that units and levels do
        not matter. Either way they raise an ``InferenceWarning``.

    See Also
    --------
    skpanel.covariance.NeweyWest
    skpanel.covariance.DriscollKraay

    References
    ----------
    Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression
    with multi-stage samples.

    Cameron, Gelbach and Miller (2011). Robust inference with multiway clustering.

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
        *by: Hashable | list[Any],
        kind: str = "CR1",
        satterthwaite: bool = False,
        repair: bool = True,
    ) -> None:
        listed = list, np.ndarray, pd.Index
        terms = [t for b in by for t in (b if isinstance(b, listed) else [b])]
        self.by = tuple(as_terms(terms))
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

    def _units(self, panel: Panel) -> list[Units]:
        return [
            Units(c.codes, c.n_levels, _noun(c), _POWERS[self.kind])
            for c in self._clusters(panel)
        ]

    def _estimate(self, scores: Scores) -> Covariance:
        clusters = self._clusters(scores.panel)
        counts = [scores.count_levels(cluster) for cluster in clusters]
        name = "clustered by " + " and ".join(
            f"{term_label(cluster.name)} ({count})"
            for cluster, count in zip(clusters, counts, strict=True)
        )
        fewest = min(counts)
        if 1 < fewest < _FEW_CLUSTERS and len(scores.design):
            warn(
                f"The errors are {name}. So few clusters make them unreliable; "
                "cluster by something finer if the dependence allows it.",
                InferenceWarning,
            )
        notes = _crossing_notes(scores, clusters)
        if self.kind == "CR1":
            return self._plain(scores, clusters, fewest, name, notes)
        matrix, df = self._leverage_adjusted(scores, clusters[0])
        return Covariance(
            matrix if fewest > 1 else matrix * np.nan,
            fewest - 1 if df is None else df,
            f"{name}, {self.kind}",
            ("No small-sample factor; the leverage includes the effects.", *notes),
        )

    def _clusters(self, panel: Panel) -> list[Factor]:
        """Return the dimensions to cluster by; the entity if none is named."""
        if not self.by and panel.schema.has_ids and panel.schema.entity is None:
            raise ValueError(
                "There is no entity id to cluster by. Name it with entity=, or choose "
                "another cov=."
            )
        return [panel.factor(term) for term in self.by] or [panel.entity]

    def _plain(
        self,
        scores: Scores,
        clusters: list[Factor],
        fewest: int,
        name: str,
        notes: list[str],
    ) -> Covariance:
        """Return CR1: the sandwich times C / (C - 1) * (n - 1) / (n - k)."""
        n, k = scores.n_rows, scores.n_parameters(clusters)
        meat = _multiway_meat(scores, clusters)
        factor_note = (
            "Small-sample factor clusters/(clusters-1) * (n-1)/(n-k), with "
            f"{fewest} clusters, n = {n}, k = {k}."
            if scores.corrected
            else "No small-sample factor."
        )
        notes = [*notes, factor_note]
        repaired = _definite_part(meat, scores.bread) if len(clusters) > 1 else None
        if repaired is not None:
            outcome = "they were set to zero" if self.repair else "it is left as it is"
            note = f"The multiway covariance has negative eigenvalues; {outcome}."
            notes.append(note)
            warn(
                f"{note} One dimension probably has too few clusters.", InferenceWarning
            )
            meat = repaired if self.repair else meat
        factor = 1.0
        if scores.corrected or fewest < 2:  # one cluster gives NaN either way
            factor = inflation(fewest, fewest - 1) * inflation(n - 1, n - k)
        matrix = factor * scores.sandwich(meat)
        return Covariance(matrix, fewest - 1, name, tuple(notes), factor)

    def _leverage_adjusted(
        self, scores: Scores, cluster: Factor
    ) -> tuple[Floats, Floats | None]:
        """Return CR2 or CR3, and Satterthwaite's degrees of freedom if asked."""
        if scores.raw and not scores.information:
            raise ValueError(
                f'kind="{self.kind}" is not available for this estimator, whose rows '
                'have no leverage of their own. Use kind="CR1", or entity_bootstrap.'
            )
        if scores.slopes_matter(cluster):
            raise ValueError(
                f'kind="{self.kind}" takes absorbed slopes only if all effects lie '
                "within the clusters. Write the others as regressors, as in "
                'C(year), or use kind="CR1" or wild_cluster_bootstrap.'
            )
        adjust = information_covariance if scores.information else adjusted_covariance
        return adjust(scores, cluster, _POWERS[self.kind], self.satterthwaite)


def _noun(cluster: Factor) -> str:
    if cluster.name == "row":  # there is no entity id
        return "rows"
    return f"clusters of {term_label(cluster.name)}"


def _multiway_meat(scores: Scores, clusters: list[Factor]) -> Floats:
    """Sum S S' over each dimension and intersection, by inclusion and exclusion."""
    meat = np.zeros((len(scores.design), len(scores.design)))
    for size in range(1, len(clusters) + 1):
        for some in combinations(clusters, size):
            sums = scores.sums(interact(some))
            meat -= (-1) ** size * sums @ sums.T
    return meat


def _definite_part(meat: Floats, bread: Floats) -> Floats | None:
    """Return the meat without its negative eigenvalues, or None if it has none.

    They are those of R'MR, where RR' is the bread. That is the covariance for
    orthonormal regressors, which no linear change of the regressors alters.
    """
    scale = np.sqrt(np.abs(np.diag(bread)))[:, None]
    sizes, axes = np.linalg.eigh(bread / scale / scale.T)
    sizes = np.sqrt(np.maximum(np.abs(sizes), 1e-16))
    root = scale * axes * sizes
    inverse = axes / sizes / scale
    values, vectors = np.linalg.eigh(root.T @ meat @ root)
    # Nearly collinear regressors magnify the rounding in the meat.
    noise = max(1e-12, 1e-15 / sizes.min(initial=1.0) ** 2)
    if values.min(initial=0.0) >= -noise * np.abs(values).max(initial=0.0):
        return None
    vectors = inverse @ vectors
    return (vectors * np.maximum(values, 0.0)) @ vectors.T


def _crossing_notes(scores: Scores, clusters: list[Factor]) -> list[str]:
    """Name the effects that tie clusters together (Conley et al., 2018, 4.1.1)."""
    return [
        f"The effects of {term_label(effect.name)} cross cluster borders with only "
        f"{len(effect.codes) / effect.n_levels:.1f} rows each, which correlates the "
        "clusters. Interacting them with the clusters avoids that."
        for effect in scores.crossing(clusters)
        if len(effect.codes) < _FEW_ROWS * effect.n_levels
        and any(_can_interact(scores, effect, cluster) for cluster in clusters)
    ]


def _can_interact(scores: Scores, effect: Factor, cluster: Factor) -> bool:
    """Tell whether the interaction can be absorbed, and leaves rows to learn from."""
    panel = scores.panel
    if "group" in parts_of(effect.name) and "group" not in panel.factors:
        return False  # estimated groups are no column
    for whole, other in ((panel.entity, panel.time), (panel.time, panel.entity)):
        if (
            cluster is whole
            and other.n_levels > 1
            and parent_levels(effect.codes, effect.n_levels, other.codes) is not None
        ):
            return False  # each row would have its own effect
    return 2 * interact([effect, cluster]).n_levels <= len(effect.codes)
