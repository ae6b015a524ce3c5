"""What the transformers share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from .._base.methods import get_feature_names_out
from .._base.parameters import Rule
from .._base.reading import as_output, check_layout, learn_layout, refitting
from .._numerics.arrays import Floats
from .._panel import ENTITY, TIME, Id, Panel, Schema, Table, names_in, read_panel
from .._panel.history import History
from .._panel.suspects import check_categories, check_unsorted_periods
from .._panel.terms import Term


class PanelTransformer(TransformerMixin, BaseEstimator, ABC):
    """Base of the transformers of numbers."""

    _ordered: ClassVar[bool] = True  # whether rows must be sorted by both ids
    _rules: ClassVar[Mapping[str, Rule]] = {}
    n_features_in_: int
    _schema: Schema
    get_feature_names_out = get_feature_names_out

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _terms(self) -> list[Term]:
        """Return the ids and other terms that are read."""
        return [ENTITY, TIME]

    @abstractmethod
    def _learn(self, panel: Panel) -> Floats:
        """Fit, and return the panel's transformed values."""

    @abstractmethod
    def _apply(self, panel: Panel) -> Floats:
        """Return the transformed values of new rows."""

    def _fit(self, table: Table, sample_weight: Any = None) -> tuple[Panel, Floats]:
        named = [sample_weight] if isinstance(sample_weight, str) else []
        with refitting(self):
            learn_layout(
                self,
                table,
                roles=[*self._roles(), *named],
                needs=self._needs(),
                series=True,
            )
            self._schema = self._narrowed(table, self._schema)
            check_categories(table, self._schema)
            panel = self._read(table, self._schema, sample_weight)
            panel.require_rows()
            if not self._ordered and panel.schema.time is not None:
                check_unsorted_periods(panel, table, self._schema)
            return panel, self._learn(panel)

    def _narrowed(self, table: Table, schema: Schema) -> Schema:
        """Return the schema with just the columns to transform."""
        return schema

    def _output(self, table: Table, panel: Panel, values: Floats) -> Any:
        return as_output(panel, values, self.get_feature_names_out())

    def _needs(self) -> list[str]:
        names = names_in(self._terms())
        return [role.value for role in Id if role in names or role.value in names]

    def _roles(self) -> list[Term]:
        return [] if self._ordered else names_in(self._terms())

    def _role_columns(self) -> list[Hashable]:
        return names_in(self._terms())

    def _read(self, table: Table, schema: Schema, sample_weight: Any = None) -> Panel:
        if not self._ordered:
            # An id that is not used may be missing, or absent after fit.
            used = {schema.role_of(table, name) for name in self._roles()}
            unused: dict[str, Any] = dict.fromkeys({"entity", "time"} - used)
            schema = replace(schema, **unused)
        panel = read_panel(
            table,
            schema,
            sample_weight=sample_weight,
            names=self._roles(),
            missing="keep",
            sort=self._ordered,
        )
        if not self._schema.has_ids and not table.has("time"):
            # Without ids, all rows are one period, as they are one entity.
            panel.factors["time"] = panel.factors[TIME] = panel.entity
        return panel

    def _transform(self, table: Table) -> Any:
        check_layout(self, table)
        panel = self._read(table, self._schema)
        return self._output(table, panel, self._apply(panel))

    def _fit_transform(self, table: Table, sample_weight: Any = None) -> Any:
        panel, values = self._fit(table, sample_weight)
        if sample_weight is not None and panel.dropped:
            return self._transform(table)  # rows without weight are transformed too
        return self._output(table, panel, values)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The features and ids, with rows in any order.
        y : array-like of shape (n_rows,), default=None
            Only its index is used, if X has lost its ids.

        Returns
        -------
        self
            The fitted transformer.
        """
        self._fit(Table(X, y))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit to X and transform it.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The features and ids, with rows in any order.
        y : array-like of shape (n_rows,), default=None
            Only its index is used, if X has lost its ids.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_features_out)
            See `transform`.
        """
        return self._fit_transform(Table(X, y))

    def transform(self, X: Any) -> Any:
        """Transform the features.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The features, with ids as in ``fit``.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_features_out)
            The features without the id columns, in the order given; a DataFrame
            with the same index if X is one from pandas. A row that lacks an id
            is NaN.
        """
        return self._transform(Table(X))


class HistoryTransformer(PanelTransformer):
    """Base of the transformers that read an entity's other periods."""

    _uses_spacing: ClassVar[bool] = True  # whether gaps between periods matter
    _history: History

    @abstractmethod
    def _compute(self, panel: Panel) -> Floats:
        """Transform a panel that holds all the rows known."""

    def _learn(self, panel: Panel) -> Floats:
        self._history = History.of(panel)
        return self._compute(panel)

    def _apply(self, panel: Panel) -> Floats:
        merged = self._history.around(panel)
        if self._uses_spacing and merged is not panel:
            self._history.check_calendar(merged)
        return self._compute(merged)[:, merged.rows >= 0]
