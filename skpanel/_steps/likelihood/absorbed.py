"""Fit a likelihood with known effects to a panel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._numerics.absorb.cross_fit import cross_fit
from ..._numerics.absorb.rank import effects_rank
from ..._numerics.arrays import Bools, Floats, Ints
from ..._numerics.least_squares import LinearFit
from ..._numerics.likelihood.families import Family
from ..._numerics.likelihood.glm import LEAST_WEIGHT, GLMData, GLMFit, fit_glm
from ..._numerics.likelihood.separation import (
    Escape,
    Limits,
    Sample,
    at_limits,
    constant_levels,
    separating_directions,
)
from ..._panel import Factor, Panel, term_label
from ..._panel.messages import warn
from ..._panel.terms import Term
from ...covariance._contract import Scores
from ..effects import Effect, FittedEffects
from ..fit import Fit, Parameters, Report, effects_report
from ..linear.demeaned import Demeaned
from ..weights import relative_weights
from .infinite import predicted_index, row_limits, shown_effects
from .maximum import WEIGHTING, likelihood_report, warn_not_converged


class Likelihood:
    """The maximum, on the rows whose fitted outcome is not at a limit.

    ``panel.values`` holds the regressors, any offset, and y. With no ``terms``
    there is an intercept. ``limits`` is None if every row has a finite index.
    """

    def __init__(
        self,
        panel: Panel,
        family: Family,
        terms: Sequence[Term],
        max_iter: int = 100,
        tol: float = 1e-7,
    ) -> None:
        self.family = family
        self.terms = list(terms)
        self.given = panel
        factors = self._factors(panel)
        used, ranks = constant_levels(family, panel.y, *_codes(factors))
        names = " or ".join(term_label(factor.name) for factor in factors)
        if not used.any():
            raise ValueError(
                f"y is all zeros, or of one class, within every {names}, so nothing is "
                "left to estimate. Check y, the weights and the effects."
            )
        self.panel = panel.keep(used, f"with one outcome throughout their {names}")
        escapes = self._fit_unseparated(np.flatnonzero(used), max_iter, tol)
        directions = None
        if escapes:
            sample = Sample(self.given.x, *_codes(factors))
            directions = separating_directions(
                sample, escapes, self.identified, self.separated_all
            )
        self.limits = None
        if self.panel.n_rows < len(used):
            self.limits = Limits(ranks, directions, bool(np.isfinite(family.ceiling)))
        self.coef = np.zeros(len(self.identified))
        self.coef[self.identified] = self.estimate.coef
        self._warn(max_iter)

    @property
    def converged(self) -> bool:
        """Whether the slopes are those of a finite maximum."""
        return self.estimate.converged and not self.separated_all

    def _fit_unseparated(self, rows: Ints, max_iter: int, tol: float) -> list[Escape]:
        """Fit, and leave out the separated rows, until there are none; list the rounds.

        ``rows`` are the positions of those of ``self.panel`` in the given panel.
        """
        self.separated_all = False
        escapes: list[Escape] = []
        while True:
            self.identified = self._identified()
            self.estimate = found = self._fit_glm(max_iter, tol)
            if found.separated is None or found.step is None:
                return escapes
            left = self.panel.y[~found.separated]
            if not (left > 0).any() or not (left < self.family.ceiling).any():
                self.separated_all = True
                return escapes
            escapes.append(Escape(rows, self.identified, found.step, found.separated))
            self.panel = self.panel.keep(~found.separated, "separated")
            rows = rows[~found.separated]

    def _factors(self, panel: Panel) -> list[Factor]:
        """Return the distinct effects; with none, one level for the intercept."""
        factors = list({id(f): f for f in map(panel.factor, self.terms)}.values())
        # The order of `FittedEffects.pairs`, by which the limits are looked up.
        factors.sort(key=lambda f: (f is not panel.entity, f is not panel.time))
        everyone = Factor(
            np.zeros(panel.n_rows, np.int32), pd.RangeIndex(1, name="sample")
        )
        return factors or [everyone]

    def _partial_out(
        self, x: Floats, last: Floats, weights: Floats | None, names: Sequence[str] = ()
    ) -> Demeaned:
        panel = replace(
            self.panel.with_values(np.vstack([x, last]), names), weights=weights
        )
        return Demeaned(panel, self.terms, drop_singletons=False)

    def _identified(self) -> Bools:
        panel = self.panel
        data = self._partial_out(panel.x, panel.y, panel.weights, panel.schema.names)
        return data.least_squares().identified

    def offset(self) -> Floats | float:
        """Return the part of the index that has a known slope, in the rows used."""
        values = self.panel.values
        return values[-2] if len(values) > len(self.panel.x) + 1 else 0.0

    def _fit_glm(self, max_iter: int, tol: float) -> GLMFit:
        panel = self.panel
        x = panel.x[self.identified]
        effects = _codes(self._factors(panel))
        design = GLMData(x, panel.y, panel.weights, *effects, self.offset())
        return fit_glm(self.family, design, max_iter, tol)

    def _warn(self, max_iter: int) -> None:
        if self.separated_all:
            warn(
                "The regressors and effects separate the outcomes perfectly, so the "
                "slopes have no finite estimate and no errors. Drop the regressor "
                "that gives the outcome away.",
                ConvergenceWarning,
            )
        elif not self.estimate.converged:
            warn_not_converged(max_iter)

    def effects(self) -> tuple[FittedEffects, float]:
        """Return the effects and the intercept.

        A level with no row in the fit holds the average; ``limits`` overrule it.
        """
        panel = self.panel
        left = self.estimate.linear_index - self.coef @ panel.x - self.offset()
        if not self.terms:
            return FittedEffects(), float(left.mean())
        fitted, _ = FittedEffects.remove(left[None], panel, self.terms)
        return widened(fitted, self._factors(self.given)), 0.0

    def scores(self, observed: bool = True, **options: Any) -> Scores:
        """Return the scores, with the observed or the expected information."""
        panel = self.panel
        index = self.estimate.linear_index
        score, weights = self.family.newton(panel.y, index)
        weights = np.maximum(
            weights if observed else self.family.information(index), LEAST_WEIGHT
        )
        residuals = score / weights * (np.nan if self.separated_all else 1.0)
        weights = weights if panel.weights is None else weights * panel.weights
        self.working = data = self._partial_out(
            panel.x[self.identified], panel.y, weights
        )
        data.rank_tolerances[:] = 0.0
        fit: LinearFit = data.least_squares()
        bread = np.full((len(fit.identified), len(fit.identified)), np.nan)
        if fit.identified.all() and not self.separated_all:
            bread = fit.bread
        everything = fit._replace(identified=np.ones(len(bread), dtype=bool))
        scores = data.scores(data.panel.values[:-1], residuals, bread, everything)
        return replace(scores, dispersion=1.0, count_singletons=False, **options)

    def fit(self, scores: Scores, constant: float = 0.0) -> Fit:
        """Return the estimate; ``constant`` is the log-likelihood's part in y alone."""
        effects, intercept = self.effects()
        parameters = Parameters(
            self.coef, self.identified, {} if self.terms else {"Intercept": intercept}
        )
        report = likelihood_report(
            constant - self.estimate.loss, self.estimate.n_iter, self.converged
        )
        report |= limits_report(effects, self.limits)
        if len(self.terms) > 1:  # for a likelihood ratio's degrees of freedom
            rank = effects_rank(*_codes(self._factors(self.panel)))
            report |= Report({"_n_effects": rank})
        return Fit(self.panel, parameters, scores, effects, report, weighting=WEIGHTING)

    def project(self, values: Floats) -> Floats:
        """Return the part of some variables in the effects, at the working weights."""
        left = self._partial_out(values[:-1], values[-1], self.working.panel.weights)
        return values - left.panel.values


