"""The pooled tobit."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr
from scipy.stats import norm
from sklearn.utils import Tags

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import NONE, real
from .._numerics.arrays import Floats, Ints
from .._numerics.families import mills
from .._numerics.least_squares import cross_products, least_squares
from .._numerics.maximize import Evaluation
from .._panel import Panel, Roles
from .._panel.messages import show, warn
from .._steps import Fit, Report
from .._steps.maximum import (
    WEIGHTING,
    find_maximum,
    independent_columns,
    likelihood_report,
)
from ..covariance._contract import Scores
from ..exceptions import PanelStructureWarning

_LIMIT = NONE | real(-np.inf)


class Tobit(PanelRegressorMixin, PanelEstimator):
    """Regression for an outcome that is censored at known limits (Tobin, 1958).

    A latent outcome is ``x'b`` plus a normal error of constant variance, and y is
    that outcome clipped to the limits (Verbeek, 2022, 6.3). The slopes are those of
    the latent outcome. ``predict`` returns the mean of y itself.

    Parameters
    ----------
    lower, upper : float or None, default=0 and None
        The limits. A value beyond one counts as censored there, with a warning.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. X may also be a cross-section without ids.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, intercept_std_error_, n_obs_
        As in `PooledOLS`.
    sigma_ : float
        The standard deviation of the error. The summary gives its log.
    n_censored_ : int
        The rows at a limit.
    log_likelihood_, n_iter_
        As in `FixedEffectsClassifier`.

    Examples
    --------
    >>> from skpanel import Tobit
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> Tobit(upper=70).fit(data.X, data.y.clip(upper=70)).coef_.round(1)
    array([9.8])
    """

    _title = "Tobit"
    _rules = {"lower": _LIMIT, "upper": _LIMIT}
    _panel_tags = PanelTags(expects_ids=False)
    lower: float | None
    upper: float | None
    max_iter: int
    tol: float

    def __init__(
        self,
        lower: float | None = 0,
        upper: float | None = None,
        *,
        formula: str | None = None,
        max_iter: int = 100,
        tol: float = 1e-7,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.lower == 0
        return tags

    def _roles(self) -> Roles:
        return Roles(needs=[])

    def _estimate(self, panel: Panel) -> Fit:
        lower = -np.inf if self.lower is None else float(self.lower)
        upper = np.inf if self.upper is None else float(self.upper)
        # Which rows are at a limit, which slopes are identified, and the maximum.
        y, side = censor(panel, lower, upper)
        x = independent_columns(panel)
        likelihood = CensoredNormal(x.values, y, side, panel.weights)
        best = find_maximum(likelihood, self.max_iter, self.tol)

        # Without a maximum, the curvature says nothing of the precision.
        bread = best.bread if best.converged else best.bread * np.nan
        information = partial(likelihood.information_by_row, best.theta)
        to_reported = x.to_reported(len(bread))
        scores = Scores.by_row(panel, best.scores, bread, information, to_reported)
        sigma, count = float(np.exp(best.theta[-1])), np.count_nonzero(side)
        report = likelihood_report(best.value, best.n_iter) | Report(
            {"sigma_": sigma, "n_censored_": count, "_bounds": (lower, upper)},
            {"Censored": count, "Sigma": sigma},
        )
        parameters = x.parameters(best.theta, extra=["log_sigma"])
        return Fit(panel, parameters, scores, report=report, weighting=WEIGHTING)

    def _mean(self, index: Floats) -> Floats:
        """Return m + s h((lower - m) / s) - s h((m - upper) / s), at the index m.

        Here h(z) = z Phi(z) + phi(z).
        """
        mean = index.copy()
        for sign, limit in zip((1, -1), self._bounds, strict=True):
            if np.isfinite(limit):
                z = sign * (limit - index) / self.sigma_
                mean += sign * self.sigma_ * (z * ndtr(z) + norm.pdf(z))
        return mean.clip(*self._bounds)


def censor(panel: Panel, lower: float, upper: float) -> tuple[Floats, Floats]:
    """Return y within its limits, and its side: -1 or 1 at a limit, else 0."""
    y, name = panel.y, show(panel.schema.outcome)
    side = 1.0 * (y >= upper) - (y <= lower)
    if not lower < upper or side.all():
        raise ValueError(
            f"No value of {name} lies between lower={lower:g} and upper={upper:g} "
            f"(n_samples={len(y)}). Check the limits; for two classes use a classifier."
        )
    if beyond := np.count_nonzero((y < lower) | (y > upper)):
        warn(
            f"{beyond} value(s) of {name} lie beyond lower={lower:g} or "
            f"upper={upper:g}, and count as censored there. Check the limits.",
            PanelStructureWarning,
        )
    return y.clip(lower, upper), side


class CensoredNormal:
    """The likelihood in theta = (b, log s), as in Verbeek (2022, 6.50).

    With z = (y - x'b) / s, a row adds log phi(z) - log s if it is within the limits,
    and log Phi(-side z) if it is at one.
    """

    def __init__(
        self, x: Floats, y: Floats, side: Floats, weights: Floats | None
    ) -> None:
        self.x, self.y, self.side = x, y, side
        self.weights = np.ones(len(y)) if weights is None else weights

    def start(self) -> Floats:
        ols = least_squares(
            np.vstack([self.x, self.y]), self.weights, np.zeros(len(self.x))
        )
        variance = max(ols.ssr / self.weights.sum(), 1e-20 * self.y.var(), 1e-200)
        return np.append(ols.coef, np.log(variance) / 2)

    def distance(self, theta: Floats, step: Floats) -> float:
        return max(np.abs(step[:-1] @ self.x).max() / np.exp(theta[-1]), abs(step[-1]))

    def _by_row(self, theta: Floats, rows: Ints | slice) -> tuple[Floats, ...]:
        """Return each row's term, its two scores and its three kinds of information.

        They are weighted, and in the index x'b and in log s.
        """
        side, s = self.side[rows], np.exp(theta[-1])
        z, seen = (self.y[rows] - theta[:-1] @ self.x[:, rows]) / s, side == 0
        value = np.where(seen, norm.logpdf(z) - theta[-1], log_ndtr(-side * z))
        # Minus the term's first and second derivatives in z.
        first = np.where(seen, z, side * mills(-side * z))
        second = np.where(seen, 1.0, first * (first - z))
        bend = first + second * z
        parts = value, first / s, first * z - seen, second / s**2, bend / s, bend * z
        return tuple(part * self.weights[rows] for part in parts)

    def evaluate(self, theta: Floats) -> Evaluation:
        value, in_index, in_scale, own, both, scale = self._by_row(theta, slice(None))
        x, cross = self.x, (self.x @ both)[:, None]
        information = np.block(
            [[cross_products(x, x, own), cross], [cross.T, scale.sum()]]
        )
        return Evaluation(value.sum(), np.vstack([x * in_index, in_scale]), information)

    def information_by_row(self, theta: Floats, rows: Ints) -> Floats:
        """Return rows by parameters by parameters, which CR2 and CR3 need."""
        own, both, scale = (
            part[:, None, None] for part in self._by_row(theta, rows)[3:]
        )
        x = self.x.T[rows, :, None]
        top = x * x.swapaxes(1, 2) * own, x * both
        return np.block([[*top], [top[1].swapaxes(1, 2), scale]])
