"""Linear restrictions on the slopes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.parameters import check_parameters, one_of
from .._base.unwrap import final_estimator
from .._numerics.arrays import Floats, Ints
from .._panel.messages import listing
from .._results import HypothesisTest
from .._results.hypothesis import quadratic_form
from .._results.summary import row_label, row_labels
from ..covariance._support import JointLaw
from ._joint import judged
from ._restrictions import read_restrictions


def positions_of(names: pd.Index, wanted: Any) -> Ints:
    """Return the positions of some coefficients; of all, for None."""
    if wanted is None:
        return np.arange(len(names))
    wanted = [wanted] if isinstance(wanted, str | tuple) else list(wanted)
    unknown = [name for name in wanted if name not in list(names)]
    if unknown or not wanted:
        raise ValueError(f"[{listing(unknown)}] are not among [{listing(names, 30)}].")
    return np.array([list(names).index(name) for name in wanted])


def equalities(sides: Iterable[Any], values: Any) -> str:
    """Write a null as "x1 = 0, x2 = 1", up to twenty restrictions."""
    labels = list(map(row_label, sides))
    pairs = zip(labels, np.broadcast_to(values, len(labels)), strict=True)
    written = [f"{label} = {value + 0.0:.10g}" for label, value in pairs]
    if len(written) > 20:
        written = [*written[:20], f"and {len(written) - 20} more"]
    return ", ".join(written)


def _combination(names: pd.Index, row: Floats) -> str:
    """Write a row of R as "x1 - 2 x2"."""
    terms = [
        ("- " if weight < 0 else "+ ")
        + ("" if abs(weight) == 1 else f"{abs(weight):.6g} ")
        + row_label(name)
        for name, weight in zip(names[row != 0], row[row != 0], strict=True)
    ]
    text = " ".join(terms)
    return text[2:] if text.startswith("+") else f"-{text[2:]}"


def _matrix(names: pd.Index, n_slopes: int, restrictions: Any) -> Floats:
    """Return R, from names, a table or an array; by default it picks all slopes."""
    if isinstance(restrictions, pd.DataFrame):
        matrix = np.zeros((len(restrictions), len(names)))
        matrix[:, positions_of(names, restrictions.columns)] = restrictions.fillna(0)
        return matrix
    if restrictions is None:
        return np.eye(len(names))[:n_slopes]
    if isinstance(restrictions, str) or isinstance(restrictions[0], str | tuple):
        return np.eye(len(names))[positions_of(names, restrictions)]
    matrix = np.atleast_2d(np.asarray(restrictions, dtype=float))
    if matrix.shape[1] not in (n_slopes, len(names)):
        raise ValueError(
            f"The restrictions have {matrix.shape[1]} columns, but there are "
            f"{n_slopes} slopes: [{listing(names[:n_slopes], 30)}]."
        )
    return np.pad(matrix, ((0, 0), (0, len(names) - matrix.shape[1])))


def _written(model: Any, names: pd.Index, given: Any) -> tuple[Floats, Floats] | None:
    """Return R and r, if the restrictions are text but not just coefficients' names."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list) or not all(isinstance(t, str) for t in texts):
        return None
    if set(texts) <= set(names):
        return None
    design = model._schema.design
    labels = row_labels(names)
    parts = []
    for text in texts:
        columns = [] if design is None or text in labels else design.columns_of(text)
        if columns and names.nlevels == 1:
            parts.append((_matrix(names, 0, columns), np.zeros(len(columns))))
        else:
            parts.append(read_restrictions(text, labels))
    return np.vstack([r for r, _ in parts]), np.concatenate([v for _, v in parts])


def wald_test(
    estimator: Any, restrictions: Any = None, value: Any = 0.0, *, form: str = "chi2"
) -> HypothesisTest:
    """Test linear restrictions R b = value, under the estimator's own covariance.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        The model.
    restrictions : str, list of str, dict, DataFrame or array-like, default=None
        Equations, as in ``"a + b = 0, c = 1"``; the names of coefficients, or of a
        formula's terms; a dict from names to their values; or R, one restriction a row,
        with columns named or in the order of ``coef_names_``. By default, all slopes.
    value : float or array-like, default=0.0
        The right-hand side.
    form : {"chi2", "f"}, default="chi2"
        ``"f"`` divides by the number of restrictions and uses the degrees of
        freedom of the estimator's t tests. Prefer it with few clusters.

    Returns
    -------
    HypothesisTest
        With ``statistic``, ``df`` and ``pvalue``. If the restrictions are many beside
        the clusters that inform them it warns, and at worst the p-value is NaN.

    See Also
    --------
    skpanel.inference.linear_combination
    skpanel.inference.delta_method
    skpanel.inference.likelihood_ratio_test

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import RandomEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import wald_test
    >>> data = load_gapminder()
    >>> wald_test(RandomEffects(mundlak=True).fit(data.X, data.y), "log_income_mean").df
    1
    """
    check_parameters({"form": form}, {"form": one_of("chi2", "f")})
    model = final_estimator(estimator)
    check_is_fitted(model, "cov_")
    names, coef = model._parameters()
    if isinstance(restrictions, Mapping):
        restrictions, value = list(restrictions), list(restrictions.values())
    if (written := _written(model, names, restrictions)) is not None:
        restrictions, value = written[0], written[1] + np.asarray(value)
    matrix = _matrix(names, model.coef_.size, restrictions)
    if np.ndim(value) > 1 or np.size(value) not in (1, len(matrix)):
        raise ValueError(
            f"value has {np.size(value)} entries, but there are {len(matrix)} "
            "restriction(s). Give one number, or one for each."
        )
    used = matrix.any(axis=0)
    cov = model._cov[np.ix_(used, used)]
    if np.isnan(cov).any():
        raise ValueError(
            f"{listing(names[used][np.isnan(np.diag(cov))])}: no standard error, so "
            "there is nothing to test. Leave them out of the restrictions."
        )
    matrix = matrix[:, used]
    count = len(matrix)
    statistic = quadratic_form(matrix @ coef[used] - value, matrix @ cov @ matrix.T)
    if np.isnan(statistic):
        raise ValueError(
            f"The covariance of the {count} restrictions is singular: some repeat "
            "others, or they outnumber the clusters. Test fewer."
        )
    null = equalities((_combination(names[used], row) for row in matrix), value)
    test = HypothesisTest.of("Wald", null, statistic, count)
    if form == "f":
        df = float(np.broadcast_to(model.inference_df_, used.shape)[used].min())
        test = HypothesisTest.of("Wald", null, statistic / count, (count, df))
    if model._variance_law is None:
        return test
    kept, spare = model._variance_law[:, used]
    return judged(test, JointLaw.of(kept, spare, count))
