"""One estimator on several outcomes, formulas or subsamples."""

from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base.unwrap import (
    check_weights_given,
    columns_with_roles,
    final_estimator,
    fit_weighted,
)
from .._numerics.arrays import rows_by_level
from .._panel import Table
from .._panel.formulas.parts import split as cut
from .._panel.messages import holding_warnings, show, warn
from .._panel.resample import take_rows

_MOST_FITS = 10_000


def fit_many(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    outcomes: Any = None,
    formulas: Any = None,
    split: Hashable = None,
    sample_weight: Any = None,
) -> dict[str, Any]:
    """Fit a copy of an estimator for each outcome, formula and subsample.

    Each fit leaves out only the rows that it lacks, so the samples may differ. Each
    subsample is read on its own: a lag does not reach into another.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, which is not changed.
    X : DataFrame
        The data, with the outcomes among the columns.
    y : array-like of shape (n_rows,), default=None
        The outcome, if neither ``outcomes`` nor a formula names one.
    outcomes : list of str, default=None
        Columns, or left sides such as ``"log(sales)"``, that replace a formula's own.
        Without a formula, none of them is a regressor.
    formulas : list or dict of str, default=None
        By default the estimator's own. The keys of a dict name the models.
    split : str, default=None
        The column or index level whose values part the rows. It is no regressor.
    sample_weight : array-like of shape (n_rows,) or str, default=None
        The weights, or the name of their column.

    Returns
    -------
    dict
        The fitted models by name, as `compare` takes them.

    See Also
    --------
    skpanel.reporting.compare
    skpanel.plotting.CoefficientDisplay

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.reporting import fit_many
    >>> model = FixedEffects(formula="log(gdpPercap) | country + year")
    >>> list(fit_many(model, load_gapminder().frame, outcomes=["lifeExp", "log(pop)"]))
    ['lifeExp', 'log(pop)']
    """
    check_weights_given(estimator, sample_weight)
    table = Table(X, y)
    outcomes = [outcomes] if isinstance(outcomes, str) else outcomes
    if outcomes is not None and y is not None:
        raise ValueError("Give either y or outcomes=, not both.")
    formulas = _named_formulas(estimator, formulas)
    parts = {"": np.arange(table.n_rows)} if split is None else _parts(table, split)
    cases = list(product([""] if outcomes is None else outcomes, formulas, parts))
    if not 0 < len(cases) <= _MOST_FITS:
        raise ValueError(
            f"That makes {len(cases):,} fits, and the limit is 1 to {_MOST_FITS:,}. "
            "Check outcomes=, formulas= and split=."
        )
    if np.ndim(sample_weight):
        sample_weight = np.asarray(table.vector(sample_weight, "sample_weight"))
    y = None if y is None else table.vector(y, "y")
    models = {}
    for outcome, key, part in cases:
        rows = parts[part]
        model = clone(estimator)
        formula = formulas[key]
        data, target = take_rows(table.data, rows), take_rows(y, rows)
        if formula is not None:
            left = f"`{outcome}`" if table.has(outcome) else outcome
            final_estimator(model).set_params(formula=_with_left(formula, left))
        elif table.names is not None:
            target = data.iloc[:, table.require_column(outcome)] if outcome else target
            roles = columns_with_roles(model)
            spare = [
                n for n in [*(outcomes or ()), split] if n in data and n not in roles
            ]
            data = data.drop(columns=spare)
        words = [str(word) for word in (outcome, key, part) if word != ""]
        name = ", ".join(words) or "(1)"
        weights = sample_weight[rows] if np.ndim(sample_weight) else sample_weight
        models[name] = _fit(name, model, data, target, weights)
    return models


def _named_formulas(estimator: Any, formulas: Any) -> Mapping[str, str | None]:
    """Return the formulas by name; by default the estimator's own, unnamed."""
    if formulas is None:
        return {"": getattr(final_estimator(estimator), "formula", None)}
    if isinstance(formulas, Mapping):
        return formulas
    formulas = [formulas] if isinstance(formulas, str) else formulas
    return {f"({k})": formula for k, formula in enumerate(formulas, 1)}


def _parts(table: Table, split: Hashable) -> dict[str, np.ndarray]:
    """Return the rows of each subsample, by its name."""
    factor = table.factor(split)
    known = np.flatnonzero(factor.codes >= 0)
    factor = factor.take(known).tidy()
    rows = rows_by_level(factor.codes, factor.n_levels)
    return {
        f"{split} = {v}": known[r] for v, r in zip(factor.levels, rows, strict=True)
    }


def _with_left(formula: str, left: str) -> str:
    """Give the formula another left side, unless that is empty."""
    first, *rest = cut(formula, "|")
    return " | ".join([f"{left} ~ {cut(first, '~')[-1]}", *rest]) if left else formula


def _fit(name: str, model: Any, X: Any, y: Any, weights: Any) -> Any:
    """Fit, and say in each error or warning which model it is about."""
    with holding_warnings() as held:
        try:
            fit_weighted(model, X, y, weights)
        except ValueError as error:
            raise ValueError(f"In the model {show(name)}: {error}") from error
    for warning in held:
        warn(f"In the model {show(name)}: {warning}", type(warning))
    return model
