"""Move ids into the index, where no step drops or scales them."""

from collections.abc import Hashable
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.methods import get_feature_names_out
from .._base.reading import check_layout, learn_layout, refitting
from .._panel import Schema, Table, as_terms, names_in
from .._panel.messages import holding_warnings


class PanelIndexer(TransformerMixin, BaseEstimator):
    """Move id columns into the index of a pandas DataFrame.

    The entity and the time become the first two levels, where every later step
    finds them by default. Other named levels of the index stay, after them. The
    remaining columns keep their values and dtypes.

    Parameters
    ----------
    entity, time : str or int, default=None
        The column or index level of each id; a position, for an array. By
        default, the first two levels of the MultiIndex.
    others : str or list, default=None
        Further ids to move, such as an industry to absorb or cluster by.
    ignore_absent : bool, default=False
        Whether to pass over a name in ``others`` that X does not have.

    See Also
    --------
    skpanel.compose.make_panel_pipeline

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import PanelIndexer
    >>> X = pd.DataFrame({"x": [3.0, 1.0], "year": [2001, 2002], "firm": "a"})
    >>> PanelIndexer("firm", "year").fit_transform(X).index.tolist()
    [('a', 2001), ('a', 2002)]
    """

    _schema: Schema
    _others: list[Hashable]  # the further ids that are moved
    get_feature_names_out = get_feature_names_out

    def __init__(
        self,
        entity: Hashable = None,
        time: Hashable = None,
        *,
        others: Any = None,
        ignore_absent: bool = False,
    ) -> None:
        self.entity = entity
        self.time = time
        self.others = others
        self.ignore_absent = ignore_absent

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.string = inputs.allow_nan = inputs.sparse = True
        return tags

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of the output. Polars is refused: it has no index.

        Parameters
        ----------
        transform : {"default", "pandas"}, default=None
            As for any transformer.

        Returns
        -------
        self
            The transformer.
        """
        if transform == "polars":
            raise ValueError(
                "A polars frame has no index, so the entity and time ids would be lost "
                'between the steps. Keep set_output(transform="pandas"): X itself may '
                "be polars, and pl.from_pandas converts the result."
            )
        return super().set_output(transform=transform)

    def _role_columns(self) -> list[Hashable]:
        return names_in(as_terms(self.others))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the ids.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The features and ids.
        y : array-like of shape (n_rows,), default=None
            Only its index is used, to check that its rows are those of X.

        Returns
        -------
        self
            The fitted transformer.
        """
        table = Table(X)
        names = names_in(as_terms(self.others))
        if isinstance(y, pd.Series | pd.DataFrame):
            table.check_aligned(y, "y")  # later steps no longer see X's own index
        with refitting(self):
            learn_layout(self, table, series=True)
            self._others = [n for n in names if table.has(n) or not self.ignore_absent]
            if self._schema.has_ids:
                with holding_warnings():
                    learn_layout(self, table, roles=self._others, series=True)
        return self

    def transform(self, X: Any) -> Any:
        """Return the features, indexed by the ids.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The features, with ids as in ``fit``.

        Returns
        -------
        DataFrame
            The rows in the order given. Without any ids, X as it is.
        """
        check_is_fitted(self)
        table = Table(X)
        schema = self._schema
        check_layout(self, table)
        if not schema.has_ids:
            return table.data if table.names is None else X
        ids = [schema.read_id(table, role) for role in ("entity", "time")]
        more = list(self._others)
        more += [] if table.index is None else table.index.names
        taken = [None, *(factor.name for factor in ids)]
        ids += [table.factor(key) for key in dict.fromkeys(more) if key not in taken]
        names = [factor.name for factor in ids]
        if table.names is None:
            names[:2] = "entity", "time"
        index = pd.MultiIndex(
            [factor.levels for factor in ids],
            [factor.codes for factor in ids],
            names=names,
        )
        columns = {
            name: pd.Series(table.column(j)).infer_objects().array
            for name, j in zip(schema.names, schema.regressors, strict=True)
        }
        return pd.DataFrame(columns, index=index.remove_unused_levels(), copy=True)
