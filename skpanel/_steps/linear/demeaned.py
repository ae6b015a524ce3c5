"""The steps of a linear fit: remove the effects, and solve."""

from collections.abc import Sequence
from dataclasses import replace

from ..._numerics.absorb.absorber import non_singletons
from ..._numerics.arrays import Bools, Floats, explained, sum_of_squares
from ..._numerics.least_squares import LinearFit, least_squares
from ..._panel import ENTITY, TIME, Factor, Panel
from ..._panel.messages import show
from ..._panel.terms import Term
from ...covariance._contract import Scores
from ..effects import FittedEffects, residual_combination, slope_pairs
from ..fit import Fit, Parameters, Report, effects_report
from ..slopes import count_slopes
from ..tolerances import tolerances_of
from .constant import Constant


class Demeaned:
    """A panel whose values are freed, in place, of effects or of an intercept."""

    def __init__(
        self,
        panel: Panel,
        terms: Sequence[Term] = (),
        intercept: bool | Floats = True,
        drop_singletons: bool = True,
    ) -> None:
        self.rank_tolerances = tolerances_of(panel)
        self.effects, factors = FittedEffects.remove(panel.values, panel, terms)
        self.constant = None
        if not terms and intercept is not False:
            self.constant = Constant(panel, None if intercept is True else intercept)
        self.panel = panel
        self.used: Bools | slice = slice(None)
        self.factors: list[Factor] = factors
        # Singletons change no slope. They leave only now, so that they get effects.
        if drop_singletons and factors:
            self.panel, self.used, self.factors = _without_singletons(panel, factors)
        self.slopes = []
        if pairs := slope_pairs(self.panel, terms):
            counts = count_slopes(self.factors, pairs)
            self.slopes = [(*pair, n) for pair, n in zip(pairs, counts, strict=True)]

    def least_squares(self) -> LinearFit:
        """Regress the last variable on the others."""
        return least_squares(
            self.panel.values, self.panel.weights, self.rank_tolerances[:-1]
        )

    def scores(
        self,
        design: Floats,
        residuals: Floats,
        bread: Floats,
        fit: LinearFit | None = None,
    ) -> Scores:
        """Describe a regression on these rows; ``fit`` uncentres its intercept."""
        scores = Scores(
            self.panel, design, residuals, self.panel.weights, bread, self.factors,
            count_singletons=True, slopes=self.slopes,
        )  # fmt: skip
        return scores if self.constant is None else self.constant.added_to(scores, fit)

    def fit(self, solved: LinearFit, design: Floats | None = None) -> Fit:
        """Return the slopes with their scores, and the effects in y - x'b.

        ``design`` stands in for the regressors in the scores, as fitted values do.
        """
        panel = self.panel
        coef = solved.coef
        if design is None:
            design = panel.x if solved.identified.all() else panel.x[solved.identified]
        others = {"Intercept": self.constant.intercept(coef)} if self.constant else {}
        combination = residual_combination(coef, len(panel.values))
        return Fit(
            panel,
            Parameters(coef, solved.identified, others),
            self.scores(design, solved.residuals, solved.bread, solved),
            self.effects.mapped(lambda effect: effect.mixed(combination)),
        )


def id_terms(entity_effects: bool, time_effects: bool) -> list[Term]:
    """Return the terms of those of the two effects that are wanted."""
    pairs = (ENTITY, entity_effects), (TIME, time_effects)
    return [term for term, wanted in pairs if wanted]


def ordinary_fit(data: Demeaned) -> Fit:
    """Return least squares, with R² = 1 - SSR / (sum of squares of the demeaned y)."""
    ols = data.least_squares()
    r2 = explained(ols.ssr, sum_of_squares(data.panel.y, data.panel.weights))
    return data.fit(ols).reporting(Report({"r2_": r2}, {"R2": r2}))


def pooled_fit(panel: Panel) -> Fit:
    """Fit least squares to the complete rows, as one cross-section without ids."""
    panel = panel.complete("missing (NaN)")
    panel.require_rows()
    data = Demeaned(panel)
    return data.fit(data.least_squares())


def with_effects_in_levels(fit: Fit, levels: Panel, terms: Sequence[Term]) -> Fit:
    """Add the effects that a transformation removed: those in y - x'b, in levels."""
    left = levels.y - fit.coef @ levels.x
    effects = FittedEffects.remove(left[None], levels, terms)[0]
    return replace(fit, effects=effects).reporting(effects_report(effects))


def _without_singletons(
    panel: Panel, factors: list[Factor]
) -> tuple[Panel, Bools | slice, list[Factor]]:
    """Return the rows that are alone in no level, which they are, and their factors."""
    used = non_singletons([f.codes for f in factors], panel.n_rows)
    if used.all():
        return panel, slice(None), factors
    kept = panel.keep(used, "singleton")
    if not used.any():
        _refuse_singletons(factors)
    # The covariances recognise the ids by identity, so those must be the panel's own.
    ids = {id(panel.entity): kept.entity, id(panel.time): kept.time}
    return kept, used, [ids.get(id(f)) or f.take(used) for f in factors]


def _refuse_singletons(factors: Sequence[Factor]) -> None:
    finest = max(factors, key=lambda factor: factor.n_levels)
    raise ValueError(
        f"No row is left of n_samples={len(finest.codes)}: each is a singleton, alone "
        f"in a level of an effect. {show(finest.name)} has {finest.n_levels} levels. "
        "If it is a quantity, make it a regressor; otherwise use coarser effects."
    )
