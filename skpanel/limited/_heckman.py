"""An outcome that is seen only in selected rows."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import marginal_effects_of_kind
from .._base.parameters import COLUMN, one_of
from .._numerics.arrays import Bools, Floats
from .._numerics.likelihood.families import mills
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles, Table, as_terms
from .._panel.formulas.changes import changes_of
from .._panel.messages import show, warn
from .._panel.values import to_floats
from .._steps import Demeaned, Fit
from .._steps.columns import indicator
from .._steps.fit import ONE_STEP, Report
from .._steps.guard import resting_on
from .._steps.likelihood.correlated import correlation_at_one
from .._steps.likelihood.equations import Equation, Equations, spread_of
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import Solution, with_two_effects
from .._steps.likelihood.normality import normality_warnings
from .._steps.likelihood.random_effects import random_roles
from .._steps.likelihood.selection import (
    after_probit,
    check_exclusion,
    mills_regression,
    solve_probit,
)
from .._steps.linear.demeaned import ordinary_fit
from .._steps.mundlak import EntityMeans
from ..exceptions import PanelStructureWarning
from ._selection import (
    error_rows,
    mills_slope,
    selection_kinds,
    selection_maximum,
    warn_of_uneven_losses,
)


class _Solved(NamedTuple):
    """Both equations at their solution, with the outcome error's sigma and rho."""

    found: Solution
    select: Equation
    main: Equation
    sigma: float
    rho: float


