"""What every estimator has: its sample, its inference and its summary."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._numerics.arrays import Bools, Floats
from .._numerics.variation import constant_within
from .._panel import TIME, Id, Panel, Table, names_in, read_panel, term_label
from .._panel.messages import listing, warn
from .._panel.schema import warn_of_shadow
from .._panel.suspects import (
    check_categories,
    check_outcome_absent,
    check_shared_periods,
)
from .._panel.terms import parts_of
from .._results import HypothesisTest, Summary, coefficient_table
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance, Scores
from ..exceptions import CollinearityWarning, InferenceWarning, PanelStructureWarning
from .effects import FittedEffects
from .reading import PanelReader, reasons, require_rows


@dataclass
class Probe:
    """What a procedure asks of one fit, and what the fit leaves for it."""

    warm: pd.Series | None = None  # labels for one more start of a group search
    panel: Any = None  # a copy of the rows as they were read
    scores: Any = None


class PanelModel(PanelReader):
    """Base of everything that is fitted to an outcome."""

    missing: str
    unseen: str
    _effects: FittedEffects
    _keeps_gaps: ClassVar[bool] = False  # incomplete rows may still supply lags
    _probe: Probe | None = None
    _over_time_only: tuple[str, ...] = ()  # regressors that all entities share
    _estimated_terms: ClassVar[tuple[str, ...]] = ()  # unless X has such a column

    def _read_fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        *,
        terms: Sequence[Any] = (),
        numeric: Sequence[Hashable] = (),
        needs: Sequence[str] = ("entity", "time"),
    ) -> Panel:
        self._check_parameters()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y "
                "is None."
            )
        table, named = Table(X, y), [*terms, *self._covariance_terms()]
        for name in set(self._estimated_terms) - set(names_in(terms)):
            if name in names_in(named) and table.has(name):
                warn_of_shadow(name, "the estimated groups")
        names = [
            name
            for name in names_in(named)
            if name not in self._estimated_terms
            or name in names_in(terms)
            or table.has(name)
        ]
        self._describe(
            table,
            roles=[*names, *numeric],
            needs=needs,
            without_ids=self._without_ids(terms, needs),
        )
        check_categories(table, self._schema)
        panel = read_panel(
            table,
            self._schema,
            y=self._outcome(table, y, first=True),
            sample_weight=sample_weight,
            names=names,
            numeric=numeric,
            missing="keep"
            if self._keeps_gaps and self.missing == "drop"
            else self.missing,
        )
        require_rows(panel)
        check_outcome_absent(panel, getattr(y, "name", None))
        parts = {part for term in named for part in parts_of(term)}
        if panel.schema.time is not None and parts & {TIME, "time", panel.time.name}:
            check_shared_periods(panel)
        common = constant_within(panel.x, panel.time.codes, panel.time.n_levels)
        self._over_time_only = tuple(compress(panel.schema.names, common))
        if self._probe is not None:
            self._probe.panel = panel.copy()
        return panel

    def _without_ids(self, terms: Sequence[Any], needs: Sequence[str]) -> str:
        """Say what becomes of the model if X has no ids."""
        absorbed = [term_label(term) for term in terms if not isinstance(term, Id)]
        lost = ", and time_effects=True is dropped" * getattr(self, "time_effects", 0)
        if absorbed:
            return (
                f"the only effects are those of {listing(absorbed)}, and errors "
                f"clustered by entity take each row alone{lost}"
            )
        effects = ", with no entity effects" * bool(needs)
        return f"its rows are taken as one cross-section{effects}{lost}"

    def _covariance_terms(self) -> list[Hashable]:
        return []

    def _outcome(self, table: Table, y: Any, first: bool = False) -> Any:
        """Return y as numbers; ``first`` is True in fit."""
        return y

    def _read_new(self, X: Any, y: Any = None, sample_weight: Any = None) -> Panel:
        """Read rows to score; or, without y, rows to predict, complete or not."""
        check_is_fitted(self)
        table, keep = (
            Table(X, y),
            self.missing == "drop" and (y is None or self._keeps_gaps),
        )
        panel = self._read_again(
            table,
            terms=self._effects.terms,
            numeric=self._predict_columns(),
            y=None if y is None else self._outcome(table, y),
            sample_weight=sample_weight,
            missing="keep" if keep else self.missing,
        )
        if y is not None:
            require_rows(panel)
        return panel

    def _predict_columns(self) -> list[Hashable]:
        """Return the columns of numbers, beside the regressors, that predict reads."""
        return []

    def _effects_in(self, panel: Panel, variables: slice) -> Floats | float:
        # A row with a missing regressor is predicted as NaN, whatever its levels.
        blank = np.isnan(panel.x.sum(axis=0))
        wanted = ~blank if variables.start == -1 and blank.any() else None
        if self._schema.has_ids:
            return self._effects.total(panel, variables, self.unseen, wanted)
        # Without ids a row is never one that fit saw.
        effects = FittedEffects(
            time=self._effects.time, absorbed=self._effects.absorbed
        )
        return effects.total(panel, variables, self.unseen, wanted)

    def _effect_names(self) -> list[str]:
        """Name the fixed effects that the model controls for."""
        effects = self._effects
        ids = [effects.entity if effects.entity_levels else None, effects.time]
        found = [effect for effect in ids if effect is not None]
        names = [
            term_label(tuple(e.levels.names))
            for e in [*found, *dict(effects.absorbed).values()]
        ]
        if effects.groups is not None:
            names[len(found) - 1] = f"group x {names[len(found) - 1]}"
        return names

    def _store_effect_tables(self) -> None:
        if self._effect_names():
            self._facts["Effects"] = ", ".join(self._effect_names())
        entity, time = self._effects.entity, self._effects.time
        self.entity_effects_ = entity and entity.series("entity_effect")
        if self._effects.groups is None:
            self.time_effects_ = time and time.series("time_effect")
        self.absorbed_effects_ = {
            term: effect.series(term_label(term))
            for term, effect in self._effects.absorbed
        }

    def _replica(self) -> Any:
        """Return what a procedure fits again: a clone, with any choice held fixed."""
        return clone(self)

    def _store_sample(self, panel: Panel) -> None:
        self.n_obs_ = panel.n_rows
        self.sample_mask_ = panel.restore(np.ones(panel.n_rows, dtype=bool), False)
        self.n_dropped_ = dict(panel.dropped)
        self.coef_names_ = np.array(panel.schema.names, dtype=object)
        self._notes = []
        self._facts: dict[str, Any] = {"Rows": panel.n_rows}
        if panel.dropped:
            self._facts["Left out"] = reasons(panel.dropped)
        if panel.schema.entity is not None:
            self._facts["Entities"] = f"{panel.entity.n_levels} ({panel.entity.name})"
        if panel.schema.time is not None:
            self._facts["Periods"] = f"{panel.time.n_levels} ({panel.time.name})"
        if panel.weights is not None:
            self._notes.append("Weights are analytic: inverse variances, not counts.")
        if not panel.schema.has_ids:
            self._facts["Ids"] = "none, so the ids' effects are dropped"


class PanelEstimator(PanelModel):
    """Base of the estimators that have standard errors."""

    cov: Any
    coef_: Floats
    intercept_: Any
    _title: str

    def _covariance_terms(self) -> list[Hashable]:
        return choose_covariance(self.cov)._terms()

    def _parameters(self) -> tuple[pd.Index, Floats]:
        """Return the names and values of the rows of the summary."""
        if len(self._cov) == self.coef_.size:
            return pd.Index(self.coef_names_), self.coef_
        names = pd.Index([*self.coef_names_, "Intercept"])
        return names, np.append(self.coef_, self.intercept_)

    def _store_test(self, test: HypothesisTest) -> HypothesisTest:
        if np.isfinite(test.statistic):
            self._facts[test.name] = test.brief()
        return test

    def _infer(self, scores: Scores, kept: Bools) -> None:
        """Store the covariance of the slopes that ``kept`` marks, and any intercept."""
        if self._probe is not None:
            self._probe.scores = scores
        kept = np.append(kept, np.ones(len(scores.design) - kept.sum(), dtype=bool))
        self._store_covariance(choose_covariance(self.cov)._estimate(scores), kept)
        alone = len(scores.residuals) - scores.n_rows
        if alone:
            self._notes.append(
                f"{alone} row(s) alone in a level of an effect are fitted exactly, "
                "and do not count towards n, k or the clusters."
            )

    def _store_covariance(self, covariance: Covariance, kept: Bools) -> None:
        """Store the covariance of `_parameters`; those of ``coef_`` come first."""
        self._cov = np.full((len(kept), len(kept)), np.nan)
        self._cov[np.ix_(kept, kept)] = covariance.matrix
        n_slopes = self.coef_.size
        self.cov_ = self._cov[:n_slopes, :n_slopes].copy()
        self.std_errors_ = _roots(self.cov_).reshape(self.coef_.shape)
        self.__dict__.pop("intercept_std_error_", None)
        if len(kept) == n_slopes + 1:
            self.intercept_std_error_ = float(_roots(self._cov)[-1])
        self.inference_df_: Any = covariance.df
        self._facts["Standard errors"] = covariance.name
        self._notes += covariance.notes
        if np.ndim(covariance.df):
            self.inference_df_ = np.full(len(kept), np.nan)
            self.inference_df_[kept] = covariance.df
            self._notes.append("Tests and intervals use t with Satterthwaite's df.")
        elif np.isfinite(covariance.df):
            self._notes.append(f"Tests and intervals use t({covariance.df:g}).")
        else:
            self._notes.append("Tests and intervals use the normal distribution.")
        names = self._parameters()[0]
        if names.has_duplicates:
            warn(
                f"{listing(names[names.duplicated()])} names both a column of X and a "
                "term that the model adds. Rename the column.",
                PanelStructureWarning,
            )
        if not kept.all():
            names = names[~kept]
            self._notes.append(
                f"{listing(names, 20)}: absorbed by the effects or collinear with "
                "earlier columns, so the coefficient is 0 and its error NaN."
            )
            warn(f"{self._notes[-1]} Drop such columns.", CollinearityWarning)
        if np.isnan(covariance.matrix).any():
            warn(
                f"The standard errors, {covariance.name}, are NaN: there is only "
                "one cluster, or no degree of freedom is left. Use fewer effects or "
                "another cov=.",
                InferenceWarning,
            )

    def _table(self, alpha: float) -> pd.DataFrame:
        check_is_fitted(self)
        names, values = self._parameters()
        errors = _roots(self._cov)
        return coefficient_table(names, values, errors, self.inference_df_, alpha)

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


def _roots(cov: Floats) -> Floats:
    variances = np.diag(cov)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))
