"""How a scikit-learn object reads its input, in fit and after."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._panel import Panel, Schema, Table, describe, names_in, read_panel
from .parameters import Rule, check_parameters


class PanelReader(BaseEstimator):
    """Base of everything that has the parameters ``entity`` and ``time``."""

    entity: Hashable
    time: Hashable
    _schema: Schema
    _rules: ClassVar[Mapping[str, Rule]] = {}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self, "missing", "drop") == "drop"
        tags.input_tags.sparse = True
        return tags

    def _check_parameters(self) -> None:
        check_parameters(self.get_params(deep=False), self._rules)

    @contextmanager
    def _refitting(self) -> Iterator[None]:
        """Forget the last fit, and bring it back whole if the new one raises."""
        state: Any = vars(self)
        saved = dict(state)
        # A pickle of format 1 has no list of its fitted attributes.
        public = [name for name in saved if name.endswith("_") and "_schema" in saved]
        for name in state.pop("_fitted_names", public):
            state.pop(name, None)
        settings = set(state)
        try:
            yield
        except BaseException:
            state.clear()
            state.update(saved)
            raise
        self._fitted_names = sorted(set(state) - settings)

    def _id_setting(self, name: str) -> Any:
        return getattr(self, name, None)

    def _describe(self, table: Table, **options: Any) -> None:
        """Learn the table's layout."""
        entity, time, freq = map(self._id_setting, ("entity", "time", "freq"))
        self._schema = describe(table, entity, time, freq=freq, **options)
        validate_data(self, table.data, skip_check_array=True)

    def _check_layout(self, table: Table) -> None:
        """Refuse a table whose columns are not those of the one in ``fit``."""
        check_is_fitted(self)
        validate_data(self, table.data, skip_check_array=True, reset=False)
        self._schema.check_columns(table)

    def _read_again(
        self, table: Table, *, terms: Sequence[Any] = (), **options: Any
    ) -> Panel:
        """Read a table that has the layout of the one in ``fit``."""
        self._check_layout(table)
        return read_panel(table, self._schema, names=names_in(terms), **options)


class FeatureMixin(TransformerMixin):
    """A transformer whose output is named after the columns that have no role."""

    _schema: Schema
    n_features_in_: int

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that ``transform`` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of X, if it had none.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        return np.array(self._names_out(self._names_in(input_features)), dtype=object)

    def _names_out(self, names: Any) -> Any:
        return names

    def _names_in(self, input_features: Any) -> Any:
        if input_features is None:
            return self._schema.names
        given = np.asarray(input_features, dtype=object)
        if not np.array_equal(given, getattr(self, "feature_names_in_", given)):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(given) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(given)}."
            )
        return given[list(self._schema.regressors)]


def require_rows(panel: Panel) -> None:
    """Refuse a panel of which nothing is left."""
    if not panel.n_rows:
        raise ValueError(
            f"No row is left of n_samples={panel.n_input}: {reasons(panel.dropped)}. "
            "Fill or drop the columns that are mostly NaN, and check the weights."
        )


def reasons(dropped: Mapping[str, int]) -> str:
    """Write the counts of rows left out."""
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items())


def as_output(panel: Panel, values: np.ndarray, names: Any) -> Any:
    """Return variables by rows in the caller's order, with a pandas index if given."""
    table = panel.restore(values).T
    if panel.index is None:
        return table
    return pd.DataFrame(table, index=panel.index, columns=list(names), copy=False)
