"""The one base of the estimators: read, estimate, store."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._numerics.arrays import Floats
from .._numerics.variation import constant_within
from .._panel import TIME, Panel, Roles, Schema, Table, names_in, read_panel
from .._panel.events import Outcome
from .._panel.formulas import expand
from .._panel.formulas.design import Expansion
from .._panel.messages import announce, holding_warnings, warn
from .._panel.suspects import check_outcome_absent, check_shared_periods
from .._panel.terms import parts_of
from .._panel.wild import breakdown
from .._parallel.tasks import one_blas_thread
from .._results import Summary, coefficient_table, hooks
from .._steps.effects import FittedEffects
from .._steps.exact import without_rounding
from .._steps.fit import Fit, parameter_names, standard_errors
from .._steps.guard import guarded
from .._steps.hints import NO_HINTS, Hints
from .._steps.unsettled import with_unsettled_slopes
from ..exceptions import FewClustersWarning, InferenceWarning
from .formula import stated
from .layout import Earlier, cluster_terms, columns_to_read, learn_schema
from .parameters import Rule, check_settings
from .randomness import state_of
from .reading import check_layout, refitting
from .reports import about_model, adjusted_r2, parameters_report, sample_report
from .selectors import refuse_blind_selector
from .tags import PanelTags


def _has_errors(estimator: "PanelEstimator") -> bool:
    return hasattr(estimator, "cov")


def _left_side(expansion: Expansion | None, y: Any) -> Any:
    """Return a formula's outcome, bare of any index, or else y."""
    if expansion is None or expansion.y is None:
        return y
    return expansion.y.array


