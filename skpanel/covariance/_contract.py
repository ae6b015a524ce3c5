"""What an estimator hands to a covariance, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._numerics.absorb import non_singletons
from .._numerics.arrays import Bools, Floats, blocks, parent_levels
from .._numerics.least_squares import LinearFit
from .._panel import Factor, Panel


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
    intercepts: int = field(default=0, kw_only=True)  # removed without an effect

    @classmethod
    def of(cls, fit: LinearFit, panel: Panel, effects: Sequence[Factor]) -> "Scores":
        """Describe least squares on ``panel.values``, which are free of the effects."""
        design = panel.x if fit.kept.all() else panel.x[fit.kept]
        return cls(panel, design, fit.residuals, panel.weights, fit.bread, effects)

    @cached_property
    def counted(self) -> Bools | slice:
        """The rows that are no singletons."""
        kept = non_singletons([f.codes for f in self.effects], len(self.residuals))
        return slice(None) if kept.all() else kept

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

    def n_parameters(self, clusters: Sequence[Factor] = ()) -> int:
        """Count slopes and effects, but no effect that is nested in a cluster."""
        count = len(self.design) + max(self.intercepts, bool(self.effects))
        for effect in self.effects:
            if not any(self._nested(effect, cluster) for cluster in clusters):
                count += self.count_levels(effect) - 1
        return count

    def _nested(self, effect: Factor, cluster: Factor) -> bool:
        if effect is cluster:
            return True
        inner, outer = effect.codes[self.counted], cluster.codes[self.counted]
        return parent_levels(inner, effect.n_levels, outer) is not None

    def block(self, rows: Any) -> Floats:
        """Return the scores of some rows."""
        errors = self.residuals[rows]
        errors = errors if self.weights is None else errors * self.weights[rows]
        return self.design[:, rows] * errors

    def sums(self, factor: Factor) -> Floats:
        """Sum the scores by level: parameters by levels."""
        sums = np.zeros((len(self.design), factor.n_levels))
        for rows in blocks(len(self.residuals)):
            codes = factor.codes[rows].astype(np.intp)
            for total, score in zip(sums, self.block(rows), strict=True):
                np.add.at(total, codes, score)
        return sums

    def sandwich(self, meat: Floats) -> Floats:
        """Put the bread on both sides."""
        return self.bread @ meat @ self.bread.T


class Covariance(NamedTuple):
    """The covariance of the parameters, and how to read it."""

    matrix: Floats
    df: float  # of the t distribution
    name: str
    notes: tuple[str, ...] = ()


class CovarianceEstimator(ABC):
    """Base of the objects that ``cov=`` takes. They hold settings, never data."""

    def _terms(self) -> list[Hashable]:
        """Return the terms whose columns must be read."""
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
