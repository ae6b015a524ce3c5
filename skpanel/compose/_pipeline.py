"""A Pipeline whose steps pass the index on."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline, make_pipeline

from .._base.formula import first_effect, formula_of
from .._base.parameters import settings_named
from .._base.unwrap import named_columns
from .._panel import names_in
from ..preprocessing import PanelIndexer


def make_panel_pipeline(
    *steps: Any, entity: Hashable = None, time: Hashable = None, freq: Any = None
) -> Pipeline:
    """Build a Pipeline in which the ids survive every step.

    Id columns, and those that a step absorbs or clusters by, move into the index
    first, by a `PanelIndexer`. Every transformer is then set, in place, to return
    a dense pandas DataFrame; one that cannot be set is wrapped.
    Steps are named as by ``make_pipeline``.

    Parameters
    ----------
    *steps : estimators
        The transformers, and at most one final estimator.
    entity, time : str or int, default=None
        The id columns. By default, those that a step names; or else X has the
        ids in its MultiIndex.
    freq : str or float, default=None
        The length of a period, such as ``"Y"`` for fiscal years. It is set, in place,
        on every step that takes a ``freq`` and has none.

    Returns
    -------
    sklearn.pipeline.Pipeline
        An ordinary Pipeline. A transformer that a grid search swaps in needs its
        own ``set_output(transform="pandas")``.

    See Also
    --------
    skpanel.compose.DemeanedRegressor
    skpanel.compose.GroupEffectsRegressor

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skpanel import LatentGroupRegressor, make_panel_pipeline
    >>> from skpanel.datasets import load_gapminder
    >>> frame = load_gapminder().frame
    >>> X, y = frame[["country", "year", "gdpPercap"]], frame["lifeExp"]
    >>> pipe = make_panel_pipeline(
    ...     StandardScaler(), LatentGroupRegressor(3, random_state=0),
    ...     entity="country", time="year",
    ... )
    >>> pipe.fit(X, y).predict(X).shape
    (1704,)
    """
    if not steps:
        raise ValueError("make_panel_pipeline needs at least one step.")
    if freq is not None:
        _share_freq(steps, freq)
    if not any(isinstance(step, PanelIndexer) for step in steps):
        entity = _named(steps, "entity") if entity is None else entity
        time = _named(steps, "time") if time is None else time
    others = _other_ids(steps, (entity, time, "entity", "time", "two-way"))
    if entity is not None or time is not None:
        formula = formula_of(steps[-1])
        entity = first_effect(formula, time) if entity is None else entity
        effects = names_in((formula and formula.effects) or ())
        if not any(isinstance(step, PanelIndexer) for step in steps):
            others += [str(n) for n in effects if n not in (entity, time, *others)]
    if entity is not None or time is not None or others:
        indexer = PanelIndexer(
            entity, time, others=others or None, ignore_absent=bool(others)
        )
        steps = (indexer, *steps)
    named = make_pipeline(*steps).steps
    n_transformers = len(named) - hasattr(steps[-1], "predict")
    named[:n_transformers] = [
        (name, _keep_index(step)) for name, step in named[:n_transformers]
    ]
    return Pipeline(named)


def _share_freq(steps: Sequence[Any], freq: Any) -> None:
    """Give ``freq`` to every step that takes it and has none."""
    for step in steps:
        for key, value in settings_named(step, "freq").items():
            if value is None:
                step.set_params(**{key: freq})


def _named(steps: Sequence[Any], role: str) -> str | None:
    values = (value for step in steps for value in settings_named(step, role).values())
    return next((value for value in values if isinstance(value, str)), None)


def _other_ids(steps: Sequence[Any], ids: tuple[Any, ...]) -> list[str]:
    """Return the columns to absorb or cluster by that no ColumnTransformer selects."""
    if any(isinstance(step, PanelIndexer) for step in steps):
        return []
    selected = [
        name
        for step in steps
        for parts in settings_named(step, "transformers").values()
        for _, _, columns in parts
        for name in np.ravel(np.array(columns, dtype=object))
    ]
    names = (name for step in steps for name in named_columns(step))
    return [
        n
        for n in dict.fromkeys(names)
        if isinstance(n, str) and n not in (*ids, *selected)
    ]


def _keep_index(step: Any) -> Any:
    if not hasattr(step, "transform"):
        return step  # "passthrough", or a mistake that Pipeline reports
    if not hasattr(step, "get_feature_names_out") or not hasattr(step, "set_output"):
        return IndexKeeper(step)
    dense: dict[str, Any] = dict.fromkeys(settings_named(step, "sparse_output"), False)
    encodings = settings_named(step, "encode")
    dense |= {key: "onehot-dense" for key in encodings if encodings[key] == "onehot"}
    return step.set_params(**dense).set_output(transform="pandas")


class IndexKeeper(BaseEstimator):
    """Give a transformer's output its input's index. Its parameters show through."""

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the transformer and, if ``deep``, its parameters."""
        inner = self.transformer.get_params() if deep else {}
        return {**inner, "transformer": self.transformer}

    def set_params(self, **parameters: Any) -> Self:
        """Set the transformer's parameters."""
        self.transformer = parameters.pop("transformer", self.transformer)
        self.transformer.set_params(**parameters)
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing: the output is pandas whenever the input is."""
        return self

    def fit(self, X: Any, y: Any = None, **options: Any) -> Self:
        """Fit a copy of the transformer."""
        self.transformer_ = clone(self.transformer).fit(X, y, **options)
        return self

    def fit_transform(self, X: Any, y: Any = None, **options: Any) -> Any:
        """Fit and transform, by the transformer's own shortcut if it has one."""
        if not hasattr(self.transformer, "fit_transform"):
            return self.fit(X, y, **options).transform(X)
        self.transformer_ = clone(self.transformer)
        return _indexed_like(X, self.transformer_.fit_transform(X, y, **options))

    def transform(self, X: Any) -> Any:
        """Transform, and restore the index."""
        return _indexed_like(X, self.transformer_.transform(X))


def _indexed_like(X: Any, output: Any) -> Any:
    if not isinstance(X, pd.DataFrame):
        return output
    if isinstance(output, pd.DataFrame):
        kept = output.index.nlevels == X.index.nlevels
        return output if kept else output.set_axis(X.index)
    values = output.toarray() if sparse.issparse(output) else np.asarray(output)
    return pd.DataFrame(values, index=X.index).add_prefix("x")
