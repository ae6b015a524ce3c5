"""What an estimator hands to a covariance, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._numerics.absorb.absorber import count_blocks, non_singletons, product_sums
from .._numerics.arrays import Bools, Floats, Ints, blocks, parent_levels
from .._numerics.least_squares import LinearFit
from .._panel import Factor, Panel
from ._support import Units

_LARGE = 100_000  # rows


@dataclass(eq=False)
class Scores:
    """A fit whose score in a row is design * residual * weight.

    A row that is alone in a level of an effect has a score of zero. As in
    fixest and reghdfe, it enters no count of rows, levels or clusters.
    """

    panel: Panel
    design: Floats  # parameters by rows, free of the effects
    residuals: Floats
    weights: Floats | None
    bread: Floats  # the inverse of the scores' derivative
    effects: Sequence[Factor] = ()
    dispersion: float | None = None  # fixed by a likelihood, or else estimated
    # The reported parameters in terms of those of the design, if it is centred.
    to_reported: Floats | None = None
    count_singletons: bool = False
    count_parameters: bool = True  # False leaves slopes and effects out of the factors
    whitened: bool = False  # each row is an innovation, and holds its entity's past
    n_loadings: int = 0  # further parameters that each belong to one entity
    n_shared: int = 0  # further parameters that all entities share
    raw: bool = False  # the design holds the scores themselves, and no residual exists
    # Raw scores carry no leverage, so CR2 and CR3 ask this for the information of
    # some rows: rows by parameters by parameters.
    information: Callable[[Ints], Floats] | None = None
    # What an estimated first step adds to each row's score, parameters by rows.
    first_step: Floats | None = None
    corrected: bool = True  # False leaves out every small-sample factor
    # The covariance under "iid", if the design holds influences and the bread is I.
    model_based: Floats | None = None
    # Absorbed slopes: their levels, their variable, and how many are identified.
    slopes: Sequence[tuple[Factor, Floats, int]] = ()

    @classmethod
    def of(cls, fit: LinearFit, panel: Panel, effects: Sequence[Factor]) -> "Scores":
        """Describe least squares on ``panel.values``, which are free of the effects."""
        design = panel.x if fit.identified.all() else panel.x[fit.identified]
        return cls(panel, design, fit.residuals, panel.weights, fit.bread, effects)

    @classmethod
    def by_row(
        cls,
        panel: Panel,
        scores: Floats,
        bread: Floats,
        information: Callable[[Ints], Floats] | None = None,
        to_reported: Floats | None = None,
    ) -> "Scores":
        """Describe a likelihood whose weighted scores, parameters by rows, are given.

        For one score an entity, give ``panel.by_entity()``.
        """
        return cls(
            panel, scores, np.ones(scores.shape[1]), None, bread, dispersion=1.0,
            to_reported=to_reported, count_parameters=False, information=information,
            raw=True,
        )  # fmt: skip

    @property
    def by_entity(self) -> bool:
        """Whether each score is the sum over an entity's rows."""
        return self.raw and not len(self.panel.values)

    @cached_property
    def counted(self) -> Bools | slice:
        """The rows that are no singletons."""
        if self.count_singletons:
            return slice(None)
        used = non_singletons([f.codes for f in self.effects], len(self.residuals))
        return slice(None) if used.all() else used

    @cached_property
    def n_rows(self) -> int:
        """The number of rows that are no singletons."""
        counted = self.counted
        return len(self.residuals) if isinstance(counted, slice) else int(counted.sum())

    def count_levels(self, factor: Factor) -> int:
        """Count the levels that have such rows."""
        if isinstance(self.counted, slice):
            return factor.n_levels
        return factor.take(self.counted).n_levels

    def n_parameters(self, clusters: Sequence[Factor] = (), blocks: bool = True) -> int:
        """Count slopes and effects, but no effect that is nested in a cluster.

        With ``blocks``, entity and period effects lose one for each unconnected block.
        """
        if not self.count_parameters:
            return 1
        free = self.crossing(clusters)
        count = len(self.design) + bool(self.effects) + self.n_shared
        count += sum(self.count_levels(effect) - 1 for effect in free)
        if self.n_loadings and self.crossing(clusters, [self.panel.entity]):
            count += self.n_loadings
        count += sum(n for f, _, n in self.slopes if self.crossing(clusters, [f]))
        if blocks and self.panel.entity in free and self.panel.time in free:
            ids = self.panel.entity.codes, self.panel.time.codes
            count -= count_blocks(*(codes[self.counted] for codes in ids)) - 1
        return count

    def crossing(
        self, clusters: Sequence[Factor], effects: Sequence[Factor] = ()
    ) -> list[Factor]:
        """Return the effects that are nested in none of the clusters."""
        effects = effects or self.effects
        return [e for e in effects if not any(self.nested(e, c) for c in clusters)]

    def slopes_matter(self, cluster: Factor) -> bool:
        """Tell whether there are absorbed slopes, and any effect crosses clusters."""
        factors = [*self.effects, *(factor for factor, _, _ in self.slopes)]
        return bool(self.slopes and self.crossing([cluster], factors))

    def nested(self, effect: Factor, cluster: Factor) -> bool:
        """Tell whether each level of an effect lies within one cluster."""
        if effect is cluster:
            return True
        inner, outer = effect.codes[self.counted], cluster.codes[self.counted]
        early = slice(1000 + 2 * effect.n_levels)  # a crossing usually shows early
        for rows in (early, slice(None)):
            if parent_levels(inner[rows], effect.n_levels, outer[rows]) is None:
                return False
        return True

    def block(self, rows: slice | Ints) -> Floats:
        """Return the scores of some rows."""
        residuals = self.residuals[rows]
        weighted = residuals if self.weights is None else residuals * self.weights[rows]
        own = self.design[:, rows] * weighted
        return own if self.first_step is None else own + self.first_step[:, rows]

    def sums(self, factor: Factor) -> Floats:
        """Sum the scores by level: parameters by levels."""
        # The compiled sum pays only if absorbing the effects has loaded numba already.
        if self.effects and self.first_step is None and len(self.residuals) > _LARGE:
            residuals = self.residuals
            weighted = residuals if self.weights is None else residuals * self.weights
            return product_sums(self.design, weighted, factor.codes, factor.n_levels)
        sums = np.zeros((len(self.design), factor.n_levels))
        for rows in blocks(len(self.residuals)):
            codes = factor.codes[rows].astype(np.intp)
            for total, score in zip(sums, self.block(rows), strict=True):
                np.add.at(total, codes, score)
        return sums

    @cached_property
    def influence(self) -> Floats:
        """What turns a sum of scores into a change of the reported parameters."""
        return self.bread if self.to_reported is None else self.to_reported @ self.bread

    @cached_property
    def unscaled(self) -> Floats:
        """The covariance of the reported parameters under iid errors of variance 1."""
        if self.to_reported is None:
            return self.influence
        return self.influence @ self.to_reported.T

    def sandwich(self, meat: Floats) -> Floats:
        """Put the bread on both sides."""
        return self.influence @ meat @ self.influence.T


class Covariance(NamedTuple):
    """The covariance of the parameters, and how to read it."""

    matrix: Floats
    df: Any  # of the t distribution: one number, or one a parameter
    name: str
    notes: tuple[str, ...] = ()
    factor: float = 1.0  # the small-sample factor that the matrix includes


class CovarianceEstimator(ABC):
    """Base of the objects that ``cov=`` takes. They hold settings, never data."""

    def _terms(self) -> list[Hashable]:
        """Return the terms whose columns must be read."""
        return []

    def _units(self, panel: Panel) -> list[Units]:
        """Return each set of clusters, periods or rows whose spread it measures."""
        return []

    @abstractmethod
    def _estimate(self, scores: Scores) -> Covariance:
        """Return the covariance."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(repr(self))


def inflation(top: float, bottom: float) -> float:
    """Return a small-sample factor, or NaN if no degree of freedom is left."""
    return top / bottom if bottom > 0 else np.nan
