"""The one base of the estimators: read, estimate, store."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._numerics.arrays import Floats
from .._numerics.parallel import one_blas_thread
from .._numerics.variation import constant_within
from .._panel import TIME, Panel, Roles, Schema, Table, names_in, read_panel
from .._panel.messages import warn
from .._panel.suspects import (
    check_categories,
    check_outcome_absent,
    check_shared_periods,
)
from .._panel.terms import parts_of
from .._results import Summary, coefficient_table
from .._steps.effects import FittedEffects
from .._steps.fit import Fit, parameter_names, standard_errors
from ..covariance._choose import choose_covariance
from ..exceptions import InferenceWarning
from .parameters import Rule
from .reading import (
    check_layout,
    learn_layout,
    named_columns_of,
    refitting,
    without_ids,
)
from .reports import parameters_report, sample_report
from .tags import PanelTags


def _has_errors(estimator: "PanelEstimator") -> bool:
    return hasattr(estimator, "cov")


class PanelEstimator(BaseEstimator, ABC):
    """An estimator writes a constructor and `_estimate`, and may override `_roles`."""

    cov: Any
    missing: str
    unseen: str
    coef_: Floats
    coef_names_: np.ndarray
    inference_df_: Any
    _title: str
    _schema: Schema
    _effects: FittedEffects
    _cov: Floats  # of all the parameters
    _facts: dict[str, Any]
    _notes: list[str]
    _others: Mapping[str, float] | None = None  # the parameters after the slopes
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

    @abstractmethod
    def _estimate(self, panel: Panel) -> Fit:
        """Fit to a panel, whose values may be overwritten. Write nothing to self."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns) or None
            The regressors, the ids and the columns with other roles. Rows may
            come in any order. With None, the ids come from the index of y.
        y : array-like of shape (n_rows,)
            The outcome.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights. A zero leaves the row out.

        Returns
        -------
        self
            The fitted estimator.
        """
        with refitting(self), one_blas_thread():
            return self._store(self._estimate(self._read(X, y, sample_weight)))

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Panel:
        """Learn the layout of X, and return the rows to fit."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y "
                "is None."
            )
        roles, table, tags = self._roles(), Table(X, y), self._panel_tags
        clusters = choose_covariance(self.cov)._terms() if _has_errors(self) else []
        names = named_columns_of(table, roles.effects, clusters, tags.grouped)
        numeric = [*roles.instruments, *roles.offsets]
        schema = learn_layout(
            self, table, roles=[*names, *numeric], needs=roles.needs,
            without_ids=without_ids(roles) if tags.expects_ids else None,
        )  # fmt: skip
        check_categories(table, schema)
        panel = read_panel(
            table, schema, y=self._outcome(table, y, first=True),
            sample_weight=sample_weight, names=names, numeric=numeric,
            missing="keep" if tags.lagged and self.missing == "drop" else self.missing,
        )  # fmt: skip
        panel.require_rows()
        check_outcome_absent(panel)
        parts = {
            part for term in [*roles.effects, *clusters] for part in parts_of(term)
        }
        if schema.time is not None and parts & {TIME, "time", panel.time.name}:
            check_shared_periods(panel)
        common = constant_within(panel.x, panel.time.codes, panel.time.n_levels)
        self._over_time_only = tuple(compress(schema.names, common))
        return panel

    def _read_new(self, X: Any, y: Any = None, sample_weight: Any = None) -> Panel:
        """Read rows to score; or, without y, rows to predict, complete or not."""
        check_is_fitted(self)
        table, keep = Table(X, y), y is None or self._panel_tags.lagged
        check_layout(self, table)
        panel = read_panel(
            table, self._schema, y=None if y is None else self._outcome(table, y),
            sample_weight=sample_weight, names=names_in(self._effects.terms),
            numeric=self._roles().offsets,
            missing="keep" if keep and self.missing == "drop" else self.missing,
        )  # fmt: skip
        if y is not None:
            panel.require_rows()
        return panel

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Any:
        """Return y as numbers; ``first`` is True in fit."""
        return y

    def _store(self, fit: Fit) -> Self:
        """Compute the covariance, then set all the fitted attributes."""
        fit = fit.inferred(self.cov) if _has_errors(self) else fit
        report = sample_report(fit.panel, self._panel_tags.expects_ids) | fit.report
        if fit.parameters is not None:
            report |= parameters_report(fit, fit.parameters)
        for doubt in fit.doubts:
            warn(doubt, InferenceWarning)
        for name, value in report.attributes.items():
            setattr(self, name, value)
        self._effects = fit.effects
        self._facts = {k: v for k, v in report.facts.items() if v is not None}
        self._notes = [*report.notes, *fit.doubts]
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
        names = parameter_names(self.coef_names_, self.coef_, others)
        return names, np.append(self.coef_, list(others.values()))

    def _table(self, alpha: float) -> pd.DataFrame:
        check_is_fitted(self)
        errors = standard_errors(self._cov)
        return coefficient_table(*self._parameters(), errors, self.inference_df_, alpha)

    @available_if(_has_errors)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the slopes.

        Parameters
        ----------
        alpha : float, default=0.05
            One less the coverage.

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
            One less the coverage of the intervals.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook. It has the methods
            ``to_frame``, ``to_latex`` and ``to_html``.
        """
        table = self._table(alpha)
        return Summary(self._title, self._facts, table, self._notes, alpha)
