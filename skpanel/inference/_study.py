"""An estimator with its data: fit it to all rows, or again to some."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state

from .._base import PanelTags
from .._base.formula import first_effect, formula_of
from .._base.grouped import group_labels
from .._base.layout import Earlier
from .._base.parameters import setting
from .._base.reading import refitting
from .._base.unwrap import (
    check_weights_given,
    columns_with_roles,
    final_estimator,
    fit_weighted,
)
from .._numerics.arrays import Ints
from .._panel import Factor, Id, Panel, Table, as_terms, fitted_term, names_in, read_ids
from .._panel.formulas import Design
from .._panel.formulas.design import Expansion
from .._panel.messages import holding_warnings, show, warn
from .._panel.resample import Resampler
from .._parallel.tasks import one_blas_thread
from .._steps import Fit
from .._steps.hints import Hints
from ..covariance._contract import Scores
from ..exceptions import InferenceWarning
from ..preprocessing._base import HistoryTransformer

# A resample's groups are near the sample's, so its search starts from those, adds few
# fresh starts, and stops at this tolerance.
_FRESH_STARTS = 3
_ROUGH = 1e-9


def _replica(estimator: Any) -> Any:
    """Return an unfitted copy of an estimator, a Pipeline or a search's best."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return Pipeline([*clone(estimator).steps[:-1], (name, _replica(last))])
    if not (hasattr(estimator, "_estimate") and hasattr(estimator, "summary")):
        raise ValueError(
            "This needs one of skpanel's estimators with standard errors, or a "
            f"Pipeline that ends in one; got {type(estimator).__name__}."
        )
    return estimator._replica()


def _is_or_wraps(step: Any, kinds: tuple[type, ...]) -> bool:
    """Tell whether a step, or one that it wraps, is of one of these classes."""
    parts = [step, *(step.get_params().values() if hasattr(step, "get_params") else ())]
    return any(isinstance(part, kinds) for part in parts)


def _flat_steps(estimator: Any) -> list[Any]:
    """Return the steps in order, with those of a Pipeline in the last place."""
    if not isinstance(estimator, Pipeline):
        return [estimator]
    *first, last = (step for _, step in estimator.steps)
    return [*first, *_flat_steps(last)]


class _Reader(BaseEstimator):
    """Stands last in a Pipeline, and has the model read what the steps hand on."""

    def __init__(self, model: Any, earlier: Earlier = None) -> None:
        self.model = model
        self.earlier = earlier

    def get_metadata_routing(self) -> Any:
        return self.model.get_metadata_routing()

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self.panel_ = self.model._read(X, y, sample_weight, self.earlier)
        self.hints_ = self.model._hints(self.panel_, X, y)
        return self


def _read_last_step(
    estimator: Any, X: Any, y: Any, weights: Any, earlier: Earlier = None
) -> tuple[Panel, Hints]:
    """Fit the steps before the model, and return what it would fit."""
    *steps, model = _flat_steps(estimator)
    reader = _Reader(model, earlier)
    chain = Pipeline([(f"step{k}", step) for k, step in enumerate([*steps, reader])])
    fit_weighted(chain if steps else reader, X, y, weights)
    return reader.panel_, reader.hints_