class Heckman(PanelRegressorMixin, PanelEstimator):
    """The sample selection model of Heckman (1979), pooled over the rows.

    A probit on the regressors and the instruments decides whether y is seen, and its
    error is jointly normal with that of y (Verbeek, 2022, 6.3.4). ``predict`` returns
    x'b, the mean whether or not a row is selected. ``score`` judges the mean given
    selection, on the selected rows. In ``marginal_effects``, ``"mean"`` counts the
    other rows as zero.

    Parameters
    ----------
    instruments : str or list of str, default=None
        The columns that move selection but not y. With none, it warns.
    selected : str, default=None
        A column of 0 and 1. By default, a row is selected unless y is missing.
    method : {"ml", "two-step", "two-part"}, default="ml"
        Maximum likelihood; least squares with the Mills ratio, whose standard errors
        count the probit; or the two equations with independent errors.
    mundlak : bool, default=False
        Whether both equations get the entity means of the regressors and the
        instruments, over all rows (Wooldridge, 1995).
    random_effects : bool, default=False
        Whether each entity has a normal effect in each equation, the two correlated. It
        needs ``method="ml"``. The summary adds their deviations and their correlation.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_
        As in `PooledOLS`, for the outcome's equation.
    selection_coef_ : Series
        The probit, which the summary names ``select:x``.
    sigma_, rho_ : float
        The standard deviation of the outcome's error, and its correlation with the
        other.
    n_obs_, n_selected_ : int
        All the rows in use, and the selected ones.
    log_likelihood_ : float
        For two steps, that of the probit.
    converged_ : bool
        Whether the maximum was reached within ``max_iter`` steps.

    See Also
    --------
    skpanel.limited.Tobit
    skpanel.limited.TruncatedRegression

    References
    ----------
    Heckman (1979). Sample selection bias as a specification error.

    Verbeek (2022). Panel methods for finance.

    Wooldridge (1995). Selection corrections for panel data models under conditional
    mean independence assumptions.

    Examples
    --------
    >>> from skpanel import Heckman
    >>> from skpanel.datasets import load_gapminder
    >>> frame = load_gapminder().frame
    >>> frame.loc[frame["year"] + frame["lifeExp"] < 2030, "lifeExp"] = None
    >>> model = Heckman("year", method="two-step", formula="lifeExp ~ log(gdpPercap)")
    >>> model.fit(frame).summary().to_frame().index[-1]
    'lambda'
    """

    _rules = {"method": one_of("ml", "two-step", "two-part"), "selected": COLUMN}
    _panel_tags = PanelTags(expects_ids=False, partial_outcome=True)
    marginal_effects = marginal_effects_of_kind
    instruments: Any
    selected: Hashable
    method: str
    mundlak: bool
    random_effects: bool
    max_iter: int
    tol: float
    intercept_: float
    selection_coef_: pd.Series
    rho_: float
    _means: EntityMeans
    _columns: list[int]  # the outcome's regressors, among the probit's
    _correction: list[float]  # the values of `mills_slope`

    def __init__(
        self,
        instruments: Any = None,
        selected: Hashable = None,
        method: str = "ml",
        mundlak: bool = False,
        *,
        formula: str | None = None,
        random_effects: bool = False,
        max_iter: int = 100,
        tol: float = 1e-7,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        if self.random_effects and self.method != "ml":
            raise ValueError(
                'random_effects=True needs method="ml". With steps, use mundlak=True.'
            )
        return random_roles(self, self.random_effects)._replace(
            selectors=as_terms(self.instruments),
            predicts_from_selectors=bool(self.mundlak),  # from their means
            outcomes=as_terms(self.selected),
        )

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Any:
        """Let the unselected have an infinite outcome, as the log of no wage is."""
        if self.selected is None or y is None:
            return y
        values = to_floats(table.vector(y, "y"), "y")
        selected = to_floats(table.values_of(self.selected), show(self.selected))
        return np.where((selected == 0) & np.isinf(values), np.nan, values)

    def _rows(self, table: Table, y: Any, sample_weight: Any, expansion: Any) -> Panel:
        panel = super()._rows(table, y, sample_weight, expansion)
        if any(reason.startswith("missing") for reason in panel.dropped):
            given = y if expansion is None or expansion.y is None else expansion.y.array
            seen = ~np.isnan(to_floats(table.vector(given, "y"), "y"))
            if self.selected is not None:
                seen = to_floats(table.values_of(self.selected), "selected") == 1
            warn_of_uneven_losses(panel, seen)
        return panel

    def _with_instruments(self, panel: Panel) -> Panel:
        """Return a panel whose regressors are x and whichever instruments it has."""
        extras = [key for key in panel.extras if key != self.selected]
        values = np.vstack(
            [panel.x, *map(panel.column, extras), np.zeros(panel.n_rows)]
        )
        return panel.with_values(values, [*panel.schema.names, *map(str, extras)])

    def _estimate(self, panel: Panel) -> Fit:
        panel, seen = self._selected_rows(panel)
        y = np.where(seen, panel.y, 0.0)
        # The probit takes x, the instruments and any entity means, in that order. The
        # outcome's equation leaves out the instruments.
        given = self._with_instruments(panel)
        means = EntityMeans.of(given, self.mundlak)
        wide = means.added_to(given)
        instruments = range(len(panel.x), len(given.x))
        columns = [k for k in range(len(wide.x)) if k not in instruments]
        names = [wide.schema.names[k] for k in columns]
        sample = panel.with_values(np.vstack([wide.x[columns], y]), names)
        report = Report(
            {"_means": means, "_columns": columns, "n_selected_": int(seen.sum())},
            {"Selected": int(seen.sum())},
        )
        if seen.all() or not seen.any():
            return _without_selection(sample, seen).reporting(report)

        solved = self._solve(wide, columns, instruments, y, seen)
        kinds = partial(selection_kinds, self.method)
        report |= self._equations_report(solved)
        report |= margins_report(solved.found, changes_of(panel), kinds, self.cov)
        rarer = seen if seen.mean() < 0.5 else ~seen
        # The outcome's equation has the selected rows alone, and all inform it.
        fit = resting_on(self._outcome_fit(solved, sample), rarer, np.ones_like(seen))
        if self.method == "ml":
            said = normality_warnings(solved.main, y, seen, 'use method="two-step"')
            fit = replace(fit, warnings=[*fit.warnings, *said])
        return fit.reporting(report)

    def _selected_rows(self, panel: Panel) -> tuple[Panel, Bools]:
        """Leave out the selected rows that lack y, and mark the other selected ones."""
        if self.selected is None:
            return panel, ~np.isnan(panel.y)
        selected = indicator(panel, self.selected, "selected") == 1
        panel = panel.keep(~(selected & np.isnan(panel.y)), "selected, but missing y")
        return panel, panel.column(self.selected) == 1

    def _solve(
        self,
        wide: Panel,
        columns: list[int],
        instruments: range,
        y: Floats,
        seen: Bools,
    ) -> _Solved:
        """Fit the probit, and then the outcome's equation after it or with it."""
        equations = Equations(wide)
        select = equations.linear()
        if self.method != "two-part":
            without_means = select.identified[: instruments.stop]
            check_exclusion(
                select._replace(identified=without_means), instruments.start
            )
        probit = solve_probit(self, equations, 1.0 * seen)
        main = equations.linear(columns, rows=seen, unit=spread_of(y[seen]))
        if self.method == "two-step":
            step = mills_regression(probit, main, y, 1.0, seen)
            equations.scalar()  # the slope of the Mills ratio
            found = after_probit(equations, probit, [step])
            return _Solved(found, select, main, step.sigma, step.rho)

        equations.scalar(equations.regress(main, y, seen))  # log sigma
        found = selection_maximum(self, equations, y, seen)
        if self.random_effects and wide.schema.has_ids:
            found = with_two_effects(self, found, sigma=np.exp(found.theta[-2]))
        rows = error_rows(self.method, found.theta, found.random)
        rho = float(rows.get("rho", 0.0))
        return _Solved(found, select, main, float(rows["sigma"]), rho)

    def _outcome_fit(self, solved: _Solved, sample: Panel) -> Fit:
        """Return the fit whose slopes are the outcome's, with the probit's below."""
        found, select, main, _, rho = solved

        def shown(theta: Floats) -> tuple[Floats, dict[str, Any]]:
            rows = {"Intercept": main.intercept(theta), **select.named(theta, "select")}
            rows |= error_rows(self.method, theta, found.random)
            return main.slopes(theta), rows

        cause = correlation_at_one({"rho": rho})
        return replace(found, panel=sample).fit(main.identified, shown, cause)

    def _equations_report(self, solved: _Solved) -> Report:
        """Keep the probit, and what the mean given selection needs."""
        found, select, main, sigma, rho = solved
        two_part = self.method == "two-part"
        scalars = found.theta[main.index.positions[-1] + 1 :]
        correction = mills_slope(self.method, *map(Jet, scalars))
        attributes = {
            "_title": "Two-part model" if two_part else f"Heckman, {self.method}",
            "_in_steps": self.method == "two-step",
            "selection_coef_": pd.Series(
                [*select.slopes(found.theta), select.intercept(found.theta)],
                [*select.names, "Intercept"],
            ),
            "_correction": [float(part.value) for part in correction],
            "sigma_": sigma,
            "rho_": rho,
        }
        return Report(attributes, {"Sigma, rho": f"{sigma:.4g}, {rho:.4f}"})

    def _probit_regressors(self, panel: Panel) -> Floats:
        return self._means.added_to(self._with_instruments(panel)).x

    def _index(self, panel: Panel) -> Floats:
        z = self._probit_regressors(panel)
        x = z[self._columns] if self.mundlak else panel.x
        return self.coef_ @ x + self.intercept_

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        panel = self._read_new(X, y, sample_weight, scored=True)
        if self.selected is not None:
            panel = panel.keep(panel.column(self.selected) == 1, "not selected")
        if not self.rho_:
            return panel, self._index(panel)
        *slopes, intercept = self.selection_coef_
        select = slopes @ self._probit_regressors(panel) + intercept
        slope, factor = self._correction
        return panel, self._index(panel) + slope * mills(select * factor)


def _without_selection(sample: Panel, seen: Bools) -> Fit:
    """Fall back on least squares if every row is selected, and refuse if none is."""
    name = show(sample.schema.outcome)
    if not seen.any():
        raise ValueError(
            f"No row is selected (n_samples={len(seen)}). Check {name} and selected=."
        )
    warn(
        "Every row is selected, so this is least squares. Keep in X the rows that "
        f"lack {name}, with their regressors, or name selected=.",
        PanelStructureWarning,
    )
    return ordinary_fit(Demeaned(sample)).reporting(
        Report({"_title": "Pooled OLS", "rho_": 0.0}) | ONE_STEP
    )
