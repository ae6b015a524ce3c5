"""Fit a likelihood with known effects to a panel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._numerics.arrays import Bools, Floats
from .._numerics.cross_fit import cross_fit
from .._numerics.families import Family
from .._numerics.glm import LEAST_WEIGHT, Design, Estimate, limits, maximise
from .._numerics.least_squares import LinearFit
from .._panel import Factor, Panel, term_label
from .._panel.messages import warn
from ..covariance._contract import Scores
from .effects import Effect, FittedEffects
from .linear import Partialled


class Likelihood:
    """The maximum, on the rows whose fitted outcome is not at a limit.

    ``panel.values`` holds the regressors, any offset, and y. With no ``terms``
    there is an intercept.
    """

    def __init__(
        self,
        panel: Panel,
        family: Family,
        terms: Sequence[Any],
        max_iter: int = 100,
        tol: float = 1e-7,
    ) -> None:
        self.family, self.terms, self.given = family, list(terms), panel
        factors = self._factors(panel)
        kept, self.limits = limits(family, panel.y, *_codes(factors))
        names = " or ".join(term_label(factor.name) for factor in factors)
        if not kept.any():
            raise ValueError(
                f"y is all zeros, or of one class, within every {names}, so nothing is "
                "left to estimate. Check y, the weights and the effects."
            )
        panel = panel.keep(kept, f"with one outcome throughout their {names}")
        self.separated_all = False
        while True:
            self.panel, self.kept = panel, self._identified(panel)
            found = self._maximise(max_iter, tol)
            if found.separated is None:
                break
            left = panel.y[~found.separated]
            if not (left > 0).any() or not (left < family.ceiling).any():
                self.separated_all = True
                break
            panel = panel.keep(~found.separated, "separated")
        self.estimate, self.coef = found, np.zeros(len(self.kept))
        self.coef[self.kept] = found.coef
        self._warn(max_iter)

    def _factors(self, panel: Panel) -> list[Factor]:
        factors = list({id(f): f for f in map(panel.factor, self.terms)}.values())
        everyone = Factor(
            np.zeros(panel.n_rows, np.int32), pd.RangeIndex(1, name="sample")
        )
        return factors or [everyone]

    def _partial_out(
        self, x: Floats, last: Floats, weights: Floats | None
    ) -> Partialled:
        panel = replace(self.panel.with_values(np.vstack([x, last])), weights=weights)
        return Partialled(panel, self.terms, drop_singletons=False)

    def _identified(self, panel: Panel) -> Bools:
        self.panel = panel
        return self._partial_out(panel.x, panel.y, panel.weights).least_squares().kept

    def _offset(self) -> Floats | float:
        values = self.panel.values
        return values[-2] if len(values) > len(self.panel.x) + 1 else 0.0

    def _maximise(self, max_iter: int, tol: float) -> Estimate:
        panel = self.panel
        x, effects = panel.x[self.kept], _codes(self._factors(panel))
        design = Design(x, panel.y, panel.weights, *effects, self._offset())
        return maximise(self.family, design, max_iter, tol)

    def _warn(self, max_iter: int) -> None:
        if self.separated_all:
            warn(
                "The regressors and effects separate the outcomes perfectly, so the "
                "slopes have no finite estimate and no errors. Drop the regressor "
                "that gives the outcome away.",
                ConvergenceWarning,
            )
        elif not self.estimate.converged:
            warn(
                f"The likelihood did not converge in max_iter={max_iter} steps. Raise "
                "max_iter.",
                ConvergenceWarning,
            )

    def effects(self) -> tuple[FittedEffects, float]:
        """Return the effects, far out for a level at a limit, and the intercept."""
        panel = self.panel
        left = self.estimate.position - self.coef @ panel.x - self._offset()
        if not self.terms:
            return FittedEffects(), float(left.mean())
        fitted, _ = FittedEffects.remove(left[None], panel, self.terms)
        found = dict(
            zip(map(_key, self._factors(self.given)), self.limits, strict=True)
        )
        levels = {_key(factor): factor.levels for factor in self._factors(self.given)}

        def widened(effect: Effect) -> Effect:
            key = tuple(effect.levels.names)
            values = found[key].copy()
            positions = levels[key].get_indexer(effect.levels)
            known = values != 0
            values[positions], known[positions] = effect.values[0, :-1], True
            return Effect(
                levels[key][known], np.append(values[known], effect.values[0, -1])[None]
            )

        return fitted.mapped(widened), 0.0

    def scores(self, observed: bool = True, **options: Any) -> Scores:
        """Return the scores, with the observed or the expected information."""
        panel, index = self.panel, self.estimate.position
        score, weights = self.family.newton(panel.y, index)
        weights = np.maximum(
            weights if observed else self.family.information(index), LEAST_WEIGHT
        )
        residuals = score / weights * (np.nan if self.separated_all else 1.0)
        weights = weights if panel.weights is None else weights * panel.weights
        self.working = data = self._partial_out(panel.x[self.kept], panel.y, weights)
        data.floors[:] = 0.0
        fit: LinearFit = data.least_squares()
        bread = np.full((len(fit.kept),) * 2, np.nan)
        if fit.kept.all() and not self.separated_all:
            bread = fit.bread
        everything = fit._replace(kept=np.ones(len(bread), dtype=bool))
        scores = data.scores(data.panel.values[:-1], residuals, bread, everything)
        return replace(scores, dispersion=1.0, count_singletons=False, **options)

    def project(self, values: Floats) -> Floats:
        """Return the part of some variables in the effects, at the working weights."""
        left = self._partial_out(values[:-1], values[-1], self.working.panel.weights)
        return values - left.panel.values


def _codes(factors: Sequence[Factor]) -> tuple[list[Any], list[int]]:
    return [f.codes for f in factors], [f.n_levels for f in factors]


def _key(factor: Factor) -> tuple[Any, ...]:
    return tuple(factor.levels.names)


def cross_fitted_index(
    family: Family, effects: FittedEffects, panel: Panel, index: Floats
) -> Floats:
    """Add the effects to an index; a new level's is one scoring step on other rows."""
    known = effects.known(panel)
    ids = panel.entity.codes, panel.time.codes
    index = (
        index
        + effects.absorbed_part(panel)
        + known.levels[ids[0]]
        + known.paths[ids[1], 0]
    )
    if known.seen.all() and (known.labels >= 0).all():
        return index
    near = np.clip(index, -25, 25 if np.isfinite(family.ceiling) else None)
    weights = np.maximum(family.information(near), LEAST_WEIGHT)
    residuals = family.newton(panel.y, near)[0] / weights
    weights = weights if panel.weights is None else weights * panel.weights
    zero = known._replace(levels=0 * known.levels, paths=0 * known.paths)
    return family.moved(index, cross_fit(residuals[None], weights, *ids, zero))
