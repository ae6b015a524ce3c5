"""Means by level, and deviations from them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.parameters import one_of
from .._base.reading import as_output, check_layout
from .._numerics.absorb.absorber import non_singletons
from .._numerics.arrays import Floats
from .._panel import ENTITY, TIME, Id, Panel, Table, as_terms, fitted_term, names_in
from .._panel.messages import listing
from .._panel.terms import Term
from .._steps.column_effects import remove_by_column, total_by_column
from .._steps.effects import Effect
from ._base import PanelTransformer

_SAMPLE = 1000  # rows that suffice to tell a column's size
_NOISE = 1e-11  # of a column's values: the tolerance of the absorption


class _EffectsTransformer(PanelTransformer):
    """Base of the transformers that learn least-squares effects."""

    _fitted_terms: list[Term]
    _effects: list[Effect]  # one for each term
    _ordered = False
    _rules = {"unseen": one_of("own", "mean", "nan", "raise")}

    def __init__(
        self, *, entity: Hashable = None, time: Hashable = None, unseen: str = "own"
    ) -> None:
        self.entity = entity
        self.time = time
        self.unseen = unseen

    def _terms(self) -> list[Term]:
        return [ENTITY]

    def _roles(self) -> list[Term]:
        return names_in(getattr(self, "_fitted_terms", None) or self._terms())

    def _remove(self, panel: Panel, values: Floats) -> Floats:
        self._fitted_terms = [fitted_term(term, panel) for term in self._terms()]
        factors = [panel.factor(term) for term in self._fitted_terms]
        self._effects = remove_by_column(values, factors, panel.weights)
        return values

    def _total(self, panel: Panel, unseen: str) -> Floats:
        factors = [panel.factor(term) for term in self._fitted_terms]
        pairs = list(zip(self._effects, factors, strict=True))
        return total_by_column(panel.values, pairs, unseen)

    def _learn(self, panel: Panel) -> Floats:
        self._remove(panel, panel.values.copy())
        return self._apply(panel)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the effects in each column.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The features and ids, with rows in any order.
        y : array-like of shape (n_rows,), default=None
            Only its index is used, if X has lost its ids.
        sample_weight : array-like of shape (n_rows,), default=None
            The weights of the means.

        Returns
        -------
        self
            The fitted transformer.
        """
        self._fit(Table(X, y), sample_weight)
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit to X and transform it.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in `fit`.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_features_out)
            See `transform`.
        """
        return self._fit_transform(Table(X, y), sample_weight)


class WithinTransformer(_EffectsTransformer):
    """Remove fixed effects from each column.

    The result is the residual of least squares on the effects' dummies, on
    unbalanced panels too. ``fit`` learns the effects and ``transform`` subtracts
    them, so test rows never change training rows. Each column uses the rows in
    which it is observed.

    Parameters
    ----------
    effects : {"entity", "time", "two-way"}, name or list, default="entity"
        What to remove. In a list of names a tuple is an interaction, as in
        ``["firm", ("industry", "year")]``.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    freq : str, default=None
        With ``"Y"`` or ``"Q"``, dates in the same year or quarter are one period.
    unseen : {"own", "mean", "nan", "raise"}, default="own"
        What a level that ``fit`` did not see gets: an effect fitted, without
        weights, to its own rows; the average effect, with a warning; NaN; or an
        error.

    See Also
    --------
    skpanel.compose.DemeanedRegressor : Demeans y too, which a Pipeline cannot.

    References
    ----------
    Gormley and Matsa (2014). Common errors: how to (and not to) control for unobserved
    heterogeneity.

    Verbeek (2022). Panel methods for finance.

    Verbeek and Nijman (1992). Testing for selectivity bias in panel data models.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import WithinTransformer
    >>> X = pd.DataFrame({"firm": list("aabb"), "x": [1.0, 3.0, 10.0, 20.0]})
    >>> WithinTransformer(entity="firm").fit_transform(X)["x"].tolist()
    [-1.0, 1.0, -5.0, 5.0]
    """

    def __init__(
        self,
        effects: Any = "entity",
        *,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        unseen: str = "own",
    ) -> None:
        super().__init__(entity=entity, time=time, unseen=unseen)
        self.effects = effects
        self.freq = freq

    def _terms(self) -> list[Term]:
        terms = as_terms(self.effects)
        if not terms:
            raise ValueError(
                'effects must be "entity", "time", "two-way" or a list of names; '
                f"got {self.effects!r}."
            )
        if terms == ["two-way"]:
            return [ENTITY, TIME]
        is_id = isinstance(self.effects, str) and self.effects in ("entity", "time")
        return [Id(self.effects)] if is_id else terms

    def _learn(self, panel: Panel) -> Floats:
        sample = panel.values[:, :: 1 + panel.n_rows // _SAMPLE].copy()
        values = self._remove(panel, panel.values)
        # Zero an absorbed column, or the next step would take its rounding for data.
        for name, before, after in zip(panel.schema.names, sample, values, strict=True):
            largest = np.nanmax(np.abs(before), initial=0.0)
            floor = panel.rounding.get(name, _NOISE * largest)
            if not any((np.abs(v) > floor).any() for v in (after[:_SAMPLE], after)):
                after *= 0.0
        return values

    def _apply(self, panel: Panel) -> Floats:
        return panel.values - self._total(panel, self.unseen)

    def _demean(self, panel: Panel) -> Floats:
        """Serve `DemeanedRegressor`: transform complete rows; NaN if uninformative."""
        factors = [panel.factor(term) for term in self._terms()]
        remove_by_column(panel.values, factors, panel.weights)
        informative = non_singletons([f.codes for f in factors], panel.n_rows)
        return np.where(informative, panel.values, np.nan)

    def inverse_transform(self, X: Any) -> Any:
        """Add the fitted effects back.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Transformed features, with the ids in the index, or in their columns
            as in ``fit``.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_features)
            The features in levels. The own mean of a level that ``fit`` did not
            see is lost, so it gets the average effect, with a warning.
        """
        check_is_fitted(self)
        table = Table(X)
        schema = self._schema
        n_features = len(schema.regressors)
        if table.n_columns == n_features < self.n_features_in_:
            schema = replace(schema, regressors=tuple(range(n_features)))
            self._check_transformed(table)
        else:
            check_layout(self, table)
        panel = self._read(table, schema)
        total = self._total(panel, "mean" if self.unseen == "own" else self.unseen)
        return as_output(panel, panel.values + total, schema.names)

    def _check_transformed(self, table: Table) -> None:
        ids = {"entity": self.entity, "time": self.time}
        keys = [ids.get(str(name), name) for name in self._roles()]
        lost = [k for k in keys if k is not None and not table.in_index(k)]
        if lost:
            raise ValueError(
                f"transform returns the features only, so X lacks {listing(lost)}. "
                "Keep the ids in the index, or put their columns back."
            )
        if table.names is not None and tuple(table.names) != self._schema.names:
            raise ValueError(
                f"The columns must be {listing(self._schema.names, 30)}, in this order."
            )


class BetweenTransformer(_EffectsTransformer):
    """Replace each value by its entity's mean, as learnt in ``fit``.

    Parameters
    ----------
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    unseen : {"own", "mean", "nan", "raise"}, default="own"
        What a new entity gets: the mean of its own rows; the overall mean, with
        a warning; NaN; or an error.

    See Also
    --------
    skpanel.preprocessing.WithinTransformer
    skpanel.preprocessing.MundlakTransformer

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import BetweenTransformer
    >>> X = pd.DataFrame({"firm": list("aabb"), "x": [1.0, 3.0, 10.0, 20.0]})
    >>> BetweenTransformer(entity="firm").fit_transform(X)["x"].tolist()
    [2.0, 2.0, 15.0, 15.0]
    """

    def _apply(self, panel: Panel) -> Floats:
        return self._total(panel, self.unseen)


class MundlakTransformer(_EffectsTransformer):
    """Append each column's entity mean, as learnt in ``fit`` (Mundlak, 1978).

    Pooled least squares on the result gives the within slopes, if the means were
    taken over the rows that it uses.

    Parameters
    ----------
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    unseen : {"own", "mean", "nan", "raise"}, default="own"
        What a new entity gets: the mean of its own rows; the overall mean, with
        a warning; NaN; or an error.

    See Also
    --------
    skpanel.preprocessing.WithinTransformer
    skpanel.preprocessing.BetweenTransformer

    References
    ----------
    Mundlak (1978). On the pooling of time series and cross section data.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import MundlakTransformer
    >>> X = pd.DataFrame({"firm": list("aab"), "x": [1.0, 3.0, 10.0]})
    >>> MundlakTransformer(entity="firm").fit_transform(X)
          x  x_mean
    0   1.0     2.0
    1   3.0     2.0
    2  10.0    10.0
    """

    def _apply(self, panel: Panel) -> Floats:
        return np.vstack([panel.values, self._total(panel, self.unseen)])

    def _names_out(self, names: np.ndarray) -> Any:
        return [*names, *(f"{name}_mean" for name in names)]