def _codes(factors: Sequence[Factor]) -> tuple[list[Ints], list[int]]:
    return [f.codes for f in factors], [f.n_levels for f in factors]


def widened(effects: FittedEffects, factors: Sequence[Factor]) -> FittedEffects:
    """Return the effects on all levels of their factors, the added ones at average."""
    levels = (factor.levels for factor in factors)

    def on_all(effect: Effect) -> Effect:
        wanted = next(levels)
        positions = np.append(effect.levels.get_indexer(wanted), -1)
        return Effect(wanted, effect.values[:, positions])

    return effects.mapped(on_all)


def limits_report(effects: FittedEffects, limits: Limits | None) -> Report:
    """Show infinity in the tables, though predictions are sums of finite parts."""
    return effects_report(shown_effects(effects, limits)) | Report({"_limits": limits})


def forecast_index(model: Any, panel: Panel, offset: Floats | float = 0.0) -> Floats:
    """Return x'b plus the effects of a fitted model, with rows at their limits."""
    index = model.coef_ @ panel.x + model.intercept_ + offset
    index = index + model._effects.in_outcome(panel, model.unseen)
    signs = row_limits(model._limits, model._effects, panel, panel.x)
    return predicted_index(index, signs, panel)


def cross_fitted_index(
    model: Any, family: Family, panel: Panel, offset: Floats | float = 0.0
) -> Floats:
    """Return `forecast_index`, with a new level's effect from its other rows.

    That effect is one scoring step. A row at a limit says nothing of it. One whose
    limit is not determined counts as ordinary, so that every row can be scored.
    """
    effects = model._effects
    index = model.coef_ @ panel.x + model.intercept_ + offset
    signs = row_limits(model._limits, effects, panel, panel.x)
    if not panel.schema.has_ids:
        return at_limits(index + effects.in_outcome(panel, model.unseen), signs)
    known = effects.known(panel)
    entity, period = panel.entity.codes, panel.time.codes
    index = (
        index
        + effects.absorbed_part(panel)
        + known.levels[entity]
        + known.paths[period, 0]
    )
    rows = np.flatnonzero(np.abs(signs) != 1)
    if len(rows) and not (known.seen.all() and (known.labels >= 0).all()):
        # Keep the information from vanishing. A count's index depends on the unit of y,
        # so its bound is relative to the median.
        if np.isfinite(family.ceiling):
            near = np.clip(index[rows], -25, 25)
            weights = np.maximum(family.information(near), LEAST_WEIGHT)
        else:
            near = np.maximum(index[rows], np.median(index[rows]) - 25)
            weights = np.maximum(family.information(near), 1e-300)
        residuals = family.newton(panel.y[rows], near)[0] / weights
        weights = weights * relative_weights(panel)[rows]
        zero = known._replace(levels=0 * known.levels, paths=0 * known.paths)
        step = cross_fit(residuals[None], weights, entity[rows], period[rows], zero)
        index[rows] = family.moved(index[rows], step)
    return at_limits(index, signs)
