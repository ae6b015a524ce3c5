"""Estimate in each of a few large parts, and compare the estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.parameters import check_parameters, integer, one_of
from .._numerics.arrays import Floats, Ints, rows_by_level
from .._numerics.wild import sign_patterns
from .._panel import Term, term_label
from .._panel.messages import listing, show, warn
from .._results import HypothesisTest
from ..exceptions import InferenceWarning
from ._replicate import identified, replicate
from ._result import InferenceResult
from ._study import Study, one_term
from ._wald import equalities, positions_of

_MOST_EXACT = 16  # splits, for all their patterns of signs to be listed
_CHUNK = 2_000_000  # signs drawn at once
_MOST_DRAWS = 50_000_000  # an interval keeps 16 bytes of each
_MOST_SIGNS = 5_000_000_000
_USED = {"t": "t on their number less one", "sign": "sign changes"}


def _count_draws(count: int, n_draws: int) -> int:
    """Return the number of sign changes for so many splits, unless it is too large."""
    if count <= _MOST_EXACT:
        return int(2**count)
    most = min(_MOST_DRAWS, _MOST_SIGNS // count)
    if n_draws > most:
        raise ValueError(
            f"n_draws={n_draws} is too many: with {count} splits, memory and time "
            f"allow {most}. Lower n_draws."
        )
    return n_draws + 1


def _signs(count: int, total: int, seed: int) -> Iterator[Floats]:
    """Yield sign changes by splits, in chunks; the very first changes nothing."""
    if count <= _MOST_EXACT:
        yield sign_patterns(count)
        return
    random = np.random.default_rng(seed)
    step = max(_CHUNK // count, 1)
    for start in range(0, total, step):
        signs = random.choice([1.0, -1.0], (min(step, total - start), count))
        if not start:
            signs[0] = 1.0
        yield signs


class SampleSplitResult(InferenceResult):
    """Adds ``split_coefs`` and `sign_change_test`."""

    _title = "Sample splitting"
    split_coefs: pd.DataFrame
    _method: str
    _n_draws: int
    _seed: int

    def sign_change_test(self, coefs: Any = None, value: Any = 0.0) -> HypothesisTest:
        """Run the test of Canay, Romano and Shaikh (2017), on one slope or jointly.

        It is exact up to 16 splits. It needs six to be able to reject at 5%.

        Parameters
        ----------
        coefs : str or list of str, default=None
            The slopes; by default all.
        value : float or array-like, default=0.0
            Their values under the null.

        Returns
        -------
        HypothesisTest
            The statistic is Wald's, with the null imposed on the variance.
        """
        table = self.split_coefs.iloc[:, positions_of(self.coef.index, coefs)].dropna()
        gaps = table.to_numpy() - value
        count, size = table.shape
        if count <= size:
            raise ValueError(
                f"{count} splits with estimates cannot test {size} slope(s). Use more "
                "splits, or test fewer."
            )
        basis = np.linalg.qr(gaps)[0]
        statistic = np.square(basis.sum(axis=0)).sum()
        total = _count_draws(count, self._n_draws)
        beyond = sum(
            np.count_nonzero(
                np.square(signs @ basis).sum(axis=1) >= statistic * (1 - 1e-10)
            )
            for signs in _signs(count, total, self._seed)
        )
        pvalue = float(beyond / total)
        notes: tuple[str, ...] = ()
        if count < 6:
            notes = (
                f"With {count} splits the sign-change test cannot give a p-value under "
                f"{2 / 2**count:g}, so it has no power at 5%. Use six splits or more, "
                "or the t test.",
            )
            warn(notes[0], InferenceWarning)
        null = equalities(table.columns, value)
        return HypothesisTest("Sign changes", null, statistic, size, pvalue, notes)

    def _bounds(self, alpha: float) -> Any:
        if self._method == "t":
            half = (
                stats.t.isf(alpha / 2, self.split_coefs.count() - 1) * self.std_errors
            )
            return self.coef - half, self.coef + half
        columns = (column.dropna().to_numpy() for _, column in self.split_coefs.items())
        return np.transpose([self._sign_bounds(column, alpha) for column in columns])

    def _sign_bounds(self, values: Floats, alpha: float) -> tuple[float, float]:
        """Return the interval of the nulls that the sign-change test accepts.

        A sign change parts the estimates in two. Its statistic is as extreme as the
        sample's just when the null lies between the means of the two parts.
        """
        if len(values) < 2:
            return np.nan, np.nan
        total = _count_draws(len(values), self._n_draws)
        n_mixed = 0
        ends = np.empty((2, total))  # the lower mean, and minus the upper
        for signs in _signs(len(values), total, self._seed):
            plus = signs > 0
            mixed = plus[plus.any(axis=1) & ~plus.all(axis=1)]
            means = [side @ values / side.sum(axis=1) for side in (mixed, ~mixed)]
            some = slice(n_mixed, n_mixed + len(mixed))
            ends[:, some] = np.minimum(*means), -np.maximum(*means)
            n_mixed = some.stop
        rank = int(alpha * total + 1e-9) - (total - n_mixed)
        if rank < 0:
            return -np.inf, np.inf
        for end in ends:
            end[:n_mixed].partition(rank)
        return ends[0, rank], -ends[1, rank]


def sample_split(
    estimator: Any,
    X: Any,
    y: Any = None,
    by: Any = None,
    *,
    method: str = "t",
    n_draws: int = 9999,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> SampleSplitResult:
    """Fit each part of the data alone, and infer from the spread of the slopes.

    This allows any dependence within parts, and parts that differ in size and
    variance (Ibragimov and Müller, 2010; Conley et al., 2018, 3.3). All effects are
    estimated again in each part. A bias that shrinks with the sample, as in IV or
    dynamic models, is that of one part. A Pipeline's lags, and the steps before
    them, are computed once on all rows.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    by : str, tuple or TimeBlocks
        What to split by. A column named here is no regressor.
    method : {"t", "sign"}, default="t"
        The p-values and intervals: from t on the number of parts less one, which
        is valid at levels of 5% and under; or from sign changes.
    n_draws : int, default=9999
        The random sign changes, if there are more than 16 parts; at most 50 million.
    sample_weight, n_jobs, random_state, verbose
        As in `entity_bootstrap`.

    Returns
    -------
    InferenceResult
        ``coef`` is the mean of ``split_coefs``. A regressor without variation in a
        part is named in a warning, and rests on the other parts. The method
        ``sign_change_test(coefs, value)`` tests joint hypotheses.

    See Also
    --------
    skpanel.inference.entity_bootstrap
    skpanel.inference.wild_cluster_bootstrap
    skpanel.inference.block_bootstrap

    References
    ----------
    Conley, Gonçalves and Hansen (2018). Inference with dependent data in accounting and
    finance applications.

    Ibragimov and Müller (2010). t-statistic based correlation and heterogeneity robust
    inference.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import TimeBlocks, sample_split
    >>> data = load_gapminder()
    >>> result = sample_split(FixedEffects(), data.X, data.y, by=TimeBlocks(6))
    >>> result.sign_change_test("log_income").pvalue
    0.03125
    """
    arguments = {"method": method, "n_draws": n_draws, "n_jobs": n_jobs}
    check_parameters(arguments, {"method": one_of("t", "sign"), "n_draws": integer(1)})
    term = one_term(by)
    study = Study(estimator, X, y, sample_weight, [term], random_state=random_state)
    study.freeze_lags()
    parts = study.with_terms(study.panel).factor(term)
    if parts.n_levels < 2 or (study.tags.grouped and study.model.coef_.ndim > 1):
        raise ValueError(
            f"Splitting needs common slopes and two parts or more; {term_label(term)} "
            f"gives {parts.n_levels}."
        )
    if method == "sign":
        _count_draws(parts.n_levels, n_draws)  # refuses too many before any refit
    rows = [
        np.sort(study.panel.rows[r]) for r in rows_by_level(parts.codes, parts.n_levels)
    ]
    *seeds, seed = study.seeds(len(rows) + 1)
    results, failures = replicate(
        _fit_part, (study.light(),), list(zip(rows, seeds, strict=True)),
        "splits", n_jobs, verbose,
    )  # fmt: skip
    table = pd.DataFrame(results).T.reindex(columns=study.coef.index)
    table.index = parts.levels[list(results)]

    notes = _warn_of_lost_slopes(table, term)
    coef, std_errors = table.mean(), table.sem().to_numpy()
    result = SampleSplitResult(
        coef,
        std_errors,
        2 * stats.t.sf(np.abs(coef) / std_errors, table.count() - 1),
        {"Splits": f"{parts.n_levels} ({term_label(term)})"},
        [*notes, f"Means over the splits; tests and intervals use {_USED[method]}."],
        failures,
    )
    result.split_coefs = table
    result._method = method
    result._n_draws = n_draws
    result._seed = seed
    if method == "sign":
        for name in table.columns[table.count() > 1]:
            result.pvalues[name] = result.sign_change_test(name).pvalue
    return result._of(study.model)


def _warn_of_lost_slopes(split_coefs: pd.DataFrame, term: Term) -> list[str]:
    """Warn of each slope that some split does not identify, and return the notes."""
    notes = [
        f"{show(name)} has no variation of its own where {term_label(term)} is "
        f"{listing(split_coefs.index[column.isna()])}, and rests on the other splits."
        for name, column in split_coefs.items()
        if column.hasnans
    ]
    for note in notes:
        warn(f"{note} Larger splits would avoid that.", InferenceWarning)
    return notes


def _fit_part(study: Study, rows: Ints, seed: int) -> pd.Series:
    model = study.refit(rows, seed)
    slopes = identified(model).ravel()
    return pd.Series(slopes, model._parameters()[0][: len(slopes)])