class PanelEstimator(BaseEstimator, ABC):
    """An estimator writes a constructor and `_estimate`, and may override `_roles`."""

    formula: str | None = None
    cov: Any
    missing: str
    unseen: str
    coef_: Floats
    coef_names_: np.ndarray
    intercept_: Any
    std_errors_: Floats
    cov_: Floats
    inference_df_: Any
    effective_clusters_: Floats
    n_obs_: int
    sample_mask_: np.ndarray
    _title: str
    _schema: Schema
    _effects: FittedEffects
    _cov: Floats  # of all the parameters
    _facts: dict[str, Any]
    _notes: list[str]
    _outline: tuple[float, ...] = (np.nan, 0.0, 1.0)  # rows, sum of y, mean weight
    _outcome_sums: tuple[float, ...] = ()  # of y, and of the columns that go with it
    _random_state: Any = None  # where fit's random draws began, unless at a seed
    _variance_law: Floats | None = None  # each parameter's `Support.kept`, and its df
    _weighted = False  # whether weights changed the fit
    _others: Mapping[str, float] | None = None  # the parameters after the slopes
    _equations: tuple[str, ...] = ()  # name the rows of coef_, unless groups do
    _over_time_only: tuple[str, ...] = ()  # regressors that all entities share
    _rules: ClassVar[Mapping[str, Rule]] = {}
    _panel_tags: ClassVar[PanelTags] = PanelTags()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        tags.input_tags.sparse = True
        return tags

    def _roles(self) -> Roles:
        """Say what to read beside the regressors."""
        return Roles()

    def _role_columns(self) -> list[Hashable]:
        """Name the columns beside the ids that are no regressors."""
        return [*self._roles().columns, *names_in(cluster_terms(self))]

    @abstractmethod
    def _estimate(self, panel: Panel) -> Fit:
        """Fit to a panel, whose values may be overwritten. Write nothing to self.

        A grouped estimator takes `Hints` too, as a second argument.
        """

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns) or None
            The regressors, the ids and the columns with other roles. Rows may
            come in any order. With None, the ids come from the index of y.
        y : array-like of shape (n_rows,), default=None
            The outcome, unless the formula has a left side.
        sample_weight : array-like of shape (n_rows,) or str, default=None
            Analytic weights, or the name of their column. A zero leaves the row out.

        Returns
        -------
        self
            The fitted estimator.
        """
        with refitting(self), one_blas_thread():
            announce(self, "reading the data")
            self._random_state = state_of(self)
            panel = self._read(X, y, sample_weight)
            refuse_blind_selector(self, panel)
            try:
                fit = self._fit_panel(panel, self._hints(panel, X, y))
            except np.linalg.LinAlgError as error:
                with holding_warnings():
                    raise breakdown(self._read(X, y, sample_weight)) from error
            return self._conclude(fit)

    def _hints(self, panel: Panel, X: Any, y: Any) -> Hints:
        """Return what `_estimate` needs of X and y as the user gave them."""
        return NO_HINTS

    def _stated(self, schema: Schema) -> Self:
        """Return the estimator with the parameters that its formula sets."""
        return stated(self, schema.design.settings if schema.design else {})

    def _fit_panel(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        announce(self, f"fitting {panel.n_rows:,} rows")
        fit = self._stated(panel.schema)._estimate_with(panel, hints)
        announce(self, "computing the errors")
        return fit

    def _estimate_with(self, panel: Panel, hints: Hints) -> Fit:
        if not self._panel_tags.grouped:
            return self._estimate(panel)
        fit = self._estimate(panel, hints)  # type: ignore[call-arg]
        return fit if hints.held is None else fit.reporting(hints.held.search)

    def _fit_within(
        self, panel: Panel, hints: Hints = NO_HINTS, with_covariance: bool = True
    ) -> Self:
        """Fit inside another estimator, to rows that it has read and in its layout."""
        self._schema = panel.schema
        fit = self._estimate_with(panel, hints)
        if not with_covariance:
            fit = replace(fit, scores=None, warnings=())
        return self._store(fit)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, earlier: Earlier = None
    ) -> Panel:
        """Learn the layout of X, and return the rows to fit."""
        table = Table(X, y)
        expansion = learn_schema(self, table, y, sample_weight, earlier)
        panel = self._rows(table, y, sample_weight, expansion)
        common = constant_within(panel.x, panel.time.codes, panel.time.n_levels)
        self._over_time_only = tuple(compress(panel.schema.names, common))
        weight = 1.0 if panel.weights is None else float(panel.weights.mean())
        self._outline = panel.n_rows, float(panel.y.sum()), weight
        roles = self._roles()
        given = [panel.y, *map(panel.column, [*roles.outcomes, *roles.treatment])]
        if roles.outcomes or roles.treatment or self._panel_tags.partial_outcome:
            self._outcome_sums = tuple(float(np.nansum(values)) for values in given)
        unequal = panel.weights is not None and np.ptp(panel.weights) > 0
        self._weighted = bool(unequal or "zero weight" in panel.dropped)
        return panel

    def _rows(
        self, table: Table, y: Any, sample_weight: Any, expansion: Expansion | None
    ) -> Panel:
        """Return the rows to fit, in the layout that is already learnt."""
        schema = self._schema
        roles = self._stated(self._schema)._roles()
        names, numeric = columns_to_read(self, table, roles)
        keep = self._panel_tags.keeps_incomplete and self.missing == "drop"
        panel = read_panel(
            table, schema, y=self._outcome(table, _left_side(expansion, y), first=True),
            sample_weight=sample_weight, names=names, numeric=numeric,
            missing="keep" if keep else self.missing, expansion=expansion,
            partial_outcome=self._panel_tags.partial_outcome,
        )  # fmt: skip
        panel.require_rows()
        panel.outcome = Outcome.of(panel.y, panel.rows)
        check_outcome_absent(panel, roles.outcomes)
        terms = [*roles.effects, *cluster_terms(self)]
        parts = {part for term in terms for part in parts_of(term)}
        if schema.time is not None and parts & {TIME, "time", panel.time.name}:
            check_shared_periods(panel)
        return panel

    @property
    def _policy(self) -> str:
        """What becomes of a new level; a forecast concerns later periods alone."""
        return "mean" if self.unseen == "forecast" else self.unseen

    def _read_new(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        scored: bool = False,
        unseen: str | None = None,
    ) -> Panel:
        """Read rows to predict, complete or not; or else ``scored`` ones, with y."""
        check_is_fitted(self)
        table = Table(X, y)
        design = self._schema.design
        roles = self._stated(self._schema)._roles()
        numeric = roles.numbers_to_score if scored else roles.numbers_to_predict
        expansion = None
        if design is None or not design.from_formula:
            check_layout(self, table)
        if design is not None:
            policy = unseen if scored else self._policy
            expansion = expand(
                design, table, self._schema, y, with_y=scored, unseen=policy,
                instruments=any(name in numeric for name in design.instrument_names),
            )  # fmt: skip
            y = _left_side(expansion, y)
        if scored and y is None:
            raise ValueError(
                "This needs y. Pass it, or fit a formula with a left side."
            )
        keep = not scored or self._panel_tags.keeps_incomplete
        panel = read_panel(
            table, self._schema, y=self._outcome(table, y) if scored else None,
            sample_weight=sample_weight,
            names=names_in([*self._effects.terms, *roles.labels]),
            numeric=numeric, expansion=expansion,
            missing="keep" if keep and self.missing == "drop" else self.missing,
        )  # fmt: skip
        if scored:
            panel.require_rows()
        return panel

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Any:
        """Return y as numbers; ``first`` is True in fit."""
        return y

    def _conclude(self, fit: Fit) -> Self:
        """Store a fit whose standard errors the user will read, and judge those."""
        if _has_errors(self):
            fit = without_rounding(fit.inferred(self.cov))
            paths = fit.report.attributes.get("group_effects_", ())
            fit = replace(fit, n_paths=fit.n_paths or len(paths))
            fit = guarded(with_unsettled_slopes(fit), self.cov, self._takes_iid)
        self._store(fit)
        for doubt in fit.doubts:
            warn(doubt, FewClustersWarning)
        self._notes += fit.doubts
        return self

    def _takes_iid(self) -> bool:
        """Tell whether cov="iid" may be advised."""
        other = stated(self, {"cov": "iid"})
        try:
            check_settings(other)
            other._roles()
        except ValueError:
            return False
        return True

    def _store(self, fit: Fit) -> Self:
        """Compute the covariance, then set all the fitted attributes."""
        fit = fit.inferred(self.cov) if _has_errors(self) else fit
        report = sample_report(fit.panel, self._panel_tags.expects_ids) | fit.report
        if fit.parameters is not None:
            report |= parameters_report(fit, fit.parameters) | adjusted_r2(fit)
        for warning in fit.warnings:
            warn(warning, InferenceWarning)
        for name, value in report.attributes.items():
            setattr(self, name, value)
        self._effects = fit.effects
        self._facts = {k: v for k, v in report.facts.items() if v is not None}
        self._notes = [*report.notes, *fit.warnings]
        return self

    def _replica(self) -> "PanelEstimator":
        """Return what a procedure fits again: a clone, with any choice held fixed."""
        return clone(self)

    def _effect_names(self) -> list[str]:
        """Name the fixed effects that the model controls for."""
        return self._effects.names

    def _parameters(self) -> tuple[pd.Index, Floats]:
        """Return the names and values of the rows of the summary."""
        others = self._others
        if others is None:  # a pickle of format 1 holds at most an intercept
            more = len(self._cov) > self.coef_.size
            others = {"Intercept": self.intercept_} if more else {}
        names = parameter_names(self.coef_names_, self.coef_, others, self._equations)
        return names, np.append(self.coef_, list(others.values()))

    def _table(self, alpha: float) -> pd.DataFrame:
        check_is_fitted(self)
        errors = standard_errors(self._cov)
        return coefficient_table(*self._parameters(), errors, self.inference_df_, alpha)

    @property
    def pvalues_(self) -> Floats:
        """The two-sided p-values of the slopes, in the shape of ``coef_``."""
        shape = self.std_errors_.shape
        return self._table(0.05)["p_value"].to_numpy()[: self.coef_.size].reshape(shape)

    @property
    def outcome_name_(self) -> str:
        """The formula's left side, or the name of y."""
        return self._schema.outcome

    def residuals(self, X: Any, y: Any = None) -> pd.Series:
        """Return y less its prediction, effects included.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The rows, as in ``fit``.
        y : array-like of shape (n_rows,), default=None
            The outcome, unless the formula has a left side.

        Returns
        -------
        Series
            On the index of X, or else of y; NaN where a value is missing. For a
            binary outcome it is 0 or 1 less the predicted probability. For a duration
            it is the exit less the cumulative hazard.
        """
        panel = self._read_new(X, y, scored=True, unseen=self._policy)
        index = getattr(y, "index", None) if panel.index is None else panel.index
        index = index if isinstance(index, pd.Index) else None
        return pd.Series(panel.restore(self._residuals(panel)), index, name="residual")

    def _residuals(self, panel: Panel) -> Floats:
        model: Any = self
        return panel.y - model._expected(panel)

    __maketables_coef_table__ = property(hooks.coef_table)
    __maketables_depvar__ = property(hooks.outcome)
    __maketables_fixef_string__ = property(hooks.effects)
    __maketables_vcov_info__ = property(hooks.errors)
    __maketables_default_stat_keys__ = property(hooks.default_statistics)
    __maketables_stat__ = hooks.statistic

    def _about(self) -> dict[str, Any]:
        """Return what a table of several models shows beside the coefficients."""
        return about_model(self)

    @available_if(_has_errors)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the slopes.

        Parameters
        ----------
        alpha : float, default=0.05
            The significance level; 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, by regressor.
        """
        return self._table(alpha)[["lower", "upper"]].iloc[: self.coef_.size]

    @available_if(_has_errors)
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of results, with its conventions.

        Parameters
        ----------
        alpha : float, default=0.05
            The significance level; 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook. It has the methods
            ``to_frame``, ``to_latex`` and ``to_html``.
        """
        table = self._table(alpha)
        return Summary(self._title, self._facts, table, self._notes, alpha)
