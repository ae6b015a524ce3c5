"""Least squares on the rows that fit best."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import integer, real
from .._numerics.inverse import scaled_pinv
from .._numerics.trimming import flatness, least_trimmed
from .._panel import Panel, Roles
from .._steps import Fit
from .._steps.fit import Report
from .._steps.linear.basis import Basis
from ..covariance._contract import Scores
from ..covariance._reliance import Reliance

_EXACT = (
    "{} rows lie exactly on the line, as when y is mostly one value, so there are no "
    "errors. Raise fraction, or use a model for that outcome."
)


class LeastTrimmedSquares(PanelRegressorMixin, PanelEstimator):
    """Minimise the sum of the smallest squared residuals (Rousseeuw, 1984).

    It withstands outliers in y and in the regressors, up to the share that is trimmed
    (Verbeek, 2022, 4.1.2). It is far less precise than least squares on clean data. The
    search is random, and the standard errors assume that the bulk of the residuals is
    symmetric and of one variance.

    Parameters
    ----------
    fraction : float, default=0.75
        The share of the rows to keep, from 0.5 to 1.
    n_init : int, default=500
        The number of starts.
    random_state : int, default=None
        The seed of the search.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`.
    objective_ : float
        The sum of the squares that are kept.
    support_, n_kept_ : ndarray of shape (n_rows,), and int
        Which rows those are, and their number, which follows R's robustbase.

    See Also
    --------
    skpanel.linear_model.QuantileRegression
    skpanel.inference.studentized_residuals

    References
    ----------
    Rousseeuw (1984). Least median of squares regression.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np
    >>> from skpanel import LeastTrimmedSquares
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> y = np.where(x > 1.2, -20, 2 * x + noise / 10)
    >>> LeastTrimmedSquares(random_state=0).fit(x[:, None], y).coef_.round(1)
    array([2.])
    """

    _title = "Least trimmed squares"
    _rules = {"fraction": real(0.5, 1), "n_init": integer(1, 100_000)}
    _panel_tags = PanelTags(expects_ids=False)
    fraction: float
    n_init: int
    random_state: Any

    def __init__(
        self,
        fraction: float = 0.75,
        *,
        formula: str | None = None,
        n_init: int = 500,
        random_state: Any = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(needs=[])

    def _estimate(self, panel: Panel) -> Fit:
        basis = Basis.of(panel, resistant=True)
        root = 1.0 if panel.weights is None else np.sqrt(panel.weights)
        x, y = basis.x * root, basis.y * root
        count = _n_kept(panel.n_rows, len(x), self.fraction)
        random = check_random_state(self.random_state)
        loss, theta = least_trimmed(x, y, count, self.n_init, random)
        residuals = y - theta @ x
        kept = np.zeros(panel.n_rows, dtype=bool)
        kept[np.argsort(np.abs(residuals), kind="stable")[:count]] = True

        # Only the rows that are kept inform the slopes.
        gram = x[:, kept] @ x[:, kept].T
        bread = scaled_pinv(gram) / flatness(x, y, residuals, count)
        exact = loss <= 1e-20 * (y[kept] @ y[kept]) and count < panel.n_rows
        if exact:
            bread *= np.nan
        scores = Scores.by_row(
            panel, x * (residuals * kept), bread, to_reported=basis.to_reported
        )
        scores.model_based = loss / count * gram
        attributes = {
            "objective_": loss,
            "_exact": bool(exact),
            "support_": panel.restore(kept, False),
            "n_kept_": count,
        }
        report = Report(attributes, {"Rows kept": count, "Sum of squares": loss})
        parameters = basis.parameters(theta)
        warnings = [_EXACT.format(count)] if exact else []
        fit = Fit(panel, parameters, scores, report=report, warnings=warnings)
        on_kept = partial(Reliance.on_regression, panel, x, kept, basis.to_reported)
        return replace(fit, reliances=lambda: [on_kept()])


def _n_kept(n: int, n_parameters: int, fraction: float) -> int:
    """Interpolate from (n + p + 1) // 2 rows at a fraction of 0.5 to all n at 1."""
    half = (n + n_parameters + 1) // 2
    return min(int(2 * half - n + 2 * (n - half) * fraction + 1e-9), n)
