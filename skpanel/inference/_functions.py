"""Functions of the coefficients, with their standard errors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._base.unwrap import final_estimator
from .._numerics.arrays import Floats
from .._panel.formulas.spelling import split
from .._panel.messages import listing
from .._results.summary import row_labels
from .._steps.fit import standard_errors
from ._restrictions import read_restrictions
from ._result import InferenceResult


class FunctionResult(InferenceResult):
    """Adds ``cov``, the covariance of the estimates."""

    _title = "Functions of the coefficients"
    cov: pd.DataFrame
    _df: float

    def _bounds(self, alpha: float) -> Any:
        half = stats.t.isf(alpha / 2, self._df) * self.std_errors
        return self.coef - half, self.coef + half


def _result(
    model: Any, values: pd.Series, jacobian: Floats, note: str
) -> FunctionResult:
    """Return estimates whose covariance is J V J'."""
    names = model._parameters()[0]
    used = jacobian.any(axis=0)
    if (lost := used & np.isnan(np.diag(model._cov))).any():
        raise ValueError(
            f"{listing(names[lost])}: not identified, so no function of it is. Leave "
            "it out."
        )
    cov = jacobian[:, used] @ model._cov[np.ix_(used, used)] @ jacobian[:, used].T
    df = np.min((model.inference_df_ + np.zeros(len(names)))[used], initial=np.inf)
    std_errors = standard_errors(cov)
    result = FunctionResult(
        values,
        std_errors,
        2 * stats.t.sf(np.abs(values / std_errors), df),
        {"Standard errors": model._facts["Standard errors"]},
        [note],
    )._of(model, model._facts["Standard errors"])
    result.cov = pd.DataFrame(cov, values.index, values.index)
    result._df = float(df)
    return result


def linear_combination(estimator: Any, combinations: Any) -> InferenceResult:
    """Estimate sums of coefficients, as Stata's ``lincom`` does.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        The model, whose covariance is used.
    combinations : str, list of str or dict
        Each is text such as ``"a + b"`` or ``"(a - b) / 2"``. The keys of a dict name
        them. An equation stands for its left side less its right.

    Returns
    -------
    InferenceResult
        With a row for each, and their covariance as ``cov``.

    See Also
    --------
    skpanel.inference.wald_test
    skpanel.inference.delta_method
    skpanel.inference.likelihood_ratio_test

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import linear_combination
    >>> data = load_gapminder()
    >>> model = FixedEffects(formula="log_income + lag(log_income)").fit(data.X, data.y)
    >>> total = linear_combination(model, {"total": "log_income + lag(log_income)"})
    >>> total.coef.index.tolist()
    ['total']
    """
    model = final_estimator(estimator)
    check_is_fitted(model, "cov_")
    names, coef = model._parameters()
    if not isinstance(combinations, Mapping):
        texts = (
            split(combinations, ",") if isinstance(combinations, str) else combinations
        )
        combinations = {text: text for text in texts}
    rows = [
        read_restrictions(text, row_labels(names)) for text in combinations.values()
    ]
    if not rows or any(len(right) != 1 for _, right in rows):
        raise ValueError("Give one sum of coefficients for each row, such as 'a + b'.")
    matrix, right = (np.concatenate(part) for part in zip(*rows, strict=True))
    values = pd.Series(matrix @ coef - right, list(combinations))
    return _result(
        model, values, matrix, "The errors are exact for linear combinations."
    )


def delta_method(
    estimator: Any, function: Callable[[pd.Series], Any]
) -> InferenceResult:
    """Estimate a smooth function of the coefficients, as Stata's ``nlcom`` does.

    The standard errors are those of its linear approximation. They mislead for a ratio
    whose denominator is not clearly away from zero.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        The model, whose covariance is used.
    function : callable
        It gets the rows of the summary as a Series, and returns a number, or several
        as a dict, a Series or a list.

    Returns
    -------
    InferenceResult
        With a row for each number, and their covariance as ``cov``.

    See Also
    --------
    skpanel.inference.wald_test
    skpanel.inference.linear_combination
    skpanel.inference.likelihood_ratio_test

    Examples
    --------
    >>> from skpanel import PooledOLS
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import delta_method
    >>> data = load_gapminder()
    >>> model = PooledOLS().fit(data.X, data.y)
    >>> delta_method(model, lambda b: 1 / b["log_income"]).coef.round(3).item()
    0.119
    """
    model = final_estimator(estimator)
    check_is_fitted(model, "cov_")
    names, coef = model._parameters()

    def at(values: Floats) -> pd.Series:
        found = function(pd.Series(values, names, copy=True))
        return pd.Series(found, None if np.iterable(found) else ["function"], float)

    values = at(coef)
    std_errors = np.nan_to_num(standard_errors(model._cov), nan=1.0)
    # Steps far below both the coefficient and its standard error.
    sizes = np.minimum(np.maximum(np.abs(coef), 1e-3 * std_errors), 100 * std_errors)
    steps = np.diag(6e-6 * np.where(sizes > 0, sizes, 1.0))
    jacobian = np.array(
        [(at(coef + h) - at(coef - h)) / (2 * h.sum()) for h in steps]
    ).T
    if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
        raise ValueError(
            "The function or its derivative is not finite at the estimates. Check it "
            "for a division by zero, or the log of a negative number."
        )
    return _result(model, values, jacobian, "The errors come from the delta method.")