class Study:
    """Holds the user's table, and the fit to all of it.

    ``terms`` are what the procedure splits or clusters by. Their columns are no
    regressors, nor are those with a role in the ``other`` estimator. A fitted estimator
    keeps all the columns that it was fitted with, and gets no new column of text.
    """

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        terms: Sequence[Any] = (),
        other: Any = None,
        random_state: Any = None,
        **search: Any,
    ) -> None:
        self.template = _replica(estimator)
        self.config = get_config()
        check_weights_given(estimator, sample_weight)
        self.random = check_random_state(random_state)
        table = Table(X, y)
        self.tags: PanelTags = final_estimator(self.template)._panel_tags
        self.columns = self._term_columns(table, terms)
        spare = self._spare_columns(table, estimator, other, sample_weight)
        self.ids = self._read_ids(table)
        self.data = Resampler(table, y, sample_weight, self.ids.schema, spare)

        self._set_search(search)
        fitted = clone(self.template)
        self.model = model = final_estimator(fitted)
        with config_context(**self.config), refitting(model), one_blas_thread():
            self.panel, hints = _read_last_step(fitted, *self.data.whole())
            hints = replace(hints, warm=group_labels(estimator))
            self.fit: Fit = model._fit_panel(self.panel.copy(), hints)
            model._store(self.fit)
        names, values = self.model._parameters()
        self.coef = pd.Series(values, names).iloc[: self.model.coef_.size]
        ids = {str(n) for n in names_in(terms) if n not in self.columns}
        self.require(*ids & {"entity", "time"})

        self.template = _replica(fitted)
        self._prepare_refits(final_estimator(self.template))
        # A resample keeps the design's levels and transforms. If no step comes before
        # the model, it takes its rows from the columns that were built already.
        self.earlier: Earlier = self.panel.schema.design
        if self.earlier is not None and not isinstance(self.template, Pipeline):
            self.earlier = self.panel.expansion.take(slice(None))

    def _term_columns(
        self, table: Table, terms: Sequence[Any]
    ) -> dict[Hashable, Factor]:
        """Code the columns that the terms read, other than the ids and the groups."""
        aliases = ["entity", "time"]
        if self.tags.grouped:
            aliases.append("group")
        names = [n for n in names_in(terms) if not isinstance(n, Id)]
        return {n: table.factor(n) for n in names if n not in aliases or table.has(n)}

    def _spare_columns(
        self, table: Table, estimator: Any, other: Any, sample_weight: Any
    ) -> list[Hashable]:
        """Return the columns to hide from the model, lest they become regressors."""
        seen = list(getattr(estimator, "feature_names_in_", ()))
        kept = [*columns_with_roles(self.template), *seen]
        if isinstance(sample_weight, str):
            kept.append(sample_weight)
        foreign = [] if other is None else columns_with_roles(_replica(other))
        if seen and table.names is not None:
            kinds = (table.column(j).dtype.kind for j in range(table.n_columns))
            foreign += [n for n, k in zip(table.names, kinds, strict=True) if k == "O"]
        formula = final_estimator(self.template).formula or ""
        candidates = [*self.columns, *foreign]
        return [n for n in candidates if n not in kept and str(n) not in formula]

    def _set_search(self, search: Mapping[str, Any]) -> None:
        """Pass on the options that the model has, and seed it if it has no seed."""
        model = final_estimator(self.template)
        settings = model.get_params(deep=False)
        model.set_params(**{k: v for k, v in search.items() if v and k in settings})
        if settings.get("random_state", 0) is None:
            model.set_params(random_state=self.random.randint(2**31 - 1))

    def check_resampling(self) -> None:
        """Warn if draws with replacement do not mimic the estimator's noise."""
        if not self.tags.smooth:
            warn(
                f"The bootstrap is not valid for {type(self.model).__name__}, since a "
                "row that is drawn twice ties with itself (Abadie and Imbens, 2008). "
                "Use the estimator's own standard error.",
                InferenceWarning,
            )

    def freeze_lags(self, *others: type) -> None:
        """Run a Pipeline once up to its last lag, so that a row keeps its own past.

        Steps of the ``others`` classes count as lags.
        """
        steps = _flat_steps(self.template)
        kinds = (HistoryTransformer, *others)
        count = max(
            (k + 1 for k, step in enumerate(steps) if _is_or_wraps(step, kinds)),
            default=0,
        )
        if isinstance(self.earlier, Design) and self.earlier.has_lags:
            count = len(steps) - 1
            self.earlier = self.panel.expansion.take(slice(None))
        if count:
            self.template = Pipeline([(f"step{k}", s) for k, s in enumerate(steps)])
            X, y, weights = self.data.whole()
            table = Table(clone(self.template[:count]).fit_transform(X, y), y)
            self.template = self.template[count:]
            self.data = Resampler(table, y, weights, self._read_ids(table).schema, [])

    def _read_ids(self, table: Table) -> Panel:
        ids = {
            name: setting(self.template, name) for name in ("entity", "time", "freq")
        }
        if ids["entity"] is None and table.multi_index() is None:
            formula = formula_of(final_estimator(self.template))
            ids["entity"] = first_effect(formula, ids["time"])
        with holding_warnings():  # the fit repeats them
            return read_ids(table, **ids, needs=())

    def _prepare_refits(self, model: Any) -> None:
        """Make refits serial and silent, with no settings tied to the sample's rows."""
        settings = model.get_params(deep=False)
        changes: dict[str, Any] = {"n_jobs": 1, "verbose": 0}
        if "init" in settings and not isinstance(settings["init"], str):
            changes["init"] = (
                settings["init"] if callable(settings["init"]) else "k-means++"
            )
        if "absorb" in settings:
            changes["absorb"] = [
                fitted_term(t, self.panel) for t in as_terms(model.absorb)
            ]
        model.set_params(**{k: v for k, v in changes.items() if k in settings})

    def refit(
        self,
        rows: Ints,
        seed: int,
        relabel: Mapping[str, Ints] | None = None,
        warm: pd.Series | None = None,
    ) -> Any:
        """Return the last step, fitted to some rows of the table.

        ``relabel`` gives, for an id, the rows whose label each row takes.
        """
        estimator = clone(self.template)
        model = final_estimator(estimator)
        if hasattr(model, "random_state"):
            model.set_params(random_state=seed)
        if warm is not None and model.n_init == "auto":
            model.set_params(n_init=_FRESH_STARTS, tol=model.tol or _ROUGH)
        # A worker starts with scikit-learn's default configuration.
        with config_context(**self.config), refitting(model):
            earlier = self.earlier
            earlier = earlier.take(rows) if isinstance(earlier, Expansion) else earlier
            data = self.data.take(rows, relabel or {})
            panel, hints = _read_last_step(estimator, *data, earlier)
            return model._store(model._fit_panel(panel, replace(hints, warm=warm)))

    def light(self) -> "Study":
        """Return what `refit` needs and no more, to send to workers."""
        light = object.__new__(Study)
        light.template = self.template
        light.config = self.config
        light.data = self.data
        light.earlier = self.earlier
        return light

    def seeds(self, count: int) -> list[int]:
        """Draw one seed a task up front, so that workers change nothing."""
        return self.random.randint(2**31 - 1, size=count).tolist()

    def require(self, *roles: str) -> None:
        """Refuse data that lack an id."""
        for role in roles:
            if getattr(self.panel.schema, role) is None:
                raise ValueError(
                    f"This needs the {role} id. Index X by (entity, time), or give "
                    f"the estimator {role}=."
                )

    @property
    def scores(self) -> Scores:
        """The scores of the fit, on rows that know the procedure's terms."""
        if self.fit.scores is None:
            reason = "this needs the scores of one regression"
            if self.tags.by_period:
                reason = "it averages a regression for each period"
            elif self.tags.effect_only:
                reason = "it reports a treatment's effect, and keeps no regression"
            elif self.tags.lagged:
                reason = (
                    "its instruments hold past errors, which would change with them"
                )
            drawn = "block" if self.tags.by_entity else "entity"
            raise ValueError(
                f"{type(self.model).__name__} has no residuals by row to work on: "
                f"{reason}. Use {drawn}_bootstrap or sample_split."
            )
        return replace(self.fit.scores, panel=self.with_terms(self.fit.scores.panel))

    def with_terms(self, panel: Panel) -> Panel:
        """Return the panel with the procedure's columns among its factors."""
        factors: dict[Hashable, Factor] = {}
        ids = []
        for role in ("entity", "time"):
            if getattr(panel.schema, role) is not None:
                factor = getattr(panel, role)
                factors[role] = factors[factor.name] = factor
                ids.append(factor.name)
        factors |= panel.factors
        labels = group_labels(self.model, panel.entity.levels)
        if labels is not None and "group" not in factors:
            by_row = labels.to_numpy()[panel.entity.codes]
            factors["group"] = Factor.from_values(by_row, "group")
        for name, column in self.columns.items():
            if name in panel.factors or name in ids:
                continue
            if (column.codes[panel.rows] < 0).any():
                raise ValueError(
                    f"{show(name)} is missing in rows that the model uses. Fill it, "
                    "or drop those rows."
                )
            factors[name] = column.take(panel.rows).tidy()
        return replace(panel, factors=factors)


def one_term(by: Any) -> Any:
    """Read a parameter that names one term."""
    terms = as_terms(by) if not isinstance(by, np.ndarray | pd.Series) else ()
    if len(terms) != 1:
        raise ValueError(
            "Name one column or index level of X, a tuple of them for their "
            f"interaction, or TimeBlocks; got {by!r:.60}."
        )
    return terms[0]
